"""The inverse and exchanger methods in real stations."""

import pytest

from support.shared import ROOT
from support.station import tubewatch
from tubewatch.station.offline.analysis import analyze
from tubewatch.stream.store import Store


@pytest.mark.parametrize("method", ["inverse", "exchanger"])
def test_a_run_and_its_replay_store_what_analyze_gives(tmp_path, method):
    rig, at_once = ROOT / "replay_data" / method / "rig.toml", ("--speed", "max", "--exit", "--no-dashboard")
    assert tubewatch("run", rig, *at_once, "--record", "--store", tmp_path / "run").returncode == 0
    assert tubewatch("replay", tmp_path / "run", *at_once, "--store", tmp_path / "again").returncode == 0
    run, analysed = Store(tmp_path / "run"), analyze(rig)
    assert Store(tmp_path / "again").results().equals(run.results())
    assert run.last_result().summary == pytest.approx(analysed.summary)
    assert [r.h_w_m2k for r in run.last_result().regions] == pytest.approx([r.h_w_m2k for r in analysed.regions])
