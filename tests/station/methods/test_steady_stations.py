"""The inverse and exchanger methods in a running monitor."""

import pytest

from support.shared import ROOT
from support.stepping import SteppedStation
from tubewatch.station.offline.analysis import analyze
from tubewatch.stream.store import Store


@pytest.mark.parametrize("method", ["inverse", "exchanger"])
@pytest.mark.slow
def test_a_run_and_its_replay_store_what_analyze_gives(tmp_path, method):
    rig = ROOT / "replay_data" / method / "rig.toml"
    with SteppedStation(tmp_path, rig, record=True, store="run") as station:
        station.run_to_end()
    with SteppedStation(tmp_path, None, replay=station.folder, store="again") as replay:
        replay.run_to_end()
    run, analysed = Store(tmp_path / "run"), analyze(rig)
    assert Store(tmp_path / "again").results().equals(run.results())
    assert run.last_result().summary == pytest.approx(analysed.summary)
    assert [r.h_w_m2k for r in run.last_result().regions] == pytest.approx([r.h_w_m2k for r in analysed.regions])
