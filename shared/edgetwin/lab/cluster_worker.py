"""What runs on a Dask worker.

A cell runs in a child process, just as it does locally. Its result is then the same, and a cell
that crashes takes no worker with it.
"""

import tempfile
import threading
from dataclasses import dataclass
from pathlib import Path

from edgetwin.child import Child
from edgetwin.lab.cell import Cell, Figures, run_cell
from edgetwin.lab.fingerprint import library_digest
from edgetwin.lab.workers import TICK, outcome

MISMATCH = "does not have the same edgetwin as this machine: install one version on both"
_IDLE = 60.0  # seconds after which a session whose client has vanished is cleared away


@dataclass(frozen=True)
class Parcel:
    """A file or folder of the client's."""

    name: str
    is_folder: bool
    files: tuple[tuple[str, bytes], ...]

    def __sizeof__(self) -> int:  # Dask weighs this when it places tasks
        return sum(len(data) for _, data in self.files)

    def unpack(self, root: Path) -> str:
        folder = root / self.name
        if not folder.exists():
            folder.mkdir()
            for name, data in self.files:
                (folder / name).write_bytes(data)
        return str(folder if self.is_folder else folder / self.files[0][0])


class _Session:
    """One client's files and processes on this worker."""

    def __init__(self) -> None:
        self.folder = tempfile.TemporaryDirectory(prefix="edgetwin-")
        self.idle: list[Child] = []
        self.running = 0
        self.ended = False
        self.timer: threading.Timer | None = None

    def clear(self) -> None:
        for child in self.idle:
            child.close()
        self.folder.cleanup()


_lock = threading.Lock()
_sessions: dict[str, _Session] = {}


def run(name: str, library: str, cell: Cell, *parcels: Parcel) -> Figures | str:
    """Run `cell` for the session `name`, with a parcel for each of its paths."""
    with _lock:
        if name not in _sessions:
            if library != library_digest():  # a worker may have joined since the client checked
                return f"its Dask worker {MISMATCH}"
            _sessions[name] = _Session()
        session = _sessions[name]
        if session.timer:
            session.timer.cancel()
        moved = [parcel.unpack(Path(session.folder.name)) for parcel in parcels]
        child = session.idle.pop() if session.idle else Child()
        session.running += 1
    try:
        child.start(run_cell, cell.relocated(dict(zip(cell.paths, moved, strict=True))))
        while not child.finished(TICK):
            if session.ended:
                return "it was cancelled"
        return outcome(child)
    finally:
        with _lock:
            session.idle.append(child)
            session.running -= 1
            if session.ended:
                session.clear()
            elif not session.running:
                session.timer = threading.Timer(_IDLE, end_session, [name, True])
                session.timer.daemon = True
                session.timer.start()


def end_session(name: str, only_if_idle: bool = False) -> None:
    with _lock:
        session = _sessions.get(name)
        if session and not (only_if_idle and session.running):
            del _sessions[name]
            session.ended = True
            session.clear()
