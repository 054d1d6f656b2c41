import json

import pytest
from asyncua import ua
from cryptography import x509

from support.plant import free_port, make_certificate, opcua_client
from support.scripted_monitor import AWKWARD_NAME
from support.station import wait_until
from tubewatch.station.outputs.opcua_access import missing_usages
from tubewatch.stream.errors import InputError
from tubewatch.stream.requests import StartPart

pytestmark = pytest.mark.slow


def test_a_client_starts_parts_and_gets_values_events_and_what_it_missed(monitor):
    monitor.part("fail", "missed")
    port = free_port()
    with monitor.outputs(f"opcua.port = {port}"), opcua_client(port) as client:
        wait_until(client.node("Station.Ready").read_value)
        assert client.call("StartPart", "A1", "") == [True, "", 2]
        assert [client.node(f"Station.{name}").read_value() for name in ("Part", "Busy", "Verdict")] == [2, True, ""]
        assert client.call("StartPart", "A2", "large") == [False, "busy", 0]
        assert monitor.requests[1:] == [StartPart("A1"), StartPart("A2", "large")]
        monitor.finish("pass")
        monitor.event()
        alarm = wait_until(lambda: [event for event in client.events if event.Alarm])[0]
        assert (alarm.Kind, alarm.Message.Text, alarm.Severity) == ("raised", "T01 is starved", 900)
        verdict = next(event for event in client.events if event.Part == 2)
        assert (verdict.Id, verdict.Serial, verdict.Verdict) == (f"{monitor.store.id}-part-2", "A1", "pass")
        assert json.loads(client.call("VerdictsAfter", 1)) == [json.loads(verdict.Json)]
        assert [part["serial"] for part in json.loads(client.call("VerdictsAfter", 0))] == ["missed", "A1"]
        assert json.loads(client.call("AlarmsAfter", 0))[0]["id"] == alarm.Id

        h = client.node("Regions[T01].H")
        wait_until(lambda: client.node("Station.Pass").read_value() and h.read_data_value(False).Value.Value == 2400)
        assert [n.read_browse_name().Name for n in client.node("Station.Regions").get_children()][1] == AWKWARD_NAME
        with pytest.raises(ua.uaerrors.BadNoData):
            client.node(f"Regions[{AWKWARD_NAME}].H").read_value()
        with pytest.raises(ua.uaerrors.BadUserAccessDenied):
            client.node("Station.Pass").write_value(False)
        with pytest.raises(ua.uaerrors.BadInvalidArgument):
            client.call("StartPart", 5, "")
        with pytest.raises(ua.uaerrors.BadArgumentsMissing):
            client.call("StartPart")

        monitor.beating = False
        wait_until(lambda: not h.read_data_value(False).StatusCode.is_good())
        wait_until(lambda: client.node("Station.Phase").read_value() == "offline")
        wait_until(lambda: client.node("Station.Verdict").read_value() == "unknown")
        assert client.node("Station.Pass").read_value() is False


def test_a_guarded_server_wants_encryption_and_the_password(monitor, tmp_path, caplog):
    make_certificate(tmp_path, "station", "URI:urn:line1:tubewatch,DNS:localhost")
    certificate, key = make_certificate(tmp_path, "client", "URI:urn:example.org:FreeOpcUa:opcua-asyncio")
    key = key.rename(key.with_suffix(".key.pem"))
    (tmp_path / "password").write_text("s3cret\n")
    port = free_port()
    rig = f"[opcua]\nport = {port}\nusername = 'line'\npassword.file = 'password'\ncertificate = 'station.pem'\n"
    security = f"Basic256Sha256,SignAndEncrypt,{certificate},{key}"
    with monitor.outputs(rig + "private_key = 'station.key'"):
        with opcua_client(port, ("line", "s3cret"), security) as client:
            assert client.get_namespace_array()[1] == "urn:line1:tubewatch"
            assert client.call("StartPart", "A1", "")[0]
        for login, channel in [(None, security), (("line", "x"), security), (("line", "s3cret"), None)]:
            with pytest.raises(ua.UaError), opcua_client(port, login, channel):
                pass
    with pytest.raises(InputError, match="RSA key"), monitor.outputs(rig + "private_key = 'client.key.pem'"):
        pass
    assert "s3cret" not in caplog.text


def test_a_certificate_without_the_standards_key_usages_is_told_from_the_manuals(tmp_path):
    found = [
        missing_usages(x509.load_pem_x509_certificate(make_certificate(tmp_path, "a", usable=usable)[0].read_bytes()))
        for usable in (True, False)
    ]
    assert found[0] == [] and {"data_encipherment", "key_cert_sign", "server_auth"} <= set(found[1])
