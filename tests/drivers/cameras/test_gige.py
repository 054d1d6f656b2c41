"""The GigE driver against a scripted back end, in simulated time."""

import dataclasses
import types

import numpy as np
import pydantic
import pytest

from support.driving import Heard, bench, heartbeat
from tubewatch.drivers import live
from tubewatch.drivers.cameras import acquisition, gige
from tubewatch.drivers.cameras.connection import Buffer
from tubewatch.drivers.cameras.gige import GigeCamera
from tubewatch.stream.calibration import Uncalibrated
from tubewatch.stream.errors import InputError
from tubewatch.stream.messages import Quality

EPOCH_NS = 1_800_000_000 * 10**9
PERIOD_S = 0.02
ENTRIES = {
    "PixelFormat": ["Mono8", "Mono14", "Mono16"],
    "IRFormat": ["Radiometric", "TemperatureLinear 100mK", "TemperatureLinear 10mK"],
    "NUCMode": ["Automatic", "Off"],
    "CMOSBitDepth": ["bit8bit", "bit14bit"],
    "TemperatureLinearResolution": ["Low", "High"],
    "ImageMode": ["Thermal", "MSX", "Visual"],
    "Gain": ["Fine", "Coarse"],
}
COMMON = {"PixelFormat": "Mono8", "NUCMode": "Automatic", "NUCAction": None, "Width": 16, "Height": 12}
FLIR_A = COMMON | {"IRFormat": "Radiometric", "ObjectEmissivity": 0.95, "ReflectedTemperature": 295.0}
AX5 = COMMON | {"CMOSBitDepth": "bit8bit", "TemperatureLinearMode": False, "TemperatureLinearResolution": "Low"}


@dataclasses.dataclass
class Shot:
    """A frame taken at `time_s`. It is `counts` all over, but for one pixel of noise unless `frozen`."""

    time_s: float
    frame_id: int
    ticks: int
    counts: int | np.ndarray | None = 30000
    delay_s: float = 0.004
    frozen: bool = False
    first: object = None


def shots(count, start_s=1.0, first_id=1, tick_rate_hz=10**6, first_tick=0, period_s=PERIOD_S):
    ticks = (first_tick + round(i * period_s * tick_rate_hz) for i in range(count))
    return [Shot(start_s + i * period_s, first_id + i, tick) for i, tick in enumerate(ticks)]


class World:
    """The camera's back end, the station's link and the host's clocks."""

    def __init__(self, monkeypatch):
        self.now_s, self.clock_set_s, self.tick_rate_hz = 0.0, 0.0, 10**6
        self.features, self.corrections_s, self.monitor = dict(FLIR_A), [], lambda _: None
        clocks = types.SimpleNamespace(
            monotonic=lambda: self.now_s,
            monotonic_ns=lambda: round(self.now_s * 1e9),
            time_ns=lambda: EPOCH_NS + round((self.now_s + self.clock_set_s) * 1e9),
        )
        monkeypatch.setattr(acquisition, "precise_time", clocks)
        monkeypatch.setattr(live, "precise_time", clocks)
        monkeypatch.setitem(gige.BACKENDS, "viva", lambda _: self)

    def run(self, script, **keys):
        self.script = script[::-1]
        return Heard(GigeCamera(driver="gige", address="127.0.0.1", **keys).messages(bench(), self))

    def wait(self, seconds):
        self.now_s += seconds
        return bool(self.script)

    def state(self):
        return self.monitor(self.now_s)

    def answers(self):
        return True

    def has(self, feature):
        return feature in self.features

    def entries(self, feature):
        return ENTRIES.get(feature, [])

    def read(self, feature):
        return self.features[feature]

    def write(self, feature, value):
        assert type(value) is type(self.features[feature])
        self.features[feature] = value

    def execute(self, _command):
        self.corrections_s.append(self.now_s)

    def receive(self, timeout_s):
        arrives_s = self.script[-1].time_s + self.script[-1].delay_s
        if arrives_s > self.now_s + timeout_s:
            self.now_s += timeout_s
            return None
        self.now_s, shot = max(self.now_s, arrives_s), self.script.pop()
        if shot.first:
            shot.first()
        if shot.counts is None:
            return Buffer(None, frame_id=7, ticks=7)
        pixels = np.full((self.features["Height"], self.features["Width"]), shot.counts, np.uint16)
        pixels[5, 5] += 0 if shot.frozen else 1 + len(self.script) % 5
        return Buffer(pixels, shot.frame_id, shot.ticks)

    def start(self, _packet_size):
        pass

    def close(self):
        pass


@pytest.fixture
def world(monkeypatch):
    return World(monkeypatch)


