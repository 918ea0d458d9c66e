"""Headless Chromium, which may reach nothing but files and loopback."""

import os
import re
import shutil
import signal
import subprocess
from contextlib import contextmanager
from urllib.parse import urlsplit

import pytest
from playwright.sync_api import expect, sync_playwright
from tests.launch.lab import COMMAND, PATIENCE

_FLAGS = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-gpu",
    "--disable-quic",
    "--disable-sync",
    "--no-first-run",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]


@contextmanager
def chromium():
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if program is None and not os.environ.get("CI"):
        pytest.skip("needs chromium on PATH")
    expect.set_options(timeout=90_000)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program, args=_FLAGS)
        yield browser
        browser.close()


def new_page(browser, width=1280, *, phone=False):
    """`page.blocked` lists what it tried to fetch from elsewhere, `page.errors` what went wrong."""
    viewport = {"width": 360, "height": 640} if phone else {"width": width, "height": 900}
    page = browser.new_page(viewport=viewport, is_mobile=phone, has_touch=phone)
    page.set_default_timeout(90_000)
    page.blocked, page.errors = [], []

    def block(route):
        page.blocked.append(route.request.url)
        route.abort()

    page.route(lambda url: urlsplit(url).hostname not in (None, "127.0.0.1"), block)
    page.on("pageerror", lambda error: page.errors.append(str(error)))
    page.on("console", lambda line: line.type == "error" and page.errors.append(line.text))
    return page


def off_the_screen(page):
    """The text of each cell, button and paragraph that reaches past the page's width."""
    return page.evaluate(
        """width => [...document.querySelectorAll("td, th, button, p, pre, .figure")]
            .filter(each => each.getBoundingClientRect().right > width + 1)
            .map(each => each.textContent)""",
        page.viewport_size["width"],
    )


@contextmanager
def watching(folder):
    """Yields the link of a `msafeopt watch`."""
    with subprocess.Popen([*COMMAND, "watch", folder], stdout=subprocess.PIPE, text=True) as watch:
        try:
            yield re.search(r"http://\S+", watch.stdout.readline())[0]
        finally:
            watch.send_signal(signal.SIGINT)
        assert watch.wait(PATIENCE) == 0
