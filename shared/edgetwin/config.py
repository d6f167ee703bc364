"""Parameters from a TOML file."""

import tomllib
from pathlib import Path


def read_config(path: Path) -> dict[str, object]:
    """The `name = value` pairs of a configuration file."""
    return tomllib.loads(path.read_text())
