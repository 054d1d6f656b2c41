import subprocess
import sys

import psutil
import pyarrow as pa
import pyarrow.parquet as pq

from support.banks import bank_text
from support.recorded import recorded_bank
from support.shared import ROOT
from support.station import Station, in_process, tubewatch, wait_until
from tubewatch.station.offline.analysis import analyze
from tubewatch.stream.results import Result
from tubewatch.stream.store import Store

AT_ONCE = ["--speed", "max", "--exit", "--no-dashboard"]
LOCK_IN = bank_text(method={"kind": "lock-in", "frequency_hz": 1.0})


def test_a_recording_streams_whole_and_ends_as_analyze_does(tmp_path):
    rig = recorded_bank(tmp_path / "bank", method={"update_s": 2.0})
    run = tubewatch("run", rig, *AT_ONCE, "--store", tmp_path / "run", "--record")
    assert run.returncode == 0 and "Verdict: FAIL" in run.stdout
    store = Store(tmp_path / "run")
    assert store.last_result().regions == analyze(rig).regions
    assert store.rig(store.last_result().rig) == rig.read_text(encoding="utf-8")
    assert [event.region for event in store.events() if event.kind == "raised"] == ["T02"]
    raw = pa.ipc.open_stream(next((tmp_path / "run" / "raw").iterdir()).read_bytes()).read_all()
    assert raw["topic"].to_pylist().count(b"frame") == 150
    assert in_process("export", tmp_path / "run", "--to", tmp_path / "all.parquet").returncode == 0
    assert pq.read_table(tmp_path / "all.parquet").equals(store.results())


def test_a_live_run_stops_cleanly_and_its_replay_stores_the_same(tmp_path):
    faults = {"faults": [{"tubes": "T03", "flow": 0.5}]}
    (tmp_path / "rig.toml").write_text(
        bank_text(camera={"speed": 4.0}, method={"update_s": 1.0}, simulator=faults, parts={"trigger": "heating"})
    )
    with Station(tmp_path, "run", "rig.toml", "--no-dashboard", "--record") as live:
        live.wait_for(Result, lambda result: result.verdict == "fail")
        children = psutil.Process(live.process.pid).children()
        assert live.stop() == 0
    assert len(children) == 2 and not any(child.is_running() for child in children)
    assert "Traceback" not in live.log and live.store.events()[-1].text == "Stopped"
    (tmp_path / "rig.toml").unlink()
    assert tubewatch("replay", live.folder, *AT_ONCE, "--store", tmp_path / "again").returncode == 0
    again = Store(tmp_path / "again")
    assert len(again.results()) > 0 and again.results().equals(live.store.results())
    assert again.parts() == live.store.parts()


def test_the_processes_stop_when_their_supervisor_is_killed(tmp_path):
    (tmp_path / "rig.toml").write_text(LOCK_IN)
    with Station(tmp_path, "run", "rig.toml", "--no-dashboard") as station:
        children = psutil.Process(station.process.pid).children()
        station.process.kill()
        wait_until(lambda: all(not c.is_running() or c.status() == psutil.STATUS_ZOMBIE for c in children))
    assert station.store.events()[-1].text == "Stopped"


KERNELS_AT_READY_AND_LATER = """
import sys
from support.stepping import SteppedStation
from tubewatch.estimators.lockin import kernels
from tubewatch.stream.results import Result

def compiled():
    return sum(len(getattr(kernel, "signatures", ())) for kernel in vars(kernels).values())

with SteppedStation(sys.argv[1], sys.argv[2]) as station:
    print(compiled())
    station.wait_for(Result, lambda result: result.summary.get("peak_amplitude_k"))
    print(compiled())
"""


def test_the_kernels_are_compiled_before_the_first_frame_is_taken(tmp_path):
    """In a new process, where no other test has called them."""
    command = [sys.executable, "-c", KERNELS_AT_READY_AND_LATER, tmp_path, LOCK_IN]
    at_ready, later = map(int, subprocess.check_output(command, cwd=ROOT / "tests").split())
    assert 0 < at_ready == later
