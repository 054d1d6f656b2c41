"""Whole stations on live drivers: a simulated bank, heated by a fake supply and seen by a fake camera."""

import contextlib
import threading
import time

import numpy as np
import pytest

from support.banks import bank_text
from support.fake_camera import NUC_MODE, FakeCamera, require_backend
from support.fake_instruments import FakeSupply
from support.heated_bank import HeatedBank
from support.loopback import in_loopback
from support.station import Station, wait_until
from tubewatch.drivers import FramePublisher
from tubewatch.station.sources.addresses import free_ports
from tubewatch.stream.requests import StartPart
from tubewatch.stream.results import Result
from tubewatch.stream.state import State
from tubewatch.stream.transport import Subscriber

GOOD = {"h_w_m2k": [2400.0] * 4, "flow_kg_s": [0.012] * 4}
FAULTY = {"h_w_m2k": [3000.0, 3000.0, 1900.0, 3000.0], "flow_kg_s": [0.012, 0.006, 0.012, 0.012]}
OHMS = 0.01


def station(folder, supply, camera, **tables):
    limits = {"max_voltage_v": 2.5, "max_current_a": 300.0, "max_wall_temperature_c": 45.0, "watchdog_s": 3}
    electrical = {"driver": "scpi", "resource": supply.resource, "rate_hz": 50, "timeout_s": 2.0, "excitation": limits}
    text = bank_text(camera=camera, electrical=electrical, parts={"search_px": 0}, method={"update_s": 2.5}, **tables)
    (folder / "rig.toml").write_text(text)
    return Station(folder, "run", "rig.toml", "--no-dashboard")


def is_ready(state):
    return state.phase == "running" and all(s.received and not s.fault for s in state.health.sources)


def measure(running, meanwhile=lambda: None):
    """A new part's final result."""
    with Subscriber(running.addresses.results, topics=["state", "result"]) as line:
        wait_until(lambda: isinstance(state := line.receive(1), State) and is_ready(state), 60, "the devices")
        number = running.ask(StartPart()).part
        meanwhile()
        return wait_until(
            lambda: isinstance(found := line.receive(1), Result) and found.final and found.part == number and found, 60
        )


def judge(running, tubes, truth):
    """Measure a part with these true values, and require them of the result."""
    for _ in range(3):  # A machine that stalls for 2 s rightly loses its part.
        tubes.load(**truth)
        result = measure(running)
        if not any("fell silent" in warning for warning in result.warnings):
            break
    for key, values in truth.items():
        assert [getattr(region, key) for region in result.regions] == pytest.approx(values, rel=0.05), result.warnings
    return result


@pytest.mark.parametrize("backend", ["viva", "aravis"])
@in_loopback
def test_a_bank_is_judged_through_lost_packets_and_a_camera_restart(backend, tmp_path):
    require_backend(backend)
    keys = {"driver": "gige", "address": "127.0.0.1", "backend": backend, "shutter_s": 0.3, "timeout_s": 2.0}
    with FakeSupply(OHMS) as supply:
        tubes = HeatedBank(supply)
        camera = FakeCamera(shape=(60, 32), scene=tubes, rate_hz=30, first_id=65500)
        with camera, station(tmp_path, supply, keys) as running:
            running.wait_for(State, is_ready)
            assert (camera.read(NUC_MODE), supply.on) == (1, False)

            camera.lose_packets(0.02)
            result = judge(running, tubes, FAULTY)
            camera.lose_packets(0.0)
            assert [region.status for region in result.regions] == ["ok", "starved", "low_htc", "ok"], result
            assert result.verdict == "fail"
            assert running.wait_for(State).health.sources[0].bad > 0
            wait_until(lambda: not supply.on and camera.corrections, 30, "the part's end")

            running.wait_for(State, lambda state: state.health.sources[0].silent_s < 0.1)
            result = measure(running, lambda: (wait_until(lambda: supply.live, 30, "heating"), camera.stop()))
            assert (result.verdict, {region.status for region in result.regions}) == ("unknown", {"no_data"})
            wait_until(lambda: not supply.on, 30, "the heater to go off")
            assert not supply.tripped

            running.wait_for(State, lambda state: state.health.sources[0].fault)
            camera.first_id = 1
            camera.start()
            assert judge(running, tubes, GOOD).verdict == "pass"
        assert not supply.on and not supply.armed


@contextlib.contextmanager
def own_program(tubes, network):
    def publish():
        noise = np.random.default_rng(0)
        with FramePublisher(1.0, offset_k=273.15, address=network["camera"], preview=network["preview"]) as publisher:
            while not stop.wait(0.04):
                now_ns = time.time_ns()
                publisher.publish(tubes(now_ns / 1e9) - 273.15 + noise.normal(0, 0.02, (60, 32)), now_ns)

    stop, thread = threading.Event(), threading.Thread(target=publish)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


def test_published_frames_are_measured_and_no_killed_process_leaves_the_heater_on(tmp_path):
    network = {name: f"tcp://127.0.0.1:{port}" for name, port in zip(("camera", "preview"), free_ports(2), strict=True)}
    with FakeSupply(OHMS, watchdog=None) as supply:
        tubes = HeatedBank(supply)
        with own_program(tubes, network), station(tmp_path, supply, {"driver": "external"}, network=network) as running:
            assert judge(running, tubes, FAULTY).verdict == "fail"

            def kill_while_heating(process):
                wait_until(lambda: not supply.on, 30, "the last part's end")
                running.wait_for(State, is_ready)
                assert running.ask(StartPart()).ok
                wait_until(lambda: supply.live, 30, "heating")
                process.kill()
                wait_until(lambda: not supply.on, 60, "the heater to go off")

            # This supply has no watchdog, so it is the restarted driver that switches off.
            kill_while_heating(running.child("electrical"))
            running.wait_for(State, lambda state: state.part.verdict == "unknown")
            kill_while_heating(running.process)
