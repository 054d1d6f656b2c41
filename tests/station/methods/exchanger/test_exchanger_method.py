"""The exchanger method from a rig file to its result."""

import shutil

import numpy as np
import pytest

from support.shared import ROOT
from tubewatch.replay_data.record import record
from tubewatch.station.offline.analysis import analyze, last_outcome
from tubewatch.station.rig import load_rig
from tubewatch.stream.errors import InputError

EXAMPLE = ROOT / "replay_data/exchanger"


def example(folder, changes, name="rig.toml"):
    path = shutil.copytree(EXAMPLE, folder / "example") / name
    text = path.read_text(encoding="utf-8")
    assert all(old in text for old in changes)
    for old, new in changes.items():
        text = text.replace(old, new)
    path.write_text(text, encoding="utf-8")
    return path


def simulated_nusselt(summary):
    return 0.524 * summary["reynolds"] ** 0.74 * summary["prandtl"] ** (1 / 3)


@pytest.mark.slow
def test_the_example_gives_back_the_law_that_it_was_simulated_with():
    outcome = last_outcome(load_rig(EXAMPLE / "rig.toml"))
    summary, (region,) = outcome.result.summary, outcome.result.regions
    assert (outcome.result.verdict, outcome.result.warnings, summary["operating_points"]) == ("pass", (), 5)
    assert summary["wilson_c_low"] < 0.524 < summary["wilson_c_high"] < 0.56
    assert summary["wilson_n_low"] < 0.74 < summary["wilson_n_high"] < 0.75
    assert summary["nusselt"] == pytest.approx(simulated_nusselt(summary), rel=0.005)
    assert np.nanmax(outcome.maps()["h_w_m2k"]) == region.h_w_m2k
    assert len(outcome.detail().plots[0].series[0].x) == 5


def test_parallel_flow_with_a_volume_meter_and_a_fixed_inlet_gives_it_too(tmp_path):
    changes = {
        "wall_mm": 'arrangement = "parallel"\nwall_mm',
        '"cold_flow_kg_s"': '"cold_flow_m3_s"',
        'inlet_channel = "cold_in_c"': "inlet_c = 18.0",
        "area_m2 = 0.6": "area_m2 = 0.3",
    }
    source = example(tmp_path, changes, "simulator.toml")
    summary = analyze(record(source, source.parent, 14)).summary
    assert summary["cold_flow_kg_s"] == pytest.approx(0.2, rel=0.001)
    assert summary["nusselt"] == pytest.approx(simulated_nusselt(summary), rel=0.01)


def test_while_the_flow_changes_there_are_nulls_and_no_pass():
    outcome = last_outcome(load_rig(EXAMPLE / "rig.toml"), until_s=43)
    result, (region,) = outcome.result, outcome.result.regions
    assert (result.verdict, region.status, region.h_w_m2k) == ("unknown", "no_data", None)
    assert result.summary["u_w_m2k"] is result.summary["hot_heat_w"] is result.summary["wilson_c"] is None
    assert "not steady" in result.warnings[0] and "too few operating points" in result.warnings[1]
    assert np.isnan(outcome.maps()["h_w_m2k"]).all()


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({'inlet_region = "Hot inlet"': 'inlet_region = "Inlet"'}, "not among"),
        ({'inlet_region = "Hot inlet"': ""}, "just one of inlet_region"),
        ({'"cold_in_c"': '"cold_in"'}, "ends in _c"),
        ({"hydraulic_diameter_mm = 6.0": "", "flow_area_mm2 = 150.0": ""}, "is the known side"),
        ({"flow_area_mm2 = 1000.0": "flow_area_mm2 = 1000.0\nh_w_m2k = 1.0"}, "is the unknown side"),
    ],
)
def test_a_rig_that_does_not_suit_is_refused(tmp_path, changes, words):
    with pytest.raises(InputError, match=words):
        analyze(example(tmp_path, changes))
