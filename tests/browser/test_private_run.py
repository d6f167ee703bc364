"""The dashboard of a private twin that runs by the wall clock, with no users but the tests."""

import re
import signal

import pytest
from playwright.sync_api import expect

from loadtest.live import eventually

pytestmark = pytest.mark.slow

MARKUP = '<img src=x onerror="window.ran=1">/?#%20&\''


@pytest.fixture(scope="module")
def settings():
    return {"private": True, "no_users": True, "slot_seconds": 0.2}


@pytest.fixture
def dashboard(page, live, twin):
    page.goto(f"{twin}/#token={live.stack.token}")
    expect(page.locator("#status")).to_contain_text("Live")
    return page


def forgive(complaints, pattern):
    complaints[:] = [text for text in complaints if not re.search(pattern, text)]


def test_it_asks_for_the_token_and_then_says_that_it_has_no_data(page, live, twin, complaints):
    page.goto(twin)
    expect(page.locator("h1")).to_have_text("This twin is private.")
    page.get_by_label("Token").fill("wrong")
    page.keyboard.press("Enter")
    expect(page.get_by_role("alert")).to_contain_text("That token was refused.")
    page.get_by_label("Token").fill(live.stack.token)
    page.keyboard.press("Enter")
    expect(page.locator("h1")).to_have_text("There is no data yet.")
    expect(page.get_by_label("Token")).to_be_hidden()
    expect(page.locator("#market-rule")).to_be_hidden()
    assert live.call("twin", "/v1/dashboard/pass", Sec_Fetch_Site="same-origin").status == 403
    forgive(complaints, "status of 401")


def test_a_token_in_the_link_leaves_the_address_and_opens_the_forms(dashboard, live, twin):
    assert dashboard.url == f"{twin}/"
    dashboard.reload()
    dashboard.get_by_label("Policy").select_option("w-lfu")
    dashboard.get_by_role("button", name="Apply").click()
    expect(dashboard.locator("#control-message")).to_contain_text("Applied")
    eventually(lambda: live.get("twin", "/v1/overview")["policy"] == "w-lfu")


def test_an_id_that_is_markup_stays_text(dashboard, live):
    live.publish(MARKUP, b"news")
    eventually(lambda: live.fetch(MARKUP).status == 200)
    dashboard.get_by_role("searchbox").fill(MARKUP)
    expect(dashboard.locator("#content-rows button")).to_have_text([MARKUP])
    dashboard.locator("#content-rows button").click()
    expect(dashboard.locator("#detail-title")).to_have_text(MARKUP)
    expect(dashboard.locator("#detail-facts")).to_contain_text("Price1to buy it")
    expect(dashboard.locator("main img, dialog img")).to_have_count(0)
    assert dashboard.evaluate("window.ran") is None


def test_it_says_when_the_twin_is_lost_and_reconnects(dashboard, live, complaints):
    dashboard.get_by_label("Capacity of an edge").fill("77")
    live.signal("twin", signal.SIGKILL)
    expect(dashboard.locator("#notices")).to_contain_text("Lost the connection")
    live.start("twin")
    expect(dashboard.locator("#status")).to_contain_text("Live", timeout=60_000)
    expect(dashboard.locator("#notices")).to_be_empty()
    expect(dashboard.get_by_label("Capacity of an edge")).to_have_value("77")
    expect(dashboard.get_by_label("Capacity of an edge")).to_be_focused()
    forgive(complaints, "net::ERR_|Failed to fetch")
