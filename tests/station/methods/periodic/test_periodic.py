"""The periodic method against the simulator, which steps the heat equation and shares no formula with it."""

from pathlib import Path

import numpy as np
import pytest
import tomlkit

from support.banks import COPPER, MULTIPORT, ROUND, SLAB, STEEL, bank, bank_text
from support.inspecting import Inspection, inspect, messages_of, outcome_of
from tubewatch.station.rig import parse_rig
from tubewatch.stream.errors import InputError

FINS = {"height_mm": 8.0, "thickness_mm": 0.1, "pitch_mm": 1.25, "depth_mm": 16.0}
FAULTS = [{"tubes": "T01", "flow": 0.7}, {"tubes": "T02", "paint": 0.78}, {"tubes": "T04", "h": 0.7}]
FLAGGED = {"T01": "starved", "T02": "surface", "T04": "low_htc"}
ROUGH = {"jitter_s": 0.01, "dropped_frames": 0.05, "wild_frames": 0.02, "meter_ahead_s": 0.06}
ROUGH |= {"dead_pixels": 0.02, "saturated_pixels": 0.01, "nan_pixels": 0.01}


def quick(seconds=5.0, simulator=None, tubes=5, **tables):
    """From half a second before the switch-on."""
    keys = {"spread": 0.03, "faults": FAULTS, "heating_starts_s": 0.503} | (simulator or {})
    return inspect(seconds, tubes=tubes, simulator=keys, **tables)


def steady(seconds=80.0, simulator=None, camera=None, **tables):
    """Four periods of a bank that has settled."""
    keys = {"heating_starts_s": -20.0, "step_s": 0.125} | (simulator or {})
    return quick(seconds, keys, camera={"frame_rate_hz": 4.0, "meter_rate_hz": 20.0} | (camera or {}), **tables)


def assert_honest(found, h=0.02, flow=0.03):
    for quantity, limit in (("h", h), ("flow", flow)):
        errors, stds = found.errors(quantity)
        assert np.abs(errors).max() < limit and stds.max() < limit
        assert np.abs(errors / stds).max() < 4


@pytest.mark.slow
@pytest.mark.parametrize("run", [quick, steady])
@pytest.mark.parametrize(
    "tables",
    [
        {},
        {
            "section": SLAB,
            "wall": STEEL,
            "simulator": {"waveform": "square", "step_s": 0.05},
            "camera": {"meter_rate_hz": 100.0},
        },
        {"section": ROUND, "wall": COPPER, "simulator": {"h_w_m2k": 3000.0, "flow_kg_s": 0.02}},
        {"simulator": {"waveform": "sine-voltage"}},
        {"simulator": {"waveform": "levels", "levels": [0.0, 1.0, 0.2, 0.6]}},
        {"fins": FINS},
    ],
    ids=["multiport", "steel slab", "round copper", "sine voltage", "any waveform", "fins"],
)
def test_starved_fouled_and_badly_painted_tubes_are_told_apart(run, tables):
    found = run(**tables)
    assert (found.result.verdict, found.statuses) == ("fail", FLAGGED)
    assert found.result.regions[1].gain == pytest.approx(0.78, abs=0.02)
    assert found.result.summary["regime"] == ("transient" if run is quick else "steady")
    assert_honest(found)


@pytest.mark.slow
@pytest.mark.parametrize("run", [quick, steady])
@pytest.mark.parametrize(("entrance_mm", "model"), [(0.0, "developed"), (150.0, "developing")])
def test_the_data_choose_between_developed_and_developing_flow(run, entrance_mm, model):
    found = run(simulator={"entrance_mm": entrance_mm})
    details = found.result.regions[2].details
    assert details["flow_model"] == model and details["model_fits"]
    assert details.get("entrance_length_mm", 0.0) == pytest.approx(entrance_mm, rel=0.2)
    assert_honest(found)


@pytest.mark.slow
def test_the_meters_noise_is_in_a_quick_fits_uncertainty():
    keys = {"waveform": "sine-voltage", "faults": []}
    meters = ({"seed": seed, "meter_rate_hz": 20.0, "meter_noise": 0.03, "noise_k": 0.005} for seed in range(10))
    errors, stds = np.transpose([quick(4.0, keys, camera=meter).errors("flow") for meter in meters], (1, 0, 2))
    assert 0.4 < np.sqrt(np.mean((errors / stds) ** 2)) < 1.4


@pytest.mark.slow
def test_steel_webs_are_solved_in_two_dimensions():
    found = quick(wall=STEEL)
    assert found.result.summary["wall_model"] == "cell"
    assert_honest(found)


