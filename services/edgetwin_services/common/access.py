"""Who may do what, and how large a request may be."""

import hmac
from collections.abc import Awaitable, Callable, Collection

from starlette.exceptions import HTTPException
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from edgetwin_services.common import limits
from edgetwin_services.common.problems import Problem

# Open even when reading needs the token: none of them holds data.
_PUBLIC = ("/healthz", "/readyz", "/docs", "/openapi.json", "/")
_ASSETS = ("/static/", "/static-offline-docs/")
PEER_PATH = "/v1/peer/contents/"


def header(scope: Scope, name: bytes) -> bytes | None:
    return next((value for key, value in scope["headers"] if key == name), None)


def bears(scope: Scope, secrets: Collection[str]) -> bool:
    scheme, _, given = (header(scope, b"authorization") or b"").partition(b" ")
    return scheme.lower() == b"bearer" and any(
        hmac.compare_digest(given.strip(), secret.encode()) for secret in secrets
    )


class Gate:
    """Checks the token and the size before the application reads anything.

    Everything but GET and HEAD needs one of `secrets`, so a new route is closed by default.
    """

    def __init__(
        self, app: ASGIApp, secrets: Collection[str], private: bool, uploads: str | None = None
    ) -> None:
        self._app, self._secrets, self._private, self._uploads = app, secrets, private, uploads

    def __call__(self, scope: Scope, receive: Receive, send: Send) -> Awaitable[None]:
        path = scope["path"]
        if scope["method"] in ("GET", "HEAD"):
            closed = path.startswith(PEER_PATH) or (
                self._private and not (path in _PUBLIC or path.startswith(_ASSETS))
            )
            if not closed or bears(scope, self._secrets):
                return self._app(scope, receive, send)
        elif bears(scope, self._secrets):
            limit = limits.CONTENT_BYTES if path == self._uploads else limits.JSON_BYTES
            if int(header(scope, b"content-length") or 0) > limit:
                return _too_large(limit).response()(scope, receive, send)
            return self._app(scope, _bounded(receive, limit), send)
        refusal = Problem(
            401, "send the token as `Authorization: Bearer TOKEN`", {"WWW-Authenticate": "Bearer"}
        )
        return refusal.response()(scope, receive, send)


def _too_large(limit: int) -> Problem:
    return Problem(413, f"the body is over the limit of {limit:,} bytes", {"Connection": "close"})


def _bounded(receive: Receive, limit: int) -> Callable[[], Awaitable[Message]]:
    """For a body that does not declare its length."""
    seen = 0

    async def bounded() -> Message:
        nonlocal seen
        message = await receive()
        seen += len(message.get("body", b""))
        if seen > limit:  # FastAPI turns any other exception from a body into a 400
            problem = _too_large(limit)
            raise HTTPException(problem.status, problem.detail, problem.headers)
        return message

    return bounded
