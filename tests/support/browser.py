"""A real Chromium, for the dashboard's tests."""

import contextlib
import json
import os
import shutil
import urllib.error
import urllib.request

import pytest
from playwright.sync_api import expect, sync_playwright

from .shared import QUICK, require

PANEL = {"width": 1920, "height": 1080}
TABLET = {"width": 820, "height": 1180}
VIEWS = ("line", "tube", "maps", "alarms", "history", "setup", "health")
PATIENCE_MS = 90_000


@contextlib.contextmanager
def chromium():
    if QUICK in os.environ:
        pytest.skip("starts a browser")
    path = shutil.which("chromium") or shutil.which("chromium-browser")
    require(path, "chromium")
    expect.set_options(timeout=PATIENCE_MS)
    with (
        sync_playwright() as playwright,
        contextlib.closing(playwright.chromium.launch(executable_path=path, args=["--disable-gpu"])) as browser,
    ):
        yield browser


class Viewer:
    """A browser window of its own on a station. `errors` collects its console errors and any request to elsewhere."""

    def __init__(self, browser, url, view="line", size=PANEL):
        self.errors = []
        self.page = page = browser.new_context(viewport=size).new_page()
        page.set_default_timeout(PATIENCE_MS)
        page.on("console", lambda message: message.type == "error" and self.errors.append(message.text))
        page.on("pageerror", lambda error: self.errors.append(str(error)))
        page.on("request", lambda sent: sent.url.startswith((url, "data:", "blob:")) or self.errors.append(sent.url))
        page.goto(f"{url}/#{view}")

    def __call__(self, selector):
        return self.page.locator(selector)

    def go(self, view):
        self(f"[data-tab={view}]").click()
        expect(self(f"#{view}-view")).to_be_visible()

    def press(self, label):
        self.page.get_by_role("button", name=label, exact=True).first.click()

    def chart(self, slot):
        """The Plotly element in a slot, once it is drawn."""
        plot = self(f"#{slot} .js-plotly-plot")
        expect(plot.locator(".main-svg").first).to_be_visible()
        return plot

    def close(self):
        self.page.context.close()


def http(url, body=None, headers=None):
    """Status, body (decoded if it is JSON) and headers of a GET, or with a body of a POST."""
    data = body if body is None or isinstance(body, bytes) else json.dumps(body).encode()
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    try:
        response = direct.open(urllib.request.Request(url, data, headers or {}), timeout=90)
    except urllib.error.HTTPError as refusal:
        response = refusal
    with response:
        text = response.read().decode("utf-8-sig")
        is_json = response.headers.get_content_type() == "application/json"
        return response.status, json.loads(text) if is_json else text, response.headers
