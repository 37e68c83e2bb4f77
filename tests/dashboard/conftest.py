"""Chromium on the dashboard. Any console error, or request to another host, fails the test."""

import os
import subprocess
import sys
from pathlib import Path
from urllib.parse import urlsplit

import pytest
from playwright.sync_api import expect, sync_playwright

from support import need_program

QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]


@pytest.fixture
def errors():
    """A test that provokes a refusal, which Chromium logs, takes it out."""
    found = []
    yield found
    assert not found


@pytest.fixture
def page(errors):
    def check_host(request):
        if urlsplit(request.url.removeprefix("blob:")).hostname not in ("127.0.0.1", None):
            errors.append(request.url)

    expect.set_options(timeout=60_000)
    with sync_playwright() as playwright:  # its event loop must end before the next async test
        browser = playwright.chromium.launch(executable_path=need_program("chromium"), args=QUIET)
        page = browser.new_page(viewport={"width": 1440, "height": 900})
        page.set_default_timeout(60_000)
        page.on("console", lambda message: message.type == "error" and errors.append(message.text))
        page.on("pageerror", lambda error: errors.append(error.stack))
        page.on("request", check_host)
        yield page
        browser.close()


@pytest.fixture
def look(page):
    """With HEMICELL_SCREENSHOTS, saves the view in that folder."""

    def save(name, full_page=True):
        assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
        if folder := os.environ.get("HEMICELL_SCREENSHOTS"):
            page.evaluate("scrollTo(0, 0)")
            page.screenshot(path=Path(folder, f"{name}.png"), full_page=full_page)

    return save


@pytest.fixture
def fast_service(page, tmp_path):
    def start(regulation):
        command = [
            sys.executable,
            Path(__file__).parents[1] / "support/fast_service.py",
            regulation,
            tmp_path,
        ]
        started.append(process := subprocess.Popen(command, stdout=subprocess.PIPE, text=True))
        page.goto(process.stdout.readline().strip())
        expect(page.get_by_role("status")).to_have_text("● Ready")

    started = []
    yield start
    page.goto("about:blank")
    for process in started:
        process.kill()
        process.communicate()
