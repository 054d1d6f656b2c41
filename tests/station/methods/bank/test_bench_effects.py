"""The effects of a real bench, from their `[simulator]` keys to the pictures."""

import numpy as np
import pytest
from scipy.ndimage import map_coordinates

from support.banks import FINS, PAINTED, SLAB, bank, bank_text, flush, flush_text
from support.simulated import PAINTED_BENCH, POOR_CAMERA, UNPAINTED_BENCH, simulate_part
from tubewatch.drivers.simulator.bank_scene import BankScene
from tubewatch.drivers.simulator.pose import Pose
from tubewatch.station.methods.bank.scene import bank_rig, bank_scene
from tubewatch.station.methods.flush.scene import flush_rig

LUMPED = {"flow_model": "lumped", "room_loss_w_m2k": 0.0, "cells": 40}
WARM = LUMPED | {"room_c": 10.0, "valve_opens_s": 99.0, "heating_starts_s": 99.0}
"""A part at rest, 10 K above the room."""
EXACT = {"noise_k": 1e-9, "kelvin_per_count": 0.005}
SECONDS_PER_METRE = 16.8e-6 * (998.2 * 4184 + 2700 * 900) / (0.012 * 4184)


def pictures(rig, times, part=1):
    """Rises over 20 °C. The drive starts at 1 s."""
    scene, found = BankScene((flush_rig if rig.method.kind == "flush" else bank_rig)(rig), 1.0, part), []
    for time_s in times:
        scene.advance(time_s)
        found.append(scene.picture() - 293.15)
    return np.array(found, float)


def emissivity(rig, part=1):
    return pictures(rig, [0.0], part)[0] / 10 + 1


def arrival_s(**keys):
    """The mean time at which each pixel takes the step."""
    return 0.04 * (1 - pictures(flush(4, simulator=LUMPED | {"cells": 20} | keys), np.arange(0.02, 7, 0.04)) / 10).sum(
        axis=0
    )


def test_a_finned_core_is_bare_and_reflects_the_room():
    seen = emissivity(flush(8, fins=FINS, simulator=WARM))[:, 6:203]
    noses, fins = seen[7:43:5], seen[9:42:5]
    assert [noses.mean(), fins.mean()] == pytest.approx([0.15, 0.7], abs=0.01)
    assert noses.std(axis=1).min() > 0.008 and fins.std(axis=1).min() > 0.015


def test_radiance_and_not_temperature_is_what_a_grey_surface_mixes():
    keys = WARM | {"tube_emissivity": 0.3, "radiance_exponent": 4.0, "room_c": -20.0}
    expected = (0.3 * 293.15**4 + 0.7 * 253.15**4) ** 0.25 - 293.15
    assert pictures(flush(1, simulator=keys), [0.0])[0, 7, 50] == pytest.approx(expected, abs=1e-3)


def test_emissivity_slopes_evenly_along_each_tube():
    seen = emissivity(bank(30, simulator=WARM | {"emissivity_slope": 0.03}))[:, 4::7]
    slopes, middles = np.polyfit((np.arange(60) - 29.5) / 30, seen, 1)
    np.testing.assert_allclose(middles, 1, atol=1e-4)
    assert -0.03 <= slopes.min() < -0.02 and 0.02 < slopes.max() <= 0.03


def test_the_lags_of_paint_and_detector_add_to_the_mean_delay():
    plain = arrival_s()
    late = (arrival_s(paint_lag_s=[0.003, 0.025], detector_lag_s=0.012) - plain)[7:29:7, 20:130]
    assert np.ptp(late, axis=1).max() < 3e-4 and np.ptp(late[:, 0]) > 0.003
    assert late.min() >= 0.015 and late.max() <= 0.037
    np.testing.assert_allclose((arrival_s(paint_lag_s=0.03) - plain)[7, 20:130], 0.03, atol=2e-4)


def test_a_warm_part_is_washed_out_at_the_speed_of_the_heat_balance():
    keys = LUMPED | {"arrives_warm_k": 6.0, "power_w": 0.0, "cells": 120}
    rig = flush(1, simulator=keys | {"inlet_step_k": 0.0})
    left = pictures(rig, np.arange(0.01, 6, 0.02))[:, 7, 20:120] / 6
    expected = 0.003 * (np.arange(20, 120) - 4.5) * SECONDS_PER_METRE + 16.8e-6 * 2.43e6 / (2400 * 7 * 6.4e-3)
    np.testing.assert_allclose(0.02 * left.sum(axis=0), expected, atol=5e-3)


def test_a_slow_cycle_of_the_inlet_reaches_the_wall_whole():
    keys = LUMPED | {"inlet_cycle_k": 0.1, "inlet_cycle_s": 2000.0, "power_w": 0.0, "step_s": 5.0}
    np.testing.assert_allclose(pictures(bank(1, simulator=keys), [500, 1500])[:, 30, 4], [0.1, -0.1], atol=3e-4)


def test_even_parts_start_warm_and_get_the_opposite_step():
    rig = flush(1, simulator=LUMPED | {"alternate_steps": True, "step_s": 0.2})
    found = [pictures(rig, [0.0, 12.0], part)[:, 7, 50] for part in (1, 2, 3)]
    np.testing.assert_allclose(found, [[0, 10], [10, 0], [0, 10]], atol=1e-3)


def test_uneven_shares_of_the_current_keep_the_whole_power():
    keys = {"waveform": "levels", "levels": [1.0], "step_s": 1.0, "power_w": 300.0} | LUMPED
    even, uneven = (
        pictures(bank(12, SLAB, simulator=keys | {"current_spread": s}), [20.0])[0, 30, 4::7] for s in (0.0, 0.05)
    )
    assert uneven.sum() == pytest.approx(even.sum(), rel=1e-4) and 0.05 < np.ptp(uneven / even) < 0.105


