"""Heating through a fake supply: the wave, and every way in which it must stop."""

import contextlib
import itertools
import os
import re
import subprocess
import sys
import time

import numpy as np
import pytest

from support.driving import Running, bench, heartbeat
from support.fake_instruments import FakeSupply
from support.shared import ROOT
from support.station import wait_until
from tubewatch.drivers.instruments import heater, interlock
from tubewatch.drivers.instruments.excitation import Excitation
from tubewatch.drivers.instruments.interlock import Interlock
from tubewatch.drivers.instruments.meter import ChannelReading
from tubewatch.drivers.instruments.scpi import ScpiMeter
from tubewatch.stream.errors import InputError
from tubewatch.stream.messages import Samples

LIMITS = {"max_voltage_v": 10.0, "max_current_a": 6.0, "max_wall_temperature_c": 60.0}
FREQUENCY_HZ = 1.0


def meter(supply, rate_hz=25, timeout_s=0.2, setup=(), **excitation):
    keys = {"rate_hz": rate_hz, "timeout_s": timeout_s, "setup": setup, "excitation": LIMITS | excitation}
    return ScpiMeter(driver="scpi", resource=supply.resource, **keys)


@contextlib.contextmanager
def heating(supply, monitor=None, **excitation):
    with Running(meter(supply, **excitation), bench("electrical", FREQUENCY_HZ), monitor or {}) as run:
        run.until(lambda: supply.output_v() > 0)
        yield run


def off_and_read_back(supply):
    commands = supply.commands[::-1]
    return not supply.on and "OUTP?" in commands[: commands.index("OUTP OFF")]


def harmonic(times_s, watts, order):
    turns = 2 * np.pi * FREQUENCY_HZ * order * times_s
    return 2 * np.trapezoid(watts * np.exp(-1j * turns), times_s) / np.ptp(times_s)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("keys", "fundamental_w", "third_w"),
    [
        ({}, 25.0, 0.0),
        ({"control": "current", "max_current_a": 4.0, "depth": 0.5}, 8.0, 0.0),
        ({"wave": "square"}, 100 / np.pi, 100 / np.pi / 3),
    ],
)
def test_the_power_is_the_wave_and_the_samples_have_its_phase(keys, fundamental_w, third_w):
    with FakeSupply() as supply, heating(supply, rate_hz=20, **keys) as run:
        run.more_rows(46)
    batches = [message for message in run.messages if isinstance(message, Samples)]
    origin_s = supply.powers[1][0] + 0.1
    grid_s = np.linspace(0, 2, 4001)
    changes_s, watts = np.array(supply.powers).T
    true = watts[np.searchsorted(changes_s - origin_s, grid_s) - 1]
    sampled_s = np.concatenate([batch.times_ns for batch in batches]) / 1e9 - origin_s
    reported = np.interp(grid_s, sampled_s, np.prod(run.rows(), axis=1))
    assert abs(harmonic(grid_s, true, 1)) == pytest.approx(fundamental_w, rel=0.1)
    assert abs(harmonic(grid_s, true, 2)) < 0.2 * fundamental_w
    assert abs(harmonic(grid_s, true, 3)) == pytest.approx(third_w, abs=0.2 * fundamental_w)
    # Read at the start of each step, the power would be 9 degrees early.
    assert abs(np.angle(harmonic(grid_s, reported, 1) / harmonic(grid_s, true, 1), deg=True)) < 5
    assert watts.max() <= 50.0
    assert off_and_read_back(supply) and not supply.armed


def test_a_slow_switch_does_not_blur_the_first_edge():
    with FakeSupply() as supply:
        supply.delays["OUTP ON"] = 0.15
        with heating(supply) as run:
            run.more_rows(5)
    times_s = np.concatenate([m.times_ns for m in run.messages if isinstance(m, Samples)]) / 1e9
    switched_s = supply.times_s[supply.commands.index("OUTP ON")] + 0.15
    assert switched_s < times_s[np.flatnonzero(np.prod(run.rows(), axis=1))[0] - 1] < supply.powers[1][0]


