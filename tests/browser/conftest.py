import os

import pytest
from playwright.sync_api import expect

from loadtest.live import running
from tests.browser import chromium

expect.set_options(timeout=20_000)


@pytest.fixture(scope="module")
def live(settings):
    """A system with the module's own `settings`."""
    if not chromium.find():
        give_up = pytest.fail if os.environ.get("CI") == "true" else pytest.skip
        give_up("no Chromium: put `chromium` on PATH, or name it in EDGETWIN_CHROMIUM")
    with running(providers=1, forecaster="recent", **settings) as system:
        yield system


@pytest.fixture(scope="module")
def twin(live):
    return live.urls["twin"]


@pytest.fixture(scope="module")
def browser(live):
    """While Playwright runs nothing else can start an event loop, so the system starts first."""
    with chromium.launched() as launched:
        yield launched


@pytest.fixture
def complaints():
    """What the console has said. A test removes those that it expects."""
    return []


@pytest.fixture
def page(browser, twin, complaints):
    """A tab that must log no fault, and fetch nothing from outside the twin."""
    fetched = []
    with browser.new_context(viewport={"width": 1280, "height": 900}) as context:
        tab = context.new_page()
        tab.on("console", lambda m: m.type in ("error", "warning") and complaints.append(m.text))
        tab.on("pageerror", lambda error: complaints.append(f"uncaught: {error}"))
        tab.on("request", lambda request: fetched.append(request.url))
        yield tab
        said = list(complaints)
    assert said == []
    assert [url for url in fetched if not url.startswith((f"{twin}/", "data:", "blob:"))] == []
