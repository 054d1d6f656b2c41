"""Make the manual's pictures: `python docs/make_figures.py [NAME ...]`. The screenshots are of the real demo."""

import sys
import tempfile
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))  # The tests know how to run a station and a browser.

import vl_convert
from pandas import DataFrame
from PIL import Image
from playwright.sync_api import expect

from support.browser import Viewer, chromium
from support.shared import ROOT
from support.station import Station
from tubewatch.station import measure

IMAGES = ROOT / "docs" / "images"
TUBES = {"T02": "T02, healthy", "T03": "T03, starved", "T06": "T06, fouled"}


def fit() -> None:
    """Measured against fitted curves of the flush example's healthy, starved and fouled tubes."""
    curves = measure(ROOT / "replay_data" / "flush" / "rig.toml").curves()
    curves = curves[curves.region.isin(TUBES)].dropna().replace({"region": TUBES})
    panels = [_panel(curves[curves["plot"] == name]) for name in ("Wall temperature in time", "Arrival along the tube")]
    config = {
        "axis": {"labelFontSize": 12, "titleFontSize": 13, "titleFontWeight": "normal", "tickCount": 6},
        "legend": {"orient": "bottom", "labelFontSize": 13, "titleFontSize": 13, "titleLimit": 0, "columnPadding": 24},
        "font": "Arial, Liberation Sans, sans-serif",
        "mark": {"aria": False},
        "range": {"category": ["#444444", "#c4501b", "#1f6fb4"]},
    }
    (IMAGES / "fit.svg").write_text(vl_convert.vegalite_to_svg({"hconcat": panels, "config": config}), "utf-8")


def _panel(curves: DataFrame) -> dict[str, object]:
    marks = {"Measured": {"type": "circle", "size": 16, "opacity": 1}, "Fitted": {"type": "line", "strokeWidth": 1.2}}
    first = curves.iloc[0]
    axes = {
        axis: {"field": axis, "type": "quantitative", "title": first[f"{axis}_label"], "scale": {"zero": False}}
        for axis in "xy"
    }
    return {
        "title": first["plot"],
        "width": 340,
        "height": 260,
        "encoding": axes | {"color": {"field": "region", "title": "Dots are measured, and lines fitted"}},
        "layer": [
            {"mark": mark, "data": {"values": curves[curves.series == series].to_dict("records")}}
            for series, mark in marks.items()
        ],
    }


def screenshots() -> None:
    """The Line view at the demo's first failed part, and a warm core in the Set-up view."""
    with tempfile.TemporaryDirectory() as folder, chromium() as browser, Station(folder, "demo") as station:
        viewer = Viewer(browser, station.url)
        expect(viewer("#verdict .verdict.fail")).to_be_visible()
        _shoot(viewer, "line.png")
        viewer.close()
        viewer = Viewer(browser, station.url)
        for temperature in ("hottest 2", "hottest 3"):
            expect(viewer("#line-picture-title")).to_contain_text(temperature)
        viewer.go("setup")
        _shoot(viewer, "set-up.png")


def _shoot(viewer: Viewer, name: str) -> None:
    viewer.page.wait_for_timeout(500)  # for the bars to stop moving
    viewer.page.screenshot(path=IMAGES / name)
    Image.open(IMAGES / name).convert("RGB").quantize(dither=Image.Dither.NONE).save(IMAGES / name, optimize=True)


if __name__ == "__main__":
    figures = {figure.__name__: figure for figure in (fit, screenshots)}
    for name in sys.argv[1:] or figures:
        figures[name]()