@pytest.mark.slow
def test_the_output_follows_the_station_and_the_samples_never_stop():
    with FakeSupply() as supply, heating(supply, {"phase": "stalled"}) as run:
        for trouble in [
            None,
            {"silent": True},
            {"fault": "gone"},
            {"hottest_k": None},
            {"lag_s": 4.0},
            {"hottest_k": 334.0},
            {"by_part": True},
            {"part": 1, "verdict": "fail"},
        ]:
            run.monitor = trouble
            run.until(lambda: not supply.on and off_and_read_back(supply))
            run.until(lambda: run.more_rows(1) == [(0.0, 0.0)])
            run.monitor = {"phase": "waiting"}
            run.until(lambda: supply.live)
    unreadable, hot = run.notices("fault")
    assert "past the camera's range" in unreadable and "60 °C" in hot


@pytest.mark.slow
@pytest.mark.parametrize("ending", [RuntimeError, KeyboardInterrupt, SystemExit, GeneratorExit])
def test_any_ending_switches_off_and_reads_back(ending):
    frames = itertools.count()

    class Link:
        def wait(self, _seconds):
            if supply.live and ending is not GeneratorExit:
                raise ending
            return True

        def state(self):
            return heartbeat(received=next(frames))

    with FakeSupply() as supply:
        messages = meter(supply).messages(bench("electrical", FREQUENCY_HZ), Link())
        with contextlib.nullcontext() if ending is GeneratorExit else pytest.raises(ending):
            next(message for message in messages if supply.live and ending is GeneratorExit)
            messages.close()
        assert "OUTP ON" in supply.commands and off_and_read_back(supply)


def test_an_output_left_on_is_switched_off_and_nothing_heats_without_a_monitor():
    with FakeSupply() as supply:
        supply.volts, supply.amperes, supply.on = 5.0, 5.0, True
        with Running(meter(supply), bench("electrical", FREQUENCY_HZ)) as run:
            assert set(run.more_rows(5)) == {(0.0, 0.0)}
            supply.on = True  # from its panel
            run.until(lambda: not supply.on)
    assert "OUTP ON" not in supply.commands


@pytest.mark.slow
def test_a_supply_that_obeys_but_stops_answering_is_switched_off():
    with FakeSupply() as supply, heating(supply) as run:
        supply.mute = True
        assert "MAY STILL BE ON" in run.until(lambda: run.notices("fault"))[0]
        assert not supply.on


@pytest.mark.slow
def test_an_output_that_stays_on_is_announced_and_left_to_the_watchdog(caplog):
    with FakeSupply() as supply, heating(supply, watchdog_s=1) as run:
        supply.stuck_on, run.monitor = True, None
        assert "MAY STILL BE ON" in run.until(lambda: run.notices("fault"))[0]
        assert supply.volts == 0
        run.until(lambda: supply.tripped)
    assert "MAY STILL BE ON" in caplog.text


@pytest.mark.slow
def test_a_supply_that_trips_is_not_switched_on_again_until_the_next_part():
    with FakeSupply() as supply, heating(supply, {"part": 1}) as run:
        supply.tripped = True
        assert "its own protection" in run.until(lambda: run.notices("fault"))[0]
        assert set(run.more_rows(5)) == {(0.0, 0.0)}
        run.monitor = {"part": 2}
        run.until(lambda: supply.live and run.notices("cleared"))


@pytest.mark.slow
def test_a_latched_supply_that_still_says_on_is_a_fault(monkeypatch):
    monkeypatch.setattr(interlock, "BLIND_S", 1.0)
    with FakeSupply() as supply, heating(supply, depth=0.5) as run:
        supply.hides_trips = supply.tripped = True
        assert "gives nothing" in run.until(lambda: run.notices("fault"))[0]
        assert not supply.on


def test_a_watchdog_that_was_disarmed_between_parts_is_armed_again():
    with FakeSupply() as supply, heating(supply, {"part": 1}) as run:
        run.monitor = {"part": 1, "verdict": "pass"}
        run.until(lambda: not supply.on)
        supply.armed, run.monitor = False, {"part": 2}
        run.until(lambda: supply.on)
        assert supply.armed


