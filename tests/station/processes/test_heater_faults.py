"""A short run of the fault injection in `benchmarks/heater_faults.py`, which also judges the times."""

import random

from support.banks import bank_text
from support.fake_instruments import FakeSupply
from support.fault_bench import FaultBench
from support.station import tubewatch, wait_until


def test_the_heat_goes_off_whatever_fails_and_a_frozen_driver_is_replaced(tmp_path):
    chance = random.Random(15)
    with FaultBench(tmp_path, dashboard=False) as bench:
        for fault in [("pixel", "NaN"), ("stall", "heartbeat"), ("cut", "device"), ("freeze", "monitor")]:
            bench.inject(*fault, chance)
            assert not bench.is_on(), fault
        bench.await_heat()
        bench.process("driver").suspend()
        bench.device.armed = False  # With no watchdog, only the supervisor is left to switch off.
        wait_until(lambda: "[electrical] is off, and reads back so" in bench.log)
        assert "The electrical makes no progress, and is killed" in bench.log and "Traceback" not in bench.log
        bench.await_heat()


def test_the_off_command_switches_off_and_says_when_it_cannot(tmp_path):
    limits = {"max_voltage_v": 10.0, "max_current_a": 6.0, "max_wall_temperature_c": 60.0}
    with FakeSupply() as supply:
        electrical = {"driver": "scpi", "resource": supply.resource, "excitation": limits}
        (rig := tmp_path / "rig.toml").write_text(bank_text(camera={"driver": "external"}, electrical=electrical))
        for stuck, code in ((False, 0), (True, 1)):
            supply.on, supply.stuck_on = True, stuck
            run = tubewatch("off", rig)
            assert (run.returncode, supply.on, "MAY STILL BE ON" in run.stderr) == (code, stuck, stuck)
