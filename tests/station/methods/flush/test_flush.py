"""The flush method against the simulator, which shares no formula with it."""

import numpy as np
import pytest

from support.banks import FINS
from support.inspecting import inspect_flush
from support.simulated import POOR_CAMERA, UNPAINTED_BENCH

pytestmark = pytest.mark.slow
QUICK = {"cells": 80, "step_s": 0.04, "spread": 0.02}


def assert_honest(found, limit):
    errors, stds = found.errors("flow")
    assert np.nanmax(np.abs(errors)) < limit and np.nanmax(np.abs(errors / stds)) < 4


def test_a_finned_unpainted_core_out_of_place_has_each_fault_named():
    faults = [{"tubes": "T02", "flow": 0.7}, {"tubes": "T05", "flow": 0.0}, {"tubes": "T08", "h": 0.6}]
    keys = UNPAINTED_BENCH | QUICK | {"faults": faults, "misplace_px": 1.5, "fin_loss_w_m2k": 40.0}
    found = inspect_flush(7.0, tubes=9, fins=FINS, simulator=keys, camera=POOR_CAMERA)
    assert found.statuses == {"T02": "starved", "T05": "starved", "T08": "low_htc"}
    assert_honest(found, 0.07)
    assert "kept for T05" in found.result.summary["hypothesis_fluid_at_rest"]
    assert {plot.title for plot in found.outcome.detail().plots} >= {"Arrival along the tube"}


def test_a_tube_is_judged_against_its_own_pass():
    keys = QUICK | {"faults": [{"tubes": "T07", "flow": 0.65}]}
    found = inspect_flush(8.0, tubes=8, core={"passes": [5, 3]}, limits={"htc_tolerance": 0.5}, simulator=keys)
    assert found.statuses == {"T07": "starved"}
    assert_honest(found, 0.08)


def test_the_data_choose_the_lump_for_ports_that_mix():
    found = inspect_flush(6.0, simulator=QUICK | {"flow_model": "lumped", "h_w_m2k": 3000.0})
    assert {region.details["flow_model"] for region in found.result.regions} == {"developed"}
    assert_honest(found, 0.05)


@pytest.mark.parametrize(
    ("true", "told"),
    [
        ({"simulator": QUICK}, {"method": {"flow_model": "lumped"}}),
        ({"simulator": QUICK | {"faults": [{"flow": 0.5, "from_s": 1.8}]}}, {}),
    ],
    ids=["laminar ports taken for a lump", "a flow that changes"],
)
def test_physics_that_the_model_lacks_never_passes_and_fails_no_sound_tube(true, told):
    found = inspect_flush(6.0, told, **true)
    assert found.result.verdict == "unknown" and found.warns("No model fits")


def test_a_flickering_camera_and_a_part_that_is_still_cooling_spoil_no_cold_step():
    keys = QUICK | {"arrives_warm_k": 5.5, "inlet_step_k": -8.0, "valve_opens_s": 2.0, "flow_kg_s": 0.008}
    found = inspect_flush(6.5, tubes=6, fins=FINS, simulator=keys, camera={"flicker_k": 0.015})
    assert found.result.verdict == "pass"
    assert_honest(found, 0.07)


@pytest.mark.parametrize("seconds", [0.7, 1.1])
def test_a_front_that_has_not_passed_the_middle_gives_no_values(seconds):
    keys = QUICK | {"valve_opens_s": 1.0, "flow_kg_s": 0.008}
    found = inspect_flush(1.0 + seconds, tubes=4, fins=FINS, simulator=keys, camera={"flicker_k": 0.01})
    assert set(found.statuses.values()) == {"no_data"} and found.result.verdict == "unknown"
