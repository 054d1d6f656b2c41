import pytest

from support.banks import bank
from tubewatch.stream.errors import InputError

LOGIN = {"username": "line", "password": {"env": "PASSWORD"}}
HOOK = {"url": {"env": "URL"}}


@pytest.mark.parametrize(
    ("outputs", "cure"),
    [
        ({"modbus": {"host": "0.0.0.0"}}, "allow_unauthenticated = true"),
        ({"opcua": {"host": "0.0.0.0"} | LOGIN}, "certificate"),
        ({"opcua": {"username": "line"}}, "both username and password"),
        ({"mqtt": {"host": "broker.invalid"} | LOGIN}, "tls = true"),
        ({"mqtt": {"topic": "plant/#"}}, "plant/line1"),
        ({"mqtt": {"username": "line", "password": "s3cret"}}, "env"),
        ({"webhooks": [{"url": "https://hook.invalid/s3cret"}]}, "env"),
        ({"webhooks": [HOOK, HOOK | {"name": "MAIN"}]}, "name of its own"),
        ({"notifications": [HOOK | {"name": "../up"}]}, "name"),
    ],
)
def test_an_unsafe_output_is_refused_with_the_cure(outputs, cure):
    with pytest.raises(InputError, match=cure) as refusal:
        bank(outputs=outputs)
    assert "s3cret" not in str(refusal.value)


def test_outputs_are_off_until_named_and_then_on_loopback():
    assert not bank().outputs.any
    outputs = bank(outputs={"modbus": {}, "opcua": {}}).outputs
    assert outputs.any
    assert outputs.modbus.host == outputs.opcua.host == "127.0.0.1"
    assert bank(outputs={"modbus": {"host": "0.0.0.0", "allow_unauthenticated": True}}).outputs.any