def times_s(frames):
    return np.array([frame.stamp.time_ns - EPOCH_NS for frame in frames]) / 1e9


def corner_k(frame):
    return frame.calibration.kelvin(frame.counts)[0, 0]


@pytest.mark.parametrize(
    ("ids", "lost"),
    [([65534, 65535, 1, 2], 0), ([65534, 65535, 2], 1), ([65534, 65535, 65536], 0), ([2**40, 2**40 + 1, 2**40 + 4], 2)],
)
def test_only_ids_that_are_really_missing_count_as_lost(world, ids, lost):
    heard = world.run([dataclasses.replace(shot, frame_id=i) for shot, i in zip(shots(4), ids, strict=False)])
    assert (heard.lost(), len(heard.segments()), len(heard.good())) == (lost, 1, len(ids))


@pytest.mark.parametrize(("pause_s", "next_id"), [(5.0, 60_090), (5.0, 1), (0.5, 1)])
def test_a_camera_that_stops_and_starts_begins_a_segment_and_loses_nothing(world, pause_s, next_id):
    later = shots(50, 2 + pause_s, next_id, first_tick=round((1 + pause_s) * 1e6))
    heard = world.run(shots(50, first_id=60_001) + later)
    assert [len(segment) for segment in heard.segments()] == [50, 50]
    assert heard.lost() == 0


@pytest.mark.parametrize("tick_rate_hz", [10**6, 125 * 10**6, 10**9])
def test_any_tick_rate_gives_the_times_of_exposure_without_the_networks_jitter(world, tick_rate_hz):
    world.tick_rate_hz, script = tick_rate_hz, shots(1000, tick_rate_hz=tick_rate_hz, first_tick=12345 * tick_rate_hz)
    for shot, jitter_s in zip(script, np.random.default_rng(0).exponential(0.004, 1000), strict=True):
        shot.delay_s += jitter_s
    errors_s = times_s(world.run(script, latency_ms=4.0).good()) - [shot.time_s for shot in script]
    assert np.abs(errors_s[50:]).max() < 0.0004


@pytest.mark.parametrize("true_hz", [1.25e6, 0.75e6, 0.0])
def test_a_wrongly_declared_tick_rate_is_an_error_that_gives_the_true_one(world, true_hz):
    with pytest.raises(InputError, match="tick_rate_hz") as error:
        world.run(shots(300, tick_rate_hz=true_hz))
    assert float(str(error.value).split("ticks at ")[1].split()[0]) == pytest.approx(true_hz, abs=1e4)


@pytest.mark.parametrize("cure", [{"tick_rate_hz": 1.25e6}, {"timestamps": "host"}])
def test_the_cures_for_a_wrong_tick_rate_work(world, cure):
    frames = world.run(shots(300, tick_rate_hz=1.25e6), **cure).good()
    assert np.diff(times_s(frames)) == pytest.approx(PERIOD_S, abs=1e-6)


def test_a_camera_without_a_clock_is_timed_by_arrival_with_a_warning(world):
    world.tick_rate_hz = 0
    heard = world.run(shots(10, tick_rate_hz=0))
    assert np.diff(times_s(heard.good())) == pytest.approx(PERIOD_S)
    assert "no clock" in heard.notices("warning")[0]


@pytest.mark.slow
@pytest.mark.parametrize("drift", [-200e-6, 200e-6])
def test_a_drifting_crystal_is_followed(world, drift):
    script = shots(3000, tick_rate_hz=1e6 * (1 + drift), period_s=0.2)
    errors_s = times_s(world.run(script, latency_ms=4.0).good()) - [shot.time_s for shot in script]
    assert np.abs(errors_s).max() < 0.002  # left alone, it would reach 0.12 s


def test_a_host_that_falls_behind_is_not_taken_for_a_wrong_clock(world):
    script, wait = shots(500), world.wait
    world.wait = lambda seconds: wait(seconds + 1.3 * PERIOD_S * (len(world.script) < 499))
    assert np.diff(times_s(world.run(script).good())) == pytest.approx(PERIOD_S, abs=1e-6)


def test_a_32_bit_clock_wraps_unseen_and_a_reboot_begins_a_segment(world):
    wrapping = [dataclasses.replace(s, ticks=s.ticks % 2**32) for s in shots(100, first_tick=2**32 - 1_000_001)]
    before, after = world.run(wrapping + shots(50, start_s=3.5, first_id=101)).segments()
    assert times_s(before) == pytest.approx(1.004 + PERIOD_S * np.arange(100), abs=1e-6)
    assert times_s(after) == pytest.approx(3.504 + PERIOD_S * np.arange(50), abs=1e-6)


