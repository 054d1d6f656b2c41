import dataclasses
from types import SimpleNamespace

import numpy as np
import pytest

from support.banks import bank, bank_text
from support.recorded import statuses
from support.stepping import SteppedStation
from tubewatch.station.inspection.parts import PartCycle
from tubewatch.station.inspection.pipeline import Pipeline
from tubewatch.station.inspection.window import Outcome, Window
from tubewatch.station.methods.method import method_of
from tubewatch.station.rig.catalog import RigCatalog, fingerprint
from tubewatch.station.sources.streams import merge_key
from tubewatch.stream.messages import Frame
from tubewatch.stream.raw import Control
from tubewatch.stream.requests import AbortPart, StartPart
from tubewatch.stream.results import Result
from tubewatch.stream.state import State

SECOND_STARVED = [{"tubes": "T02", "flow": 0.5, "parts": [2]}]


def line(faults=SECOND_STARVED, limit_s=5.0, **simulator):
    """Parts are heated for 4 s, 1.5 s apart."""
    simulator |= {"faults": faults, "heating_limit_s": 4.0}
    regions = [{"name": f"T0{i + 1}", "rows": [14, 74], "columns": [14 + 14 * i, 19 + 14 * i]} for i in range(4)]
    limits = {"time_limit_s": limit_s}
    return bank(parts={"trigger": "heating"}, limits=limits, simulator=simulator, regions=regions)


def recording(rig, seconds):
    return sorted(rig.camera.record(method_of(rig).scene(rig), seconds), key=merge_key)


def results(rig, entries):
    rigs = RigCatalog(None, rig, {})
    pipeline = Pipeline(rigs, Control("begin", rigs.name_of(None)), parts_done=0)
    return [out.result for entry in entries for out in pipeline.take(entry) if isinstance(out, Outcome)]


def verdicts(rig, entries):
    return [result for result in results(rig, entries) if result.final]


def changed_frames(messages, change):
    return [dataclasses.replace(m, counts=change(m)) if isinstance(m, Frame) else m for m in messages]


@pytest.mark.slow
def test_each_heated_part_gets_one_verdict_and_none_before_it():
    rig = line()
    found = results(rig, recording(rig, 17))
    assert [(r.part, r.verdict) for r in found if r.final] == [(1, "pass"), (2, "fail"), (3, "pass")]
    assert {r.verdict for r in found if not r.final} <= {"unknown"}
    assert statuses(next(r for r in found if r.verdict == "fail")) == ["ok", "starved", "ok", "ok"]


@pytest.mark.slow
def test_nothing_of_one_part_reaches_the_next():
    after_bad, after_good = line(), line(faults=[])
    third = [verdicts(rig, recording(rig, 17))[2] for rig in (after_bad, after_good)]
    assert third[0].regions == third[1].regions


@pytest.mark.slow
def test_a_tube_on_its_limit_is_waited_for_until_the_time_limit():
    rig = line([{"tubes": "T02", "flow": 0.85}], limit_s=3.0)
    first = verdicts(rig, recording(rig, 6))[0]
    assert first.time_ns / 1e9 - 1.5 == pytest.approx(3.0, abs=0.3) and "undecided" not in statuses(first)


@pytest.mark.slow
def test_a_part_a_few_pixels_off_is_located():
    rig = line(faults=[])
    [part] = verdicts(rig, changed_frames(recording(rig, 6), lambda frame: np.roll(frame.counts, 3, axis=1)))
    assert (part.verdict, part.summary["shift_columns_px"]) == ("pass", 3)
    assert part.regions[0].h_w_m2k == pytest.approx(2400, rel=0.03)


def test_a_part_that_is_requested_while_it_still_cools_is_located_once_it_is_heated():
    regions = [{"name": f"T0{i + 1}", "rows": [0, 60], "columns": [12 + 7 * i, 17 + 7 * i]} for i in range(4)]
    simulator = {"arrives_warm_k": 6.0, "misplace_deg": 2.0, "faults": [{"shift_px": [0, 2]}]}
    rig = bank(parts={"trigger": "request"}, simulator=simulator, regions=regions)
    window = Window(rig)
    cycle = PartCycle(rig.parts, window, count=0)
    list(cycle.start(window, None, None))
    outcomes = [outcome for message in recording(rig, 5.5) for outcome in cycle.take(message, hurry=True)]
    assert not outcomes and cycle.shift == (0, 2)


