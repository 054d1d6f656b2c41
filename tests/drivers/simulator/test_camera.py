"""The simulated camera and meter, on a scene simple enough to know every reading."""

import itertools
import time

import numpy as np
import pytest

from tubewatch.drivers.simulator import camera as module
from tubewatch.drivers.simulator.camera import SimulatedCamera
from tubewatch.drivers.source import Bench
from tubewatch.stream.errors import InputError
from tubewatch.stream.messages import Frame, Samples
from tubewatch.stream.state import Layout, State


class Ramp:
    """Warms by 1 K a second from 300 K, and its meter reads 100 plus the time."""

    def __init__(self, shape=(20, 30)):
        self.shape, self.time_s = shape, 0.0

    def advance(self, time_s):
        assert time_s >= self.time_s
        self.time_s = time_s

    def picture(self):
        return np.full(self.shape, 300.0 + self.time_s)

    def readings(self):
        return {"power_w": 100.0 + self.time_s}


class Clock:
    """A link whose waits pass at once, on a clock of its own."""

    def __init__(self, monkeypatch, monitor=lambda: None):
        self.now, self.state, self.going = 0.0, monitor, True
        monkeypatch.setattr(module, "time", self)

    def monotonic(self):
        return self.now

    def time_ns(self):
        return 10**18 + round(self.now * 1e9)

    def wait(self, seconds):
        self.now += seconds
        return self.going


def frames_of(seconds, scene=None, **keys):
    frames = [m for m in SimulatedCamera(**keys).record(scene or Ramp(), seconds) if isinstance(m, Frame)]
    times = np.array([frame.stamp.time_ns / 1e9 for frame in frames])
    errors = np.array([frame.calibration.kelvin(frame.counts) for frame in frames]) - 300 - times[:, None, None]
    return frames, times, errors


def live_frames(link, **keys):
    camera = SimulatedCamera(**keys)
    return (m for m in camera.messages(Bench("camera", camera, scene=Ramp), link) if isinstance(m, Frame))


@pytest.mark.parametrize("shape", [(20, 30), (200, 200)])
def test_frames_are_counts_with_the_noise_asked_for_fresh_in_each_pixel_and_frame(shape):
    frames, times, errors = frames_of(4.0, Ramp(shape), noise_k=0.05, frame_rate_hz=10.0)
    assert frames[0].counts.dtype == np.uint16
    np.testing.assert_allclose(times, np.arange(40) / 10)
    assert errors.mean() == pytest.approx(0, abs=1.5e-3)
    assert errors.std() == pytest.approx(0.05, rel=0.03)
    assert errors.mean(axis=0).std() == pytest.approx(0.05 / 40**0.5, rel=0.1)


def test_the_seed_decides_the_noise():
    first, again, other = (frames_of(0.2, seed=seed)[2] for seed in (1, 1, 2))
    assert np.array_equal(first, again) and not np.array_equal(first, other)


def test_jittered_frames_show_the_scene_at_their_own_times():
    _, times, errors = frames_of(8.0, jitter_s=0.015)
    assert 0.012 < abs(times - np.arange(200) / 25).max() <= 0.015
    assert abs(errors.mean(axis=(1, 2))).max() < 0.004


def test_dropped_frames_leave_gaps_in_the_sequence():
    frames, times, _ = frames_of(20.0, dropped_frames=0.2)
    assert len(frames) == pytest.approx(400, abs=30)
    assert [frame.stamp.sequence for frame in frames] == np.rint(times * 25).tolist()


def test_a_shutter_freezes_the_picture_and_leaves_a_step():
    frames, times, errors = frames_of(5.0, frame_rate_hz=8.0, shutter_every_s=3.0, shutter_s=1.0, shutter_step_k=0.3)
    frozen = np.array([False] + [np.array_equal(a.counts, b.counts) for a, b in itertools.pairwise(frames)])
    assert np.array_equal(frozen, (times >= 3) & (times < 4))
    assert [errors[times < 3].mean(), errors[times >= 4].mean()] == pytest.approx([0, 0.3], abs=0.002)