@pytest.mark.parametrize("step_s", [-3600, 2])
def test_setting_the_hosts_clock_begins_a_segment_on_the_new_time(world, step_s):
    script = shots(100)
    script[50].first = lambda: setattr(world, "clock_set_s", step_s)
    _, after = world.run(script).segments()
    assert times_s(after) == pytest.approx(step_s + 2.004 + PERIOD_S * np.arange(50), abs=1e-6)


def test_incomplete_buffers_are_flagged_and_the_stream_goes_on(world):
    script = shots(1000)
    for shot in script[9::10]:
        shot.counts = None
    heard = world.run(script)
    assert (len(heard.good()), len(heard.frames(Quality.INCOMPLETE)), heard.lost()) == (900, 100, 0)
    assert times_s(heard.good()) == pytest.approx([s.time_s + 0.004 for s in script if s.counts], abs=1e-6)
    assert not heard.notices("fault")


@pytest.mark.parametrize(("trouble", "text"), [({"counts": None}, "packet_size"), ({"frozen": True}, "same picture")])
def test_a_stream_of_unusable_frames_is_a_fault_until_it_mends(world, trouble, text):
    script = shots(400)
    script[10:390] = [dataclasses.replace(shot, **trouble) for shot in script[10:390]]
    heard = world.run(script)
    assert [text in fault for fault in heard.notices("fault")] == [True]
    assert len(heard.notices("cleared")) == 1


def test_a_frozen_picture_is_left_out_and_no_fit_spans_the_step_after_it(world):
    script = shots(200)
    for shot in script[49:150]:
        shot.frozen = True
    for shot in script[150:]:
        shot.counts = 30030
    heard = world.run(script)
    before, after = heard.segments()
    assert (len(before), len(heard.frames(Quality.SHUTTER)), len(after)) == (50, 100, 50)
    assert (corner_k(before[-1]), corner_k(after[0])) == pytest.approx((300.0, 300.3))
    assert "froze for 2.0 s" in heard.notices("warning")[0]


