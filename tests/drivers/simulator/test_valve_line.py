"""Parts that the rig's valve flushes, against a monitor played by the test."""

import itertools

import pytest

from support.banks import flush
from support.driving import heartbeat
from tubewatch.station.methods.flush.scene import flush_scene
from tubewatch.stream.errors import InputError

STEP_K = 10.0


class Line:
    def __init__(self, **valve):
        simulator = {"flow_model": "lumped", "step_s": 0.1, "inlet_step_k": STEP_K, "room_c": 20.0}
        simulator["faults"] = [{"tubes": "T02", "flow": 0.5, "parts": [2]}]
        valve |= {"driver": "simulator"}
        self.scene = flush_scene(flush(2, valve=valve, parts={"trigger": "request"}, simulator=simulator))
        self._beats = itertools.count()
        self.run(0.5, by_part=True)

    def run(self, seconds, **monitor):
        """The warmest place's rise after these seconds, in steps."""
        for beat in itertools.islice(self._beats, round(seconds * 10)):
            self.scene.follow(heartbeat(received=beat, **monitor), None)
            self.scene.advance(beat / 10)
        return (self.scene.picture().max() - 293.15) / STEP_K


@pytest.mark.parametrize(("alternate", "levels"), [(False, [0, 1, 0] * 3), (True, [0, 1, 1, 1, 0, 0, 0, 1, 1])])
def test_each_part_gets_its_step_after_the_delay_and_with_alternate_every_second_one_is_back(alternate, levels):
    line, found, starved = Line(alternate=alternate, delay_s=1.0), [], []
    for part in (1, 2, 3):
        found += [line.run(1.0, part=part), line.run(6.0, part=part)]
        starved.append(line.scene.truth()[1].flow < 0.6 * line.scene.truth()[0].flow)
        found.append(line.run(0.5, part=part, verdict="pass"))
    assert found == pytest.approx(levels, abs=0.03) and starved == [False, True, False]


def test_a_part_cools_again_when_the_valve_closes_for_a_wall_that_is_too_hot():
    line = Line(max_wall_temperature_c=40.0)
    assert line.run(3.0, part=1) > 0.9
    assert line.run(0.2, part=1, hottest_k=320.0) > 0.9 and line.run(6.0, part=1) < 0.03


def test_a_valve_that_is_held_open_in_vain_closes_and_the_next_step_is_warm_again():
    line = Line(alternate=True, hold_s=2.0)
    line.run(2.0, part=1)
    found = [line.run(1.5, part=1, verdict="pass"), line.run(1.0, part=1, verdict="pass"), line.run(4.0, part=2)]
    assert found == pytest.approx([1, 0, 1], abs=0.03)


def test_a_valve_cannot_be_simulated_at_another_speed():
    with pytest.raises(InputError, match="remove speed"):
        flush_scene(flush(valve={"driver": "simulator"}, parts={"trigger": "request"}, camera={"speed": 4.0}))
