"""What goes wrong round a running station."""

import contextlib
import dataclasses
import random
import socket
import subprocess
import threading
import time
from pathlib import Path

import psutil
import pytest
import zmq

from support.banks import bank_text
from support.messages import frame
from support.recorded import recorded_bank
from support.shared import require
from support.station import Station, tubewatch, wait_until
from tubewatch.station.offline.analysis import analyze
from tubewatch.station.sources.addresses import free_ports
from tubewatch.stream import wire
from tubewatch.stream.results import Result
from tubewatch.stream.state import State
from tubewatch.stream.transport import Subscriber

LINE = {
    "parts": {"trigger": "heating"},
    "camera": {"speed": 4.0},
    "simulator": {"faults": [{"tubes": "T02", "flow": 0.5, "parts": [2], "repeat_parts": 2}]},
}
CHEAP = bank_text(method={"kind": "lock-in", "frequency_hz": 1.0}, camera={"frame_rate_hz": 5.0})


@contextlib.contextmanager
def announced(station):
    """The list, growing, of the verdicts that the station publishes."""
    verdicts, done = [], threading.Event()

    def listen(line):
        with line:
            while not done.is_set():
                if isinstance(report := line.receive(0.05), Result) and report.final:
                    verdicts.append(report)

    thread = threading.Thread(target=listen, args=[Subscriber(station.addresses.results)])
    thread.start()
    try:
        yield verdicts
    finally:
        done.set()
        thread.join()


def kill(station, role):
    victim = wait_until(lambda: station.child(role), what=f"the {role} to be restarted")
    victim.kill()
    wait_until(lambda: not victim.is_running())


def alarm(name):
    return lambda state: any(each.id == name and each.active for each in state.alarms)


def texts(station):
    return "\n".join(event.text for event in station.store.events())


@pytest.mark.timeout(600)
def test_kills_at_random_lose_no_announced_verdict(tmp_path, pytestconfig):
    (tmp_path / "rig.toml").write_text(bank_text(**LINE, outputs={"modbus": {"port": free_ports(1)[0]}}))
    chance, rounds = random.Random(8), 5 if pytestconfig.option.long else 2
    roles = ["monitor", "camera", "dashboard", "outputs"]
    with Station(tmp_path, "run", "rig.toml", "--record") as station, announced(station) as verdicts:
        for _ in range(rounds):
            # A role's first death finds it at work, and its later ones at some point of starting.
            for role in chance.sample(roles * 2 + roles[:2], 10):
                time.sleep(chance.uniform(0, 0.4))
                kill(station, role)
            before = max((part.part for part in station.store.parts()), default=0)
            wait_until(lambda n=before: any(v.part > n and v.verdict != "unknown" for v in verdicts), what="a verdict")
        assert all(wait_until(lambda role=role: station.child(role)) for role in roles)
    stored = station.store.parts()
    assert [part.part for part in stored] == list(range(1, len(stored) + 1))
    assert all(verdict == stored[verdict.part - 1] for verdict in verdicts)
    assert {region.name for part in stored for region in part.regions if region.status == "starved"} <= {"T02"}
    assert texts(station).count("The monitor died") >= rounds
    assert station.log.count("is restarted") == 10 * rounds and "Traceback" not in station.log


def test_killed_drivers_of_a_recording_change_nothing(tmp_path):
    rig = recorded_bank(tmp_path / "bank", method={"update_s": 1.0})
    with Station(tmp_path, "run", rig, "--no-dashboard") as station:
        station.wait_for(Result)
        kill(station, "camera")
        kill(station, "electrical")
        station.wait_for(State, lambda state: state.phase == "ended")
    assert station.store.last_result().regions == analyze(rig).regions


@contextlib.contextmanager
def small_disk(folder, options):
    """A file system in a mount namespace of its own, reached through the process that holds it."""
    folder.mkdir()
    script = 'mount -t tmpfs -o "$1" tmpfs "$2" && echo mounted && read line'
    command = ["unshare", "--map-root-user", "--mount", "sh", "-c", script, "sh", options, str(folder)]
    require(psutil.LINUX, "Linux")
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        require(holder.stdout.readline(), "the right to make a mount namespace")
        yield Path(f"/proc/{holder.pid}/root{folder}")


def test_a_full_disk_raises_an_alarm_and_verdicts_wait_for_room(tmp_path):
    (tmp_path / "rig.toml").write_text(bank_text(**LINE))
    with small_disk(tmp_path / "disk", "size=2m") as disk:
        with Station(tmp_path, "run", "rig.toml", "--no-dashboard", store=disk / "store") as station:
            wait_until(station.store.parts)
            with contextlib.suppress(OSError), (disk / "filler").open("wb", buffering=0) as filler:
                while filler.write(bytes(4096)):
                    pass
            state = station.wait_for(State, alarm("store"))
            assert "No space left" in state.health.store_fault and alarm("disk")(state)
            late = station.wait_for(Result, lambda result: result.final and result.part > state.part.number + 1)
            assert late not in station.store.parts()
            (disk / "filler").unlink()
            wait_until(lambda: late in station.store.parts())
        assert [part.part for part in station.store.parts()][: late.part] == list(range(1, late.part + 1))
        assert [event.number for event in station.store.events()] == list(range(1, len(station.store.events()) + 1))


