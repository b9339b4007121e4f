"""The app as a user starts it, and a real Chromium."""

import os
import shutil
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import pytest
from playwright.sync_api import expect, sync_playwright


class App(NamedTuple):
    address: str
    home: Path


@pytest.fixture(scope="module")
def app(tmp_path_factory):
    home = tmp_path_factory.mktemp("app")
    line = [sys.executable, "-m", "prwv_infer.cli", "app", "--no-browser"]
    with subprocess.Popen(line, cwd=home, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        yield App(process.stdout.readline().split()[-1], home)
        process.terminate()
        assert process.communicate()[1] == ""


@pytest.fixture(scope="module")
def browser():
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("chromium is not on PATH")
    expect.set_options(timeout=60_000)
    with sync_playwright() as playwright:
        # A name that leads to this computer, as a hostile site's own could.
        yield playwright.chromium.launch(
            executable_path=chromium, args=["--host-resolver-rules=MAP elsewhere.test 127.0.0.1", "--no-proxy-server"]
        )


@pytest.fixture
def page(app, browser):
    """The first screen. Whatever a test does, the page must ask nothing of the web, and run without an error."""
    page, requests, errors = browser.new_page(viewport={"width": 1280, "height": 800}), [], []
    page.on("request", lambda request: requests.append(request.url))
    page.on("pageerror", lambda error: errors.append(error.message))
    page.on("console", lambda message: "Content Security Policy" in message.text and errors.append(message.text))
    page.goto(app.address)
    yield page
    page.close()
    assert [each for each in requests if not each.startswith((app.address, "data:"))] == []
    assert errors == []