@pytest.mark.slow
def test_loss_to_the_room_is_not_taken_for_flow():
    slow = {"h_w_m2k": 600.0, "flow_kg_s": 0.004, "room_loss_w_m2k": 60.0}
    assert_honest(steady(simulator=slow, method={"room_loss_w_m2k": 60.0}))


@pytest.mark.slow
@pytest.mark.parametrize(("run", "every_s"), [(quick, 2.0), (steady, 27.0)])
def test_a_troubled_camera_on_its_own_clock_changes_no_status(run, every_s):
    found = run(camera=ROUGH | {"shutter_every_s": every_s})
    assert found.statuses == FLAGGED and found.warns("frozen")
    assert found.result.summary["clock_offset_s"] == pytest.approx(0.06, abs=0.01)
    assert_honest(found)


@pytest.mark.slow
@pytest.mark.parametrize("seconds", [120.0, 220.0])
def test_a_slow_meters_noise_is_not_taken_for_a_gain_of_the_whole_bank(seconds):
    keys = {"faults": [], "heating_starts_s": -100.0, "step_s": 0.5}
    assert_honest(steady(seconds, keys, {"frame_rate_hz": 1.0, "meter_rate_hz": 2.0}, method={"frequency_hz": 0.01}))


@pytest.mark.slow
def test_the_frequency_is_found_where_the_rig_is_a_little_off():
    found = steady(simulator={"frequency_hz": 0.053})
    assert found.result.summary["frequency_hz"] == pytest.approx(0.053, rel=0.005)
    assert_honest(found)


@pytest.mark.slow
@pytest.mark.parametrize("fault", [{"paint": 0.55}, {"current": 0.75}])
@pytest.mark.parametrize("tables", [{}, {"fins": FINS}], ids=["bare", "fins"])
def test_no_good_part_fails_for_its_paint_or_its_contacts(fault, tables):
    found = quick(simulator={"faults": [{"tubes": "T03"} | fault]}, **tables)
    assert (found.result.verdict, found.statuses) == ("pass", {"T03": "surface"})


@pytest.mark.slow
def test_a_tube_with_hardly_any_paint_is_not_failed_but_cannot_pass():
    found = quick(simulator={"faults": [{"tubes": "T03", "paint": 0.3}]})
    assert (found.result.verdict, found.statuses) == ("unknown", {"T03": "undecided"})


@pytest.mark.slow
def test_a_tube_with_no_current_between_fins_does_not_make_its_neighbours_look_overfed():
    found = quick(simulator={"faults": [{"tubes": "T03", "current": 0.0}]}, fins=FINS)
    assert set(found.statuses) == {"T03"} and found.result.regions[2].gain < 0.1
    errors, stds = found.errors("flow")
    assert np.abs(errors / stds).max() < 4


@pytest.mark.slow
@pytest.mark.parametrize(("run", "seconds"), [(quick, 1.6), (quick, 5.0), (steady, 80.0)])
def test_a_blocked_tube_is_starved(run, seconds):
    found = run(seconds, {"faults": [{"tubes": "T03", "flow": 0.0}]})
    assert found.statuses == {"T03": "starved"}
    assert found.result.regions[2].flow_kg_s < 0.001


@pytest.mark.slow
def test_a_stopped_pump_starves_every_tube_though_all_are_alike():
    assert list(quick(simulator={"faults": [{"flow": 0.0}]}).statuses.values()) == ["starved"] * 5


@pytest.mark.slow
@pytest.mark.parametrize("after_s", [5.0, 40.0])
def test_a_pump_that_stops_within_the_window_is_no_pass(after_s):
    found = steady(80.0 + after_s, {"faults": [{"flow": 0.0, "from_s": 80.0}]})
    assert found.result.verdict == "unknown" and found.warns("check the pump")


@pytest.mark.slow
@pytest.mark.parametrize("seconds", [1.35, 1.85])
def test_a_fast_flow_is_not_taken_for_a_blocked_tube_at_the_first_looks(seconds):
    keys = {"h_w_m2k": 2765.0, "flow_kg_s": 0.0187, "faults": []}
    found = quick(seconds, keys, section=ROUND, wall=STEEL)
    errors, stds = found.errors("flow")
    assert found.result.verdict != "fail" and not np.any(np.abs(errors) > 4 * stds)


@pytest.mark.slow
def test_a_flow_that_cannot_be_bounded_is_null_and_no_pass():
    found = quick(simulator={"flow_kg_s": [0.012, 0.012, 50.0, 0.012, 0.012], "faults": []})
    assert found.result.regions[2].flow_kg_s is None and found.warns("T03 warms too little")
    assert found.result.verdict != "pass"


@pytest.mark.slow
def test_a_wrong_direction_of_flow_fits_no_model_and_gives_no_verdict():
    found = quick(told={"tube": {"flow_towards": "top"}})
    assert found.result.verdict == "unknown" and found.warns("No model fits")
    assert not any(region.details["model_fits"] for region in found.result.regions)


