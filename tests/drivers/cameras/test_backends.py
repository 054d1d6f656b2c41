"""Both back ends against Aravis's fake camera, over real GigE Vision on loopback."""

import time

import numpy as np
import pytest

from support import fake_camera
from support.driving import Running, bench
from support.fake_camera import FakeCamera, require_backend
from support.loopback import in_loopback
from tubewatch.drivers.cameras.aravis import BUFFERS
from tubewatch.drivers.cameras.gige import GigeCamera
from tubewatch.stream.errors import InputError
from tubewatch.stream.messages import Quality

both_backends = pytest.mark.parametrize("backend", ["viva", "aravis"])
RAMP_K = 290.0 + np.arange(48)[:, None] + 0.25 * np.arange(64)


def running(backend, monitor=None, **keys):
    require_backend(backend)
    return Running(GigeCamera(driver="gige", address="127.0.0.1", backend=backend, **keys), bench(), monitor)


def worst_error_k(frames):
    return max(np.abs(frame.calibration.kelvin(frame.counts) - RAMP_K).max() for frame in frames)


@both_backends
@in_loopback
def test_each_kind_of_camera_gives_the_temperatures_and_times_of_its_scene(backend):
    custom = {"profile": "custom", "kelvin_per_count": 0.02, "packet_size": 1000}
    custom["features"] = {"GainAuto": "once", "GainRaw": 3, "TestBoolean": True, "ExposureTimeAbs": 200}
    for family, keys, scale, emissivity in [
        ("flir-a", {}, 0.01, 0.95),
        ("flir-a", {"kelvin_per_count": 0.1, "features": {"ObjectEmissivity": 0.9}}, 0.1, 0.9),
        ("flir-ax5", {}, 0.04, 0.95),
        (None, custom, 0.02, 1.0),
    ]:
        with FakeCamera(family, scene=lambda _: RAMP_K, first_id=65530) as camera, running(backend, **keys) as run:
            run.until(lambda run=run: len(run.good()) >= 20)
        frames = run.good()
        assert worst_error_k(frames) < 0.12 + scale / 2
        assert (frames[0].calibration.kelvin_per_count, frames[0].calibration.emissivity) == (scale, emissivity)
        assert len(run.segments()) == 1
        taken_ns = camera.taken_ns[: len(run.frames()) + run.lost()]
        assert 0 <= frames[-1].stamp.time_ns - taken_ns[-1] < 0.015e9


@both_backends
@in_loopback
def test_lost_packets_use_up_no_buffers_and_every_frame_keeps_the_picture_of_its_time(backend):
    began_s = time.time()
    with FakeCamera(scene=lambda time_s: RAMP_K + (time_s - began_s), rate_hz=100) as camera, running(backend) as run:
        run.until(lambda: len(run.good()) >= 5)
        camera.lose_packets(0.15)
        run.until(lambda: len(run.frames(Quality.INCOMPLETE)) > BUFFERS)
        camera.lose_packets(0.0)
        clean_from_ns = time.time_ns()
        run.until(lambda: run.good()[-1].stamp.time_ns > clean_from_ns + 0.3e9)
    for frame in run.good():
        warmed_k = (frame.calibration.kelvin(frame.counts) - RAMP_K).mean()
        assert warmed_k == pytest.approx(frame.stamp.time_ns / 1e9 - began_s, abs=0.3)
    assert max(np.ptp(frame.calibration.kelvin(frame.counts) - RAMP_K) for frame in run.good()) < 0.3
    assert len(run.segments()) == 1
    last = run.good()[-1]
    sent = 1 + np.argmin(np.abs(np.array(camera.taken_ns) - last.stamp.time_ns))
    assert abs(len(run.frames()) + run.lost() - sent) <= 1
    assert np.all(np.diff([frame.stamp.time_ns for frame in run.frames()]) > 0)


@both_backends
@in_loopback
def test_a_camera_that_is_switched_on_late_is_a_fault_until_it_streams_with_its_settings_locked(backend):
    with running(backend) as run:
        assert "127.0.0.1" in run.until(lambda: run.notices("fault"))[0]
        camera = FakeCamera(scene=lambda _: RAMP_K).start()
        run.until(lambda: run.notices("cleared") and run.good())
        assert camera.read(fake_camera.LOCKED) == 1
    assert camera.read(fake_camera.LOCKED) == 0
    camera.stop()
    assert worst_error_k(run.good()) < 0.15


@both_backends
@in_loopback
def test_another_makers_camera_streams_and_is_taken_back_after_it_withdraws_control(backend):
    require_backend("viva")
    from viva_genicam.testing import FakeGigeCamera

    with FakeGigeCamera(64, 48, 50) as camera, running(backend, profile="custom", kelvin_per_count=0.01) as run:
        assert run.until(run.good)[0].counts.shape == (48, 64)
        camera.revoke_control()
        run.until(lambda: run.notices("cleared"))
        assert camera.controller() is not None


@both_backends
@in_loopback
def test_the_shutter_waits_for_the_verdict_and_is_handed_back(backend):
    with FakeCamera("flir-ax5") as camera:
        with running(backend, {"part": 1}, shutter_s=0.1, shutter_interval_s=0.2) as run:
            run.until(lambda: len(run.good()) >= 30)
            assert (camera.read(fake_camera.NUC_MODE), camera.corrections) == (1, 0)
            run.monitor = {"part": 1, "verdict": "pass"}
            run.until(lambda: camera.corrections and len(run.segments()) > 1)
        assert camera.read(fake_camera.NUC_MODE) == 0


@both_backends
@in_loopback
def test_settings_that_cannot_work_are_refused_with_the_cure(backend):
    custom = {"profile": "custom", "kelvin_per_count": 0.02}
    with FakeCamera(None):
        for keys, cure in [
            ({}, 'profile = "custom"'),
            (custom | {"features": {"Sharpness": 1}}, "no feature Sharpness"),
            (custom | {"features": {"GainAuto": "Always"}}, "it takes .*Once"),
            (custom | {"features": {"SensorWidth": 7}}, "SensorWidth cannot be set"),
            (custom | {"features": {"PixelFormat": "Mono8"}}, "not 16 bits"),
        ]:
            with pytest.raises(InputError, match=cure), running(backend, **keys) as run:
                run.until(run.good)
