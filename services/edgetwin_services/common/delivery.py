"""Sending a content's bytes: HEAD, conditions and single ranges, as RFC 9110 has them."""

import asyncio
import re
import zlib
from collections.abc import AsyncIterator, Awaitable, Callable
from typing import Any, NamedTuple, Protocol

from starlette.types import ASGIApp, Receive, Scope, Send
from yarl import URL

from edgetwin_services.common import limits
from edgetwin_services.common.naming import url_segment
from edgetwin_services.common.problems import Problem, documented

CONTENTS = "/v1/contents/"
CHUNK = 256 * 1024
Headers = list[tuple[bytes, bytes]]
_RANGE = re.compile(rb"bytes=[ \t,]*(\d*)-(\d*)[ \t,]*", re.IGNORECASE)
_TAGS = re.compile(rb'(W/)?("[^"]*")')
_CONDITIONS = frozenset({b"range", b"if-range", b"if-match", b"if-none-match"})

RESPONSES: dict[int | str, dict[str, Any]] = {
    200: {"description": "The content.", "content": {"*/*": {"example": "c12-03 …"}}},
    206: {"description": "The range that was asked for."},
    304: {"description": "`If-None-Match` matched."},
    **documented(404, 412, 416),
}


def content_url(base: str, content_id: str, prefix: str = CONTENTS, query: str = "") -> URL:
    return URL(f"{base}{prefix}{url_segment(content_id)}{query}", encoded=True)


def home_provider(content_id: str, providers: int) -> int:
    """The index of the provider that has a content unless a trace or a publisher says otherwise."""
    return zlib.crc32(content_id.encode()) % providers


class Body(Protocol):
    @property
    def whole(self) -> bytes | None:
        """All the bytes, if they are at hand in memory."""

    def read(self, start: int, stop: int) -> AsyncIterator[bytes]: ...


class Representation:
    """What the headers say of a content's bytes."""

    __slots__ = ("born", "digest", "etag", "headers", "length")

    def __init__(self, digest: str, length: int, media_type: str, born: int) -> None:
        self.digest, self.length, self.born = digest, length, born
        self.etag = f'"{digest}"'.encode()
        self.headers: Headers = [
            (b"content-type", media_type.encode("latin-1")),
            (b"etag", self.etag),
            (b"accept-ranges", b"bytes"),
            # Anyone's HTML may be published: it must not run as a page of this origin.
            (b"content-security-policy", b"sandbox"),
            (b"x-content-type-options", b"nosniff"),
        ]


class Part(NamedTuple):
    """What to send in answer to a request."""

    status: int
    start: int
    stop: int
    has_body: bool
    is_new: bool  # it begins a download, and so counts as a request and can be a sale


def negotiate(scope: Scope, content: Representation) -> Part:
    """Raises Problem for a failed precondition or an unsatisfiable range."""
    is_get, length = scope["method"] == "GET", content.length
    asked: dict[bytes, bytes] = {}
    for name, value in scope["headers"]:
        if name in _CONDITIONS:
            asked[name] = asked[name] + b"," + value if name in asked else value
    if asked:
        if b"if-match" in asked and not _matches(asked[b"if-match"], content.etag, weakly=False):
            raise Problem(412, "If-Match does not name the current ETag")
        if _matches(asked.get(b"if-none-match", b""), content.etag, weakly=True):
            return Part(304, 0, length, has_body=False, is_new=False)
        if is_get and asked.get(b"if-range", content.etag).strip() == content.etag:
            span = _single_range(asked.get(b"range", b""), length)
            if span:
                return Part(206, *span, True, is_new=span[0] == 0 and b"if-range" not in asked)
    return Part(200, 0, length, is_get, is_get)


def _matches(condition: bytes, etag: bytes, *, weakly: bool) -> bool:
    return condition.strip() == b"*" or any(
        tag == etag and (weakly or not weak) for weak, tag in _TAGS.findall(condition)
    )


