"""How the command line finds a running system and talks to it."""

import json
import os
import urllib.error
import urllib.request
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from http.client import HTTPException
from pathlib import Path
from typing import IO, Any

from pydantic import ValidationError

from edgetwin.errors import InputError
from edgetwin_services.common import credentials
from edgetwin_services.common.messages import Message

_OPENER = urllib.request.build_opener(urllib.request.ProxyHandler({}))  # the token goes direct


class Unreachable(InputError):
    pass


class Running(Message):
    """What `edgetwin up` leaves for the other commands while it runs. Only its user reads it."""

    urls: dict[str, str]
    token: str
    data: Path
    redis: str
    redis_password: str | None


def _notes() -> Path:
    return Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local" / "state") / "edgetwin"


@contextmanager
def announced(port: int, running: Running) -> Iterator[None]:
    path = None
    with suppress(OSError, RuntimeError):  # without a home folder, --data still finds the token
        _notes().mkdir(parents=True, exist_ok=True)
        path = _notes() / f"{port}.json"
        credentials.write_private(path, running.model_dump_json())
    try:
        yield
    finally:
        if path:
            path.unlink(missing_ok=True)


def find_running(port: int | None = None, data: Path | None = None) -> Running | None:
    """The system on `port`, or else the one that uses the folder `data`."""
    with suppress(OSError, RuntimeError, ValidationError):
        for path in _notes().glob("*.json" if data else f"{port}.json"):
            running = Running.model_validate_json(path.read_bytes())
            if data is None or running.data == data.resolve():
                return running
    return None


def locate(service: str, port: int, url: str | None, data: Path | None) -> "Client":
    """A client for `service`: twin or provider-1. Their ports follow the ENSP's."""
    running = find_running(port, data)
    if url and running and url.rstrip("/") not in running.urls.values():
        running = None  # its token is not for another system
    folder = data / "secrets" if data else Path(os.environ.get("EDGETWIN_SECRETS") or os.devnull)
    token = credentials.read(credentials.TOKEN, folder) or (running.token if running else None)
    usual = f"http://127.0.0.1:{port + (1 if service == 'twin' else 2)}"
    return Client(url or (running.urls[service] if running else usual), token)


class Client:
    def __init__(self, url: str, token: str | None) -> None:
        if not url.startswith(("http://", "https://")):
            raise InputError(f"a URL starts with http:// or https://, not {url!r}")
        self.url, self.token = url.rstrip("/"), token

    def call(
        self,
        path: str,
        method: str = "GET",
        body: bytes | IO[bytes] | None = None,
        headers: Mapping[str, str] | None = None,
        seconds: float = 5,
    ) -> Any:
        """The answer's JSON, or None. A refusal raises InputError with the service's reason."""
        try:
            request = urllib.request.Request(
                self.url + path, body, dict(headers or {}), method=method
            )
            if self.token:
                request.add_unredirected_header("Authorization", f"Bearer {self.token}")
            with _OPENER.open(request, timeout=seconds) as answer:
                return json.loads(answer.read() or "null")
        except urllib.error.HTTPError as refusal:
            detail = refusal.reason
            with refusal, suppress(ValueError, KeyError, TypeError):
                detail = json.loads(refusal.read())["detail"]
            if refusal.code == 401:
                detail = "the token is missing or wrong: set EDGETWIN_TOKEN, or give --data DIR"
            kind = Unreachable if refusal.code == 503 else InputError
            raise kind(f"{self.url} answered {refusal.code}: {detail}") from None
        except (OSError, HTTPException, ValueError) as error:
            cause = getattr(error, "reason", error)
            raise Unreachable(f"no edgetwin answers at {self.url} ({cause})") from None
