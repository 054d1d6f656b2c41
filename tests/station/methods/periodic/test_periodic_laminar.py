"""The periodic method on laminar ports and a real bench, against the simulator."""

import numpy as np
import pytest

from support.banks import FINS, flush
from support.inspecting import inspect
from support.simulated import POOR_CAMERA

pytestmark = pytest.mark.slow
LAMINAR = {"flow_model": "laminar", "cells": 80, "step_s": 0.04, "spread": 0.02, "heating_starts_s": 1.503}
FAULTS = [{"tubes": "T01", "flow": 0.7}, {"tubes": "T04", "h": 0.65}]


def assert_honest(found, limit):
    errors, stds = found.errors("flow")
    assert np.abs(errors).max() < limit and np.abs(errors / stds).max() < 4


def test_laminar_ports_are_chosen_and_the_result_says_why():
    found = inspect(6.5, tubes=5, simulator=LAMINAR | {"faults": FAULTS})
    assert found.statuses == {"T01": "starved", "T04": "low_htc"}
    assert {region.details["flow_model"] for region in found.result.regions} == {"laminar"}
    assert found.result.summary["hypothesis_laminar_ports"].startswith("kept for all tubes")
    assert_honest(found, 0.04)


def test_laminar_ports_that_the_rig_calls_a_lump_do_not_pass_and_their_uncertainty_covers_the_error():
    found = inspect(6.5, {"method": {"flow_model": "lumped"}}, tubes=5, simulator=LAMINAR)
    assert found.result.verdict == "unknown" and not any(r.details["model_fits"] for r in found.result.regions)
    assert_honest(found, 1.0)


def test_fading_and_lagging_paint_and_a_poor_camera_change_no_status():
    keys = LAMINAR | {"faults": FAULTS, "emissivity_slope": 0.03, "paint_lag_s": [0.003, 0.025]}
    found = inspect(6.5, tubes=6, simulator=keys, camera=POOR_CAMERA)
    assert found.statuses == {"T01": "starved", "T04": "low_htc"}
    assert_honest(found, 0.08)


def test_a_finned_core_is_placed_and_heated():
    tables = {"method": {"kind": "periodic", "frequency_hz": 0.05}, "electrical": {"driver": "simulator"}}
    paint = {"tube_emissivity": 1.0, "fin_emissivity": 1.0, "patchy_paint": 0.0, "patchy_fins": 0.0}
    keys = LAMINAR | paint | {"faults": FAULTS[:1], "misplace_px": 1.0, "misplace_deg": 1.0}
    found = inspect(6.5, build=flush, tubes=6, fins=FINS, simulator=keys, tube={"heated_length_mm": 400.0}, **tables)
    assert found.statuses == {"T01": "starved"}
    assert_honest(found, 0.08)
