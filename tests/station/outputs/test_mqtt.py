import itertools
import json
import multiprocessing
import subprocess
from types import SimpleNamespace

import pytest
from msgspec.structs import replace
from paho.mqtt import client as paho

from support.plant import Broker, Listener, make_certificate
from support.station import wait_until
from tubewatch.station.outputs import serve_outputs
from tubewatch.station.rig.outputs import MqttTable, OutputsTable
from tubewatch.stream.errors import InputError
from tubewatch.stream.requests import Acknowledge, StartPart


@pytest.fixture
def broker(tmp_path):
    with Broker(tmp_path) as started:
        yield started


@pytest.mark.parametrize("version", ["5", "3.1.1"])
def test_state_verdicts_alarms_and_regions_are_published(monitor, broker, version):
    with Listener(broker.port) as plant:
        with monitor.outputs(f"mqtt = {{port = {broker.port}, version = '{version}'}}"):
            wait_until(lambda: plant.state().get("ready"))
            monitor.part("pass", serial="a/#\n")
            monitor.event()
            wait_until(lambda: plant.on("tubewatch/alarms") and plant.state()["verdict"] == "pass")
            wait_until(lambda: plant.on("tubewatch/regions/a%2F%2B%23%3Bns%3D1%3A%C3%A9"))
            monitor.change(phase="stalled")
            wait_until(lambda: plant.state()["verdict"] == "unknown")
            monitor.part("fail")
        wait_until(lambda: plant.state()["phase"] == "offline")
        first, at_the_stop = plant.on("tubewatch/verdicts")
    assert (first["id"], first["serial"], first["station"]) == (f"{monitor.store.id}-part-1", "a/#\n", "Line 1")
    assert first["regions"][0]["h_w_m2k"] == 2400
    assert at_the_stop["verdict"] == "fail"
    assert plant.on("tubewatch/alarms")[0]["id"] == f"{monitor.store.id}-event-1"
    assert {m.qos for m in plant.messages if "regions" not in m.topic} == {1}
    with Listener(broker.port, "latecomer") as late:
        assert wait_until(late.state)["verdict"] == "unknown"


def test_verdicts_wait_on_disk_through_an_outage_and_a_restart(monitor, broker):
    rig = f"mqtt.port = {broker.port}"
    with Listener(broker.port) as plant:
        with monitor.outputs(rig):
            monitor.part("pass")
            wait_until(lambda: plant.on("tubewatch/verdicts") and (monitor.folder / "outputs/mqtt.json").exists())
            plant.settle()
            broker.stop()
            monitor.part("fail")
        monitor.part("unknown")
        with monitor.outputs(rig):
            broker.start()
            wait_until(lambda: len(plant.on("tubewatch/verdicts")) >= 3)
        assert [v["verdict"] for v in plant.on("tubewatch/verdicts")] == ["pass", "fail", "unknown"]


def test_the_will_takes_the_pass_away_when_the_process_is_killed(monitor, broker):
    monitor.part("pass")
    rig = SimpleNamespace(name="Line 1", outputs=OutputsTable(mqtt=MqttTable(port=broker.port)), valve=None)
    spawn = multiprocessing.get_context("spawn")
    stop = spawn.Event()
    process = spawn.Process(target=serve_outputs, args=(rig, monitor.folder, monitor.addresses, None, stop, bool))
    with Listener(broker.port) as plant:
        process.start()
        try:
            wait_until(lambda: plant.state().get("verdict") == "pass")
        finally:
            process.kill()
            process.join()
        wait_until(lambda: plant.state()["phase"] == "offline")
        assert plant.state()["verdict"] == "unknown"


def test_commands_start_parts_and_bad_or_retained_ones_do_not(monitor, broker):
    with Listener(broker.port) as plant:
        plant.client.publish("tubewatch/commands", '{"type": "start_part"}', 1, retain=True).wait_for_publish(60)
        with monitor.outputs(f"mqtt = {{port = {broker.port}, commands = true}}"):
            wait_until(plant.state)
            bad = [b"\xff", "[" * 4000, " " * 9999, '{"type": "play"}', '{"type": "start_part", "serail": "A1"}']
            for command in [*bad, json.dumps({"type": "start_part", "serial": "A1", "id": 7})]:
                plant.client.publish("tubewatch/commands", command, 1)
            wait_until(lambda: len(plant.on("tubewatch/replies")) == 6)
    *refusals, reply = plant.on("tubewatch/replies")
    assert [refusal["ok"] for refusal in refusals] == [False] * 5
    assert "unknown key serail" in refusals[-1]["text"]
    assert reply == {"id": 7, "ok": True, "text": "", "part": 1}
    assert monitor.requests == [StartPart("A1", user="mqtt")]
    topics = [message.topic for message in plant.messages]
    last_reply = max(i for i, topic in enumerate(topics) if topic == "tubewatch/replies")
    assert plant.on("tubewatch/state")[topics[:last_reply].count("tubewatch/state") - 1]["part"] == 1


