"""A real Chromium, for the dashboard's tests."""

import contextlib
import json
import os
import shutil
import time
import urllib.error
import urllib.request

import pytest
from playwright.sync_api import expect, sync_playwright

from .shared import QUICK, require

PANEL = {"width": 1920, "height": 1080}
TABLET = {"width": 820, "height": 1180}
PHONE = {"width": 375, "height": 740}
VIEWS = ("line", "tube", "maps", "alarms", "history", "quality", "audit", "setup", "health")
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
        self._devtools, self._event_s = page.context.new_cdp_session(page), 0.0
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

    def scan(self, text):
        """Type as a barcode scanner does. The keys carry their own times, so a busy machine changes nothing."""
        self._event_s = max(time.time(), self._event_s + 1)
        for key in (*text, "Enter"):
            self._send("dispatchKeyEvent", type="keyDown", key=key, text="\r" if key == "Enter" else key)

    def double_tap(self, target):
        """Two clicks on one spot, with enough time between them for the page to change under the finger."""
        target.scroll_into_view_if_needed()
        box, self._event_s = target.bounding_box(), max(time.time(), self._event_s + 1)
        spot = {"x": box["x"] + box["width"] / 2, "y": box["y"] + box["height"] / 2, "button": "left", "clickCount": 1}
        for kind in ("mousePressed", "mouseReleased") * 2:
            self._send("dispatchMouseEvent", type=kind, **spot)
            self.page.wait_for_timeout(500 * (kind == "mouseReleased"))

    def _send(self, method, **event):
        self._event_s += 0.01
        self._devtools.send(f"Input.{method}", event | {"timestamp": self._event_s})

    def download(self, target):
        """The text of the file that a click brings."""
        with self.page.expect_download() as download:
            target.click()
        return download.value.path().read_text(encoding="utf-8-sig")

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
