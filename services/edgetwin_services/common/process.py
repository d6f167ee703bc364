"""Runs a service: its HTTP server beside its loops, until a signal or a failure."""

import asyncio
import gc
import resource
import signal
import socket
from collections.abc import Awaitable, Callable, Coroutine, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

import uvicorn
from starlette.types import ASGIApp

from edgetwin.errors import InputError
from edgetwin_services.common import limits
from edgetwin_services.common.node import Node
from edgetwin_services.common.store import AWAY

_OPEN_FILES = 4 * limits.WAITING_REQUESTS
Loop = Callable[[], Coroutine[Any, Any, None]]


@dataclass(frozen=True)
class Service:
    node: Node
    app: ASGIApp
    loops: Sequence[Loop]
    close: Callable[[], Awaitable[None]] | None = None
    http: Any = "httptools"  # or what makes uvicorn's protocol for a connection


class _Server(uvicorn.Server):
    @contextmanager
    def capture_signals(self) -> Iterator[None]:
        """`serve` handles signals, so that the loops stop after the last response."""
        yield


def listen(host: str, port: int) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        return socket.create_server((host, port), family=family, backlog=4_096)
    except (OSError, OverflowError) as error:
        reason = "it is taken" if "in use" in str(error) else str(error)
        raise InputError(f"cannot listen on {host}:{port}: {reason}. Try another --port.") from None


def allow_many_connections() -> None:
    """A shell's usual limit of 1,024 open files is below the ENSP's own on waiting requests."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    wanted = _OPEN_FILES if hard == resource.RLIM_INFINITY else min(hard, _OPEN_FILES)
    with suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, wanted), hard))


async def serve(service: Service) -> None:
    node = service.node
    listener = listen(node.settings.host, node.settings.port)
    server = _Server(
        uvicorn.Config(
            service.app,
            http=service.http,
            ws="none",
            interface="asgi3",
            lifespan="off",
            log_config=None,
            access_log=False,
            proxy_headers=False,
            server_header=False,
            timeout_keep_alive=75,
            timeout_graceful_shutdown=2,
        )
    )
    for number in (signal.SIGINT, signal.SIGTERM):
        asyncio.get_running_loop().add_signal_handler(number, setattr, server, "should_exit", True)
    allow_many_connections()
    gc.freeze()  # what was loaded at the start need not be searched for cycles under load

    web = asyncio.create_task(server.serve([listener]))
    beat = node.beat(lambda: server.should_exit)
    loops = [
        asyncio.create_task(w) for w in (beat, node.clock.run(), *(f() for f in service.loops))
    ]
    try:
        waiting = {web, *loops}
        while not web.done():
            done, waiting = await asyncio.wait(waiting, return_when=asyncio.FIRST_COMPLETED)
            for task in done:
                task.result()  # a loop that fails ends the process, which is then started afresh
    finally:
        for task in loops:
            task.cancel()
        with suppress(*AWAY):
            async with asyncio.timeout(2):
                if service.close:
                    await service.close()
                await node.leave()
                await node.store.close()
