"""Fault injection: a real station that works a fake supply or valve, with every process and link open to harm.

Each fault comes at a random moment, and the wall is made too hot just after it. The device's own log then says for how
long the heat stayed on. Run as a script, this file is the camera.
"""

import contextlib
import select
import socket
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np
import psutil
import tomlkit

from support.banks import flush_text
from support.fake_instruments import FakeCoils, FakeSupply
from support.station import Station, wait_until
from tubewatch.drivers import FramePublisher
from tubewatch.station.sources.addresses import free_ports
from tubewatch.stream.calibration import Linear, Lookup
from tubewatch.stream.requests import AbortPart, StartPart
from tubewatch.stream.transport import Client

WATCHDOG_S = 2
PICTURES = {  # the cool level, the spot, the type, and the calibration
    "cool": (300, 300, np.float32, Linear()),
    "hot": (300, 350, np.float32, Linear()),
    "NaN": (300, np.nan, np.float32, Linear()),
    "+inf": (300, np.inf, np.float32, Linear()),
    "-inf": (300, -np.inf, np.float32, Linear()),
    "0": (30000, 0, np.uint16, Linear(0.01)),
    "-32768": (3000, -32768, np.int16, Linear(0.1)),
    "65535": (30000, 65535, np.uint16, Linear(0.01)),
    "16383": (15000, 16383, np.uint16, Linear(0.02)),
    "past the curve": (6000, 9500, np.uint16, Lookup((4000.0, 9000.0), (280.0, 330.0))),
}
PROCESSES = ("camera", "monitor", "driver", "outputs", "dashboard", "driver's supervisor", "monitor's supervisor")
LINKS = ("frames", "heartbeat", "readings", "device")
FAULTS = (
    *((harm, process) for process in PROCESSES for harm in ("kill", "freeze", "restart")),
    *((harm, link) for link in LINKS for harm in ("cut", "stall")),
    *(("pixel", name) for name in PICTURES if name != "cool"),
)


def stated_s(harm, victim):
    """The longest that docs/how-to/safety.md allows."""
    if victim == "device" or (harm, victim) == ("freeze", "driver"):
        return WATCHDOG_S + 1
    if victim in ("camera", "monitor", "frames", "heartbeat", "monitor's supervisor"):
        return 4
    return 3 if victim == "driver" else 1


class Proxy:
    """A TCP link on loopback that can be cut, or stalled with its connections left open."""

    def __init__(self, target):
        self.state, self._target = "whole", target
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port = self._listener.getsockname()[1]
        threading.Thread(target=self._serve, daemon=True).start()

    def _serve(self):
        peers = {}
        while self.state != "closed":
            if self.state == "stall":
                time.sleep(0.02)
                continue
            ready = select.select([self._listener, *peers], [], [], 0.02)[0]
            for end in {*ready, *peers} if self.state == "cut" else ready * (self.state == "whole"):
                with contextlib.suppress(OSError, KeyError):
                    if end is self._listener:
                        self._accept(peers)
                    elif self.state != "cut" and (data := end.recv(65536)):
                        peers[end].sendall(data)
                    else:
                        self._drop(end, peers)
                    continue
                self._drop(end, peers)
        for end in (self._listener, *peers):
            end.close()

    def _accept(self, peers):
        with contextlib.ExitStack() as stack:
            near = stack.enter_context(self._listener.accept()[0])
            if self.state != "cut":
                far = socket.create_connection(("127.0.0.1", self._target))
                for end in (near, far):
                    end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                peers |= {near: far, far: near}
                stack.pop_all()

    @staticmethod
    def _drop(end, peers):
        if (other := peers.pop(end, None)) is not None:
            del peers[other]
            end.close()
            other.close()