def test_a_slow_core_that_repeats_each_picture_keeps_its_segment(world):
    script = [dataclasses.replace(s, counts=30000 + i // 3, frozen=True) for i, s in enumerate(shots(90))]
    assert [len(segment) for segment in world.run(script).segments()] == [30]


def test_the_shutter_runs_once_after_each_part_and_never_during_one(world):
    def monitor(now_s):
        if 5 < now_s < 7:  # a silent monitor does not end the part
            return None
        return heartbeat(part=1 + int(now_s // 12), verdict="pass" if now_s % 12 > 9 else None)

    world.monitor = monitor
    heard = world.run(shots(1200), shutter_s=1.0, shutter_interval_s=4.0)
    assert world.corrections_s == pytest.approx([9, 21], abs=0.05)
    flagged_s = times_s(heard.frames(Quality.SHUTTER))
    assert len(flagged_s) == pytest.approx(100, abs=2)
    assert np.all((flagged_s % 12 > 9) & (flagged_s % 12 < 10.05))
    assert len(heard.segments()) == 3
    assert world.features["NUCMode"] == "Automatic"


@pytest.mark.parametrize("sends_meanwhile", [True, False])
def test_a_part_started_during_a_correction_sees_no_change_of_segment(world, sends_meanwhile):
    world.monitor = lambda now_s: heartbeat(part=1 + (now_s > 2.5), verdict="pass" if 2 < now_s <= 2.5 else None)
    frames = world.run([shot for shot in shots(250) if sends_meanwhile or not 2.03 < shot.time_s < 3]).frames()
    segments = np.array([frame.stamp.segment for frame in frames])
    assert times_s(frames)[1:][np.diff(segments) != 0] == pytest.approx([2.0], abs=0.05)


def test_a_calibration_file_can_bring_the_bad_pixels_of_a_linear_camera(world):
    assert corner_k(world.run(shots(1), calibration="camera.json").good()[0]) == pytest.approx(300.0)


def test_without_parts_the_shutter_runs_at_its_interval_though_the_camera_falls_silent(world):
    script = [shot for shot in shots(700) if not 10 < shot.time_s < 11.8]
    heard = world.run(script, shutter_interval_s=10.0, timeout_s=1.5)
    assert world.corrections_s == pytest.approx([10], abs=0.2)
    assert (len(heard.segments()), heard.notices("fault")) == (2, [])


def test_the_shutter_can_be_left_to_the_camera(world):
    script, modes = shots(300), []
    script[5].first = lambda: modes.append(world.features["NUCMode"])
    world.run(script, shutter="camera", shutter_interval_s=4.0)
    assert (modes, world.corrections_s) == (["Automatic"], [])


@pytest.mark.parametrize(("end", "rows"), [("bottom", slice(120, 122)), ("top", slice(0, 2))])
def test_telemetry_rows_are_cut_off(world, end, rows):
    world.features |= {"Width": 160, "Height": 122}
    counts = np.full((122, 160), 30000)
    counts[rows] = 65000
    (frame,) = world.run([Shot(1.0, 1, 0, counts)], telemetry_rows=2, telemetry_at=end).good()
    assert (frame.counts.shape, frame.counts.max() < 30010) == ((120, 160), True)


@pytest.mark.parametrize(
    ("features", "keys", "counts"),
    [
        (FLIR_A, {}, 30000),
        (FLIR_A, {"kelvin_per_count": 0.1}, 3000),
        (AX5, {}, 56652),
        (AX5, {"kelvin_per_count": 0.4}, 750),
        (COMMON, {"profile": "custom", "kelvin_per_count": 0.01, "offset_k": 273.15}, 2685),
        (COMMON | {"Gain": "Coarse"}, {"profile": "custom", "scale_feature": "Gain", "scales": {"Fine": 0.005}}, 60000),
    ],
)
def test_a_scene_at_300_k_reads_300_k_at_every_scale(world, features, keys, counts):
    world.features = dict(features)
    assert corner_k(world.run([Shot(1.0, 1, 0, counts)], **keys).good()[0]) == pytest.approx(300.0)


def test_raw_counts_are_left_for_the_rigs_calibration(world):
    (frame,) = world.run([Shot(1.0, 1, 0, 12345)], profile="custom", calibration="camera.json").good()
    assert (frame.counts[0, 0], frame.calibration) == (12345, Uncalibrated())


@pytest.mark.parametrize(("features", "counts"), [(AX5, 0xFFFF), (AX5, 16383), (FLIR_A, 0xFFFF)])
def test_the_top_of_the_scale_is_saturated(world, features, counts):
    world.features = dict(features)
    assert np.isnan(corner_k(world.run([Shot(1.0, 1, 0, counts, frozen=True)]).good()[0]))


def test_the_cameras_own_emissivity_is_recorded(world):
    calibration = world.run(shots(1)).good()[0].calibration
    assert (calibration.emissivity, calibration.reflected_k) == (0.95, 295.0)


@pytest.mark.parametrize(("mode", "counts"), [("TemperatureLinear 100mK", 3000), ("Radiometric", 14000)])
def test_a_mode_changed_from_elsewhere_begins_a_segment_with_no_frame_at_the_wrong_scale(world, mode, counts):
    script = shots(20) + shots(20, start_s=3.0)
    script[10].counts, script[10].first = counts, lambda: world.features.update(IRFormat=mode)
    del script[11:20]
    heard = world.run(script)
    assert [corner_k(frame) for frame in heard.good()] == pytest.approx([300.0] * 30)
    assert (len(heard.segments()), len(heard.notices("fault"))) == (2, 1)


def test_a_mode_that_does_not_take_is_refused(world):
    world.write = lambda feature, value: feature == "IRFormat" or world.features.update({feature: value})
    with pytest.raises(InputError, match=r"IRFormat was set to .* but reads back as Radiometric"):
        world.run(shots(1))


def test_a_scale_that_the_camera_lacks_is_refused(world):
    with pytest.raises(InputError, match=r"kelvin_per_count = 0.01 or 0.1, and not 0.04"):
        world.run(shots(1), kelvin_per_count=0.04)


@pytest.mark.parametrize(
    ("keys", "text"),
    [
        ({"address": "camera.local"}, "IPv4"),
        ({"address": "255.255.255.255"}, "IPv4"),
        ({"bits": 14}, 'only be given with profile = "custom"'),
        ({"features": {"IRFormat": "Radiometric"}}, "kelvin_per_count instead"),
        ({"profile": "custom"}, "needs either a scale"),
        ({"profile": "custom", "scale_feature": "Gain"}, "go together"),
        ({"profile": "custom", "kelvin_per_count": 1, "shutter_hold": {"Auto": False}}, "needs shutter_command"),
    ],
)
def test_tables_that_contradict_themselves_are_refused(keys, text):
    with pytest.raises(pydantic.ValidationError, match=text):
        GigeCamera(**{"driver": "gige", "address": "127.0.0.1"} | keys)


def test_a_camera_that_was_left_on_its_visual_picture_is_set_to_thermal(monkeypatch):
    world = World(monkeypatch)
    world.features["ImageMode"] = "Visual"
    assert world.run(shots(3)).good() and world.features["ImageMode"] == "Thermal"