def test_a_part_too_far_off_is_refused():
    rig = line(faults=[])
    [part] = verdicts(rig, changed_frames(recording(rig, 6), lambda frame: np.roll(frame.counts, 7, axis=1)))
    assert part.verdict == "unknown" and "seat it again" in part.warnings[0]


@pytest.mark.slow
def test_a_camera_restart_aborts_the_part():
    rig = line()
    entries = [
        dataclasses.replace(m, stamp=dataclasses.replace(m.stamp, segment=1))
        if isinstance(m, Frame) and m.stamp.time_ns > 1.7e9
        else m
        for m in recording(rig, 11.5)
    ]
    first, second = verdicts(rig, entries)
    assert (first.verdict, first.warnings[0], second.verdict) == ("unknown", "the camera restarted", "fail")


@pytest.mark.slow
def test_a_shutter_correction_as_a_part_is_announced_does_not_cost_it():
    rig = line(faults=[])
    messages = [
        dataclasses.replace(m, stamp=dataclasses.replace(m.stamp, segment=1))
        if isinstance(m, Frame) and m.stamp.time_ns > 0.9e9
        else m
        for m in recording(rig, 5)
    ]
    at = next(i for i, m in enumerate(messages) if isinstance(m, Frame) and m.stamp.time_ns > 0.8e9)
    [part] = verdicts(rig, [*messages[:at], Control("start_part", fingerprint(rig), serial="A"), *messages[at:]])
    assert (part.serial, part.verdict) == ("A", "pass")


@pytest.mark.slow
def test_a_serial_number_that_comes_early_names_the_next_part_to_be_heated():
    rig = line(limit_s=3.0, gap_s=4.0)
    messages = recording(rig, 15)
    at = next(i for i, m in enumerate(messages) if m.stamp.time_ns > 7.5e9)  # The first part is judged, and still hot.
    first, second = (Control("start_part", fingerprint(rig), serial=serial) for serial in "AB")
    parts = verdicts(rig, [first, *messages[:at], second, *messages[at:]])
    assert [(part.serial, part.verdict) for part in parts] == [("A", "pass"), ("B", "fail")]


@pytest.mark.slow
def test_requests_start_and_abort_parts_and_switch_recipes(tmp_path):
    common = {"parts": {"trigger": "request"}}
    (tmp_path / "strict.toml").write_text(bank_text(**common, limits={"flow_min_kg_s": 0.02}))
    (tmp_path / "rig.toml").write_text(bank_text(**common, recipes={"strict": "strict.toml"}))
    with SteppedStation(tmp_path, tmp_path / "rig.toml") as station:
        station.wait_for(State, lambda state: state.phase == "running")
        assert "did you mean strict?" in station.ask(StartPart("A", "strct")).text
        assert not station.ask(StartPart("A\nB")).ok and not station.ask(AbortPart()).ok
        for number, request in enumerate([StartPart("<b>/#+"), StartPart("B", "strict")], 1):
            assert station.ask(request).part == number
            station.wait_for(Result, lambda result, number=number: result.final and result.part == number)
        assert station.ask(StartPart("C")).ok
        station.ask(AbortPart())
    parts = station.store.parts()
    assert [(p.serial, p.recipe, p.verdict) for p in parts] == [
        ("<b>/#+", None, "pass"),
        ("B", "strict", "fail"),
        ("C", None, "unknown"),
    ]
    assert station.store.rig(parts[1].rig) == (tmp_path / "strict.toml").read_text()
    assert set(station.store.picture(parts[0]).maps) == {"temperature_k", "h_w_m2k"}


@pytest.mark.slow
def test_a_part_keeps_its_verdict_though_the_next_is_heated_before_its_fit_is_in():
    def only_when_waited_for(fit):
        return SimpleNamespace(done=lambda: False, result=fit, cancel=lambda: True)

    rig = line()
    entries, rigs = [Control("hurry"), *recording(rig, 9)], RigCatalog(None, rig, {})
    pipeline = Pipeline(rigs, Control("begin", rigs.name_of(None)), parts_done=0, fitter=only_when_waited_for)
    late = [out.result for entry in entries for out in pipeline.take(entry) if isinstance(out, Outcome)]
    assert late == verdicts(rig, entries) and [(part.part, part.verdict) for part in late] == [(1, "pass")]
    assert pipeline.cycle.count == 2
