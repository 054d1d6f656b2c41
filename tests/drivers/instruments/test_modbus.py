"""Reading Modbus meters through pymodbus, over TCP and over RTU on a pseudo-terminal."""

import math
import struct

import numpy as np
import pydantic
import pytest

from support.driving import Running, bench
from support.fake_instruments import FakeModbusMeter
from tubewatch.drivers.instruments.modbus import ModbusMeter
from tubewatch.drivers.instruments.registers import ModbusChannel
from tubewatch.stream.errors import InputError

both_transports = pytest.mark.parametrize("serial", [False, True])
# 230.1, 1.7 and -0.3 as IEEE 754 singles, as they go over the wire.
WIRE = {
    "ABCD": "4366199A 3FD9999A BE99999A",
    "CDAB": "199A4366 999A3FD9 999ABE99",
    "BADC": "66439A19 D93F9A99 99BE9A99",
    "DCBA": "9A196643 9A99D93F 9A9999BE",
}
VALUES = pytest.approx((230.1, 1.7, -0.3))


def three_channels(order="ABCD"):
    names = "voltage_v", "current_a", "inlet_c"
    return {name: {"register": 2 * i, "order": order, "range": (-1, 300)} for i, name in enumerate(names)}


def reading(meter, channels, **keys):
    # A pseudo-terminal has no parity.
    place = (
        {"serial_port": meter.device, "parity": "none"} if meter.serial else {"host": "127.0.0.1", "port": meter.port}
    )
    return Running(ModbusMeter(driver="modbus", channels=channels, rate_hz=50, **place, **keys), bench("sensor1"))


@both_transports
@pytest.mark.parametrize("order", WIRE)
def test_each_byte_order_gives_the_values_in_sequence(serial, order):
    with FakeModbusMeter(serial) as meter:
        meter.put(0, WIRE[order])
        with reading(meter, three_channels(order)) as run:
            assert run.more_rows(1)[0] == VALUES
    assert meter.functions == {3}


@pytest.mark.parametrize(("sent", "configured"), [(a, b) for a in WIRE for b in WIRE if a != b])
def test_a_wrong_order_gives_no_value(sent, configured):
    channel = ModbusChannel(register=0, order=configured, range=(-1, 300))
    for number in WIRE[sent].split():
        assert "check order" in channel.parse(struct.unpack(">HH", bytes.fromhex(number)), 1).problem


def test_a_wrong_order_is_not_believed_when_noise_makes_it_look_right():
    with FakeModbusMeter() as meter:
        meter.put(0, "199A4366")
        with reading(meter, {"voltage_v": {"register": 0, "range": (0, 300)}}) as run:
            run.more_rows(1)
            answer, turn = meter.answer, iter(range(10**6))
            meter.answer = lambda request: meter.put(0, "41204366" if next(turn) % 3 else "199A4366") or answer(request)
            assert "check order" in run.until(lambda: run.notices("fault"))[0]
    assert np.isnan(run.rows()).all()


@pytest.mark.parametrize(
    ("keys", "wire", "value"),
    [
        ({"type": "int16", "scale": 0.1}, "FF85", -12.3),
        ({"type": "uint16", "order": "BADC"}, "3412", 0x1234),
        ({"type": "int32", "order": "CDAB"}, "FFFEFFFF", -2),
        ({"type": "uint32"}, "00010000", 65536),
        ({"type": "float64", "order": "CDAB"}, "0000000000004029", 12.5),
        ({"type": "float32"}, "00000000", 0.0),
        ({"type": "int16"}, "7FFF", math.nan),
        ({"type": "uint16"}, "FFFF", math.nan),
        ({"type": "float32"}, "7FC00000", math.nan),
        ({"type": "float32"}, "7E94F56A", math.nan),
        ({"type": "uint32"}, "00100000", math.nan),
    ],
)
def test_types_and_their_overload_values(keys, wire, value):
    registers = np.frombuffer(bytes.fromhex(wire), ">u2").tolist()
    found = ModbusChannel(register=0, range=(-1e5, 1e5), **keys).parse(registers, 1)
    assert found.value == pytest.approx(value, nan_ok=True)


@pytest.mark.slow
@both_transports
@pytest.mark.parametrize("late_s", [0.25, 0.5, 0.9])
def test_a_late_reply_lands_on_no_other_channel(serial, late_s):
    with FakeModbusMeter(serial) as meter:
        meter.put(0, WIRE["ABCD"])
        with reading(meter, three_channels(), timeout_s=0.2) as run:
            run.more_rows(1)
            meter.delays[0] = late_s
            run.until(lambda: np.isnan(run.rows()).any())
            run.until(lambda: run.more_rows(1)[0] == VALUES)
    for row in run.rows():
        assert tuple(np.where(np.isnan(row), (230.1, 1.7, -0.3), row)) == VALUES


@pytest.mark.slow
def test_one_dead_device_on_a_line_costs_only_its_own_channel():
    channels = {
        "flow_kg_s": {"register": 0, "device_id": 9, "range": (0, 1)},
        "inlet_c": {"register": 7, "table": "input", "type": "int16", "scale": 0.1, "range": (0, 99)},
    }
    with FakeModbusMeter(serial=True) as meter:
        meter.put(7, "00CD", device=2, function=4)
        with reading(meter, channels, device_id=2, timeout_s=0.2) as run:
            assert "flow_kg_s" in run.until(lambda: run.notices("fault"))[0]
    assert run.rows()[-1] == pytest.approx((math.nan, 20.5), nan_ok=True)


@both_transports
def test_a_register_that_the_meter_lacks_is_an_input_error(serial):
    with FakeModbusMeter(serial) as meter:
        meter.put(0, WIRE["ABCD"])
        run = reading(meter, {"voltage_v": {"register": 40001, "range": (0, 1)}})
        with pytest.raises(InputError, match=r"no such register.* voltage_v.*counts from 0"), run:
            run.until(run.rows)


def test_a_meter_that_goes_away_is_a_fault_until_it_is_back():
    with FakeModbusMeter() as meter:
        meter.put(0, WIRE["ABCD"])
        with reading(meter, three_channels()) as run:
            run.more_rows(1)
            meter.stop()
            assert f"127.0.0.1:{meter.port}" in run.until(lambda: run.notices("fault"))[0]
            meter.start()
            run.until(lambda: run.notices("cleared"))
            assert run.more_rows(1)[0] == VALUES


@pytest.mark.parametrize(
    ("keys", "text"),
    [
        ({}, "either host"),
        ({"host": "127.0.0.1", "baud_rate": 9600}, "no meaning with host"),
        ({"serial_port": "COM3", "device_id": 0}, "1 to 247"),
        ({"host": "127.0.0.1", "channels": {"power_w": {"register": 0}}}, "range"),
    ],
)
def test_bad_tables_are_refused(keys, text):
    with pytest.raises(pydantic.ValidationError, match=text):
        ModbusMeter(**{"driver": "modbus", "channels": three_channels()} | keys)
