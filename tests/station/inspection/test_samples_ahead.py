import numpy as np
import pytest

from support.shared import ROOT
from tubewatch.station.inspection.samples_ahead import SamplesAhead
from tubewatch.station.inspection.window import Window
from tubewatch.station.rig import load_rig
from tubewatch.station.sources.streams import merge_key, recorded_messages
from tubewatch.stream.messages import Frame, Samples, Stamp


def samples(times_ns, values=None, channels=("power_w",)):
    values = np.ones((len(times_ns), 1)) if values is None else values
    return Samples(Stamp("electrical", 0, 0, int(times_ns[0])), channels, times_ns, values)


def measured(rig, messages):
    window = Window(rig)
    for message in sorted(messages, key=merge_key):
        window.add_frame(message) if isinstance(message, Frame) else window.add_samples(message)
    return window.measure(deciding=True).result


@pytest.mark.slow
def test_a_six_minute_log_at_ten_kilohertz_gives_the_verdict_of_the_short_one():
    rig = load_rig(ROOT / "replay_data" / "bank" / "rig.toml")
    recorded = list(recorded_messages(rig))
    frames, log = ([each for each in recorded if isinstance(each, kind)] for kind in (Frame, Samples))
    times_ns, values = np.concatenate([each.times_ns for each in log]), np.concatenate([each.values for each in log])
    long_log = [
        samples(own, np.column_stack([np.interp(own, times_ns, column) for column in values.T]), log[0].channels)
        for own in np.arange(0, 360 * 10**9, 10**5).reshape(-1, 2500)
    ]
    # Interpolation turns the switch-on into a ramp, so the short log is cut from the long one.
    short_log = [each for each in long_log if each.stamp.time_ns <= times_ns[-1]]
    short, long = measured(rig, frames + short_log), measured(rig, frames + long_log)
    assert long.verdict == "fail" and [r.status for r in long.regions] == [r.status for r in short.regions]
    assert long.regions[0].h_w_m2k == pytest.approx(short.regions[0].h_w_m2k, rel=0.01)


def test_held_readings_come_in_their_order_once_the_frames_reach_them():
    ahead, log = SamplesAhead(), [samples(np.array([seconds * 10**9])) for seconds in range(0, 100, 10)]
    assert [ahead.holds(each, 0) for each in log] == [False] * 2 + [True] * 8
    assert [each.stamp.time_ns // 10**9 for each in ahead.reached_by(35 * 10**9)] == [20, 30, 40, 50]
    assert len(list(ahead.reached_by(100 * 10**9))) == 4
