"""The flush valve: when it is open, and that it is closed on every way out."""

import contextlib
import itertools

import pytest

from support.banks import bank, flush
from support.driving import Running, bench, heartbeat
from support.fake_instruments import FakeCoils, FakeSupply
from tubewatch.drivers.instruments.modbus_valve import ModbusValve
from tubewatch.drivers.instruments.scpi_valve import ScpiValve
from tubewatch.drivers.instruments.valve import PlcValve, ValveSequencer
from tubewatch.stream.errors import InputError

IDLE, DONE = {"by_part": True}, {"verdict": "pass"}


def positions(script, **keys):
    """Whether the valve is open at the end of each (seconds, heartbeat's arguments), at ten heartbeats a second."""
    sequencer, beats, found = ValveSequencer(PlcValve(driver="plc", **keys)), itertools.count(), ""
    for seconds, monitor in [(1, IDLE), *script]:
        for beat in itertools.islice(beats, round(seconds * 10)):
            state = None if monitor is None else heartbeat(**{"received": beat} | monitor)
            is_open = sequencer.wants_open(state, beat / 10)
        found += "O" if is_open else "-"
    return found[1:]


def parts(count):
    return [
        step for n in range(1, count + 1) for step in ((0.2, {"part": n}), (3, {"part": n}), (2, {"part": n} | DONE))
    ]


def test_each_part_gets_its_step_after_the_delay_and_with_alternate_every_second_one_is_a_closing():
    assert positions(parts(3)) == "-O-" * 3
    assert positions(parts(3), alternate=True) == "-OO" + "O--" + "-OO"


def test_a_valve_is_not_held_open_for_a_part_that_does_not_come_or_end():
    script = [*parts(1), (4, {"part": 1} | DONE), (1, {"part": 2}), (20, {"part": 2}), (2, {"part": 2})]
    assert positions(script, alternate=True, hold_s=5.0) == "-OO" + "-" + "OO-"


@pytest.mark.parametrize(
    "trouble", [None, {"silent": True}, {"received": 0}, {"lag_s": 4.0}, {"hottest_k": 340.0}, {"hottest_k": None}]
)
def test_without_fresh_evidence_it_closes_and_stays_so_for_that_part(trouble):
    script = [(1, {"part": 1}), (3.5, trouble and {"part": 1} | trouble), (1, {"part": 1}), (1, {"part": 2})]
    assert positions(script, max_wall_temperature_c=60.0) == "O--O"


def test_the_step_waits_for_the_end_of_a_shutter_correction():
    assert positions([(1.5, {"part": 1, "received": 9}), (0.2, {"part": 1}), (0.5, {"part": 1})]) == "--O"


@contextlib.contextmanager
def wired(kind, **keys):
    """A fake device, a valve on it, and a function that says whether that is open."""
    keys |= {"driver": kind, "delay_s": 0.0, "watchdog_s": 1}
    with FakeCoils() if kind == "modbus" else FakeSupply() as device:
        if kind == "modbus":
            place = {"host": "127.0.0.1", "port": device.port, "coil": 3, "watchdog": [{"register": 30, "value": 10}]}
            yield device, ModbusValve(**place | keys), lambda: device.coils[3]
        else:
            yield device, ScpiValve(resource=device.resource, **keys), lambda: device.live


@pytest.mark.parametrize("kind", ["modbus", "scpi"])
def test_a_valve_follows_the_parts_and_is_closed_at_the_start_and_the_end(kind):
    with wired(kind) as (device, valve, is_open):
        device.on, device.coils = True, [True] * 8
        with Running(valve, bench("valve"), IDLE) as run:
            assert run.more_rows(1) == [(0.0,)] and not is_open()
            for monitor, wanted in (({"part": 1}, True), (None, False), ({"part": 2}, True)):
                run.monitor = monitor
                run.until(lambda wanted=wanted: is_open() == wanted and run.rows()[-1] == (wanted,))
        assert not is_open()
        device.on, device.coils = True, [True] * 8
        assert valve.switch_off() and not is_open()


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["modbus", "scpi"])
def test_a_valve_that_stays_open_is_announced_and_left_to_the_watchdog(kind):
    with wired(kind) as (device, valve, is_open), Running(valve, bench("valve"), {"part": 1}) as run:
        run.until(is_open)
        device.stuck = device.stuck_on = True
        run.monitor = {"part": 1} | DONE
        assert "MAY STILL BE OPEN" in run.until(lambda: run.notices("fault"))[0]
        run.until(lambda: not is_open())


def test_a_coil_that_is_not_there_is_refused_in_words():
    with wired("modbus", coil=9) as (_, valve, _):
        run = Running(valve, bench("valve"), IDLE)
        with pytest.raises(InputError, match=r"coil 9.*count from 0"), run:
            run.until(lambda: False)


def test_a_valve_needs_a_flush_parts_and_someone_to_work_it():
    coil = {"driver": "modbus", "host": "127.0.0.1", "coil": 0}
    assert "valve" in flush(valve=coil, parts={"trigger": "request"}).drivers()
    for build, tables, text in (
        (bank, {"valve": coil, "method": {"kind": "lock-in"}}, "no use for one"),
        (bank, {"valve": coil}, r"needs \[parts\]"),
        (flush, {"valve": coil}, r"needs \[parts\]"),
        (flush, {"valve": {"driver": "plc"}, "parts": {"trigger": "request"}}, "to tell the PLC"),
        (bank, {"valve": {"driver": "simulator"}, "parts": {"trigger": "request"}}, 'and kind = "flush"'),
    ):
        with pytest.raises(InputError, match=text):
            build(**tables)
