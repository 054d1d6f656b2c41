"""Master parts, retests and acknowledgements on a stepped line, whose parts 3, 4, 7 and 8 have a starved tube."""

import pytest
from msgspec.structs import replace

from support.banks import bank, bank_text
from support.station import in_process
from support.stepping import SteppedStation
from support.stores import MINUTE_NS, part, stored
from tubewatch.station.quality.masters import MasterChecks
from tubewatch.station.rig.catalog import RigCatalog
from tubewatch.stream.queries import PartQuery
from tubewatch.stream.requests import Acknowledge, StartPart
from tubewatch.stream.results import Result
from tubewatch.stream.state import State, Tally
from tubewatch.stream.store import Store

MASTERS = {"good": "OK-1", "bad": "NOK-1", "bad_tubes": ["T03"], "every_parts": 5, "block_pass": True}
LINE = {"parts": {"trigger": "request"}}


def measure(station, serial):
    station.run(2)
    assert station.ask(StartPart(serial)).ok
    result = station.wait_for(Result, lambda result: result.final)
    station.run(0.3)
    return result


def raised(station):
    return {alarm.id for alarm in station.state.alarms if alarm.active and alarm.id != "disk"}


@pytest.mark.slow
def test_a_shift_with_masters_and_retests(tmp_path):
    faults = [{"tubes": "T03", "flow": 0.5, "parts": [3, 4, 5]}]
    with SteppedStation(tmp_path, bank_text(**LINE, masters=MASTERS, simulator={"faults": faults})) as station:
        blocked = measure(station, "A")
        assert (blocked.verdict, station.state.part.verdict) == ("unknown", "unknown")
        assert blocked.warnings[0] == "No pass: the good master OK-1 has not been checked yet."
        assert raised(station) == {"master:OK-1", "master:NOK-1"}
        checks = [measure(station, serial) for serial in ("ok-1", "NOK-1")]
        assert [(one.serial, one.master, one.verdict) for one in checks] == [
            ("OK-1", "good", "pass"),
            ("NOK-1", "bad", "fail"),
        ]
        assert raised(station) == set()

        # An acknowledgement is of the part that the operator saw, and of no later one.
        measure(station, "B")
        seen_ns = next(alarm.since_ns for alarm in station.state.alarms if alarm.id == "limit:T03")
        measure(station, "C")
        assert "raised again" in station.ask(Acknowledge("limit:T03", "anna", seen_ns)).text
        assert station.ask(Acknowledge("limit:T03", "anna")).ok

        retest = measure(station, "B")
        assert (retest.verdict, retest.retest_of) == ("pass", 4)
        tally = Tally(passed=1, failed=2, unknown=1, serials=3, passed_first=0, passed_last=1)
        assert station.state.tally == tally
        passed = measure(station, "NOK-1")
        assert (passed.verdict, raised(station)) == ("unknown", {"master:OK-1", "master:NOK-1"})
    assert [(e.serial, e.user) for e in station.store.events() if e.kind == "acknowledged"] == [("C", "anna")]
    with SteppedStation(tmp_path, tmp_path / "rig.toml") as station:
        state = station.wait_for(State, lambda state: state.masters)
    problems = ["the check of the good master OK-1 is overdue", "the bad master NOK-1 did not fail"]
    assert (state.tally, [master.problem for master in state.masters]) == (tally, problems)
    run = in_process("masters", tmp_path / "rig.toml", station.folder)
    assert run.returncode == 1 and problems[1] in run.stdout
    assert in_process("audit", station.folder, "--to", tmp_path / "audit.csv").returncode == 0
    assert '"active, unacknowledged","active, acknowledged"' in (tmp_path / "audit.csv").read_text()


@pytest.mark.parametrize(("serial", "role"), [("OK-1", ("good", None)), ("A", (None, 1))])
def test_a_master_or_a_retest_that_a_crash_cuts_short_is_still_one(tmp_path, serial, role):
    with SteppedStation(tmp_path, bank_text(**LINE, masters=MASTERS)) as station:
        measure(station, "A")
        assert station.ask(StartPart(serial)).ok
        station.run(0.3)
        station.kill()
    with SteppedStation(tmp_path, tmp_path / "rig.toml") as station:
        assert station.wait_for(State).tally.serials == 1
    (last,) = station.store.find_parts(PartQuery(), 1)
    assert (last.part, last.verdict, (last.master, last.retest_of)) == (2, "unknown", role)


@pytest.mark.parametrize(
    ("minute", "tube", "block", "verdict"),
    [(61, "T03", True, "pass"), (63, "T03", True, "unknown"), (63, "T03", False, "pass"), (5, "T02", True, "unknown")],
)
def test_a_check_holds_for_its_hours_and_only_if_the_right_tube_failed(tmp_path, minute, tube, block, verdict):
    rig = bank(**LINE, masters={"bad": "NOK", "bad_tubes": ["T03"], "every_hours": 1.0, "block_pass": block})
    store = Store(stored(tmp_path, [replace(part(2, serial="NOK", **{tube: "starved"}), master="bad")]))
    checks = MasterChecks(RigCatalog(None, rig, {}), store, lambda serial: None)
    assert checks.review(replace(part(3), time_ns=minute * MINUTE_NS), rig).verdict == verdict
