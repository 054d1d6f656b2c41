"""What counts as current, and what a viewer is sent, with a clock that the test moves."""

import asyncio
import io
import json
import threading

import numpy as np
import pytest
from msgspec.structs import replace
from PIL import Image
from plotly.io.json import to_json_plotly
from scipy.integrate import quad
from scipy.optimize import brentq

from support.banks import bank
from support.station import wait_until
from tubewatch.dashboard.archive import Archive
from tubewatch.dashboard.charts import Chart
from tubewatch.dashboard.feed import StationSubscription
from tubewatch.dashboard.page import VIEWS, page, slots_of
from tubewatch.dashboard.pictures import Encoder, Pictures, readings
from tubewatch.dashboard.push import BrowserSession
from tubewatch.dashboard.selection import Selection
from tubewatch.dashboard.snapshot import Snapshot
from tubewatch.dashboard.trend import POINTS
from tubewatch.dashboard.views.shell import headline
from tubewatch.station.processes.dashboard_services import Thermometer
from tubewatch.stream.calibration import Linear
from tubewatch.stream.errors import InputError
from tubewatch.stream.messages import Frame, Quality, Stamp
from tubewatch.stream.results import Detail, RegionResult, Result
from tubewatch.stream.state import Box, Layout, PartState, State
from tubewatch.stream.store_writer import StoreWriter
from tubewatch.stream.transport import Addresses

RUNNING = State(Layout("Bank", "periodic", (Box("T01", (0, 4), (0, 2)),)), "running", wall_ns=0)
PASS = Result("periodic", "pass", (RegionResult("T01", "ok", h_w_m2k=2000.0),))
BY_PART = replace(RUNNING, layout=replace(RUNNING.layout, by_part=True))


def fed(*messages, clock=lambda: 0.0):
    feed = StationSubscription(Addresses("", "", "", ""), None, clock)
    for message in messages:
        feed.take(message)
    return feed


def told(feed):
    """What the page and the API say."""
    return headline(feed.snapshot()).word, feed.snapshot().current().verdict


def test_a_pass_expires_with_the_heartbeat_well_within_three_seconds():
    now = [0.0]
    feed = fed(RUNNING, PASS, clock=lambda: now[0])
    assert told(feed) == ("Pass", "pass")
    now[0] = 2.5
    assert told(feed) == ("No data", "unknown")


@pytest.mark.parametrize("phase", ["waiting", "stalled"])
def test_a_pass_from_before_a_break_never_comes_back(phase):
    feed = fed(RUNNING, PASS, replace(RUNNING, phase=phase))
    assert told(feed)[1] == "unknown"
    feed.take(RUNNING)
    assert told(feed) == ("Measuring", "unknown")
    feed.take(PASS)
    assert told(feed) == ("Pass", "pass")


def test_a_pass_does_not_outlive_its_limits():
    tightened = replace(RUNNING, layout=replace(RUNNING.layout, htc_tolerance=0.01))
    assert told(fed(RUNNING, PASS, tightened)) == ("Measuring", "unknown")


def test_one_part_s_pass_is_not_lent_to_the_next_nor_given_early():
    first, second = PartState(1, "A", 0, 3.0, 5.0, "pass"), PartState(2, "B", 10, 0.0, 5.0)
    feed = fed(replace(BY_PART, part=first), replace(PASS, part=1, final=True))
    assert told(feed) == ("Pass", "pass")
    feed.take(replace(BY_PART, part=second))
    assert told(feed) == ("Measuring", "unknown")
    assert feed.snapshot().current().regions == ()
    feed.take(replace(PASS, part=2))
    assert told(feed) == ("Measuring", "unknown")


def test_the_trend_is_capped_and_follows_a_replay_back():
    feed = fed(RUNNING, *(replace(PASS, time_ns=time) for time in range(3 * POINTS)))
    assert [point.time_ns for point in feed.snapshot().trend] == list(range(2 * POINTS, 3 * POINTS))
    feed.take(replace(PASS, time_ns=5))
    assert [point.time_ns for point in feed.snapshot().trend] == [5]


