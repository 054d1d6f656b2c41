"""Parts that come and go, against a monitor played by the test."""

import numpy as np
import pytest

from support.banks import bank
from tubewatch.station.methods.bank.scene import bank_scene
from tubewatch.stream.state import Layout, PartState, State, Tally

FAULTS = [{"tubes": "T02", "flow": 0.5, "parts": 2, "repeat_parts": 3}]


class Line:
    def __init__(self, trigger, **simulator):
        simulator = {"faults": FAULTS, "gap_s": 1.0, "step_s": 0.1} | simulator
        rig = bank(2, parts={"trigger": trigger}, limits={"time_limit_s": 4.0}, simulator=simulator)
        self.scene, self.time_s = bank_scene(rig), 0.0

    def run(self, seconds, number=None, verdict=None, monitor=True, seen=True, passed=0):
        """Whether the heating was on, every tenth of a second."""
        part = PartState(number, "serial", 0, 0.0, 4.0, verdict) if number else None
        state = State(Layout("rig", "periodic", by_part=True), "running", 0, part=part, tally=Tally(passed))
        heated = []
        for _ in range(round(seconds * 10)):
            self.time_s += 0.1
            self.scene.follow(state if monitor else None, self.time_s if seen else 0.0)
            self.scene.advance(self.time_s)
            heated.append(self.scene.readings()["current_a"] > 0)
        return np.array(heated)

    @property
    def starved(self):
        return self.scene.truth()[1].flow < 0.007

    @property
    def rise_k(self):
        return self.scene.picture().max() - 293.15


def test_a_line_heats_each_part_until_its_verdict_with_a_cool_bank_between():
    line, starved = Line("heating"), []
    for number in range(1, 7):
        heated = line.run(1.5, number - 1, "pass")
        assert not heated[:8].any() and heated[-3:].all()
        assert line.run(1.0, number).all() and line.rise_k > 1
        starved.append(line.starved)
        assert not line.run(0.1, number, "pass").any()
        assert line.rise_k == pytest.approx(0, abs=1e-4)
    assert starved == [False, True, False, False, True, False]


def test_a_line_waits_for_a_monitor():
    assert not Line("heating").run(5.0, monitor=False).any()


def test_parts_are_numbered_on_from_the_store():
    line = Line("heating")
    assert line.run(1.5, passed=4)[-1] and line.starved


def test_heating_ends_without_a_verdict_and_the_next_part_waits_for_the_monitor():
    line = Line("heating")
    line.run(1.5)
    heated = line.run(10.0, 1)
    assert heated.sum() == pytest.approx(55, abs=1) and not heated[-40:].any()
    assert not line.run(3.0, 1, "unknown", seen=False).any()
    assert line.run(1.0, 1, "unknown")[-1] and line.starved


def test_on_request_only_a_started_part_is_heated():
    line = Line("request")
    assert not line.run(2.0).any() and not line.run(2.0, 4, "pass").any()
    assert line.run(1.0, 5)[-5:].all() and line.starved
    # The verdict on part 5 fell between two heartbeats.
    heated = line.run(2.0, 6)
    assert not heated[:9].any() and heated[-5:].all() and not line.starved
    assert not line.run(3.0, 6, "fail").any()


def test_a_judged_part_stays_for_a_while_but_makes_way_for_the_next():
    line = Line("request", stays_s=1.0)
    line.run(2.0, 1)
    heated = line.run(2.0, 1, "pass")
    assert heated[:9].all() and not heated[11:].any()
    line.run(1.0, 2)
    assert line.run(0.5, 2, "fail").all() and line.starved
    assert not line.run(0.1, 3).any() and not line.starved


def test_a_recorded_line_moves_on_by_itself():
    scene, starved, heated = Line("request", heating_limit_s=2.0).scene, [], []
    for time_s in np.arange(0.05, 9.0, 0.1):
        scene.advance(time_s)
        heated.append(scene.readings()["current_a"] > 0)
        starved.append(scene.truth()[1].flow < 0.007)
    starts = np.flatnonzero(np.diff(np.array(heated, int)) == 1) + 1
    assert [starved[start] for start in starts] == [False, True, False]


def test_a_misplaced_part_is_the_same_picture_moved():
    pictures = []
    for misplace_px in (0, 2):
        line = Line("heating", misplace_px=misplace_px)
        line.run(2.0, passed=2)
        pictures.append(line.scene.picture())
    shift = line.scene.rig.pose(3).whole_shift
    assert any(shift) and max(map(abs, shift)) <= 2
    np.testing.assert_allclose(np.roll(pictures[0], shift, (0, 1))[2:-2], pictures[1][2:-2], atol=1e-4)
