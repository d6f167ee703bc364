"""A short cut through the HTTP server for the commonest request: a plain GET of a small hit.

Building an ASGI scope, a task and a response costs more than all of the sale. Whatever is not
exactly that request goes the usual way, to `Shop.serve`, which would answer this one alike.
"""

import asyncio
import re
from typing import Any
from urllib.parse import unquote

from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

from edgetwin_services.common import limits
from edgetwin_services.common.delivery import CONTENTS
from edgetwin_services.ensp.cache import Cache, Cached
from edgetwin_services.ensp.shop import Shop
from edgetwin_services.ensp.till import Outcome, Till

# One whole request, with no header that could change the answer or the state of the connection.
_PLAIN_GET = re.compile(
    rb"GET %b([!\"$->@-~]+) HTTP/1\.1\r\n"
    rb"(?i:(?!range:|if-|content-|transfer-|upgrade:|expect:)"
    rb"(?!(?:proxy-)?connection:(?! keep-alive\r))"
    rb"[\w-]+:[\t -~]*\r\n)*\r\n" % CONTENTS.encode()
)


class Express(HttpToolsProtocol):
    def __init__(self, shop: Shop, cache: Cache, till: Till, **connection: Any) -> None:
        super().__init__(**connection)
        self._shop, self._cache, self._till = shop, cache, till
        self._parsing = False  # the usual way is in the middle of a request
        self._sale: tuple[Cached, int] | None = None  # the one being booked, and its place
        self._unread = b""  # its request, and whatever has come since
        self._length = 0  # of its request
        self._closing = False

    def on_message_begin(self) -> None:
        self._parsing = True
        super().on_message_begin()

    def on_message_complete(self) -> None:
        self._parsing = False
        super().on_message_complete()

    def data_received(self, data: bytes) -> None:
        if self._sale:  # a pipelined request has to wait its turn
            self._unread += data
            self.flow.pause_reading()
        elif cached := self._plain_hit(data):
            self._unset_keepalive_if_required()
            group = self._till.sell(cached.listing)
            self._sale, self._unread, self._length = (cached, group.count), data, len(data)
            self._shop.waiting += 1
            group.outcome.add_done_callback(self._answer)
        else:
            super().data_received(data)

    def _plain_hit(self, data: bytes) -> Cached | None:
        busy = self._parsing or (self.cycle and not self.cycle.response_complete)
        if busy or self.flow.write_paused or self._shop.waiting >= limits.WAITING_REQUESTS:
            return None
        found = _PLAIN_GET.fullmatch(data)
        cached = found and self._cache.bodies.get(unquote(found[1].decode()))
        return cached if cached and cached.body.whole is not None else None

    def _answer(self, outcome: "asyncio.Future[Outcome]") -> None:
        assert self._sale is not None
        (cached, place), unread, self._sale = self._sale, self._unread, None
        self._shop.waiting -= 1
        if outcome.cancelled() or self.transport.is_closing():
            return
        if headers := self._shop.hit_headers(cached, outcome.result(), place):
            headers += self.server_state.default_headers + cached.content.headers
            head = b"HTTP/1.1 200 OK\r\n%b\r\ncontent-length: %d\r\n\r\n" % (
                b"\r\n".join(map(b": ".join, headers)),
                cached.content.length,
            )
            self.transport.write(head + (cached.body.whole or b""))
            unread = unread[self._length :]
        self.on_response_complete()
        if unread:  # a later request, or this one if its content was released meanwhile
            super().data_received(unread)
        if self._closing:
            self.shutdown()

    def shutdown(self) -> None:
        """A sale that is being booked still gets its response."""
        self._closing = True
        if self._sale is None:
            super().shutdown()
