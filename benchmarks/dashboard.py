"""Three browsers on a station that measures 12 tubes at 640 x 512 and 50 Hz: pictures, their age, and memory.

Needs Chromium on the path. Station, simulated camera and browsers all share this machine.
"""

import argparse
import importlib.resources
import statistics
import tempfile
import time
import tomllib
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import plotly.graph_objects as go
import psutil
import tomlkit
from measuring import SHAPE, Row, seconds, show
from playwright.sync_api import Browser, Page
from stations import Station, Viewer, chromium

from tubewatch.dashboard.pictures import Encoder
from tubewatch.stream.calibration import Linear
from tubewatch.stream.messages import Frame, Stamp

FRAME_RATE_HZ = 50.0
_LEVEL = 1.1  # memory counts as level if it grows by less than a tenth
_VIEWS = ("tube", "maps", "alarms", "history", "setup", "health", "line")
# A picture counts when the browser next paints, and only if no newer one has replaced it by then.
_NOTE_AGES = """canvas => {
  let painted;
  window.ages = [];
  new MutationObserver(() => requestAnimationFrame(() => {
    if (painted !== canvas.dataset.time) window.ages.push(Date.now() - Number((painted = canvas.dataset.time)));
  })).observe(canvas, { attributeFilter: ["data-time"] });
}"""


def _rig() -> str:
    """The continuous demo's twelve tubes, in a larger and quicker picture. Simulating 48 would take half a core."""
    demo = importlib.resources.files("tubewatch.replay_data") / "demo" / "continuous.toml"
    rig = tomllib.loads(demo.read_text(encoding="utf-8"))
    camera = rig["camera"]
    scale = SHAPE[1] // camera["shape"][1]
    camera |= {"shape": list(SHAPE), "frame_rate_hz": FRAME_RATE_HZ, "pixel_size_mm": camera["pixel_size_mm"] / scale}
    for region in rig["regions"]:
        region |= {axis: [scale * edge for edge in region[axis]] for axis in ("rows", "columns")}
    return tomlkit.dumps(rig)


def _viewer(browser: Browser, url: str) -> Page:
    page = Viewer(browser, url).page
    page.locator("#trend-0 .main-svg").first.wait_for(timeout=180_000)
    page.locator("#line-picture").evaluate(_NOTE_AGES)
    return page


def _browser_mb(browser: Browser) -> float:
    """Resident memory of all the browser's processes."""
    session = browser.new_browser_cdp_session()
    ids = [process["id"] for process in session.send("SystemInfo.getProcessInfo")["processInfo"]]
    session.detach()
    return sum(psutil.Process(one).memory_info().rss for one in ids if psutil.pid_exists(one)) / 1e6


def _heap_mb(page: Page) -> float:
    """The page's JavaScript objects that are still in use."""
    session = page.context.new_cdp_session(page)
    session.send("HeapProfiler.collectGarbage")
    used = session.send("Runtime.getHeapUsage")["usedSize"]
    session.detach()
    return used / 1e6


def _level(work: str, megabytes: Sequence[float]) -> Row:
    """The last quarter of the samples against the second: in the first, caches fill."""
    _, early, _, late = (statistics.median(quarter) for quarter in np.array_split(megabytes, 4))
    return Row(work, f"{early:.0f} MB, then {late:.0f} MB", target="level", met=late < _LEVEL * early)


def _watch(browser: Browser, pages: Sequence[Page], station: Station, span_s: float) -> list[Row]:
    def camera() -> dict[str, int]:
        return pages[0].request.get(f"{station.url}/api/state").json()["health"]["sources"][0]

    dashboard = station.child("dashboard")
    assert dashboard
    for page in pages:
        page.evaluate("ages.length = 0")
    ages: list[list[float]] = [[] for _ in pages]
    memory, before, cpu_s, start = [], camera(), sum(dashboard.cpu_times()[:2]), time.monotonic()
    for _ in range(20):
        time.sleep(span_s / 20)
        memory.append(_browser_mb(browser))
        for own, page in zip(ages, pages, strict=True):
            own += page.evaluate("ages.splice(0)")
    elapsed_s, after = time.monotonic() - start, camera()
    rate = min(map(len, ages)) / elapsed_s
    age = max(float(np.percentile(own, 95)) for own in ages)
    median = f"the median of all, {np.median(np.concatenate(ages)):.0f} ms"
    taken, lost = (after[key] - before[key] for key in ("received", "lost"))
    load = (sum(dashboard.cpu_times()[:2]) - cpu_s) / elapsed_s
    kept_up = lost == 0 and taken / elapsed_s > 0.95 * FRAME_RATE_HZ
    return [
        Row(f"Pictures painted, slowest of {len(pages)} viewers", f"{rate:.1f} /s", target="10 /s", met=rate >= 10),
        Row(
            "A picture's age on the page, 95th percentile, worst viewer",
            f"{age:.0f} ms",
            median,
            target="100 ms",
            met=age <= 100,
        ),
        Row("Frames measured meanwhile", f"{taken / elapsed_s:.1f} /s, {lost} lost", target="none lost", met=kept_up),
        _level(f"Browser's memory over {elapsed_s:.0f} s", memory),
        Row("Dashboard's process", f"{load:.0%} of a core, {dashboard.memory_info().rss / 1e6:.0f} MB"),
    ]


def _switch(browser: Browser, page: Page, rounds: int) -> list[Row]:
    memory, heaps = [], []
    for _ in range(rounds):
        for view in _VIEWS:
            page.locator(f"[data-tab={view}]").click()
            time.sleep(0.5)
        heaps.append(_heap_mb(page))
        memory.append(_browser_mb(browser))
    return [
        _level(f"Browser's memory over {rounds * len(_VIEWS)} changes of view", memory),
        Row("Of that, the page's heap and compiled code", _level("", heaps).ours),
    ]


def _encoding() -> Row:
    """Beside the usual way to show a picture in Dash, a heatmap trace."""
    tubes = 29_600 + 300 * (np.arange(SHAPE[1]) % 50 < 30)
    counts = np.random.default_rng(0).normal(tubes, 2, SHAPE).astype(np.uint16)
    frame, encoder = Frame(Stamp("camera", 0, 0, 0), counts, Linear(0.01)), Encoder()
    ways = (lambda: encoder.encode(frame), lambda: str(go.Figure(go.Heatmap(z=counts * 0.01)).to_json()))
    ours, heatmap = (f"{seconds(way, 5) * 1000:.1f} ms, {len(way()) / 1000:.0f} kB" for way in ways)
    return Row("One picture, encoded", ours, f"{heatmap} (Plotly heatmap)")


def measure(span_s: float = 600.0, viewers: int = 3) -> list[Row]:
    """Watch the Line view for `span_s`, then go round all views."""
    rows = [_encoding()]
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "rig.toml").write_text(_rig(), encoding="utf-8")
        with Station(folder, "run", "rig.toml") as station, chromium() as browser:
            pages = [_viewer(browser, station.url) for _ in range(viewers)]
            rows += _watch(browser, pages, station, span_s)
            for page in pages[1:]:
                page.close()
            rows += _switch(browser, pages[0], max(4, round(span_s / 20)))
    return rows


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=600.0, help="how long to watch; changes of view add a fifth")
    parser.add_argument("--viewers", type=int, default=3, help="how many windows watch")
    options = parser.parse_args()
    show(measure(options.seconds, options.viewers))