@pytest.mark.slow
@pytest.mark.parametrize("run", [quick, steady])
def test_a_boiling_tube_is_judged_on_h_and_its_dry_out_is_placed(run):
    found = run(
        fluid={"boiling": True}, simulator={"h_w_m2k": 6000.0, "faults": [{"tubes": "T03", "dry_out_mm": 170.0}]}
    )
    dry = found.result.regions[2]
    assert found.statuses == {"T03": "low_htc"} and dry.flow_kg_s is None
    assert dry.details["dry_out_mm"] == pytest.approx(170, abs=2)
    along = found.outcome.maps()["h_w_m2k"][:, 18]
    assert along[[10, 55]] / found.truth[2].h == pytest.approx([1, 0.2], rel=0.06)


@pytest.mark.slow
def test_an_unknown_fluid_gives_capacity_rates_and_shares():
    messages, truth = messages_of(bank(5, simulator={"faults": FAULTS}), 5.0)
    tables = tomlkit.parse(bank_text(5)).unwrap() | {"fluid": {"name": "unknown"}}
    found = Inspection(outcome_of(parse_rig(tomlkit.dumps(tables), Path("bank.toml")), messages), truth)
    assert found.statuses == FLAGGED and found.result.regions[0].flow_kg_s is None
    rates = [region.details["capacity_rate_w_k"] for region in found.result.regions]
    assert rates == pytest.approx([4184 * tube.flow for tube in found.truth], rel=0.03)


def test_re_nu_the_correlations_and_the_banks_indices_stand_beside_the_values():
    keys = {"h_w_m2k": 5000.0, "flow_kg_s": 0.03, "faults": [], "spread": 0.0}
    found = quick(simulator=keys, section=ROUND, wall=COPPER, tolerances={"wall_thickness": 0.02})
    details, summary = found.result.regions[0].details, found.result.summary
    assert details["reynolds"] == pytest.approx(4 * 0.03 / (np.pi * 0.006 * 0.001), rel=0.03)
    assert details["nusselt"] == pytest.approx(5000 * 0.006 / 0.598, rel=0.01)
    assert details["gnielinski_in_range"] and not details["dittus_boelter_in_range"]
    assert summary["flow_total_kg_s"] == pytest.approx(0.15, rel=0.03) and summary["flow_uniformity"] > 0.99
    assert 0 < summary["h_budget_wall_thickness"] * 5000 <= 1.02 * details["h_rig_std_w_m2k"]
    titles = {plot.title for plot in found.outcome.detail().plots}
    assert {"h along the tube", "Nu against Re", "Wall temperature in time"} <= titles


@pytest.mark.parametrize(
    ("words", "tables"),
    [
        ("past tube.heated_length_mm", {"camera": {"pixel_size_mm": 5.0}}),
        ("is for multiport tubes", {"section": ROUND, "method": {"wall_model": "cell"}}),
        ("correct tube.flow_towards", {"regions": [{"name": "A", "rows": [0, 2], "columns": [0, 50]}]}),
    ],
)
def test_a_rig_that_contradicts_itself_is_refused_with_the_cure(words, tables):
    with pytest.raises(InputError, match=words):
        bank(**tables)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_no_healthy_tube_is_given_up_to_explain_the_others_entrance(seed):
    keys = {"h_w_m2k": 3286.0, "flow_kg_s": 0.0093, "entrance_mm": 52.0, "waveform": "sine-voltage", "faults": []}
    found = quick(1.3, keys, 14, section=SLAB, wall=COPPER, camera={"seed": seed})
    errors, stds = found.errors("h")
    assert found.result.verdict != "fail" and np.abs(errors / stds).max() < 4


@pytest.mark.slow
@pytest.mark.parametrize(
    ("section", "wall", "keys"),
    [
        (MULTIPORT, {}, {"flow_model": "laminar", "arrives_warm_k": 4.0}),
        (ROUND, STEEL, {"h_w_m2k": 5000.0, "flow_kg_s": 0.025, "arrives_warm_k": 0.7, "clamp_capacity_j_k": 2.0}),
    ],
    ids=["laminar", "turbulent"],
)
def test_a_warm_part_before_a_flickering_camera_gives_its_flow(section, wall, keys):
    keys = keys | {"heating_starts_s": 2.0, "faults": [], "cells": 80, "step_s": 0.04, "paint_lag_s": [0.003, 0.025]}
    found = quick(6.0, keys, section=section, wall=wall, camera={"flicker_k": 0.01})
    assert found.result.verdict == "pass" and np.abs(found.errors("flow")[0]).max() < 0.05
