"""Reading SCPI meters through PyVISA, from a fake supply."""

import math
import time

import numpy as np
import pydantic
import pytest

from support.driving import Running, bench
from support.fake_instruments import FakeSupply
from tubewatch.drivers.instruments.scpi import ScpiChannel, ScpiMeter
from tubewatch.stream.errors import InputError
from tubewatch.stream.messages import Samples


def switched_on(serial=False):
    supply = FakeSupply(resistance_ohm=4.0, serial=serial)
    supply.volts, supply.amperes, supply.on = 12.0, 10.0, True
    return supply


def reading(supply, **keys):
    return Running(ScpiMeter(driver="scpi", resource=supply.resource, **{"rate_hz": 50} | keys), bench("electrical"))


def test_readings_come_on_the_hosts_clock_in_short_batches():
    began_ns = time.time_ns()
    with switched_on() as supply, reading(supply, rate_hz=100) as run:
        assert set(run.more_rows(40)) == {(12.0, 3.0)}
    batches = [message for message in run.messages if isinstance(message, Samples)]
    assert {batch.channels for batch in batches} == {("voltage_v", "current_a")}
    assert all(batch.stamp.time_ns == batch.times_ns[0] for batch in batches)
    assert np.all(np.diff([began_ns, *np.concatenate([b.times_ns for b in batches]), time.time_ns()]) > 0)
    assert 1 < max(len(batch.times_ns) for batch in batches) <= 11
    assert FakeSupply.IDENTITY in run.notices("info")[0]


def test_a_meter_without_excitation_only_ever_asks():
    with switched_on() as supply, reading(supply) as run:
        run.more_rows(3)
    assert set(supply.commands) == {"*IDN?", "MEAS:VOLT?", "MEAS:CURR?"}
    assert supply.live


@pytest.mark.slow
@pytest.mark.parametrize("serial", [False, True])
@pytest.mark.parametrize("late_s", [0.3, 1.2])
def test_a_late_voltage_is_missing_and_never_becomes_the_current(serial, late_s):
    with switched_on(serial) as supply, reading(supply, timeout_s=0.2) as run:
        run.more_rows(2)
        supply.delays["MEAS:VOLT?"] = late_s
        run.until(lambda: run.notices("warning") or run.notices("fault"))
        run.until(lambda: run.more_rows(3) == [(12.0, 3.0)] * 3)
    volts, amperes = np.array(run.rows()).T
    assert set(volts[~np.isnan(volts)]) == {12.0}
    assert set(amperes[~np.isnan(amperes)]) == {3.0}
    assert np.isnan(volts).any() or run.notices("fault")


def test_line_noise_ahead_of_a_reply_shifts_nothing():
    with switched_on() as supply, reading(supply) as run:
        supply.replies["MEAS:VOLT?"] = "\xff\x00\n12.0"
        rows = run.more_rows(12)
    assert math.isnan(rows[-1][0])
    assert {amperes for _, amperes in rows} == {3.0}


@pytest.mark.parametrize(
    "bad", ["+9.9E37", "-9.9e+37", "9.91E37", "+9.90000000E+37", "OVLD", "nan", "", "12 mV", "1e999"]
)
def test_an_overload_is_no_reading_whether_alone_or_in_an_array(bad):
    for field, reply in [(None, bad), (1, f"1.0,{bad},3.0"), ("mean", f"1.0,{bad},3.0")]:
        found = ScpiChannel(query="READ?", field=field).parse(reply, 1)
        assert math.isnan(found.value) and found.problem
    assert ScpiChannel(query="READ?", field=2).parse(f"1.0,{bad},3.0", 1).value == 3.0


@pytest.mark.parametrize(
    ("keys", "reply", "value"),
    [
        ({}, " +1.25E+01 VDC", 12.5),
        ({"field": "mean"}, "1,2,6", 3.0),
        ({"scale": 2000.0, "offset": -1.0}, ".05", 99.0),
        ({"range": (0, 10)}, "10.1", math.nan),
        ({}, "12,5", math.nan),
        ({"field": 2}, "1,2", math.nan),
    ],
)
def test_replies_are_scaled_or_refused(keys, reply, value):
    assert ScpiChannel(query="READ?", **keys).parse(reply, 1).value == pytest.approx(value, nan_ok=True)


def test_channels_share_a_query_and_a_lasting_overload_is_a_fault():
    channels = {"inlet_c": {"query": "READ?", "field": 0}, "outlet_c": {"query": "READ?", "field": 1}}
    with switched_on() as supply:
        supply.replies["READ?"] = "20.5,+9.9E37"
        with reading(supply, channels=channels) as run:
            assert "outlet_c" in run.until(lambda: run.notices("fault"))[0]
            supply.replies["READ?"] = "20.5,31.0"
            run.until(lambda: run.notices("cleared"))
    assert run.rows()[0] == pytest.approx((20.5, math.nan), nan_ok=True)
    assert run.rows()[-1] == (20.5, 31.0)
    assert supply.commands.count("READ?") == len(run.rows())


def test_an_instrument_that_goes_away_is_a_fault_and_comes_back_as_a_new_segment():
    with switched_on() as supply, reading(supply, timeout_s=0.2) as run:
        run.more_rows(2)
        supply.stop()
        assert supply.resource in run.until(lambda: run.notices("fault"))[0]
        supply.start()
        run.until(lambda: run.notices("cleared"))
    assert len({message.stamp.segment for message in run.messages if isinstance(message, Samples)}) > 1


@pytest.mark.parametrize(
    ("keys", "text"), [({"resource": "my supply"}, "VISA name"), ({"library": "@none"}, "library")]
)
def test_a_resource_that_can_never_open_is_an_input_error(keys, text):
    meter = ScpiMeter(**{"driver": "scpi", "resource": "ASRL1::INSTR"} | keys)
    with pytest.raises(InputError, match=text), Running(meter, bench("electrical")) as run:
        run.until(lambda: run.messages)


@pytest.mark.parametrize(
    ("keys", "text"),
    [
        ({"channels": {"voltage": {"query": "V?"}}}, "ends in its unit"),
        ({"channels": {"voltage_v": {"query": "OUTP ON"}}}, "question mark"),
        ({"resource": "TCPIP0::127.0.0.1::5025::SOCKET", "baud_rate": 9600}, "serial resource"),
        ({"setup": ["CONF:VOLT\nOUTP ON"]}, "one line"),
        ({"excitation": {"max_voltage_v": 1, "max_current_a": 1}}, "max_wall_temperature_c"),
    ],
)
def test_bad_tables_are_refused(keys, text):
    with pytest.raises(pydantic.ValidationError, match=text):
        ScpiMeter(**{"driver": "scpi", "resource": "ASRL1::INSTR"} | keys)