def test_a_librarys_own_kind_of_error_does_not_keep_the_heater_on(monkeypatch):
    from pyvisa.resources import MessageBasedResource

    write, failures = MessageBasedResource.write, []

    def dropping(resource, command):
        if command == "OUTP OFF" and failures:
            raise failures.pop()
        return write(resource, command)

    monkeypatch.setattr(MessageBasedResource, "write", dropping)
    with FakeSupply() as supply, heating(supply):
        failures.append(RuntimeError("Connection was dropped by server."))
    assert not failures and off_and_read_back(supply)


@pytest.mark.parametrize(("watchdog", "keeps_errors"), [("OUTP:PROT:WDOG", True), ("SYST:COMM:WATCH", False)])
def test_a_killed_process_leaves_no_heater_on(watchdog, keeps_errors):
    with FakeSupply(watchdog=watchdog) as supply:
        supply.keeps_errors = keeps_errors
        program = (
            "import sys, time; from support.driving import Running, bench;"
            "from tubewatch.drivers.instruments.scpi import ScpiMeter;"
            "Running(ScpiMeter.model_validate_json(sys.argv[1]), bench('electrical', 1.0), {}).__enter__();"
            "time.sleep(60)"
        )
        table = meter(supply, watchdog_s=1).model_dump_json()
        with subprocess.Popen([sys.executable, "-c", program, table], cwd=ROOT / "tests") as process:
            try:
                wait_until(lambda: supply.output_v() > 0)
            finally:
                process.kill()
        assert supply.on
        wait_until(lambda: not supply.live)


@pytest.mark.slow
@pytest.mark.parametrize("keeps_errors", [True, False])
def test_a_supply_without_a_watchdog_heats_with_a_warning(keeps_errors):
    with FakeSupply(watchdog=None) as supply:
        supply.keeps_errors = keeps_errors
        with heating(supply) as run:
            assert "no watchdog" in run.notices("warning")[0]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("keys", "text"),
    [
        ({"require_watchdog": True}, "no watchdog"),
        ({"commands": {"watchdog_on": "DOG {value}"}}, "refuses DOG 5"),
        ({"max_voltage_v": 61.0}, "out of range.*max_voltage_v"),
        ({"commands": {"on": "POWER 1"}}, "refuses POWER 1"),
        ({"frequency_hz": 2.0}, "differs from the method's"),
        ({"rate_hz": 5}, "rate_hz of 10 or more"),
    ],
)
def test_what_the_supply_cannot_do_is_refused_without_heating(keys, text):
    with FakeSupply(watchdog=None) as supply:
        run = Running(meter(supply, **keys), bench("electrical", FREQUENCY_HZ), {})
        with pytest.raises(InputError, match=text), run:
            run.until(lambda: False)
    assert len(supply.powers) == 1


@pytest.mark.parametrize("serial", [False, True])
def test_the_wall_limit_holds_while_a_query_waits_for_its_answer(serial):
    with FakeSupply(serial=serial) as supply, heating(supply, timeout_s=10.0) as run:
        answer, waiting = supply.answer, []
        supply.answer = lambda line: waiting.append(line) if line == "MEAS:VOLT?" and not waiting else answer(line)
        run.until(lambda: waiting)
        asked, run.monitor = len(supply.commands), {"hottest_k": 400.0}
        run.until(lambda: not supply.on)
        assert set(supply.commands[asked:]) == {"OUTP OFF"}  # The query has not timed out yet.
        for end in list(supply._pending):
            os.write(end if serial else end.fileno(), b"0\n")


@pytest.mark.slow
def test_a_restarted_driver_says_off_first_and_then_leaves_a_mute_supply_to_its_watchdog():
    with FakeSupply() as supply:
        supply.volts, supply.amperes, supply.on, supply.mute = 5.0, 5.0, True, True
        with Running(meter(supply, timeout_s=0.05, watchdog_s=60), bench("electrical", FREQUENCY_HZ), {}) as run:
            assert "MAY STILL BE ON" in run.until(lambda: run.notices("fault"))[0]
            time.sleep(1.3)
            assert supply.commands == ["OUTP OFF", "*IDN?"] and not supply.on


def test_a_supply_that_is_deaf_until_selected_gets_its_setup_before_any_question():
    with FakeSupply() as supply:
        supply.selected = False
        with heating(supply, setup=["INST:NSEL 6"]):
            assert supply.commands[:4] == ["OUTP OFF", "INST:NSEL 6", "OUTP OFF", "*IDN?"]
        supply.selected, supply.on = False, True
        assert meter(supply, setup=["INST:NSEL 6"]).switch_off() and not supply.on


