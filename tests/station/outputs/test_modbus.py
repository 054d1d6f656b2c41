import itertools
import math
import socket
import struct
import time

import pytest

from support.plant import ModbusRefusal, Plc, free_port
from support.station import wait_until
from tubewatch.drivers.instruments.valve import PlcValve
from tubewatch.stream.requests import Acknowledge, StartPart
from tubewatch.stream.state import Alarm, Health, SourceHealth, Tally


@pytest.fixture
def plc(monitor):
    port = free_port()
    with monitor.outputs(f"modbus.port = {port}"), Plc(port, unit=255) as client:
        client.wait(ready=1)
        yield client


def test_a_plc_starts_parts_and_reads_their_verdicts(monitor, plc):
    for number, (verdict, code) in enumerate([("pass", 1), ("fail", 2), ("unknown", 3)], 1):
        plc.start("Nr é/1 ".encode(), recipe=2)
        assert plc.status().items() >= {"ready": 0, "busy": 1, "done": 0, "passed": 0, "verdict": 0}.items()
        plc.wait(part=number)
        assert plc.read(500, ">H") == (0,)
        monitor.finish(verdict)
        plc.wait(busy=0, done=1, passed=verdict == "pass", verdict=code, part=number)
        assert plc.read(500, ">2H") == (1, 0)
        assert plc.read(1000, ">2f", function=4) == pytest.approx((2400, math.nan), nan_ok=True)
        assert plc.read(2000, ">f") == pytest.approx((0.0125,))
        plc.write(100, 0)
        assert plc.status().items() >= {"done": 0, "passed": 0}.items()
    assert monitor.requests == [StartPart("Nr é/1", "large")] * 3


def test_a_start_written_again_and_again_starts_one_part_which_can_be_aborted(monitor, plc):
    for _ in range(5):
        plc.write(100, 1)
    plc.write(101, 1)
    plc.wait(done=1, verdict=3, part=1)
    assert monitor.requests.count(StartPart()) == 1


@pytest.mark.slow
def test_a_stalled_or_silent_monitor_takes_the_pass_away(monitor, plc):
    monitor.part("pass")
    plc.wait(passed=1)
    monitor.change(phase="stalled")
    assert plc.wait(phase=3)["passed"] == 0
    monitor.change(phase="running")
    plc.wait(passed=1)
    monitor.beating = False
    frozen = plc.wait(phase=0)
    assert (frozen["passed"], frozen["ready"], frozen["verdict"]) == (0, 0, 3)
    assert plc.status()["heartbeat"] == frozen["heartbeat"]
    assert math.isnan(plc.read(1000, ">f")[0])


@pytest.mark.parametrize(("serial", "recipe"), [(b"\xff\xfe", 0), (b"A1", 3)])
def test_a_start_that_makes_no_sense_is_refused_and_done(monitor, plc, serial, recipe):
    plc.start(serial, recipe)
    plc.wait(done=1, refused=1, passed=0, verdict=3)
    assert monitor.requests == []


def test_only_the_command_registers_can_be_written(plc):
    for function, data, code in [(6, (5, 1), 2), (6, (136, 1), 2), (5, (100, 0xFF00), 1), (3, (2999, 5), 2)]:
        with pytest.raises(ModbusRefusal, match=f"^{code}$"):
            plc.ask(function, struct.pack(">HH", *data))


def test_alarms_are_counted_and_acknowledged(monitor, plc):
    alarms = Alarm("a", "medium", "", 0, True, False), Alarm("b", "high", "", 0, True, False, shelved_until_ns=1)
    monitor.change(alarms=alarms, tally=Tally(70_000, 2, 1))
    wait_until(lambda: plc.read(10, ">4H3I") == (1, 1, 2, 2, 70_000, 2, 1))
    plc.write(102, 1)
    assert wait_until(lambda: monitor.requests) == [Acknowledge(user="modbus")]


def test_a_port_in_use_is_reported_and_taken_once_it_is_free(monitor, caplog):
    monitor.change(tally=Tally(passed=0x10002))
    with socket.create_server(("127.0.0.1", 0)) as squatter:
        port = squatter.getsockname()[1]
        with monitor.outputs(f"modbus = {{port = {port}, word_order = 'little'}}"):
            wait_until(lambda: f"cannot listen on 127.0.0.1:{port}" in caplog.text)
            squatter.close()
            with Plc(port) as plc:
                wait_until(lambda: plc.read(14, ">2H") == (2, 1))


def test_a_late_answer_to_one_start_is_not_taken_for_the_next(monitor, plc):
    with monitor.frozen():
        plc.start(b"first")
        plc.write(100, 0)
        plc.start(b"second")
    wait_until(lambda: monitor.requests)
    monitor.finish("pass")
    monitor.change(tally=Tally(passed=1))
    wait_until(lambda: plc.read(14, ">I") == (1,))
    assert plc.status().items() >= {"done": 1, "refused": 1, "passed": 0}.items()


def test_one_request_may_write_the_start_and_read_the_signals(monitor, plc):
    monitor.part("pass")
    plc.wait(passed=1)
    registers = struct.unpack(">101H", plc.ask(23, struct.pack(">4HBH", 0, 101, 100, 1, 2, 1))[1:])
    assert (registers[3:6], registers[100]) == ((1, 0, 0), 1)


def test_the_warning_bit_goes_with_its_own_parts_verdict(monitor, plc):
    for number, warnings in enumerate([("check its paint",), ()], 1):
        plc.start()
        plc.wait(part=number)
        assert plc.read(20, ">H") == (0,)
        monitor.finish("pass", warnings)
        plc.wait(done=1)
        assert plc.read(20, ">H") == (len(warnings),)
        plc.write(100, 0)


def test_functions_that_have_no_data_here_are_refused_as_illegal(plc):
    requests = {7: "", 8: "0000a537", 11: "", 12: "", 17: "", 20: "0706000400010002", 24: "04de", 43: "0e0100"}
    for function, data in requests.items():
        with pytest.raises(ModbusRefusal, match=r"^1$"):
            plc.ask(function, bytes.fromhex(data))
    assert plc.status()["ready"]


@pytest.mark.slow
def test_a_plc_is_told_to_open_the_valve_only_while_a_part_is_seen(monitor):
    port = free_port()
    with monitor.outputs(f"modbus.port = {port}", PlcValve(driver="plc", delay_s=0.0)), Plc(port) as plc:

        def valve_is(wanted):
            monitor.change(health=Health((SourceHealth("camera", received=next(frames)),)), time_ns=time.time_ns())
            return plc.read(21, ">H") == (wanted,)

        frames = itertools.count()
        plc.wait(ready=1)
        for end in (lambda: monitor.finish("pass"), lambda: setattr(monitor, "beating", False)):
            assert valve_is(0)
            plc.start()
            wait_until(lambda: valve_is(1))
            end()
            wait_until(lambda: valve_is(0))
            plc.write(100, 0)
