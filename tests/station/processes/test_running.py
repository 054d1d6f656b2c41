import json

import psutil
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from support.banks import bank_text
from support.recorded import recorded_bank, statuses
from support.shared import reference
from support.station import Station, tubewatch, wait_until
from tubewatch.station.offline.analysis import analyze
from tubewatch.stream.requests import Play, SaveSetup
from tubewatch.stream.results import Result
from tubewatch.stream.schemas import results_of
from tubewatch.stream.state import Box, State
from tubewatch.stream.store import Store

AT_ONCE = ["--speed", "max", "--exit", "--no-dashboard"]


def test_a_recording_streams_whole_and_ends_as_analyze_does(tmp_path):
    rig = recorded_bank(tmp_path / "bank")
    run = tubewatch("run", rig, *AT_ONCE, "--store", tmp_path / "run", "--record")
    assert run.returncode == 0 and "Verdict: FAIL" in run.stdout
    store = Store(tmp_path / "run")
    assert store.last_result().regions == analyze(rig).regions
    assert store.rig(store.last_result().rig) == rig.read_text(encoding="utf-8")
    assert [event.region for event in store.events() if event.kind == "raised"] == ["T02"]
    raw = pa.ipc.open_stream(next((tmp_path / "run" / "raw").iterdir()).read_bytes()).read_all()
    assert raw["topic"].to_pylist().count(b"frame") == 150
    assert tubewatch("export", tmp_path / "run", "--to", tmp_path / "all.parquet").returncode == 0
    assert pq.read_table(tmp_path / "all.parquet").equals(store.results())


def test_the_quick_reference_case_gets_its_statuses_through_run(tmp_path):
    case = reference("cases/bank-quick")
    assert tubewatch("run", case / "rig.toml", *AT_ONCE, "--store", tmp_path).returncode == 0
    truth = json.loads((case / "truth.json").read_text())
    assert statuses(Store(tmp_path).last_result()) == [tube["status"] for tube in truth["regions"]]


@pytest.mark.parametrize("parts", [{}, {"parts": {"trigger": "heating"}}], ids=["continuous", "parts"])
def test_a_live_run_stops_cleanly_and_its_replay_stores_the_same(tmp_path, parts):
    faults = {"faults": [{"tubes": "T03", "flow": 0.5}]}
    (tmp_path / "rig.toml").write_text(bank_text(camera={"speed": 4.0}, simulator=faults, **parts))
    with Station(tmp_path, "run", "rig.toml", "--no-dashboard", "--record") as live:
        live.wait_for(Result, lambda result: result.verdict == "fail" and (result.part or 2) >= 2)
        children = psutil.Process(live.process.pid).children()
        assert live.stop() == 0
    assert len(children) == 2 and not any(child.is_running() for child in children)
    assert "Traceback" not in live.log and live.store.events()[-1].text == "Stopped"
    (tmp_path / "rig.toml").unlink()
    assert tubewatch("replay", live.folder, *AT_ONCE, "--store", tmp_path / "again").returncode == 0
    again = Store(tmp_path / "again")
    assert len(again.results()) > 0 and again.results().equals(live.store.results())
    assert again.parts() == live.store.parts()


def test_a_replay_takes_another_rig_and_can_be_steered(tmp_path):
    rig = recorded_bank(tmp_path / "bank")
    tubewatch("run", rig, *AT_ONCE, "--store", tmp_path / "run", "--record")
    (tmp_path / "wide.toml").write_text(rig.read_text().replace("_tolerance = 0.15", "_tolerance = 0.6"))
    with Station(tmp_path, "replay", "run", "--rig", "wide.toml", "--speed", 0.01, "--no-dashboard") as replay:
        assert replay.ask(Play(paused=True, seek_s=4)).ok
        paused = replay.wait_for(State, lambda state: state.playback.position_s >= 4)
        assert (paused.playback.position_s, paused.playback.paused) == (4, True)
        assert replay.ask(Play(paused=False, speed=0, seek_s=0)).ok
        replay.wait_for(State, lambda state: state.phase == "ended")
    assert replay.store.last_result().verdict == "pass"


def test_an_alarm_comes_when_a_tube_leaves_its_limits_and_goes_when_it_returns(tmp_path):
    fault = {"frequency_hz": 0.25, "faults": [{"tubes": "T01", "flow": 0.5, "from_s": 10, "until_s": 40}]}
    method = {"frequency_hz": 0.25, "window_periods": 2, "update_s": 2.0}
    rig = recorded_bank(tmp_path / "bank", 75, fault, method=method, camera={"frame_rate_hz": 10.0})
    tubewatch("run", rig, *AT_ONCE, "--store", tmp_path / "run")
    trail = [(e.kind, e.time_ns / 1e9) for e in Store(tmp_path / "run").events() if e.region == "T01" and e.alarm]
    assert trail[0][0] == "raised" and 10 < trail[0][1] < 26
    assert trail[-1][0] == "cleared" and 40 < trail[-1][1] < 70


def test_a_saved_set_up_reaches_the_file_and_the_measurement(tmp_path):
    (tmp_path / "rig.toml").write_text("# Line 4\n" + bank_text(camera={"speed": 4.0}))
    boxes = tuple(Box(f"N{i}", (0, 60), (2 + 7 * i, 7 + 7 * i)) for i in range(4))
    with Station(tmp_path, "run", "rig.toml", "--no-dashboard") as station:
        station.wait_for(Result)
        assert "outside the picture" in station.ask(SaveSetup((Box("far", (0, 60), (90, 95)),), 0.2, 0.2)).text
        assert station.ask(SaveSetup(boxes, 0.2, 0.2)).ok
        station.wait_for(Result, lambda result: result.regions[0].name == "N0" and result.regions[0].h_w_m2k)
        station.child("monitor").kill()
        wait_until(lambda: any(event.kind == "gap" for event in station.store.events()))
        assert station.wait_for(State).layout.regions == boxes
    assert (tmp_path / "rig.toml").read_text().startswith("# Line 4\n")
    assert len({result.rig for result in results_of(station.store.results())}) == 2


def test_the_processes_stop_when_their_supervisor_is_killed(tmp_path):
    (tmp_path / "rig.toml").write_text(bank_text())
    with Station(tmp_path, "run", "rig.toml", "--no-dashboard") as station:
        children = psutil.Process(station.process.pid).children()
        station.process.kill()
        wait_until(lambda: all(not c.is_running() or c.status() == psutil.STATUS_ZOMBIE for c in children))
    assert station.store.events()[-1].text == "Stopped"


def test_with_an_empty_cache_the_kernels_are_compiled_before_ready(tmp_path):
    (tmp_path / "rig.toml").write_text(bank_text(method={"kind": "lock-in", "frequency_hz": 1.0}))
    cache = tmp_path / "cache"
    with Station(tmp_path, "run", "rig.toml", "--no-dashboard", env={"NUMBA_CACHE_DIR": str(cache)}) as station:
        compiled = set(cache.rglob("kernels.*"))
        station.wait_for(Result, lambda result: result.summary.get("peak_amplitude_k"))
        assert station.wait_for(State).health.sources[0].lost == 0
    assert compiled and set(cache.rglob("kernels.*")) == compiled
