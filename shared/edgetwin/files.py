"""Writing files without losing anything."""

import os
import re
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from edgetwin.errors import InputError

# Text that a spreadsheet would run. Apostrophes before it count too, so that taking one off
# always gives back the original.
FORMULA = r"'*(?:[ \n]*[=+\-@]|[\t\r])"


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A scratch file that takes the place of `path` only if the block succeeds."""
    if path.is_dir():
        raise InputError(f"{path} is a folder; name a file")
    if path.exists() and not path.is_file():  # a pipe or a device cannot be replaced
        yield path
        return
    path = path.resolve()
    path.parent.mkdir(parents=True, exist_ok=True)
    scratch = _scratch(path)
    try:
        scratch.touch()
        yield scratch
        scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)


def require_vacant(folder: Path) -> None:
    """Raise InputError unless `folder` is missing or empty."""
    if folder.exists() and not (folder.is_dir() and next(folder.iterdir(), None) is None):
        raise InputError(f"{folder} already exists; name a new or an empty folder")
    if not (parent := next(p for p in folder.resolve().parents if p.exists())).is_dir():
        raise InputError(f"{parent} is a file, so {folder} cannot be made")


@contextmanager
def new_folder(folder: Path) -> Iterator[Path]:
    """A scratch folder whose files appear in `folder` only if the block succeeds."""
    require_vacant(folder)
    folder = folder.resolve()
    # An existing folder may be a mount point or a shell's working directory, so it has to stay.
    existed = folder.exists()
    scratch = _scratch(folder / "new" if existed else folder)
    try:
        scratch.mkdir(parents=True)
        yield scratch
        if existed:
            for file in sorted(scratch.iterdir(), reverse=True):
                if (folder / file.name).exists():
                    raise InputError(f"{folder / file.name} appeared meanwhile, and was left alone")
                file.rename(folder / file.name)
        else:
            scratch.rename(folder)
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def _scratch(path: Path) -> Path:
    return path.with_name(f".{path.name[:40]}.{os.getpid()}.part")


def spreadsheet_text(text: str) -> str:
    """`text` as a CSV cell that a spreadsheet will not run as a formula."""
    return f"'{text}" if re.match(FORMULA, text) else text
