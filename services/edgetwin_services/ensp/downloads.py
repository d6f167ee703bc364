"""Fetching a content's bytes, checked against its digest. Concurrent readers share one fetch."""

import asyncio
import hashlib
import os
import tempfile
import weakref
from collections.abc import AsyncIterator, Iterator, Sequence
from contextlib import contextmanager

import aiohttp
from yarl import URL

from edgetwin_services.common.access import PEER_PATH
from edgetwin_services.common.delivery import CHUNK, Representation, content_url, home_provider
from edgetwin_services.common.messages import Listing
from edgetwin_services.common.node import Node
from edgetwin_services.common.problems import Problem
from edgetwin_services.common.waiting import Signal

_LARGE_AT_ONCE = 64
_SILENCE = 2.0  # seconds that a source may keep the ENSP waiting


class Download:
    """A small content is kept in memory. A large one goes to a nameless file, read as it grows."""

    def __init__(self) -> None:
        self.whole: bytes | None = None
        self.readers = 0
        self.task: asyncio.Task[None] | None = None
        self._content: Representation | None = None
        self._file = -1
        self._readable = 0
        self._problem: Problem | None = None
        self._progress = Signal()

    @property
    def has_begun(self) -> bool:
        return self._content is not None

    async def opened(self) -> Representation:
        """Wait until the response can begin."""
        await self._until(0)
        assert self._content is not None
        return self._content

    async def finished(self) -> Representation:
        content = await self.opened()
        await self._until(content.length)
        return content

    async def _until(self, readable: int) -> None:
        await self._progress.until(
            lambda: self._problem or (self._content and self._readable >= readable)
        )
        if problem := self._problem:
            raise Problem(problem.status, problem.detail)

    async def read(self, start: int, stop: int) -> AsyncIterator[bytes]:
        while start < stop:
            await self._until(start + 1)
            chunk = os.pread(self._file, min(CHUNK, stop - start, self._readable - start), start)
            start += len(chunk)
            yield chunk

    def fail(self, problem: Problem) -> None:
        self._problem = problem
        self._progress.notify()

    async def take(self, response: aiohttp.ClientResponse, content: Representation) -> None:
        """Raises ValueError if the bytes are not those that the headers promise."""
        digest, length, whole = hashlib.sha256(), 0, None
        if content.length <= CHUNK:
            whole = await response.read()
            digest.update(whole)
            length = len(whole)
        else:
            self._file, path = tempfile.mkstemp(prefix="edgetwin-")
            os.unlink(path)  # noqa: PTH108
            weakref.finalize(self, os.close, self._file)
            self._content = content
            async for chunk in response.content.iter_chunked(CHUNK):
                digest.update(chunk)
                length += os.write(self._file, chunk)
                # The last byte waits for the check, so that wrong bytes never look complete.
                self._readable = min(length, content.length - 1)
                self._progress.notify()
        if (length, digest.hexdigest()) != (content.length, content.digest):
            raise ValueError("the bytes do not match their digest")
        self.whole, self._content, self._readable = whole, content, length
        self._progress.notify()


class Fetcher:
    def __init__(self, node: Node) -> None:
        self._node = node
        self._providers = node.settings.provider_names
        silence = 60 if node.settings.lockstep else _SILENCE
        self.session = aiohttp.ClientSession(
            connector=aiohttp.TCPConnector(limit=0, limit_per_host=256, ttl_dns_cache=1),
            headers={"Authorization": f"Bearer {node.token}"},
            timeout=aiohttp.ClientTimeout(connect=silence, sock_read=silence),
            cookie_jar=aiohttp.DummyCookieJar(),
            skip_auto_headers=("User-Agent", "Accept", "Accept-Encoding"),
            auto_decompress=False,
        )
        self._running: dict[tuple[object, ...], Download] = {}
        self._large = 0
        self.fetches = 0

    @contextmanager
    def shared(
        self, content_id: str, listing: Listing | None, peer: str | None = None, slot: int = -1
    ) -> Iterator[Download]:
        """A download from the provider, or from a `peer` once it has its plan for `slot`."""
        key = (content_id, listing and listing.digest, peer, slot)
        download = self._running.get(key)
        if download is None:
            download = self._running[key] = Download()
            sources = [peer] if peer else self._sources(content_id, listing)
            download.task = asyncio.create_task(self._fetch(key, download, sources, slot))
            self.fetches += 1
        download.readers += 1
        try:
            yield download
        finally:
            download.readers -= 1
            if not download.readers and self._running.get(key) is download and download.task:
                del self._running[key]
                download.task.cancel()

    def _sources(self, content_id: str, listing: Listing | None) -> Sequence[str]:
        """The catalogue holds only what is fresh, so for the rest every provider may be asked."""
        if listing:
            return [listing.provider]
        home = home_provider(content_id, len(self._providers))
        return self._providers[home:] + self._providers[:home]

    async def _fetch(
        self, key: tuple[object, ...], download: Download, sources: Sequence[str], slot: int
    ) -> None:
        content_id = str(key[0])
        problem = Problem(404, f"no provider has the content {content_id!r}")
        try:
            for source in sources:
                try:
                    if await self._fetch_from(self._url(source, content_id, slot), download):
                        return
                    continue
                except TimeoutError:
                    problem = Problem(504, f"{source} did not answer in time")
                except (aiohttp.ClientError, OSError):
                    problem = Problem(502, f"the download from {source} failed")
                except (KeyError, ValueError) as error:
                    problem = Problem(502, f"{source} sent a bad content: {error}")
                except Problem as refusal:
                    problem = refusal
                if download.has_begun:
                    break
            download.fail(problem)
        finally:
            if self._running.get(key) is download:
                del self._running[key]

    def _url(self, source: str, content_id: str, slot: int) -> URL:
        base = self._node.url_of(source)
        if source in self._providers:
            return content_url(base, content_id)
        return content_url(base, content_id, PEER_PATH, f"?slot={slot}" if slot >= 0 else "")

    async def _fetch_from(self, url: URL, download: Download) -> bool:
        """Says whether the source has the content."""
        async with self.session.get(url, allow_redirects=False) as response:
            if response.status == 404:
                await response.read()  # keeps the connection
                return False
            if response.status != 200:
                raise ValueError(f"status {response.status}")
            headers = response.headers
            content = Representation(
                headers["ETag"].strip('"'),
                int(headers["Content-Length"]),
                headers["Content-Type"],
                int(headers["Edgetwin-Born"]),
            )
            large = content.length > CHUNK
            if large and self._large >= _LARGE_AT_ONCE:
                raise Problem(503, f"{_LARGE_AT_ONCE} large contents are already being fetched")
            self._large += large
            try:
                await download.take(response, content)
            finally:
                self._large -= large
            return True
