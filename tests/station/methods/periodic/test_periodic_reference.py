"""Recordings made by others: a real camera's, and an independent solver's."""

import json

import numpy as np
import pytest

from support.shared import reference
from tubewatch.station.offline.analysis import last_outcome
from tubewatch.station.rig import load_rig


def analysed(case):
    folder = reference(f"cases/{case}")
    return last_outcome(load_rig(folder / "rig.toml")), json.loads((folder / "truth.json").read_text())


@pytest.mark.slow
def test_the_wave_along_a_real_rod_is_measured_through_its_shutter_spikes():
    outcome, truth = analysed("real-rod")
    amplitude, lag = (outcome.maps()[name][0] for name in ("amplitude_k", "phase_lag_rad"))
    assert {column: amplitude[int(column)] for column in truth["amplitude_k"]} == pytest.approx(
        truth["amplitude_k"], rel=0.035
    )
    assert np.degrees(lag[20] - lag[0]) % 360 == pytest.approx(truth["lag_deg_from_column_0_to_20"], abs=2)


@pytest.mark.slow
@pytest.mark.parametrize("case", ["round-tubes", "bank", "bank-rough", "bank-entrance", "bank-finned", "bank-quick"])
def test_another_solvers_banks_come_back_within_their_uncertainty(case):
    outcome, truth = analysed(case)
    for found, true in zip(outcome.result.regions, truth["regions"], strict=True):
        assert abs(found.h_w_m2k - true["h_w_m2k"]) < 4 * found.h_std_w_m2k < 0.08 * true["h_w_m2k"]
        assert abs(found.flow_kg_s - true["flow_kg_s"]) < 4 * found.flow_std_kg_s < 0.12 * true["flow_kg_s"]
        assert true["status"] in (None, found.status)