def test_tls_password_and_the_broker_s_permissions_are_heeded(monitor, tmp_path, monkeypatch, caplog):
    certificate, key = make_certificate(tmp_path, "broker")
    make_certificate(tmp_path, "other")
    subprocess.run(["mosquitto_passwd", "-c", "-b", tmp_path / "users", "line", "s3cret"], check=True)
    subprocess.run(["mosquitto_passwd", "-b", tmp_path / "users", "guest", "s3cret"], check=True)
    (tmp_path / "acl").write_text("user line\ntopic #\nuser guest\ntopic tubewatch/state\n")
    settings = f"certfile {certificate}\nkeyfile {key}\npassword_file {tmp_path}/users\nacl_file {tmp_path}/acl"
    monitor.part("pass")
    with Broker(tmp_path, settings) as broker, Listener(broker.port, "plant", ("line", "s3cret"), certificate) as plant:

        def serve(ca, user, password):
            monkeypatch.setenv("MQTT_PASSWORD", password)
            keys = f"port = {broker.port}\ntls = true\nca_file = '{ca}.pem'\nusername = '{user}'"
            return monitor.outputs(f"[mqtt]\n{keys}\npassword.env = 'MQTT_PASSWORD'")

        for *given, complaint in [
            ("other", "line", "s3cret", "certificate verify failed"),
            ("broker", "line", "s3cret-not", "refused the connection"),
            ("broker", "guest", "s3cret", "refused a message to tubewatch/verdicts"),
        ]:
            with serve(*given):
                wait_until(lambda complaint=complaint: complaint in caplog.text)
        assert plant.on("tubewatch/verdicts") == []
        with serve("broker", "line", "s3cret"):
            assert wait_until(lambda: plant.on("tubewatch/verdicts"))[0]["part"] == 1
        with pytest.raises(InputError, match=r"outputs\.mqtt\.ca_file.*absent\.pem"), serve("absent", "line", "s3cret"):
            pass
    assert "s3cret" not in caplog.text


def test_a_command_that_the_monitor_does_not_answer_does_not_keep_a_pass_on_show(monitor, broker):
    monitor.part("pass")
    with Listener(broker.port) as plant, monitor.outputs(f"mqtt = {{port = {broker.port}, commands = true}}"):
        wait_until(lambda: plant.state().get("verdict") == "pass")
        with monitor.frozen():
            plant.client.publish("tubewatch/commands", '{"type": "acknowledge"}', 1)
            wait_until(lambda: plant.state()["verdict"] == "unknown")
            assert plant.on("tubewatch/replies") == []
        wait_until(lambda: plant.on("tubewatch/replies"))
    assert monitor.requests[-1] == Acknowledge(user="mqtt")


def test_a_packet_id_that_comes_round_again_is_not_taken_for_an_acknowledgement(monitor, tmp_path, monkeypatch, caplog):
    ids = itertools.cycle(range(1, 8))
    monkeypatch.setattr(paho.Client, "_mid_generate", lambda _: next(ids))
    (tmp_path / "acl").write_text("topic tubewatch/state\ntopic tubewatch/regions/#\n")
    with (
        Broker(tmp_path, f"allow_anonymous true\nacl_file {tmp_path}/acl") as broker,
        Listener(broker.port) as plant,
        monitor.outputs(f"mqtt.port = {broker.port}"),
    ):
        monitor.change(layout=replace(monitor.state.layout, by_part=False))
        wait_until(lambda: monitor.measure("pass") or len(plant.on("tubewatch/regions/T01")) >= 8)
        monitor.event()
        wait_until(
            lambda: "refused a message to tubewatch/alarms" in caplog.text or (monitor.folder / "outputs").exists()
        )
        assert not (monitor.folder / "outputs").exists()


def test_a_pass_comes_with_its_warnings_and_is_never_retained(monitor, broker):
    with Listener(broker.port) as plant, monitor.outputs(f"mqtt.port = {broker.port}"):
        wait_until(lambda: plant.state().get("ready"))
        monitor.part("pass", warnings=("check its paint",))
        wait_until(lambda: plant.state()["verdict"] == "pass" and plant.state()["warnings"] == ["check its paint"])
        with Listener(broker.port, "latecomer") as late:
            wait_until(lambda: late.state().get("verdict") == "pass")
    assert not [message for message in late.messages if message.retain and b'"verdict":"pass"' in message.payload]
