"""The monitor's logic, stepped in this process."""

import json

import pytest

from support.banks import bank_text
from support.recorded import recorded_bank, statuses
from support.shared import reference
from support.stepping import SteppedStation
from tubewatch.station.offline.analysis import analyze
from tubewatch.stream.requests import Play, SaveSetup, StartPart
from tubewatch.stream.results import Event, Result
from tubewatch.stream.schemas import results_of
from tubewatch.stream.state import Box, State


def test_a_silent_camera_stalls_the_station_after_two_seconds_and_no_pass_stands(tmp_path):
    with SteppedStation(tmp_path, bank_text()) as station:
        station.wait_for(Result, lambda result: result.verdict == "pass")
        station.paused = True
        station.run(1.8)
        assert station.state.phase == "running"
        station.run(0.6)
        assert station.state.phase == "stalled" and station.store.last_result().verdict == "unknown"
        assert "source:camera" in [alarm.id for alarm in station.state.alarms if alarm.active]
        station.paused = False
        station.wait_for(Result, lambda result: result.verdict == "pass")


def test_a_requested_part_is_judged_and_its_events_carry_the_monitors_time(tmp_path):
    with SteppedStation(tmp_path, bank_text(parts={"trigger": "request"})) as station:
        station.run(1)
        assert station.ask(StartPart("A1")).part == 1
        assert station.published(Event)[-1].wall_ns == pytest.approx(station.clock.time_ns(), abs=1e8)
        assert "still being measured" in station.ask(StartPart("A2")).text
        verdict = station.wait_for(Result, lambda result: result.final)
    assert (verdict.serial, verdict.verdict) == ("A1", "pass") and station.store.parts() == [verdict]


@pytest.mark.slow
@pytest.mark.parametrize("parts", [{}, {"parts": {"trigger": "heating"}}], ids=["continuous", "parts"])
def test_a_replay_stores_the_same_as_the_live_run(tmp_path, parts):
    rig = bank_text(simulator={"faults": [{"tubes": "T03", "flow": 0.5}]}, **parts)
    with SteppedStation(tmp_path, rig, record=True) as live:
        live.wait_for(Result, lambda result: result.verdict == "fail" and (result.part or 2) >= 2)
    with SteppedStation(tmp_path, None, replay=live.folder, store="again") as again:
        again.run_to_end()
    assert len(again.store.results()) > 0 and again.store.results().equals(live.store.results())
    assert again.store.parts() == live.store.parts()


@pytest.mark.slow
def test_a_replay_takes_another_rig_and_can_be_steered(tmp_path):
    rig = recorded_bank(tmp_path / "bank", method={"update_s": 2.0})
    with SteppedStation(tmp_path, rig, record=True) as first:
        first.run_to_end()
    assert first.store.last_result().regions == analyze(rig).regions
    wide = rig.with_name("wide.toml")
    wide.write_text(rig.read_text().replace("_tolerance = 0.15", "_tolerance = 0.6"))
    with SteppedStation(tmp_path, wide, replay=first.folder, store="again") as replay:
        replay.run_to_end()
        assert replay.ask(Play(paused=True, seek_s=4)).ok
        replay.run(1)
        assert (replay.state.playback.position_s, replay.state.playback.paused) == (4, True)
        assert replay.ask(Play(paused=False, speed=0, seek_s=0)).ok
        replay.run_to_end()
    assert replay.store.last_result().verdict == "pass"


@pytest.mark.slow
def test_an_alarm_comes_when_a_tube_leaves_its_limits_and_goes_when_it_returns(tmp_path):
    fault = {"frequency_hz": 0.25, "faults": [{"tubes": "T01", "flow": 0.5, "from_s": 10, "until_s": 40}]}
    method = {"frequency_hz": 0.25, "window_periods": 2, "update_s": 4.0}
    rig = recorded_bank(tmp_path / "bank", 68, fault, method=method, camera={"frame_rate_hz": 10.0})
    with SteppedStation(tmp_path, rig) as station:
        station.run_to_end()
    trail = [(e.kind, e.time_ns / 1e9) for e in station.store.events() if e.region == "T01" and e.alarm]
    assert trail[0][0] == "raised" and 10 < trail[0][1] < 26
    assert trail[-1][0] == "cleared" and 40 < trail[-1][1] < 70


def test_a_saved_set_up_reaches_the_file_and_the_measurement_and_outlasts_a_crash(tmp_path):
    boxes = tuple(Box(f"N{i}", (0, 60), (2 + 7 * i, 7 + 7 * i)) for i in range(4))
    with SteppedStation(tmp_path, "# Line 4\n" + bank_text()) as station:
        station.wait_for(Result)
        assert "outside the picture" in station.ask(SaveSetup((Box("far", (0, 60), (90, 95)),), 0.2, 0.2)).text
        assert station.ask(SaveSetup(boxes, 0.2, 0.2)).ok
        station.wait_for(Result, lambda result: result.regions[0].name == "N0" and result.regions[0].h_w_m2k)
        station.kill()
    with SteppedStation(tmp_path, tmp_path / "rig.toml") as station:
        assert station.wait_for(State).layout.regions == boxes
    assert any("The monitor died" in event.text for event in station.store.events())
    assert (tmp_path / "rig.toml").read_text().startswith("# Line 4\n")
    assert len({result.rig for result in results_of(station.store.results())}) == 2


@pytest.mark.slow
def test_the_quick_reference_case_gets_its_statuses(tmp_path):
    case = reference("cases/bank-quick")
    with SteppedStation(tmp_path, case / "rig.toml", settings=["method.update_s=4"]) as station:
        station.run_to_end()
    truth = json.loads((case / "truth.json").read_text())
    assert statuses(station.store.last_result()) == [tube["status"] for tube in truth["regions"]]
