"""A headless Chromium for tests, which records what a page complains of and asks for."""

import os
import shutil
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import urlsplit

import pytest

from tests.support.commands import PATIENCE

# Without these, Chromium itself calls its maker's hosts.
QUIET = (
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
)


@dataclass(frozen=True)
class Visit:
    page: object  # Playwright's
    errors: list = field(default_factory=list)  # console errors and uncaught exceptions
    outside_requests: list = field(default_factory=list)  # stopped before they were sent


def chromium():
    """The browser's path. CI requires it; elsewhere the test skips without it."""
    path = next(filter(None, map(shutil.which, ("chromium", "chromium-browser"))), None)
    if path is None:
        reason = "there is no chromium on PATH"
        if os.environ.get("CI"):
            pytest.fail(reason)
        pytest.skip(reason)
    return path


@contextmanager
def open_page(target, width=1400, height=1000, **options):
    """Open a file or an address. `options` are those of Playwright's `new_page`."""
    path = chromium()
    from playwright.sync_api import sync_playwright

    url = target.resolve().as_uri() if isinstance(target, Path) else target
    patience = 1000 * PATIENCE  # Playwright's own 30 s would time the machine
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path, args=QUIET, timeout=patience)
        try:
            visit = Visit(browser.new_page(viewport={"width": width, "height": height}, **options))
            visit.page.set_default_timeout(patience)
            _watch(visit, urlsplit(url).netloc)
            visit.page.goto(url)
            yield visit
        finally:
            browser.close()


def _watch(visit, own_host):
    def stop(route):
        visit.outside_requests.append(route.request.url)
        route.abort()

    def log(message):
        if message.type == "error":
            visit.errors.append(message.text)

    visit.page.route(lambda url: urlsplit(url).netloc not in ("", own_host), stop)
    visit.page.on("console", log)
    visit.page.on("pageerror", lambda error: visit.errors.append(str(error)))
