"""The machine's own Chromium, under Playwright."""

import os
import shutil
from contextlib import contextmanager

from playwright.sync_api import sync_playwright

OFFLINE = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-gpu",
    "--disable-quic",
    "--disable-sync",
    "--no-first-run",
]


def find():
    return shutil.which(os.environ.get("EDGETWIN_CHROMIUM") or "chromium")


@contextmanager
def launched():
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=find(), args=OFFLINE)
        try:
            yield browser
        finally:
            browser.close()
