"""A whole station between a PLC, a broker and an OPC UA client."""

import contextlib

import pytest

from support.banks import bank_text
from support.plant import Broker, Listener, Plc, WebServer, free_port, opcua_client
from support.station import Station, wait_until
from tubewatch.stream.requests import Shelve
from tubewatch.stream.state import State

FAULTS = [
    {"tubes": "T02", "flow": 0.5, "parts": [3], "repeat_parts": 7},
    {"tubes": "T04", "h": 0.6, "parts": [5], "repeat_parts": 7},
]
TRUTH = [(part, f"core/{part}", "fail" if part % 7 in (3, 5) else "pass") for part in range(1, 51)]


def write_rig(folder, speed, **outputs):
    text = bank_text(
        camera={"frame_rate_hz": 10.0, "meter_rate_hz": 50.0, "speed": speed},
        simulator={"gap_s": 1.0, "power_w": 400.0, "step_s": 0.025, "faults": FAULTS},
        parts={"trigger": "request"},
        outputs=outputs,
    )
    (folder / "rig.toml").write_text(text)


@contextlib.contextmanager
def frozen(process):
    process.suspend()
    try:
        yield
    finally:
        process.resume()


def measure(plc, part, serial):
    plc.wait(ready=1)
    plc.start(serial.encode())
    status = plc.wait(done=1)
    plc.write(100, 0)
    assert (status["part"], status["refused"], status["passed"]) == (part, 0, status["verdict"] == 1)
    return part, serial, (None, "pass", "fail", "unknown")[status["verdict"]]


@pytest.mark.timeout(900)
def test_each_part_gets_one_right_verdict_everywhere_though_the_broker_stops_for_a_fifth(tmp_path, pytestconfig):
    count = 50 if pytestconfig.option.long else 15
    truth, stops_after, starts_after = TRUTH[:count], 2 * count // 5, 3 * count // 5
    modbus_port, opcua_port, at_the_plc = free_port(), free_port(), []
    with Broker(tmp_path) as broker, Listener(broker.port) as plant:
        write_rig(tmp_path, 8.0, mqtt={"port": broker.port}, modbus={"port": modbus_port}, opcua={"port": opcua_port})
        with (
            Station(tmp_path, "run", "rig.toml", "--no-dashboard") as station,
            Plc(modbus_port) as plc,
            opcua_client(opcua_port) as client,
        ):
            for part, serial, _ in truth:
                if part == stops_after + 1:
                    # With nothing in flight at the stop, nothing has cause to arrive twice.
                    wait_until(lambda: len(plant.on("tubewatch/verdicts")) == stops_after)
                    plant.settle()
                    broker.stop()
                if part == starts_after + 1:
                    broker.start()
                at_the_plc.append(measure(plc, part, serial))
            wait_until(lambda: len(plant.on("tubewatch/verdicts")) >= count)
            wait_until(lambda: any(event.Part == count for event in client.events))
            events = [event for event in client.events if event.Part]

    assert at_the_plc == truth
    stored = station.store.parts()
    assert [(part.part, part.serial, part.verdict) for part in stored] == truth
    assert [(event.Part, event.Serial, event.Verdict) for event in events] == truth
    at_the_broker = plant.on("tubewatch/verdicts")
    assert [(v["part"], v["serial"], v["verdict"]) for v in at_the_broker] == truth
    assert [v["id"] for v in at_the_broker] == [event.Id for event in events]
    flagged = {(p.part % 7, r.name, r.status) for p in stored for r in p.regions if r.status not in ("ok", "undecided")}
    assert flagged == {(3, "T02", "starved"), (5, "T04", "low_htc")}
    assert {event.number for event in station.store.events() if event.alarm and event.part in range(count)} <= {
        alarm["number"] for alarm in plant.on("tubewatch/alarms")
    }
    assert not any((event.alarm or "").startswith(("drift", "bank")) for event in station.store.events())
    assert "Traceback" not in station.log


@pytest.mark.timeout(900)
def test_a_frozen_or_killed_monitor_shows_no_pass_owes_no_verdict_and_keeps_its_alarms(tmp_path):
    modbus_port, opcua_port, odd = free_port(), free_port(), '=1+1/#,"<b>é'
    with Broker(tmp_path) as broker, Listener(broker.port) as plant, WebServer() as hook:
        write_rig(
            tmp_path,
            2.0,
            mqtt={"port": broker.port, "username": "line", "password": {"env": "PASSWORD"}},
            modbus={"port": modbus_port},
            opcua={"port": opcua_port},
            webhooks=[{"url": {"env": "HOOK"}, "token": {"env": "PASSWORD"}}],
        )
        secrets = {"PASSWORD": "s3cret", "HOOK": f"http://{hook.address}/s3cret"}
        with (
            Station(tmp_path, "run", "rig.toml", "--no-dashboard", "--record", env=secrets) as station,
            Plc(modbus_port) as plc,
            opcua_client(opcua_port) as client,
        ):

            def passes():
                at_mqtt = plant.state().get("verdict") == "pass"
                return [bool(plc.status()["passed"]), at_mqtt, client.node("Station.Pass").read_value()]

            plc.wait(ready=1)
            plc.start(odd.encode())
            for role in ("monitor", "camera"):
                wait_until(lambda: all(passes()))
                with frozen(station.child(role)):
                    wait_until(lambda: not any(passes()))
            plc.write(100, 0)
            assert [measure(plc, part, f"S{part}")[2] for part in (2, 3)] == ["pass", "fail"]
            assert station.ask(Shelve("limit:T02", 3600, "night shift")).ok

            plc.wait(ready=1)
            # With no frames, the part cannot be done before the monitor dies.
            with frozen(station.child("camera")):
                plc.start(b"S4")
                plc.wait(part=4)
                station.child("monitor").kill()
            assert plc.wait(done=1).items() >= {"part": 4, "passed": 0, "verdict": 3}.items()
            alarms = {alarm.id: alarm for alarm in station.wait_for(State).alarms}
            wait_until(lambda: len(plant.on("tubewatch/verdicts")) == 4 and any(t[2]["part"] == 4 for t in hook.taken))

    assert alarms["limit:T02"].active
    assert alarms["limit:T02"].shelved_until_ns
    assert not alarms["source:camera"].acknowledged
    truth = [(odd, "pass"), ("S2", "pass"), ("S3", "fail"), ("S4", "unknown")]
    assert [(part.serial, part.verdict) for part in station.store.parts()] == truth
    for letters in (plant.on("tubewatch/verdicts"), [body for _, _, body in hook.taken if body["type"] == "verdict"]):
        assert [(letter["serial"], letter["verdict"]) for letter in letters] == truth
    assert "s3cret" not in station.log
    assert not any(b"s3cret" in path.read_bytes() for path in station.folder.rglob("*") if path.is_file())