def test_a_vague_value_leaves_a_gap_in_the_trend():
    tubes = [RegionResult("T01", "undecided", h, std) for h, std in ((8e5, 5e5), (2000.0, 20.0))]
    feed = fed(RUNNING, *(replace(PASS, regions=(tube,), time_ns=time) for time, tube in enumerate(tubes)))
    assert [point.values for point in feed.snapshot().trend] == [{}, {"h_w_m2k": {"T01": 2000.0}}]


def test_a_picture_is_encoded_once_for_all_viewers_and_matches_its_scale():
    kelvin = np.tile(np.linspace(293.15, 303.15, 101), (20, 1))
    shutter = Frame(Stamp("camera", 1, 0, 1, Quality.SHUTTER), kelvin * 0, Linear())
    pictures = Pictures(fed(Frame(Stamp("camera", 0, 0, 0), kelvin, Linear()), shutter))

    async def three_viewers():
        return await asyncio.gather(*(pictures.newest() for _ in range(3)))

    (message,) = set(asyncio.run(three_viewers()))
    header, _, image = message.partition(b"\n")
    scale, grey = json.loads(header), np.asarray(Image.open(io.BytesIO(image)))
    assert (pictures.encodings, scale["unit"]) == (1, "°C")
    assert scale["low"] + grey / 255 * (scale["high"] - scale["low"]) == pytest.approx(kelvin - 273.15, abs=0.05)


def test_a_frame_that_has_lain_a_while_is_passed_over_for_the_next(monkeypatch):
    monkeypatch.setattr("tubewatch.dashboard.pictures._SOON_S", 60)
    old, new = (Frame(Stamp("camera", n, 0, n * 10**6), np.full((4, 4), 300.0), Linear()) for n in (1, 2))
    now = [0.0]
    feed = fed(old, clock=lambda: now[0])
    now[0] = 0.03

    async def viewer():
        asked = asyncio.create_task(Pictures(feed).newest())
        await asyncio.sleep(0.05)
        feed.take(new)
        return await asked

    assert json.loads(asyncio.run(viewer()).partition(b"\n")[0])["time_ms"] == 2


def test_a_camera_s_counts_keep_their_order_and_a_saturated_spot_is_white():
    counts = np.tile(np.linspace(29_315, 30_315, 640).astype(np.uint16), (512, 1))
    counts[:16, :16] = 65_535
    message = Encoder().encode(Frame(Stamp("camera", 0, 0, 0), counts, Linear(0.01, saturation=65_535)))
    header, _, image = message.partition(b"\n")
    scale, grey = json.loads(header), np.asarray(Image.open(io.BytesIO(image)))
    assert grey[:16, :16].min() == 255
    celsius = scale["low"] + grey[100] / 255 * (scale["high"] - scale["low"])
    assert celsius == pytest.approx(np.linspace(20, 30, 640), abs=0.1)


def test_a_viewer_is_sent_only_what_changed():
    screen = BrowserSession(["a", "b"])
    assert dict(screen.changes({"a": ["x"]}, 0)) == {"a": {"children": ["x"]}, "b": {"children": None}}
    assert dict(screen.changes({"a": ["x"], "b": "y"}, 0)) == {"b": {"children": "y"}}
    assert dict(screen.changes({"b": "y"}, 0)) == {"a": {"children": None}}


def test_a_resting_chart_catches_up_later_but_a_new_subject_comes_at_once():
    screen = BrowserSession([])
    first, second, other = (Chart("h", [], {}, tube, rest_s=3) for tube in ("T01", "T01", "T02"))
    rounds = [(first, 0), (second, 1), (second, 3), (other, 4)]
    assert [bool(list(screen.changes({"a": chart}, now))) for chart, now in rounds] == [True, False, True, True]


