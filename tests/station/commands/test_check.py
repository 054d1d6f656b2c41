"""`tubewatch check`, against devices and recordings whose properties are known."""

import json
import threading
import time

import numpy as np
import pytest

from support.banks import bank_text
from support.fake_camera import NUC_MODE, FakeCamera, require_backend
from support.fake_instruments import FakeModbusMeter, FakeSupply
from support.loopback import in_loopback
from support.station import in_process
from tubewatch.drivers import FramePublisher
from tubewatch.station.check import listening
from tubewatch.station.check.findings import check_rig
from tubewatch.station.rig import load_rig, parse_rig
from tubewatch.station.sources.addresses import free_ports
from tubewatch.stream.errors import InputError

CONSTANT = {"driver": "constant", "power_w": 100.0}


def recording(folder, scale=0.01, log_from_s=0.0, saturated=False, shape=(60, 32), **method):
    """300 K rising at 1 K/s with 30 mK of noise, at 10 Hz for 4 s, and a log of 2 V and 50 A at 20 Hz."""
    kelvin = 300 + np.arange(40)[:, None, None] / 10 + np.random.default_rng(0).normal(0, 0.03, (40, *shape))
    counts = np.rint(kelvin / 0.01).astype(np.uint16)
    counts[:, :30, 2:7] = 65535 if saturated else counts[:, :30, 2:7]
    np.save(folder / "frames.npy", counts)
    rows = "".join(f"{log_from_s + i / 20:.2f},2.0,50.0\n" for i in range(81))
    (folder / "log.csv").write_text("time_s,voltage_v,current_a\n" + rows)
    camera = {"driver": "file", "path": "frames.npy", "frame_rate_hz": 10.0, "kelvin_per_count": scale}
    text = bank_text(camera=camera, electrical={"driver": "file", "path": "log.csv"}, method=method)
    (folder / "rig.toml").write_text(text)
    return folder / "rig.toml"


def test_a_recording_shows_its_rates_scale_and_noise(tmp_path):
    done = in_process("check", recording(tmp_path, log_from_s=-0.25), "--json")
    report = json.loads(done.stdout)
    camera, electrical = report["sources"]
    assert (done.returncode, report["ok"], camera["warnings"], electrical["warnings"]) == (0, True, [], [])
    assert (camera["rate_hz"], electrical["rate_hz"], electrical["clock_offset_s"]) == pytest.approx((10, 20, -0.25))
    assert camera["picture"]["kelvin_per_count"] == 0.01
    assert camera["picture"]["mean_c"] == pytest.approx(303.9 - 273.15, abs=0.01)
    assert camera["picture"]["noise_k"] == pytest.approx(0.03, rel=0.06)
    assert {c["name"]: c["mean"] for c in electrical["channels"]} == {"voltage_v": 2, "current_a": 50, "power_w": 100}


@pytest.mark.parametrize(
    ("trouble", "kind", "text"),
    [
        ({"scale": 0.04}, "warnings", "the scale is wrong"),
        ({"saturated": True}, "warnings", "50% of the pixels of T01"),
        ({"log_from_s": 2.0}, "warnings", "it runs from 2 to 6 s"),
        ({"log_from_s": 500.0}, "problems", "one clock"),
        ({"frequency_hz": 6.0}, "problems", "too slow to follow heating at 6 Hz"),
    ],
)
def test_what_would_spoil_a_measurement_is_named(tmp_path, trouble, kind, text):
    findings = check_rig(load_rig(recording(tmp_path, **trouble)), 6.0)
    assert [text in said for finding in findings for said in getattr(finding, kind)] == [True]


def test_regions_outside_the_picture_are_bad_input(tmp_path):
    with pytest.raises(InputError, match=r'rig.toml: region "T01" lies outside'):
        check_rig(load_rig(recording(tmp_path, shape=(50, 32))), 6.0)


@in_loopback
def test_devices_are_reached_without_heating_and_an_absent_one_fails_the_check(tmp_path):
    require_backend("viva")
    with FakeCamera(shape=(60, 32), rate_hz=20) as camera, FakeSupply() as supply, FakeModbusMeter() as meter:
        meter.put(0, "41a40000")
        limits = {"max_voltage_v": 2.0, "max_current_a": 3.0, "max_wall_temperature_c": 45.0}
        sensor = {"driver": "modbus", "host": "127.0.0.1", "channels": {"inlet_c": {"register": 0, "range": [0, 90]}}}
        text = bank_text(
            camera={"driver": "gige", "address": "127.0.0.1"},
            electrical={"driver": "scpi", "resource": supply.resource, "excitation": limits},
            sensors=[sensor | {"port": meter.port}, sensor | {"port": free_ports(1)[0]}],
        )
        (tmp_path / "rig.toml").write_text(text)
        done = in_process("check", tmp_path / "rig.toml", "--seconds", 1.5)
        assert camera.read(NUC_MODE) == 0
    assert done.returncode == 1, done.stderr
    for line in (
        "0.01 K per count, emissivity 0.95",
        "mean 26.85 °C",
        FakeSupply.IDENTITY,
        "watchdog is set",
        "inlet_c       mean 20.5",
        "it accepts no connection",
        "NOT READY: see sensor2.",
    ):
        assert line in done.stdout
    assert "OUTP OFF switches the output off" in done.stdout
    assert supply.powers == [(0.0, 0.0)] and not (supply.on or supply.armed)


def external_rig(folder):
    address = f"tcp://127.0.0.1:{free_ports(1)[0]}"
    text = bank_text(camera={"driver": "external"}, electrical=CONSTANT, network={"camera": address})
    return parse_rig(text, folder / "rig.toml"), address


def test_a_publisher_whose_clock_is_behind_and_who_drops_frames_is_found_out(tmp_path):
    rig, address = external_rig(tmp_path)

    def publish():
        with FramePublisher(1.0, address=address, preview=None) as publisher:
            while not stop.wait(0.02):
                publisher.publish(np.full((60, 32), 300.0), time.time_ns() - 5 * 10**9, lost=1)

    stop, thread = threading.Event(), threading.Thread(target=publish)
    thread.start()
    try:
        (camera,) = check_rig(rig, 0.5)
    finally:
        stop.set()
        thread.join()
    assert camera.clock_offset_s == pytest.approx(-5, abs=0.2)
    assert camera.lost == camera.received - 1
    assert ["lost" in camera.warnings[0], "far from this host's" in camera.warnings[1]] == [True, True]


def test_a_publisher_that_is_not_running_is_a_problem(tmp_path, monkeypatch):
    monkeypatch.setattr(listening, "PATIENCE_S", 0.1)
    assert "start the program" in check_rig(external_rig(tmp_path)[0], 0.1)[0].problems[0]