def test_a_check_proves_off_and_zero_without_any_power():
    with FakeSupply() as supply, Running(meter(supply), bench("electrical", FREQUENCY_HZ, checking=True)) as run:
        run.more_rows(1)
    assert "OUTP OFF switches the output off, and a level of zero gives no power" in run.notices("info")
    assert "OUTP ON" in supply.commands and len(supply.powers) == 1 and not supply.on


@pytest.mark.slow
@pytest.mark.parametrize("checking", [True, False])
@pytest.mark.parametrize(
    ("ignored", "commands", "text"),
    [
        ((), {"off": "OUTPUT:STOP"}, "refuses OUTPUT:STOP"),
        ((), {"off": "*OPC?"}, r"still on after \*OPC"),
        (("SOUR:VOLT",), {}, r"gives 12\.5 W at a level of zero"),
    ],
)
def test_an_off_or_a_zero_that_does_nothing_is_refused(checking, ignored, commands, text):
    with FakeSupply() as supply:
        supply.volts, supply.ignored = 5.0, ignored
        run = Running(meter(supply, commands=commands), bench("electrical", FREQUENCY_HZ, checking), {})
        with pytest.raises(InputError, match=text), run:
            run.until(lambda: False)
        assert supply.output_v() == 0


def test_power_from_an_output_that_says_off_is_announced(monkeypatch):
    monkeypatch.setattr(heater, "DECAY_S", 0.0)
    with FakeSupply() as supply, Running(meter(supply), bench("electrical", FREQUENCY_HZ)) as run:
        supply.replies |= {"MEAS:VOLT?": "4", "MEAS:CURR?": "2"}
        assert re.search("MAY STILL BE ON.*gives 8 W", run.until(lambda: run.notices("fault"))[0])


def decisions(steps):
    """Whether heating is allowed at each of (time, heartbeat's arguments, amperes), after a healthy start."""
    guard = Interlock(Excitation(**LIMITS))
    found = []
    for frames, (time_s, monitor, amperes) in enumerate([(0.0, {}, 1.0), *steps]):
        current = ChannelReading(problem="overload") if amperes is None else ChannelReading(amperes)
        state = heartbeat(**{"received": frames} | monitor)
        found.append(guard.objection(state, {"voltage_v": ChannelReading(1.0), "current_a": current}, time_s) is None)
    return found[1:]


def test_frames_that_arrive_but_cannot_be_used_do_not_keep_the_heater_on():
    assert decisions([(1.0 * i, {"bad": i - 1}, 1.0) for i in range(1, 7)]) == [True] * 4 + [False] * 2


def test_heating_stops_when_the_supply_gives_no_readings():
    assert decisions([(1.0, {}, None), (3.5, {}, None), (4.0, {}, 1.0)]) == [True, False, True]


def test_a_hot_wall_must_cool_before_heating_resumes_and_ends_a_parts_heating_for_good():
    hottest = [333.0, 333.2, 330.0, float("nan"), 328.0]
    assert decisions([(0.1, {"hottest_k": k}, 1.0) for k in hottest]) == [True, False, False, False, True]
    steps = [{"part": 1, "hottest_k": 340.0}, {"part": 1}, {"part": 2}]
    assert decisions([(0.1, monitor, 1.0) for monitor in steps]) == [False, False, True]


def test_a_part_whose_verdict_is_late_is_not_heated_for_long_past_its_time_limit():
    assert decisions([(0.1, {"part": 1, "elapsed_s": s}, 1.0) for s in (19.0, 21.0, 22.5)]) == [True, True, False]


def test_a_part_of_a_flush_recipe_is_not_heated():
    assert decisions([(1.0, {"part": 1, "method": "flush"}, 1.0), (1.5, {"part": 2}, 1.0)]) == [False, True]


def test_a_reading_over_its_limit_stops_the_heating_for_good():
    assert decisions([(0.1, {}, 6.2), (0.2, {}, -6.4), (0.3, {}, 0.0)]) == [True, False, False]