def _bank(tubes, value):
    boxes = tuple(Box(f"T{i}", (3 * i, 3 * i + 2), (0, 50)) for i in range(tubes))
    figures = dict.fromkeys(("h_w_m2k", "h_std_w_m2k", "flow_share", "flow_kg_s", "h_min_w_m2k"), value)
    regions = tuple(RegionResult(box.name, "ok" if value else "no_data", **figures) for box in boxes)
    state = replace(RUNNING, layout=replace(RUNNING.layout, regions=boxes))
    return fed(state, Result("periodic", None, regions, {"heat_w": value})).snapshot()


@pytest.mark.parametrize("view", VIEWS)
@pytest.mark.slow
def test_every_view_has_something_to_show_in_every_state(view):
    slots = slots_of(page())
    banks = [_bank(tubes, value) for tubes in (0, 1, 100) for value in (None, 0.0, -1.0, float("nan"), 1e-30, 2e3)]
    for snapshot in (Snapshot(), fed(RUNNING).snapshot(), fed(BY_PART).snapshot(), *banks):
        panels = VIEWS[view].panels(snapshot, Selection(view, "gone", "gone", part="²", page="-1"), Archive())
        assert set(panels) <= set(slots)
        assert any(panels.values()) or view == "setup"
        assert "nan" not in to_json_plotly([change for _, change in BrowserSession([]).changes(panels, 0)]).replace(
            "u002f", ""
        )


def test_a_slow_store_holds_up_no_view_and_is_asked_once_at_a_time(tmp_path):
    StoreWriter(tmp_path).close()
    state, archive, asked, release = replace(RUNNING, store=str(tmp_path)), Archive(), [], threading.Event()

    def slow(reader):
        asked.append(reader)
        return release.wait(120)

    assert {archive.ask(state, slow) for _ in range(50)} == {"Reading the store…"}
    assert len(wait_until(lambda: asked)) == 1
    release.set()
    wait_until(lambda: archive.ask(state, slow) is True)


def test_history_says_when_the_store_is_on_another_host(tmp_path):
    with pytest.raises(InputError, match="cannot be read on this host"):
        Archive().reader(replace(RUNNING, store=str(tmp_path / "elsewhere")))


def test_a_chart_that_goes_for_a_while_stays_mounted_and_so_keeps_its_zoom():
    screen, chart = BrowserSession([]), Chart("h", [], {})
    assert "children" in dict(screen.changes({"a": chart}, 0))["a"]
    assert list(screen.changes({}, 1)) == [("a", {"hidden": True})]
    assert [(name, *props) for name, props in screen.changes({"a": Chart("h", [], {})}, 2)] == [
        ("a", "hidden"),
        ("a-graph", "figure"),
    ]


def test_the_chosen_map_stays_chosen_through_a_part_that_has_none():
    part = replace(PASS, part=1, serial="A", final=True)
    feed = fed(BY_PART, part, Detail(0, {"temperature_k": np.ones((4, 4))}))
    panels = VIEWS["maps"].panels(feed.snapshot(), Selection("maps", map="h_w_m2k"), Archive())
    assert panels["map"] is None and panels["map-note"].children == "h: no pixel has a value."


def test_the_live_picture_has_the_rig_s_emissivity():
    """A surface at 330 K with an emissivity of 0.5, in a room at 293 K, by Planck's law over 8 to 14 µm."""

    def radiance(kelvin):
        return quad(lambda um: um**-5 / np.expm1(14387.77 / um / kelvin), 8, 14)[0]

    apparent = brentq(lambda kelvin: radiance(kelvin) - (radiance(330) + radiance(293.15)) / 2, 290, 330)
    rig = bank(camera={"emissivity": 0.5, "reflected_temperature_c": 20.0})
    feed = StationSubscription(Addresses("", "", "", ""), None, correct=Thermometer(rig))
    feed.take(Frame(Stamp("camera", 0, 0, 0), np.full((4, 4), apparent), Linear()))
    assert readings(feed.snapshot().frame)[0] == pytest.approx(330 - 273.15, abs=0.05)
