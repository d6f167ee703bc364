import pytest
from fastapi import Request

from edgetwin_services.twin.dashboard.trust import is_own_local_page

OWN = {"host": "localhost:8001", "sec-fetch-site": "same-origin"}


def asking(headers, peer="127.0.0.1"):
    pairs = [(name.encode(), value.encode()) for name, value in headers.items() if value]
    return Request({"type": "http", "headers": pairs, "client": (peer, 50_000)})


@pytest.mark.parametrize("host", ["localhost", "LOCALHOST:1", "127.0.0.1:8001", "[::1]:8001"])
def test_the_page_on_this_machine_is_trusted(host):
    assert is_own_local_page(asking(OWN | {"host": host}), published_locally=False)


@pytest.mark.parametrize("published_locally", [False, True])
@pytest.mark.parametrize(
    "difference",
    [
        {"host": "rebound.example:8001"},
        {"host": "localhost.example"},
        {"host": "127.0.0.1.example:8001"},
        {"host": None},
        {"sec-fetch-site": "same-site"},
        {"sec-fetch-site": "cross-site"},
        {"sec-fetch-site": "none"},
        {"sec-fetch-site": None},
        {"x-forwarded-for": "192.0.2.7"},
        {"forwarded": "for=192.0.2.7"},
    ],
)
def test_another_site_name_or_a_proxy_is_not(difference, published_locally):
    assert not is_own_local_page(asking(OWN | difference), published_locally)


def test_a_peer_elsewhere_is_trusted_only_behind_a_port_published_to_this_machine():
    through_a_bridge = asking(OWN, peer="172.18.0.1")
    assert not is_own_local_page(through_a_bridge, published_locally=False)
    assert is_own_local_page(through_a_bridge, published_locally=True)
