"""A real pipe whose flow was metered, and an independent solver's benches and cores."""

import json

import numpy as np
import pytest

from support.shared import reference
from tubewatch.station import analyze

pytestmark = pytest.mark.slow


def analysed(case):
    folder = reference(f"cases/{case}")
    return analyze(folder / "rig.toml"), json.loads((folder / "truth.json").read_text())


@pytest.mark.parametrize("run", "abc")
def test_two_sensors_on_a_real_pipe_give_its_metered_flow(run):
    result, truth = analysed(f"real-pipe-{run}")
    (pipe,) = result.regions
    assert abs(pipe.flow_kg_s - truth["flow_kg_s"]) < min(0.07 * truth["flow_kg_s"], 3 * pipe.flow_std_kg_s)
    assert pipe.h_w_m2k is None or abs(pipe.h_w_m2k - truth["gnielinski_h_w_m2k"]) < 2 * pipe.h_std_w_m2k


@pytest.mark.parametrize(
    ("case", "limit"), [("bench-laminar", 0.05), ("bench-all", 0.10), ("flush-bank", 0.06), ("flush-core", 0.07)]
)
def test_another_solvers_laminar_tubes_get_their_flows_and_statuses(case, limit):
    result, truth = analysed(case)
    usual = np.median([tube["flow_kg_s"] for tube in truth["regions"]])
    for found, true in zip(result.regions, truth["regions"], strict=True):
        assert found.status.replace("surface", "ok") == true["status"]
        assert abs(found.flow_kg_s - true["flow_kg_s"]) < min(limit * usual, 4 * found.flow_std_kg_s)