def _single_range(header: bytes, length: int) -> tuple[int, int] | None:
    """None for what a server may ignore: several ranges, other units and invalid ones."""
    found = _RANGE.fullmatch(header.strip())
    if not found or not any(found.groups()):
        return None
    # Twenty digits are past any length, and Python refuses to convert thousands.
    first, last = (int(n.lstrip(b"0")[:20] or b"0") if n else None for n in found.groups())
    if first is None:
        if last and not length:
            return None
        start, stop = max(length - (last or 0), 0), length
    elif last is not None and last < first:
        return None
    else:
        start, stop = first, length if last is None else min(last + 1, length)
    if start >= length:
        raise Problem(
            416, f"the content has {length} bytes", {"Content-Range": f"bytes */{length}"}
        )
    return start, stop


async def deliver(
    receive: Receive, send: Send, content: Representation, body: Body, part: Part, extra: Headers
) -> None:
    status, start, stop, has_body, _ = part
    headers = content.headers + extra
    if status != 304:
        headers.append((b"content-length", b"%d" % (stop - start)))
    if status == 206:
        headers.append((b"content-range", b"bytes %d-%d/%d" % (start, stop - 1, content.length)))
    await send({"type": "http.response.start", "status": status, "headers": headers})
    whole = body.whole if has_body else b""
    if whole is not None:
        await send({"type": "http.response.body", "body": whole[start:stop]})
        return
    gone = asyncio.create_task(_disconnection(receive))
    try:
        async for chunk in body.read(start, stop):
            await send({"type": "http.response.body", "body": chunk, "more_body": True})
            await asyncio.sleep(0)  # a fast reader must not hold up everyone else
            if gone.done():
                return
        await send({"type": "http.response.body", "body": b""})
    except Problem:
        return  # too late for a status: the server cuts the connection, short of its length
    finally:
        gone.cancel()


async def _disconnection(receive: Receive) -> None:
    while (await receive())["type"] != "http.disconnect":
        pass


Handler = Callable[[str, Scope, Receive, Send], Awaitable[None]]


class ContentRoute:
    """Hands GET and HEAD under `prefix` straight to `handler`, and the rest to `app`.

    FastAPI's routing and dependencies would cost more than all the rest of a hit.
    """

    def __init__(self, app: ASGIApp, handler: Handler, prefix: str = CONTENTS) -> None:
        self._app, self._handler, self._prefix = app, handler, prefix

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        path = scope["path"]
        if not path.startswith(self._prefix) or scope["method"] not in ("GET", "HEAD"):
            await self._app(scope, receive, send)
            return
        content_id = path[len(self._prefix) :]
        try:
            if not 0 < len(content_id) <= limits.ID_LENGTH:
                raise Problem(422, f"an id has 1 to {limits.ID_LENGTH} characters")
            await self._handler(content_id, scope, receive, send)
        except Problem as problem:
            await problem.response()(scope, receive, send)


def document(app: Any, description: str, responses: dict[int | str, dict[str, Any]]) -> None:
    """Put the route that a `ContentRoute` answers into the OpenAPI document of `app`."""
    identifier = {"type": "string", "minLength": 1, "maxLength": limits.ID_LENGTH}
    parameters = [
        {"name": "id", "in": "path", "required": True, "schema": identifier, "example": "c12-03"},
        {"name": "Range", "in": "header", "schema": {"type": "string"}},
        {"name": "If-None-Match", "in": "header", "schema": {"type": "string"}},
    ]
    answers = {str(status): answer for status, answer in (documented(401, 422) | responses).items()}
    path = app.openapi()["paths"].setdefault(CONTENTS + "{id}", {})
    for method in ("get", "head"):
        path[method] = {
            "tags": ["contents"],
            "summary": f"{method.capitalize()} Content",
            "description": description,
            "operationId": f"{method}_content",
            "parameters": parameters,
            "responses": answers,
        }
