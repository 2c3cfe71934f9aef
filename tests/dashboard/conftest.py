"""Headless Chromium and Firefox, as the system has them."""

import os
import shutil
from importlib.util import find_spec

import pytest

_PROGRAMS = {"chromium": ("chromium", "chromium-browser", "google-chrome"), "firefox": ("firefox-esr", "firefox")}


@pytest.fixture(scope="module")
def downloads(tmp_path_factory):
    return tmp_path_factory.mktemp("downloads")


# Not for the whole session: Playwright keeps an event loop running, beside which no async test can.
@pytest.fixture(scope="module", params=["chromium", pytest.param("firefox", marks=pytest.mark.long)])
def browser(request, downloads):
    path = next(filter(None, map(shutil.which, _PROGRAMS[request.param])), None)
    if not (path and find_spec("playwright")):
        reason = f"needs {request.param} on the PATH, and `.venv/bin/pip install -c constraints.txt playwright`"
        if os.environ.get("CI"):
            pytest.fail(f"This test {reason}, and with CI set it may not skip.", pytrace=False)
        pytest.skip(reason)
    from playwright.sync_api import sync_playwright

    where = {"executable_path": path, "downloads_path": downloads}
    with sync_playwright() as playwright:
        if request.param == "chromium":
            browser = playwright.chromium.launch(**where, args=["--disable-gpu", "--disable-quic"])
        else:
            # This channel drives a Firefox that Playwright has not patched.
            browser = playwright.firefox.launch(**where, channel="moz-firefox")
        yield browser
        browser.close()


@pytest.fixture
def page(browser):
    """Fails the test if a script fails, the security policy stops anything, or the page asks another host."""
    page = browser.new_page(viewport={"width": 1280, "height": 900}, ignore_https_errors=True)
    faults = []
    own = "http://127.0.0.1:", "https://127.0.0.1:", "blob:", "data:"
    page.on("pageerror", lambda error: faults.append(error))
    page.on("console", lambda line: "Failed to load resource" in line.text or faults.append(line.text))
    page.on("request", lambda request: request.url.startswith(own) or faults.append(request.url))
    yield page
    page.close()
    assert not faults
