"""One station on three hosts: network namespaces on a bridge, inside a namespace that has no way out."""

import contextlib
import subprocess

from support.banks import bank_text
from support.browser import http
from support.loopback import in_loopback
from support.station import Station, tubewatch, wait_until
from tubewatch.stream.transport import Keys, Subscriber

CAMERA, MONITOR, DASHBOARD, HERE = (f"192.0.2.{number}" for number in (1, 2, 3, 9))


def ip(*words, on=()):
    subprocess.run([*on, "ip", *words], check=True)


@contextlib.contextmanager
def host(name, address):
    """The words that run a command on a new host."""
    command = ["unshare", "--net", "sh", "-c", "echo made && read line"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        holder.stdout.readline()
        there = ["nsenter", "--net", "--target", str(holder.pid)]
        ip("link", "add", name, "master", "switch", "up", "type", "veth", "peer", "eth0", "netns", str(holder.pid))
        ip("address", "add", f"{address}/24", "dev", "eth0", on=there)
        for link in ("lo", "eth0"):
            ip("link", "set", link, "up", on=there)
        yield there


def status():
    return http(f"http://{DASHBOARD}:8050/api/status", headers={"Authorization": "Bearer a-long-enough-token"})[1]


@in_loopback
def test_three_hosts_measure_with_curve_and_recover_from_a_cut_link(tmp_path):
    assert tubewatch("keygen", tmp_path / "station.key").returncode == 0
    (tmp_path / "token").write_text("a-long-enough-token")
    network = {name: f"tcp://{CAMERA}:{5561 + i}" for i, name in enumerate(["camera", "preview"])}
    network |= {name: f"tcp://{MONITOR}:{5563 + i}" for i, name in enumerate(["results", "details", "requests"])}
    rig = bank_text(
        camera={"speed": 2.0, "frame_rate_hz": 10.0},
        method={"update_s": 2.0},
        simulator={"faults": [{"tubes": "T03", "flow": 0.5}]},
        network=network | {"curve_secret_key": {"file": "station.key"}},
        dashboard={"host": DASHBOARD, "token": {"file": "token"}},
    )
    (tmp_path / "rig.toml").write_text(rig)
    ip("link", "add", "switch", "up", "type", "bridge")
    ip("address", "add", f"{HERE}/24", "dev", "switch")
    with contextlib.ExitStack() as stack:
        stations = {}
        for role, address in (("dashboard", DASHBOARD), ("camera", CAMERA), ("monitor", MONITOR)):
            there = stack.enter_context(host(role, address))
            arguments = "run", "rig.toml", "--only", role, "--port", 8050
            stations[role] = stack.enter_context(Station(tmp_path, *arguments, prefix=there))
        stranger = stack.enter_context(Subscriber(network["results"]))
        friend = stack.enter_context(Subscriber(network["results"], Keys((tmp_path / "station.key").read_text()[:40])))

        def starved():
            return [region["name"] for region in status().get("regions", []) if region["status"] == "starved"]

        wait_until(lambda: starved() == ["T03"])
        assert friend.receive(30) and not stranger.receive(0)
        for link in ("camera", "monitor"):
            ip("link", "set", link, "down")
            wait_until(lambda: status().get("verdict") in ("unknown", None), what=f"the cut {link} link to show")
            ip("link", "set", link, "up")
            wait_until(lambda: status().get("verdict") == "fail" and starved() == ["T03"], what="recovery")
    assert any(event.alarm == "source:camera" for event in stations["monitor"].store.events())
    assert not any("restarted" in station.log.replace("camera restarted", "") for station in stations.values())
