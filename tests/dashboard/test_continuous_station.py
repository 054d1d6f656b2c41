"""Every view of a station that watches four tubes, of which the second gets half the flow."""

import contextlib
import csv
import io
import re
from functools import partial

import pytest
from playwright.sync_api import expect
from prometheus_client.parser import text_string_to_metric_families

from support.banks import bank_text
from support.browser import PANEL, TABLET, VIEWS, Viewer, http
from support.station import Station, wait_until
from tubewatch.stream.results import Result

STARVED = '<b>T02</b> & "co"'
NAMES = ["T01", STARVED, "T03", "T04"]


@pytest.fixture(scope="module")
def station(tmp_path_factory):
    folder = tmp_path_factory.mktemp("continuous")
    rig = bank_text(
        regions=[{"name": name, "rows": [0, 60], "columns": [2 + 7 * i, 7 + 7 * i]} for i, name in enumerate(NAMES)],
        method={"frequency_hz": 0.25, "window_periods": 2, "update_s": 1.0},
        simulator={"heating_starts_s": 0.2, "faults": [{"tubes": STARVED, "flow": 0.5}]},
        alarms={"on_delay_s": 0.0, "start_delay_s": 0.0},
    )
    (folder / "rig.toml").write_text(rig)
    with Station(folder, "run", "rig.toml") as station:
        station.wait_for(Result, lambda result: [r.status for r in result.regions] == ["ok", "starved", "ok", "ok"])
        yield station


@pytest.fixture(scope="module")
def window(station, browser):
    """One for all tests, as loading a page is the dearest thing that they do."""
    with contextlib.closing(Viewer(browser, station.url)) as window:
        yield window


@pytest.fixture
def viewer(window):
    window.page.set_viewport_size(PANEL)
    window.go("line")
    yield window
    errors, window.errors[:] = list(window.errors), []
    assert errors == []


def test_line_flags_the_tube_in_words_and_one_click_leads_to_its_fit(viewer):
    expect(viewer("#verdict")).to_contain_text("Fail1 of 4 tubes outside limits")
    expect(viewer("#findings .bad")).to_contain_text(re.compile(re.escape(STARVED) + r" gets (4[5-9]|5[0-5])%"))
    expect(viewer("#flow-bars .column")).to_have_count(4)
    expect(viewer("#flow-bars .column.bad i")).to_have_text("▼")
    expect(viewer("#line-alarms")).to_contain_text(STARVED)
    expect(viewer.chart("trend-0").locator(".legendtext").last).to_have_text(STARVED)

    first = wait_until(lambda: viewer("#line-picture").get_attribute("data-time"))
    expect(viewer("#line-picture")).not_to_have_attribute("data-time", first)
    expect(viewer("#line-view .scale .low")).to_have_text(re.compile(r"(19|2\d)\.\d °C"))

    # The region covers columns 9 to 13 of the picture.
    picture, region = viewer("#line-picture"), viewer("#line-regions .bad")
    whole, mark = picture.bounding_box(), wait_until(region.bounding_box)
    pixel = whole["width"] / int(picture.get_attribute("width"))
    assert (mark["x"] - whole["x"], mark["width"]) == pytest.approx((9 * pixel, 5 * pixel), abs=1)

    region.click()
    expect(viewer("#tube-figures h1")).to_have_text(f"{STARVED}▼ Starved")
    expect(viewer("#tube-figures")).to_contain_text(re.compile(r"Flow(5\.[5-9]|6\.[0-4])\d* ± [\d.]+ g/s"))
    viewer.chart("tube-chart-0")
    for title in ("along the tube", "Re", "Flow trend"):
        expect(viewer("#tube-view .charts")).to_contain_text(title)


def test_maps_give_the_value_under_the_cursor_and_keep_their_zoom(viewer):
    viewer.go("maps")
    expect(viewer("#map-choices")).to_contain_text(re.compile("Amplitude.*Phase lag"))
    viewer("#map-choices").get_by_text("h", exact=True).click()
    expect(viewer("#map-title")).to_have_text("h")
    plot = viewer.chart("map")

    def hover_over_the_first_tube():
        box = plot.locator(".nsewdrag").bounding_box()
        columns = plot.evaluate("plot => plot.layout.xaxis.range[1] + 0.5")
        viewer.page.mouse.move(box["x"] + box["width"] * 4.5 / columns, box["y"] + box["height"] / 2 + 2)
        viewer.page.mouse.move(box["x"] + box["width"] * 4.5 / columns, box["y"] + box["height"] / 2)
        return re.match(r"([\d.]+) W/m²K.*column 4", "".join(plot.locator(".hovertext").all_text_contents()))

    assert float(wait_until(hover_over_the_first_tube)[1]) == pytest.approx(2400, rel=0.25)

    def zoom_in():
        box = plot.locator(".nsewdrag").bounding_box()
        viewer.page.mouse.move(box["x"] + 20, box["y"] + 20)
        viewer.page.mouse.down()
        viewer.page.mouse.move(box["x"] + 150, box["y"] + 300, steps=3)
        viewer.page.mouse.up()
        return plot.evaluate("plot => plot.layout.yaxis.autorange === false && plot.layout.yaxis.range")

    zoomed = wait_until(zoom_in)
    for _ in range(2):
        before = plot.evaluate("plot => plot.data[0].zmax")
        wait_until(lambda: plot.evaluate("plot => plot.data[0].zmax") != before)  # noqa: B023
    assert plot.evaluate("plot => plot.layout.yaxis.range") == pytest.approx(zoomed)


