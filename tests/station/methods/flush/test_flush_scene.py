"""From a flush rig to a simulated bank."""

import numpy as np
import pytest

from support.banks import FINS, PAINTED, flush
from support.inspecting import messages_of
from tubewatch.station.methods.flush.scene import flush_rig, flush_scene
from tubewatch.stream.errors import InputError
from tubewatch.stream.messages import Frame
from tubewatch.stream.state import Layout, PartState, State

SHARP = {"valve_lag_s": 0.0, "hose_lag_s": 0.0, "header_delay_s": 0.0, "header_lag_s": 0.0, "room_loss_w_m2k": 0.0}
SETTLED = SHARP | {"valve_opens_s": -60.0, "step_s": 3.0, "flow_model": "lumped"}
SECONDS_PER_METRE = 16.8e-6 * (998.2 * 4184 + 2700 * 900) / (0.012 * 4184)
"""The slowness of the front: the capacity of water and metal over ṁ c."""


def rises(rig, times):
    scene, found = flush_scene(rig), []
    for time_s in times:
        scene.advance(time_s)
        found.append(scene.picture() - 293.15)
    return np.array(found, float)


def arrival_s(rig, step_k=10.0):
    """The mean time at which each pixel takes the step."""
    return 0.05 * (1 - rises(rig, np.arange(0.025, 7, 0.05)) / step_k).sum(axis=0)


@pytest.mark.parametrize(("model", "step_k"), [("lumped", 10.0), ("laminar", -8.0)])
def test_the_last_tube_gets_the_step_later_by_the_headers_delay_and_lag(model, step_k):
    keys = {"flow_model": model, "inlet_step_k": step_k, "header_delay_s": 0.3, "header_lag_s": 0.1, "step_s": 0.05}
    arrival = arrival_s(flush(2, simulator=SHARP | keys), step_k)
    np.testing.assert_allclose(arrival[14, 20:130] - arrival[7, 20:130], 0.4, atol=2e-3)


def test_the_front_crosses_the_regions_at_the_speed_of_the_heat_balance():
    regions = [{"name": "a", "rows": [0, 60], "columns": [2, 5]}]
    keys = SHARP | {"h_w_m2k": 2400.0}
    arrival = arrival_s(flush(regions=regions, tube={"view_starts_at_mm": 90.0}, simulator=keys))[:55, 3]
    wall_lag_s = 16.8e-6 * 2700 * 900 / (2400 * 7 * 6.4e-3)
    z = 0.09 + 0.003 * (np.arange(55) + 0.5)
    np.testing.assert_allclose(arrival, 1.0 + z * SECONDS_PER_METRE + wall_lag_s, atol=5e-3)


def test_a_core_that_is_turned_and_misplaced_keeps_its_area_and_its_centre():
    turn = np.array([[np.cos(0.1), np.sin(0.1)], [-np.sin(0.1), np.cos(0.1)]])
    corners = np.array([[0, 0], [0, 400 / 3], [14, 0], [14, 400 / 3]]) @ turn + [25.0, 10.0]
    keys = SETTLED | {"misplace_px": 0.8}
    rig = flush(3, core={"corners_px": corners.tolist()}, camera={"shape": [60, 160]}, simulator=keys)
    cover, offset = rises(rig, [0.0])[0] / 10, flush_rig(rig).pose(1).shift
    assert cover.sum() == pytest.approx(3 * 400 * 16.8 / 9, rel=1e-3)
    centre = np.tensordot(np.indices(cover.shape), cover) / cover.sum()
    np.testing.assert_allclose(centre, corners.mean(axis=0) + offset, atol=0.01)
    assert 0.05 < np.abs(offset).max() <= 0.8


@pytest.mark.parametrize("tubes", [1, 2])
def test_a_pixel_at_a_tubes_edge_shows_its_share_of_the_tube(tubes):
    picture = rises(flush(tubes, simulator=SETTLED), [0.0])[0]
    np.testing.assert_allclose(picture[3:11, 50], [0, 3, 10, 10, 10, 10, 10, 3], atol=0.01)
    np.testing.assert_allclose(picture[7, [4, 5, 137, 138, 139]], [0, 10, 10, 10 / 3, 0], atol=0.01)


def test_a_blocked_tube_warms_only_through_fins():
    keys = {"faults": [{"tubes": "T02", "flow": 0.0}], "step_s": 0.1} | PAINTED
    bare, finned = (rises(flush(3, simulator=keys, **fins), [3.0])[0] for fins in ({}, {"fins": FINS}))
    assert abs(bare[14, 20:]).max() < 0.01 and bare[7, 60] > 7
    assert (np.diff(finned[7:13, 100]) < 0).all() and finned[12, 100] > 1


def test_patchy_paint_dims_each_tube_in_its_own_places():
    one, other = rises(flush(2, simulator=SETTLED | {"patchy_paint": 0.3}), [0.0])[0][[7, 14], 6:136] / 10
    assert 0.7 <= one.min() < one.max() - 0.1 <= 0.9
    assert abs(one - other).max() > 0.1


def test_a_flush_sends_frames_alone_and_can_return_to_its_first_temperature():
    keys = SHARP | {"valve_closes_s": 6.0, "step_s": 0.2}
    messages, truth = messages_of(flush(2, camera={"frame_rate_hz": 1.0, "noise_k": 0.001}, simulator=keys), 13)
    assert all(isinstance(message, Frame) for message in messages) and all(tube.laminar for tube in truth)
    np.testing.assert_allclose([messages[i].counts[7, 50] for i in (0, 6, 12)], [29315, 30315, 29315], atol=2)


def test_each_part_of_a_line_rests_and_then_gets_its_step():
    keys = SHARP | {"step_s": 0.1, "faults": [{"tubes": "T02", "flow": 0.0, "parts": 2}]}
    scene, time_s = flush_scene(flush(2, parts={"trigger": "request"}, simulator=keys)), 0.0

    def run(seconds, number, verdict=None):
        nonlocal time_s
        part = PartState(number, "serial", 0, 0.0, 4.0, verdict)
        scene.follow(State(Layout("rig", "flush", by_part=True), "running", 0, part=part), time_s)
        time_s += seconds
        scene.advance(time_s)
        return scene.picture()[[7, 14], 50] - 293.15

    for number, warm in ((1, [10, 10]), (2, [10, 0])):
        np.testing.assert_allclose(run(2.0, number - 1, "pass"), 0, atol=1e-3)
        np.testing.assert_allclose(run(0.9, number), 0, atol=1e-3)
        np.testing.assert_allclose(run(4.0, number), warm, atol=0.1)


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"simulator": {"faults": [{"extra_tubes": -2}]}}, "leaves a pass with none"),
        ({"simulator": {"faults": [{"extra_tubes": 1, "from_s": 2.0}]}}, "remove from_s"),
        ({"simulator": {"valve_closes_s": 0.5}}, "later than valve_opens_s"),
        ({"simulator": {"valve_repeat_s": 5.0}}, "needs valve_closes_s"),
        ({"simulator": {"valve_opens_s": -1.0}, "parts": {"trigger": "request"}}, "from a part's start"),
        ({"tube": {"port_height_mm": 25.0}}, "overlap"),
    ],
)
def test_a_flush_that_cannot_be_simulated_is_refused(tables, words):
    with pytest.raises(InputError, match=words):
        flush_scene(flush(2, **tables))