def test_bad_pixels_stay_put_and_nans_wander():
    frames, *_ = frames_of(0.08, dead_pixels=0.05, saturated_pixels=0.01)
    first, second = (frame.counts for frame in frames)
    assert ((first == 0).sum(), (first == 65535).sum()) == (30, 6)
    assert np.array_equal(first == 0, second == 0)
    first, second = (np.isnan(frame.counts) for frame in frames_of(0.08, nan_pixels=0.1)[0])
    assert first.sum() == 60 and not np.array_equal(first, second)


def test_wild_frames_and_drift_move_the_whole_picture():
    offsets = frames_of(20.0, wild_frames=0.1)[2].mean(axis=(1, 2))
    assert (abs(offsets) > 4).mean() == pytest.approx(0.1, abs=0.04)
    _, times, errors = frames_of(4.0, drift_k_s=-0.05)
    np.testing.assert_allclose(errors.mean(axis=(1, 2)), -0.05 * times, atol=0.005)


def test_temperatures_off_the_scale_are_unusable_and_do_not_wrap():
    scene = Ramp()
    scene.picture = lambda: np.array([[-5.0, 700.0, np.nan]])
    assert frames_of(0.04, scene)[0][0].counts.tolist() == [[0, 65535, 0]]


def test_blur_spreads_a_hot_pixel_over_a_gaussian():
    scene = Ramp()
    scene.picture = lambda: 300 + np.pad([[100.0]], 10)
    peak = frames_of(0.04, scene, blur_sigma_px=2.0)[2].max()
    assert peak == pytest.approx(100 / (2 * np.pi * 4), abs=0.08)


def test_the_meter_has_its_own_rate_noise_and_clock():
    camera = SimulatedCamera(meter_rate_hz=200.0, meter_noise=0.001, meter_ahead_s=0.5)
    batches = [m for m in camera.record(Ramp(), 5.0) if isinstance(m, Samples)]
    assert {(batch.stamp.source, batch.channels) for batch in batches} == {("electrical", ("power_w",))}
    times = np.concatenate([batch.times_ns for batch in batches]) / 1e9
    errors = np.concatenate([batch.values[:, 0] for batch in batches]) / (100 + times - 0.5) - 1
    assert times[0] == 0.5 and times[-1] >= 5.5 and np.median(np.diff(times)) == pytest.approx(0.005)
    assert (errors.mean(), errors.std()) == pytest.approx((0, 0.001), abs=1.5e-4)


def test_live_frames_carry_unix_time():
    class Link:
        def wait(self, seconds):
            return True

    before = time.time_ns()
    assert before <= next(live_frames(Link())).stamp.time_ns <= time.time_ns()


@pytest.mark.parametrize("speed", [0.5, 1.0, 20.0])
def test_live_frames_are_paced_by_the_speed_and_end_with_the_station(monkeypatch, speed):
    clock = Clock(monkeypatch)
    frames = live_frames(clock, speed=speed)
    taken = list(itertools.islice(frames, 101))
    assert clock.now == pytest.approx(4 / speed)
    assert taken[-1].stamp.time_ns - taken[0].stamp.time_ns == 4 * 10**9
    clock.going = False
    assert next(frames, None) is None


def test_raised_speed_falls_to_real_time_while_the_monitor_lags(monkeypatch):
    stuck = State(Layout("rig", "periodic"), "running", wall_ns=0, time_ns=10**18)
    clock = Clock(monkeypatch, lambda: stuck)
    list(itertools.islice(live_frames(clock, speed=10.0), 501))
    assert clock.now == pytest.approx(0.5 + 15, abs=0.2)


def test_a_suspended_simulator_starts_a_new_segment_at_the_present_time(monkeypatch):
    clock = Clock(monkeypatch)
    frames = live_frames(clock)
    before = next(frames).stamp
    clock.now += 3600
    after = next(frames).stamp
    assert after.segment != before.segment
    assert after.time_ns == pytest.approx(clock.time_ns(), abs=1000, rel=0)


def test_impossible_settings_are_refused():
    with pytest.raises(ValueError, match="half the time between frames"):
        SimulatedCamera(jitter_s=0.02)
    with pytest.raises(ValueError, match="less than shutter_every_s"):
        SimulatedCamera(shutter_every_s=0.3)
    with pytest.raises(InputError, match="simulated scene"):
        next(SimulatedCamera().messages(Bench("camera", SimulatedCamera()), None))