def test_an_alarm_is_acknowledged_and_shelved_and_leaves_a_trail(station, viewer):
    viewer.go("alarms")
    row = viewer("#alarm-list tr").filter(has_text=STARVED).first
    expect(row).to_contain_text("Active, unacknowledged")
    viewer("#user").fill("Night shift")
    row.get_by_text("Acknowledge", exact=True).click()
    expect(row).to_contain_text("Active, acknowledged")
    row.get_by_text("15 min").click()
    expect(viewer("#alarm-list")).to_contain_text("Shelved until")
    viewer.press("Unshelve")
    for kind in ("Acknowledged", "Shelved", "Unshelved"):
        expect(viewer("#trail tr").filter(has_text=re.compile(rf"\d{kind}"))).to_contain_text("Night shift")
    assert {"acknowledged", "shelved", "unshelved"} <= {
        e.kind for e in station.store.events() if e.user == "Night shift"
    }


def test_history_and_health_and_every_view_fit_a_tablet(viewer):
    viewer.page.set_viewport_size(TABLET)
    viewer.go("history")
    viewer("#history-tubes").get_by_text("T03").click()
    expect(viewer("#control-1-title")).to_contain_text("h of T03")
    with viewer.page.expect_download() as download:
        viewer("#downloads").get_by_text("CSV").click()
    rows = list(csv.DictReader(io.StringIO(download.value.path().read_text(encoding="utf-8-sig"))))
    assert {row["region"] for row in rows} == set(NAMES)
    viewer("#find-since").fill("soon")
    expect(viewer("#find-note")).to_contain_text("“soon” is not a time")
    expect(viewer("#control-1")).to_be_visible()

    viewer.go("health")
    expect(viewer("#sources tr").filter(has_text="camera")).to_contain_text(re.compile(r"Running2[3-7]\.\d"))
    expect(viewer("#health-tiles")).to_contain_text(re.compile(r"Latency\d+ ms.*Disk free[\d.]+ GB"))
    for view in VIEWS:
        viewer.go(view)
        wait_until(lambda: viewer("body, main").evaluate_all("all => all.every(e => e.scrollWidth <= e.clientWidth)"))
    viewer.go("line")
    assert viewer(".bank").bounding_box()["width"] > 0.9 * TABLET["width"]


def test_the_api_and_the_metrics_tell_the_same(station):
    def status():
        body = http(f"{station.url}/api/status")[1]
        return body["verdict"] == "fail" and body

    assert wait_until(status)["regions"][1]["status"] == "starved"

    def samples():
        families = text_string_to_metric_families(http(f"{station.url}/metrics")[1])
        found = {(sample.name, *sample.labels.values()): sample.value for f in families for sample in f.samples}
        return found["tubewatch_verdict", "fail"] and found

    assert wait_until(samples)["tubewatch_tube_flow_share", STARVED] == pytest.approx(0.5, abs=0.06)
    assert http(f"{station.url}/api/parts/start", {})[0] == 409


def test_three_viewers_see_one_history_though_one_reloads(station, viewer, visit):
    other = visit(station.url, size=TABLET)
    tab = other.page.context.new_page()  # it shares its neighbour's websocket
    tab.goto(station.url)
    other.chart("trend-0")
    other.page.reload()
    plots = [page.locator("#trend-0 .js-plotly-plot") for page in (viewer.page, other.page, tab)]
    starts = [wait_until(partial(plot.evaluate, "plot => plot.data?.at(-1).x.slice(0, 3)")) for plot in plots]
    assert starts == [starts[0]] * 3
    tab.close()
    other.go("health")
    expect(other("#sources")).to_contain_text("camera")


@pytest.mark.parametrize(
    ("role", "notice", "words"),
    [
        ("camera", "#banner", "No data is coming from the camera"),
        ("monitor", "#banner", "The monitor has stopped answering"),
        ("dashboard", "#offline", "No connection to the station"),
    ],
)
def test_an_outage_takes_the_verdict_away_and_the_page_recovers(station, viewer, role, notice, words):
    verdict = viewer(".verdict:visible")
    expect(verdict).to_contain_text("Fail")
    process = station.child(role)
    process.suspend()
    try:
        expect(viewer(f"{notice}:visible")).to_contain_text(words)
        expect(verdict).to_have_text("No dataNo verdict is current")
        expect(viewer("#flow-bars")).to_have_css("filter", "grayscale(1)")
        if role != "dashboard":
            status = http(f"{station.url}/api/status")[1]
            assert (status["verdict"], status["regions"]) == ("unknown", [])
            assert words in status["warnings"][0]
    finally:
        process.kill() if role == "dashboard" else process.resume()
    expect(verdict).to_contain_text("Fail")
    before = viewer("#line-picture").get_attribute("data-time")
    expect(viewer("#line-picture")).not_to_have_attribute("data-time", before or "")
    # Chromium itself logs each connection that fails, and each 503 of /healthz.
    viewer.errors[:] = [error for error in viewer.errors if not re.search("net::ERR|WebSocket|503", error)]
