"""Finds a class by its registered name, its entry point, or `path.py:Name`."""

import importlib
import importlib.util
import sys
import zlib
from collections.abc import Mapping
from importlib.metadata import entry_points
from pathlib import Path
from types import ModuleType
from typing import Any

from edgetwin.errors import InputError

_GROUPS = {"policy": "edgetwin.policies", "forecaster": "edgetwin.forecasters"}


def load(kind: str, name: str, registry: Mapping[str, str], base: type) -> Any:
    """The subclass of `base` that `name` stands for. `registry` maps names to `module:Name`."""
    if name in registry:
        module, _, attribute = registry[name].partition(":")
        return getattr(importlib.import_module(module), attribute)
    path, _, attribute = name.rpartition(":")
    if path.endswith(".py"):
        found = getattr(_run_file(Path(path)), attribute, None)
        if found is None:
            raise InputError(f"{path} defines no {attribute!r}")
    else:
        installed = entry_points(group=_GROUPS[kind])
        if name not in installed.names:
            choices = ", ".join([*registry, *sorted(installed.names)])
            raise InputError(f"unknown {kind} {name!r}: choose from {choices}, or path.py:Name")
        found = installed[name].load()
    if not (isinstance(found, type) and issubclass(found, base)):
        raise InputError(f"{name} must be a subclass of edgetwin.{base.__name__}")
    return found


def _run_file(path: Path) -> ModuleType:
    if not path.is_file():
        raise InputError(f"{path}: no such file")
    name = f"edgetwin_plugin_{zlib.crc32(bytes(path.resolve())):x}"
    spec = importlib.util.spec_from_file_location(name, path)
    assert spec is not None and spec.loader is not None
    module = importlib.util.module_from_spec(spec)
    sys.modules[name] = module  # dataclasses look their module up while it runs
    try:
        spec.loader.exec_module(module)
    except Exception as error:
        raise InputError(f"{path} failed to load: {type(error).__name__}: {error}") from error
    return module
