"""The demos of all methods, a recording that ends, and a replay that is steered."""

import re

import pytest
from playwright.sync_api import expect

from support.banks import bank_text
from support.browser import VIEWS, http
from support.shared import reference
from support.station import Station
from tubewatch.stream.results import Result


def test_the_demo_shows_a_flagged_tube(tmp_path, visit):
    with Station(tmp_path, "demo") as station:
        viewer = visit(station.url)
        expect(viewer("#line-regions a")).to_have_count(12)
        expect(viewer("#findings .bad").first).to_contain_text(re.compile(r"T\d\d"))
        expect(viewer("#last-parts .fail").first).to_contain_text(re.compile(r"T\d\d"))
        viewer.close()


@pytest.mark.parametrize(
    ("method", "figure", "map_name", "has_plots"),
    [
        ("lock-in", "Amplitude", "Phase lag", False),
        ("cooling", "W/m²K", "h", True),
        ("inverse", "W/m²K", "Heat flux", True),
        ("fin", "W/m²K", "h", True),
        ("exchanger", "W/m²K", "Live temperature", False),
    ],
)
def test_each_method_fills_the_views(tmp_path, visit, method, figure, map_name, has_plots):
    with Station(tmp_path, "demo", "--method", method) as station:
        viewer = visit(station.url)
        expect(viewer(".gauges")).to_contain_text(figure)
        viewer.go("maps")
        viewer("#map-choices").get_by_text(map_name, exact=True).click()
        viewer.chart("map")
        if has_plots:
            viewer.chart("map-plot-0")
        for view in VIEWS:
            viewer.go(view)
            expect(viewer(f"#{view}-view .slot:not(:empty)").first).to_be_attached()
        viewer.close()
    assert "could not be" not in station.log


def test_a_recording_s_final_verdict_stays_on_show(tmp_path, visit):
    with Station(tmp_path, "run", reference("cases/bank/rig.toml"), "--speed", "max") as station:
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


def test_a_replay_is_paused_moved_and_sped_up(tmp_path, visit):
    (tmp_path / "rig.toml").write_text(bank_text(camera={"speed": 10.0}))
    with Station(tmp_path, "run", "rig.toml", "--record", "--no-dashboard", store="live") as live:
        live.wait_for(Result, lambda result: result.window_s >= 20)
    with Station(tmp_path, "replay", live.folder, "--speed", "0.2") as station:
        viewer = visit(station.url, "history")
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
        expect(viewer("#setup-rig")).to_contain_text("cannot be changed")
        viewer.close()