def test_a_pose_turns_tilts_and_distorts_about_the_middle():
    def nominal(point, **pose):
        return Pose((61, 81), **pose).nominal(np.array(point, float)[:, None])[:, 0]

    np.testing.assert_allclose(nominal([30, 50], turn_rad=np.pi / 2), [40, 40])
    np.testing.assert_allclose(nominal([-0.5, -0.5], distortion=-0.03), [30 - 30.5 / 0.97, 40 - 40.5 / 0.97])
    top, bottom = (nominal([row, 50], keystone=(0.04, 0.0))[1] - 40 for row in (-0.5, 60.5))
    assert top / bottom == pytest.approx(1.04, abs=1e-3)


@pytest.mark.parametrize("part", [1, 2])
def test_a_misplaced_core_lies_at_its_true_corners(part):
    camera = EXACT | {"shape": [90, 230], "blur_sigma_px": 1.5}
    core = {"corners_px": [[25, 15], [25, 215], [60, 15], [60, 215]]}
    keys = UNPAINTED_BENCH | WARM | PAINTED
    found = simulate_part(flush_text(8, fins=FINS, core=core, camera=camera, simulator=keys), 0.04, part)
    cover = (found.frames[0] - 283.15) / 10
    # Half a tube, which is half a pixel, lies beyond the first and the last axis.
    edges = found.corners + np.outer([-1, -1, 1, 1], [0.5, 0])
    np.testing.assert_allclose(map_coordinates(cover, edges.T, order=1), 0.25, atol=0.02)
    assert 1 < abs(found.corners - core["corners_px"]).max() < 10


def test_turned_regions_keep_their_width_and_lean_by_the_turn():
    rig = bank(1, camera={"shape": [60, 20]}, regions=[{"name": "a", "rows": [0, 60], "columns": [8, 12]}],
               simulator=WARM | {"misplace_deg": 5.0})  # fmt: skip
    cover, turn = emissivity(rig), bank_rig(rig).pose(1).turn_rad
    np.testing.assert_allclose(cover.sum(axis=1), 4 / np.cos(turn), atol=0.01)
    assert np.polyfit(np.arange(60), cover @ np.arange(20) / 4, 1)[0] == pytest.approx(np.tan(turn), rel=0.02)
    assert abs(turn) > 0.01


@pytest.mark.parametrize("build", [bank, flush])
def test_a_part_can_have_another_number_of_tubes_or_lie_a_tube_off(build):
    faults = [{"extra_tubes": 1, "parts": 2}, {"extra_tubes": -1, "parts": 3}, {"shift_px": [7, 7], "parts": 4}]
    rig = build(3, camera={"shape": [60, 160]}, simulator=WARM | {"faults": faults})
    across = [emissivity(rig, part)[np.s_[30, 4:33:7] if build is bank else np.s_[7:36:7, 50]] for part in range(1, 5)]
    np.testing.assert_allclose(across, [[1, 1, 1, 0, 0], [1, 1, 1, 1, 0], [1, 1, 0, 0, 0], [0, 1, 1, 1, 0]], atol=1e-3)


def test_a_second_pass_warms_from_the_far_end_and_later():
    rig = flush(3, core={"passes": [2, 1]}, simulator=LUMPED)
    picture = pictures(rig, [2.5])[0]
    assert picture[7, 10] > picture[7, 130] > picture[21, 130] > picture[21, 10]
    assert [tube.flow for tube in flush_rig(rig).production.truth()] == pytest.approx([0.012, 0.012, 0.024])


def test_a_heated_core_warms_along_one_pass_and_back_along_the_next():
    keys = LUMPED | {"waveform": "levels", "levels": [1.0], "power_w": 100.0, "step_s": 2.0}
    rig = flush(2, core={"passes": [1, 1]}, simulator=keys).model_copy(update={"method": bank().method})
    film_k, each_k, along = 125 / (2400 * 7 * 6.4e-3), 50 / (0.012 * 4184), (np.array([38, 104]) - 4.5) * 3 / 400
    expected = film_k + each_k * np.array([along, 2 - along])
    np.testing.assert_allclose(pictures(rig, [30.0])[0][[7, 14]][:, [38, 104]], expected, rtol=0.01)


def test_the_flow_meter_reads_the_whole_flow():
    scene = bank_scene(bank(4, simulator={"flow_meter_gain": 1.02, "faults": [{"tubes": "T01", "flow": 0.5}]}))
    assert scene.readings()["flow_kg_s"] == pytest.approx(1.02 * 3.5 * 0.012)


def test_stripes_run_down_columns_and_flicker_moves_the_whole_picture():
    camera = EXACT | {"stripes_k": 0.2, "flicker_k": 0.05, "shape": [4, 400]}
    frames = simulate_part(bank_text(1, camera=camera, simulator=WARM | {"room_c": 20.0}), 8.0).frames
    assert np.ptp(frames, axis=1).max() == 0
    assert [frames.mean(axis=(0, 1)).std(), frames.mean(axis=(1, 2)).std()] == pytest.approx([0.2, 0.05], rel=0.15)


def test_a_simulated_part_comes_with_its_power_and_its_truth():
    keys = PAINTED_BENCH | {"flow_model": "laminar", "power_w": 80.0, "cells": 30}
    part = simulate_part(bank_text(2, camera=POOR_CAMERA, simulator=keys), 2.4)
    assert part.frames.shape[0] == len(part.times_s) == 60
    assert np.interp([1.9, 2.1], part.power_times_s, part.power_w) == pytest.approx([0, 80], rel=0.02)
    assert [*part.flow, *part.h] == pytest.approx([0.012, 0.012, 2180, 2180], rel=0.03)
