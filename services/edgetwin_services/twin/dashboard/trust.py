"""Who may use the dashboard's forms without the token."""

import re
from ipaddress import ip_address

from fastapi import Request

_LOOPBACK_HOST = re.compile(r"(localhost|127\.0\.0\.1|\[::1\])(:\d+)?", re.IGNORECASE)
_PROXY_HEADERS = ("forwarded", "x-forwarded-for", "x-forwarded-host", "x-real-ip", "via")


def is_own_local_page(request: Request, published_locally: bool) -> bool:
    """Whether the dashboard itself asks, from a browser on the twin's machine.

    A page can forge neither header: Sec-Fetch-Site rules out other sites and ports, and Host a
    name that was rebound to this machine. Any other program can forge both, so the peer counts
    too. A container sees only its bridge there, and relies on how its port is published.
    """
    headers, peer = request.headers, request.client
    return (
        headers.get("sec-fetch-site") == "same-origin"
        and _LOOPBACK_HOST.fullmatch(headers.get("host", "")) is not None
        and not any(name in headers for name in _PROXY_HEADERS)
        and (published_locally or (peer is not None and ip_address(peer.host).is_loopback))
    )
