"""The demos of all methods, a recording that ends, and a replay that is steered."""

import re

import pytest
from playwright.sync_api import expect
from plotly.io.json import to_json_plotly

from support.banks import bank_text
from support.browser import TABLET, http
from support.shared import ROOT, reference
from support.station import Station, wait_until
from support.stepping import SteppedStation
from tubewatch.dashboard.archive import Archive
from tubewatch.dashboard.feed import StationSubscription
from tubewatch.dashboard.page import VIEWS
from tubewatch.dashboard.push import BrowserSession
from tubewatch.dashboard.selection import Selection
from tubewatch.stream.results import Detail, Result
from tubewatch.stream.state import State
from tubewatch.stream.transport import Addresses


def test_the_demo_soon_shows_a_flagged_tube_which_stays_for_study_while_the_line_goes_on(tmp_path, visit):
    with Station(tmp_path, "demo", "--method", "periodic") as station:
        viewer = visit(station.url)
        expect(viewer("#line-regions a")).to_have_count(12)
        expect(viewer("#last-parts .fail").first).to_contain_text(re.compile(r"T\d\d"))
        # On the station's own clock, which a busy machine does not stretch.
        parts = wait_until(lambda: station.store.parts())
        failed = wait_until(lambda: [part for part in station.store.parts() if part.verdict == "fail"])[0]
        assert (failed.time_ns - parts[0].time_ns) / 1e9 + parts[0].window_s < 25

        viewer("#findings .bad").first.click()
        expect(viewer("#tube-part")).to_contain_text(re.compile("Holding.*Fail"))
        held = int(re.search(r"held=(\d+)", viewer.page.url)[1])
        viewer.chart("tube-chart-0")
        station.wait_for(Result, lambda result: result.final and result.part > held)
        expect(viewer("#tube-figures h1 .bad")).to_be_visible()
        viewer("#tube-part").get_by_text("Follow the line").click()
        expect(viewer("#tube-part")).to_contain_text("Last part")
        viewer.close()


def test_the_inverse_demo_draws_its_heat_flux_and_polar_plot(tmp_path, visit):
    with Station(tmp_path, "demo", "--method", "inverse") as station:
        viewer = visit(station.url, "maps", size=TABLET)
        viewer("#map-choices").get_by_text("Heat flux", exact=True).click()
        expect(viewer.chart("map").locator(".cbtitle")).to_have_text("W/m²")
        expect(viewer("#maps-view .polar")).to_be_attached()
        expect(viewer("#maps-view .charts")).to_contain_text("Efficiency along the tube")
        viewer.close()
    assert "could not be" not in station.log


@pytest.mark.parametrize(
    ("method", "map_key", "words"),
    [
        ("lock-in", "phase_lag_rad", ["Amplitude, K", "Amplitude trend", "Not judged"]),
        ("cooling", "h_w_m2k", ["Cooling curve", "Centre line"]),
        ("fin", "h_w_m2k", ["h along the radius", "Temperature along the radius"]),
        ("exchanger", "temperature_k", ["Wilson plot"]),
    ],
)
@pytest.mark.slow
def test_the_other_methods_fill_the_views(tmp_path, method, map_key, words):
    """With no browser: their charts are of the kinds that the tests above draw."""
    with SteppedStation(tmp_path, ROOT / "replay_data" / "demo" / f"{method}.toml", details=True) as station:

        def measured(detail):
            result = station.published(Result)[-1]
            return result.time_ns == detail.time_ns and any(region.status == "ok" for region in result.regions)

        station.wait_for(Detail, measured)
        feed = StationSubscription(Addresses("", "", "", ""), None, station.clock.monotonic)
        for message in (*station.reports, station.feed.frame):
            feed.take(message)
        snapshot = feed.snapshot()
    panels = {}
    for name in ("line", "tube", "maps"):
        panels |= VIEWS[name].panels(snapshot, Selection(name, map=map_key), Archive())
    assert panels["map"].traces[0]["z"]["shape"] == "{},{}".format(*snapshot.frame.counts.shape)
    sent = to_json_plotly([change for _, change in BrowserSession([]).changes(panels, 0)])
    assert [word for word in words if word not in sent] == []


def test_a_recording_s_final_verdict_stays_on_show(tmp_path, visit):
    rig = reference("cases/bank/rig.toml")
    with Station(tmp_path, "run", rig, "--speed", "max", "--set", "method.update_s=60") as station:
        station.wait_for(State, lambda state: state.phase == "ended", timeout=240)
        viewer = visit(station.url)
        expect(viewer("#verdict")).to_contain_text(
            "Fail4 of 12 tubes outside limitsFinal result: the recording has ended"
        )
        statuses = viewer("#line-regions .bad").evaluate_all("marks => marks.map(mark => mark.dataset.status)")
        assert sorted(statuses) == ["low_htc", "overfed", "starved", "starved"]
        expect(viewer("#findings .bad")).to_have_count(4)
        expect(viewer("#line-view .picture")).to_contain_class("lit")
        viewer("#findings .bad").first.click()
        viewer.chart("tube-chart-0")
        assert http(f"{station.url}/api/status")[1]["verdict"] == "fail"
        viewer.close()


def test_a_watched_replay_stores_what_the_unwatched_run_did_and_can_be_steered(tmp_path, visit):
    with SteppedStation(tmp_path, bank_text(method={"update_s": 4.0}), record=True, store="live") as live:
        live.wait_for(Result, lambda result: result.window_s >= 20)
    with Station(tmp_path, "replay", live.folder, "--speed", "0.5") as station:
        viewer = visit(station.url, "maps", size=TABLET)  # which makes the monitor compute maps and plots
        viewer.press("5×")
        expect(viewer("#station")).to_contain_text("Recording ended")
        expect(viewer("#map-choices")).to_contain_text("Amplitude")
        columns = ["time_ns", "region", "status", "h_w_m2k", "flow_kg_s"]
        unwatched = live.store.results().select(columns).to_pylist()
        assert unwatched[-1]["h_w_m2k"]
        wait_until(lambda: station.store.results().num_rows >= len(unwatched))
        assert station.store.results().select(columns).to_pylist()[: len(unwatched)] == unwatched

        viewer.press("❚❚ Pause")
        expect(viewer("#station")).to_contain_text("Paused")
        viewer("#seek").fill("15")
        expect(viewer("#playback-place")).to_contain_text("15 of")
        viewer.press("Max")
        viewer.press("▶ Play")
        expect(viewer("#station")).to_contain_text("Recording ended")
        viewer("#seek").fill("5")
        expect(viewer("#playback-buttons .chosen")).to_have_text("Max")
        viewer.go("setup")
        expect(viewer("#setup-notes")).to_contain_text("cannot be changed")
        viewer.close()
