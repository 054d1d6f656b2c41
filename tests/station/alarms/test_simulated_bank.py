"""Alarms on what the real estimator makes of the simulator. A window is 40 s."""

import pytest

from support.banks import bank
from tubewatch.station.alarms import Watch
from tubewatch.station.inspection.window import Window
from tubewatch.station.methods.bank.scene import bank_scene
from tubewatch.stream.messages import Frame, Samples

pytestmark = pytest.mark.slow


def alarms_of(fault, seconds, from_s=50.0):
    rig = bank(
        4,
        camera={"frame_rate_hz": 5.0, "meter_rate_hz": 10.0},
        method={"frequency_hz": 0.1, "window_periods": 4, "update_s": 5.0},
        simulator={"faults": [fault | {"from_s": from_s}], "step_s": 0.1, "spread": 0.02},
    )
    window, watch, events = Window(rig), Watch(rig.alarms, rig.drift, ()), []
    for message in rig.camera.record(bank_scene(rig), seconds):
        if isinstance(message, Samples):
            window.add_samples(message)
        elif isinstance(message, Frame):
            window.add_frame(message)
            events += watch.see_result(window.measure().result) if window.due() else []
    alarms = [event for event in events if event.alarm]
    assert all(event.time_ns > from_s * 1e9 for event in alarms)
    return [(event.kind, event.alarm) for event in alarms]


def test_a_step_of_a_tenth_in_one_tube_raises_one_alarm_within_two_windows():
    assert alarms_of({"tubes": "T03", "h": 0.9}, 180, from_s=100.0) == [("raised", "drift:T03")]


def test_a_starved_tube_is_one_alarm_though_its_h_moves_too():
    fault = {"tubes": "T02", "flow": 0.6, "until_s": 110.0}
    assert alarms_of(fault, 180) == [("raised", "limit:T02"), ("cleared", "limit:T02")]


@pytest.mark.parametrize("fault", [{"flow": 0.0}, {"current": 0.0}], ids=["pump stop", "no power"])
def test_a_common_cause_is_one_alarm_from_start_to_end(fault):
    assert alarms_of(fault | {"until_s": 100.0}, 230) == [("raised", "bank"), ("cleared", "bank")]