def refusal(*arguments, cwd):
    run = tubewatch("run", "rig.toml", *arguments, cwd=cwd)
    assert run.returncode == 2 and "Traceback" not in run.stderr, run.stderr
    return run.stderr.splitlines()[-1]


def test_a_read_only_folder_is_refused_in_words(tmp_path):
    (tmp_path / "rig.toml").write_text(CHEAP)
    with small_disk(tmp_path / "disk", "ro") as disk:
        assert "Read-only file system" in refusal("--no-dashboard", "--store", disk / "store", cwd=tmp_path)


def test_a_taken_store_and_a_taken_port_are_refused_and_the_first_station_goes_on(tmp_path):
    (tmp_path / "rig.toml").write_text(CHEAP)
    with Station(tmp_path, "run", "rig.toml", "--no-dashboard") as first, socket.create_server(("127.0.0.1", 0)) as ear:
        assert "another station is writing" in refusal("--no-dashboard", "--store", first.folder, cwd=tmp_path)
        port = ear.getsockname()[1]
        message = refusal("--only", "dashboard", "--port", port, cwd=tmp_path)
        assert str(port) in message and "in use" in message
        first.wait_for(State, lambda state: state.phase == "running")
    assert texts(first).count("Started") == 1


class Camera:
    """Sends whatever it is told, on a plain ZeroMQ socket, at ten frames to a second of its own clock."""

    def __init__(self, line):
        self.line, self.time_ns, self.count = line, time.time_ns(), 0

    def send(self, shape=(8, 8)):
        self.time_ns, self.count = self.time_ns + 10**8, self.count + 1
        message = frame(self.count, shape)
        stamp = dataclasses.replace(message.stamp, time_ns=self.time_ns)
        self.line.send_multipart(wire.encode(dataclasses.replace(message, stamp=stamp, counts=message.counts + 29000)))

    def until(self, reports, kind, condition=lambda _: True, shape=(8, 8)):
        def found():
            self.send(shape)
            heard = iter(lambda: reports.receive(0), None)
            return next((report for report in heard if isinstance(report, kind) and condition(report)), None)

        return wait_until(found)


def test_a_station_outlives_whatever_its_camera_sends(tmp_path):
    feed, preview = (f"tcp://127.0.0.1:{port}" for port in free_ports(2))
    (tmp_path / "rig.toml").write_text(
        f'[camera]\ndriver = "external"\n[method]\nkind = "lock-in"\nfrequency_hz = 1.0\n'
        f'[network]\ncamera = "{feed}"\npreview = "{preview}"\n'
    )
    with (
        zmq.Context() as context,
        context.socket(zmq.PUB) as line,
        Station(tmp_path, "run", "rig.toml", "--no-dashboard") as station,
        Subscriber(station.addresses.results) as reports,
    ):
        line.linger = 0
        line.bind(feed)
        camera = Camera(line)

        def measured(result):
            return result.window_s > 0 and result.time_ns > camera.time_ns - 10**10

        camera.until(reports, Result, measured)
        for jump_s in (3600, -7200):
            camera.time_ns += jump_s * 10**9
            assert "time jumped" in camera.until(reports, Result, lambda r: r.summary.get("aborted")).warnings[0]
            assert camera.until(reports, Result, measured).window_s < 10
        state = camera.until(reports, State, alarm("source:camera"), shape=(6, 6))
        assert "from 8 x 8 to 6 x 6" in state.health.sources[0].fault
        camera.until(reports, Result, measured)

        good = wire.encode(frame(0))
        too_large = [*good[:2], bytes(wire.MAX_PAYLOAD_BYTES + 1)]
        for parts in ([b"frame"], [b"frame", b"\xc1", b""], [*good[:2], b"short"], [b"other", *good[1:]], too_large):
            line.send_multipart(parts, copy=False)
        assert alarm("malformed")(camera.until(reports, State, lambda state: state.health.malformed == 5))
        line.send_multipart([*good[:2], bytes(2 * wire.MAX_PAYLOAD_BYTES + 1)], copy=False)  # ZeroMQ hangs up on this.
        sent_ns = camera.time_ns
        camera.until(reports, Result, lambda result: result.window_s > 0 and result.time_ns > sent_ns)
    assert "restarted" not in station.log and "time jumped by +3.6e+03 s" in texts(station)
