"""Publishes the files of a folder, and keeps up with it."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import suppress
from pathlib import Path

from edgetwin.errors import InputError
from edgetwin_services.common import keys, limits, logs
from edgetwin_services.common.delivery import CHUNK
from edgetwin_services.common.naming import check_id, files_in, media_type_of
from edgetwin_services.common.node import Node
from edgetwin_services.common.store import AWAY
from edgetwin_services.provider.shelf import Shelf

_Stamp = tuple[int, int]  # modification time and length


async def watch(node: Node, shelf: Shelf, folder: Path) -> None:
    """A file is published once two looks find it unchanged, and withdrawn when it is gone."""
    await node.started()
    redis, watched = node.store.redis, keys.of(node.name, "watched")
    before = await node.store.persist(lambda: redis.smembers(watched))
    published: dict[str, _Stamp | None] = {name.decode(): None for name in before}
    last: dict[str, _Stamp] = {}
    while True:
        stamps = await asyncio.to_thread(_stamps, folder)
        for name in [*stamps, *(published.keys() - stamps.keys())]:
            stamp = stamps.get(name)
            if stamp != last.get(name) or (stamp and stamp == published.get(name)):
                continue
            try:
                if stamp is None:
                    await shelf.withdraw(name)
                    await redis.srem(watched, name.encode(errors="replace"))
                    del published[name]
                else:
                    await _publish(node, shelf, check_id(name), folder / name, stamp[1])
                    await redis.sadd(watched, name)
                    published[name] = stamp
            except (InputError, PermissionError) as error:
                logs.warning("a watched file was passed over", file=name, cause=str(error))
                published[name] = stamp
            except AWAY as error:  # the next look tries again
                logs.info("a watched file has to wait", file=name, cause=repr(error))
        last = stamps
        await asyncio.sleep(0.3)


async def _publish(node: Node, shelf: Shelf, name: str, path: Path, length: int) -> None:
    if length > limits.CONTENT_BYTES:
        raise InputError(f"it is over the limit of {limits.CONTENT_BYTES:,} bytes")
    await shelf.publish(name, _chunks(path), media_type_of(path), node.settings.price)


def _stamps(folder: Path) -> dict[str, _Stamp]:
    stamps = {}
    for name, path in files_in(folder).items():
        with suppress(OSError):
            status = path.stat()
            stamps[name] = (status.st_mtime_ns, status.st_size)
    return stamps


async def _chunks(path: Path) -> AsyncIterator[bytes]:
    with path.open("rb") as file:
        while chunk := await asyncio.to_thread(file.read, CHUNK):
            yield chunk