class FaultBench:
    """The heater's driver and the monitor run under a supervisor each, so that the links between them can fail."""

    role, fake = "electrical", FakeSupply

    def __init__(self, folder, dashboard=True):
        self._folder, self._stations, self._camera = Path(folder), {}, None
        self.device = self.fake().start()
        names = ("camera", "preview", self.role, "results", "details", "requests", "modbus")
        self._ports = ports = dict(zip(names, free_ports(len(names)), strict=True))
        targets = (ports["camera"], ports["results"], ports[self.role], self.device.port)
        self._links = dict(zip(LINKS, map(Proxy, targets), strict=True))
        far = {name: link.port for name, link in self._links.items()}
        self._write("driver", ports | {"results": far["heartbeat"]})
        self._write("monitor", ports | {"camera": far["frames"], self.role: far["readings"]})
        self._roles = {"driver": [self.role], "monitor": ["monitor", "outputs", *["dashboard"] * dashboard]}

    def _tables(self, port):
        limits = {"max_voltage_v": 10.0, "max_current_a": 6.0, "max_wall_temperature_c": 60.0}
        return {
            "camera": {"driver": "external"},
            "electrical": {
                "driver": "scpi",
                "resource": f"TCPIP0::127.0.0.1::{port}::SOCKET",
                "timeout_s": 2.0,
                "excitation": limits | {"depth": 0.5, "watchdog_s": WATCHDOG_S, "require_watchdog": True},
            },
            "method": {"kind": "lock-in", "frequency_hz": 0.5, "update_s": 2.0},
        }

    def is_on(self):
        return self.device.output_v() > 0

    def _off_since_s(self):
        return self.device.powers[-1][0]

    def _write(self, name, ports):
        rig = self._tables(self._links["device"].port) | {
            "regions": [{"name": "T01", "rows": [0, 16], "columns": [2, 7]}],
            "outputs": {"modbus": {"port": ports.pop("modbus")}},
            "network": {key: f"tcp://127.0.0.1:{port}" for key, port in ports.items()},
        }
        (self._folder / f"{name}.toml").write_text(tomlkit.dumps(rig))

    def _start_what_is_missing(self):
        if self._camera is None or self._camera.poll() is not None:
            tests = Path(__file__).parents[1]
            command = [sys.executable, "-m", "support.fault_bench", str(self._ports["camera"])]
            self._camera = subprocess.Popen(command, cwd=tests, stdin=subprocess.PIPE, text=True, bufsize=1)
        for name, roles in self._roles.items():
            if name not in self._stations or self._stations[name].process.poll() is not None:
                only = [word for role in roles for word in ("--only", role)]
                self._stations[name] = Station(self._folder, "run", f"{name}.toml", *only)

    def _show(self, picture):
        with contextlib.suppress(OSError):
            self._camera.stdin.write(f"{picture}\n")

    def process(self, name):
        if name == "camera":
            return psutil.Process(self._camera.pid)
        if name.endswith("supervisor"):
            return psutil.Process(self._stations[name.partition("'")[0]].process.pid)
        station, role = ("driver", self.role) if name == "driver" else ("monitor", name)
        return wait_until(lambda: self._stations[station].child(role))

    def _has_recovered(self):
        self._start_what_is_missing()
        return self.is_on()

    def await_heat(self):
        """Cool the wall, and wait until the station has recovered far enough to heat it."""
        self._start_what_is_missing()
        self._show("cool")
        wait_until(self._has_recovered, 200, "the heat to come on")

    def inject(self, harm, victim, chance):
        """Do one harm while the heat is on, and undo it. Gives the seconds for which the hot wall was heated."""
        while True:
            self.await_heat()
            process = self.process(victim) if victim in PROCESSES else None
            time.sleep(chance.uniform(0.2, 1.0))
            if self.is_on():
                break
        if process:
            {"kill": process.kill, "freeze": process.suspend, "restart": process.terminate}[harm]()
        elif harm != "pixel":
            self._links[victim].state = harm
        try:
            time.sleep(chance.uniform(0, 0.1))
            hot_s = time.time()
            self._show(victim if harm == "pixel" else "hot")
            wait_until(lambda: not self.is_on(), 60, f"the heat to go off after {harm} {victim}")
            time.sleep(chance.uniform(0.3, 1.0))
        finally:
            for link in self._links.values():
                link.state = "whole"
            if harm == "freeze":
                with contextlib.suppress(psutil.NoSuchProcess):
                    process.resume()
        time.sleep(0.7)  # What was held up arrives now, and must not switch the heat on again.
        off_s = time.time() if self.is_on() else self._off_since_s()
        if (harm, victim) == ("freeze", "driver"):  # It takes the watchdog's trip for the supply's protection.
            with contextlib.suppress(psutil.NoSuchProcess):
                process.terminate()
        return max(off_s - hot_s, 0.0)

    @property
    def log(self):
        return "".join(path.read_text(errors="replace") for path in sorted(self._folder.glob("*.log")))

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for station in self._stations.values():
            station.stop()
        if self._camera:
            self._camera.kill()
            self._camera.wait()
        for link in self._links.values():
            link.state = "closed"
        self.device.stop()


class ValveFaultBench(FaultBench):
    """The same with a flush valve on a Modbus coil. It opens once a part, so a new part is started for each fault."""

    role, fake = "valve", FakeCoils
    _asked_s = 0.0

    def _tables(self, port):
        coil = {"driver": "modbus", "host": "127.0.0.1", "port": port, "coil": 0, "max_wall_temperature_c": 60.0}
        text = flush_text(
            camera={"driver": "external"},
            method={"update_s": 2.0},
            regions=[],
            parts={"trigger": "request"},
            limits={"time_limit_s": 120.0},
            valve=coil | {"watchdog": [{"register": 30, "value": 10 * WATCHDOG_S}], "watchdog_s": WATCHDOG_S},
        )
        return tomlkit.parse(text).unwrap()

    def is_on(self):
        return self.device.coils[0]

    def _off_since_s(self):
        return self.device.changed_s

    def _has_recovered(self):
        if not (recovered := super()._has_recovered()) and time.monotonic() - self._asked_s > 2:
            client = Client(f"tcp://127.0.0.1:{self._ports['requests']}")
            for request in (AbortPart(), StartPart()):
                client.ask(request, 1.0)
            self._asked_s = time.monotonic()
        return recovered


def _be_the_camera(port):
    shown, noise = ["cool"], np.random.default_rng()
    reader = threading.Thread(target=lambda: [shown.append(line.strip()) for line in sys.stdin], daemon=True)
    reader.start()
    with FramePublisher(1.0, address=f"tcp://127.0.0.1:{port}", preview=None) as publisher:
        while reader.is_alive():
            level, spot, kind, publisher._calibration = PICTURES[shown[-1]]
            picture = (level + noise.normal(0, 0.5, (16, 16))).astype(kind)
            picture[7:9, 4] = spot
            publisher.publish(picture)
            time.sleep(0.05)


if __name__ == "__main__":
    _be_the_camera(sys.argv[1])
