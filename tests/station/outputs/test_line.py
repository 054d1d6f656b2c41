"""A whole station between a PLC, a broker and an OPC UA client."""

import pytest

from support.banks import bank_text
from support.plant import Broker, Listener, Plc, free_port, opcua_client, until
from support.station import Station

FAULTS = [
    {"tubes": "T02", "flow": 0.5, "parts": [3], "repeat_parts": 7},
    {"tubes": "T04", "h": 0.6, "parts": [5], "repeat_parts": 7},
]
TRUTH = [(part, f"core/{part}", "fail" if part % 7 in (3, 5) else "pass") for part in range(1, 51)]


def write_rig(folder, **outputs):
    text = bank_text(
        camera={"frame_rate_hz": 10.0, "meter_rate_hz": 50.0, "speed": 8.0},
        simulator={"gap_s": 1.0, "power_w": 400.0, "step_s": 0.025, "faults": FAULTS},
        parts={"trigger": "request"},
        outputs={name: {"port": port} for name, port in outputs.items()},
    )
    (folder / "rig.toml").write_text(text)


def measure(plc, part, serial):
    plc.wait(ready=1)
    plc.start(serial.encode())
    status = plc.wait(done=1)
    plc.write(100, 0)
    assert (status["part"], status["refused"], status["passed"]) == (part, 0, status["verdict"] == 1)
    return part, serial, (None, "pass", "fail", "unknown")[status["verdict"]]


@pytest.mark.timeout(900)
def test_fifty_parts_each_get_one_right_verdict_everywhere_though_the_broker_stops_for_ten(tmp_path):
    modbus_port, opcua_port, at_the_plc = free_port(), free_port(), []
    with Broker(tmp_path) as broker, Listener(broker.port) as plant:
        write_rig(tmp_path, mqtt=broker.port, modbus=modbus_port, opcua=opcua_port)
        with (
            Station(tmp_path, "run", "rig.toml", "--no-dashboard") as station,
            Plc(modbus_port) as plc,
            opcua_client(opcua_port) as client,
        ):
            for part, serial, _ in TRUTH:
                if part == 21:
                    # With nothing in flight at the stop, nothing has cause to arrive twice.
                    until(lambda: len(plant.on("tubewatch/verdicts")) == 20)
                    plant.settle()
                    broker.stop()
                if part == 31:
                    broker.start()
                at_the_plc.append(measure(plc, part, serial))
            until(lambda: len(plant.on("tubewatch/verdicts")) >= 50 and any(e.Part == 50 for e in client.events))
            events = [event for event in client.events if event.Part]

    assert at_the_plc == TRUTH
    stored = station.store.parts()
    assert [(part.part, part.serial, part.verdict) for part in stored] == TRUTH
    assert [(event.Part, event.Serial, event.Verdict) for event in events] == TRUTH
    at_the_broker = plant.on("tubewatch/verdicts")
    assert [(v["part"], v["serial"], v["verdict"]) for v in at_the_broker] == TRUTH
    assert [v["id"] for v in at_the_broker] == [event.Id for event in events]
    flagged = {(p.part % 7, r.name, r.status) for p in stored for r in p.regions if r.status not in ("ok", "undecided")}
    assert flagged == {(3, "T02", "starved"), (5, "T04", "low_htc")}
    assert {event.number for event in station.store.events() if event.alarm and event.part in range(50)} <= {
        alarm["number"] for alarm in plant.on("tubewatch/alarms")
    }
    assert "Traceback" not in station.log
