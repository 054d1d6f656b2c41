"""The inverse method on frames of a finite-volume tube."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage

from support.inserts import BULK_K, Specimen, filmed, flux_errors, side_view, truth, views_at
from tubewatch.estimators.inputs import Picture
from tubewatch.estimators.inverse.estimator import InverseEstimator
from tubewatch.estimators.inverse.tikhonov import Tikhonov
from tubewatch.estimators.inverse.unwrap import View

STEEL = Specimen()
SPECIMENS = {  # with the limit of the flux's rms error
    "steel": (STEEL, 0.004),
    "copper": (replace(STEEL, conductivity=390.0, rise=15.0), 0.015),
    "small titanium": (Specimen(5e-3, 6e-3, 7.0, 8000.0, margin=3e-3), 0.005),
    "large and thick": (Specimen(40e-3, 50e-3, 45.0, 1500.0, 10.0, margin=0.02), 0.007),
    "thin": (Specimen(19.6e-3, 20e-3, 15.0, 800.0), 0.003),
    "coarse pixels": (replace(STEEL, rows=48, columns=48), 0.006),
}


def assert_h_is_covered(specimen, found):
    _, flux, rise = truth(specimen)
    for columns in np.repeat(np.eye(6, dtype=bool), specimen.columns // 6, axis=1):
        cells, h = np.ix_(found.seen_rows, columns), found.patch(found.seen_rows, columns).h
        assert abs(h.value - flux[cells].mean() / rise[cells].mean()) < 2 * h.std < 0.06 * h.value


def from_the_side(specimen, degrees, slant_loss=0.0, **settings):
    views = views_at(specimen, degrees)
    return filmed(specimen, [side_view(specimen, view, slant_loss) for view in views], views=views, **settings)


@pytest.mark.slow
@pytest.mark.parametrize("name", SPECIMENS)
@pytest.mark.parametrize("degrees", [(), range(0, 360, 60), (20,)], ids=["unwrapped", "six views", "one camera"])
def test_flux_and_h_come_back_for_other_materials_and_sizes(name, degrees):
    specimen, limit = SPECIMENS[name]
    result = from_the_side(specimen, degrees, 2.0) if degrees else filmed(specimen, [truth(specimen)[0]])
    assert result.warnings == ()
    assert flux_errors(specimen, result)[0] < (limit if len(degrees) != 1 else 2 * limit + 0.005)
    assert_h_is_covered(specimen, result.found)
    assert np.nanstd(result.found.inner_temperature - truth(specimen)[2]) < 0.03
    assert 360 * result.found.seen_rows.mean() == pytest.approx(60 if len(degrees) == 1 else 360, abs=8)


@pytest.mark.parametrize("order", [0, 1, 2])
@pytest.mark.parametrize(("noise", "frames", "limit"), [(0.0, 2, 0.005), (0.02, 16, 0.005), (0.1, 4, 0.02)])
def test_every_order_finds_the_noise_by_itself(order, noise, frames, limit):
    result = filmed(STEEL, [truth(STEEL)[0]], frames, noise, order=order)
    rounding = 0.01 / math.sqrt(12)
    assert result.found.noise == pytest.approx(
        math.hypot(noise, rounding) / math.sqrt(frames if noise else 1), rel=0.05
    )
    assert flux_errors(STEEL, result)[0] < limit


@pytest.mark.slow
@pytest.mark.parametrize(
    "degrees", [range(0, 360, 30), range(0, 360, 90), range(0, 360, 120), (0, 50, 115, 170, 235, 300), (0, 60, 120)]
)
def test_other_sets_of_views_serve(degrees):
    assert flux_errors(STEEL, from_the_side(STEEL, degrees))[0] < 0.006


@pytest.mark.parametrize("step", [90, 120])
def test_paint_that_dims_at_a_slant_is_reported_and_widens_the_uncertainty(step):
    result = from_the_side(STEEL, range(0, 360, step), slant_loss=2.0)
    assert "take six views" in result.warnings[0]
    assert_h_is_covered(STEEL, result.found)


@pytest.mark.parametrize("degrees", [(), range(0, 360, 60)], ids=["unwrapped", "six views"])
def test_a_stated_blur_is_undone(degrees):
    views = views_at(STEEL, degrees)
    sharp = [side_view(STEEL, view) for view in views] or [truth(STEEL)[0]]
    blurred = [ndimage.gaussian_filter(picture, 1.5, mode=["wrap", "reflect"]) for picture in sharp]
    stated, unstated = (filmed(STEEL, blurred, views=views, blur=pixels * STEEL.pixel) for pixels in (1.5, 0))
    assert flux_errors(STEEL, stated)[0] < 0.006 < 0.01 < flux_errors(STEEL, unstated)[0]


def test_views_of_a_drifting_camera_are_levelled():
    views = views_at(STEEL, range(0, 360, 60))
    result = filmed(STEEL, [side_view(STEEL, view) + 0.05 * i for i, view in enumerate(views)], views=views)
    assert "differ by up to 0.25 K" in result.warnings[0] and flux_errors(STEEL, result)[0] < 0.004


def test_heat_that_crosses_the_ends_of_the_view_is_not_taken_for_flux():
    outer, flux, _ = truth(STEEL)
    errors = {}
    for open_ends in (True, False):
        found = filmed(STEEL, [outer], span=(0, 44), open_ends=open_ends).found
        errors[open_ends] = np.sqrt(np.nanmean((found.flux / flux - 1)[:, :44] ** 2))
        assert np.isnan(found.flux[:, 44:]).all()
    assert errors[True] < 0.01 < errors[False] / 2


def test_hot_and_saturated_pixels_are_left_out():
    outer = truth(STEEL)[0].copy()
    outer[10, 10] += 3
    outer[50, 70] -= 1
    outer[30:33, 20:23] = np.nan
    estimator, random = InverseEstimator(STEEL.settings(), outer.shape), np.random.default_rng(0)
    estimator.add_samples("power_w", np.array([0.0]), np.array([STEEL.power]))
    for number in range(16):
        counts = np.nan_to_num(100 * random.normal(outer, 0.02), nan=65535).round().astype(np.uint16)
        estimator.add_frame(Picture(number / 10, counts, 0.01, saturation=65535))
    result = estimator.result()
    np.testing.assert_array_equal(np.isnan(result.found.flux), outer != truth(STEEL)[0])
    assert result.warnings[0].startswith("2 cells") and flux_errors(STEEL, result)[0] < 0.004


def test_a_fixed_pattern_counts_as_noise_and_chipped_paint_is_pointed_out():
    outer = truth(STEEL)[0]
    patterned = filmed(STEEL, [np.random.default_rng(5).normal(outer, 0.015)])
    assert "fixed pattern" in patterned.warnings[0] and flux_errors(STEEL, patterned)[0] < 0.008
    chipped = outer.copy()
    chipped[14:20, 60:66] -= 0.5
    assert any("chipped paint" in warning for warning in filmed(STEEL, [chipped]).warnings)


@pytest.mark.parametrize("seed", range(3))
def test_the_stream_equals_a_batch_over_its_window_under_any_chunking(seed):
    random, outer = np.random.default_rng(seed), truth(STEEL)[0]
    times = np.sort(random.uniform(0, 9, 60))
    frames = np.round(100 * random.normal(outer, 0.02, (60, *outer.shape))).astype(np.uint16)
    frames[times < 3] += 40  # which must have left the window
    meter_times = np.arange(0, 10, 0.02)
    power = random.normal(STEEL.power, 5, len(meter_times))
    estimator = InverseEstimator(STEEL.settings(window_s=4.0, map_noise=0.004), outer.shape)
    estimator.add_frame(Picture(50.0, frames[0] + 99, 0.01))
    estimator.reset()
    sent = 0
    for time_s, frame in zip(times, frames, strict=True):
        upto = max(sent, np.searchsorted(meter_times, time_s + random.uniform(0.5, 2)))
        estimator.add_samples("power_w", meter_times[sent:upto], power[sent:upto])
        estimator.add_frame(Picture(time_s, frame, 0.01))
        sent = upto
        if random.random() < 0.1:
            estimator.result()
    result = estimator.result()

    end = (times[-1] // 0.5 + 1) * 0.5
    held = times >= end - 4
    metered = (meter_times >= times[held][0] // 0.5 * 0.5) & (meter_times < end)
    solver = Tikhonov(STEEL.tube, outer.shape, STEEL.pixel)
    batch = solver.solve(frames[held].mean(axis=0) / 100, power[metered].mean(), 0.004, exact=True)
    assert result.frames == held.sum()
    np.testing.assert_allclose(result.found.flux, batch.flux, rtol=1e-6)
    np.testing.assert_allclose(result.found.h, batch.flux / (batch.inner_temperature - BULK_K), rtol=1e-6)


@pytest.mark.parametrize(
    ("settings", "reason"),
    [
        ({"bulk": BULK_K + 5.8}, "too little temperature difference"),
        ({"map_noise": 1.0}, "no λ meets the stated noise"),
        ({"map_noise": 0.001}, "stated noise may be too low"),
        ({"bulk": None, "bulk_channel": "bulk_c"}, "no reading of bulk_c"),
        ({"frames": 0}, "no frame"),
    ],
)
def test_a_failed_assumption_gives_no_map_but_its_reason(settings, reason):
    result = filmed(STEEL, [truth(STEEL)[0]], **settings)
    assert result.found is None and reason in result.problem


@pytest.mark.parametrize(
    ("warming_k_s", "power", "reason"),
    [(0.3, STEEL.power, "not steady"), (0.0, 0.0, "not heated"), (0.0, math.nan, "no reading of the heating power")],
)
def test_a_tube_that_is_not_steadily_heated_gives_no_map(warming_k_s, power, reason):
    outer, random = truth(STEEL)[0], np.random.default_rng(0)
    estimator = InverseEstimator(STEEL.settings(), outer.shape)
    for time_s in np.arange(20) / 10:
        estimator.add_samples("power_w", np.array([time_s]), np.array([power]))
        estimator.add_frame(Picture(time_s, random.normal(outer + warming_k_s * time_s, 0.02)))
    assert estimator.result().found is None and reason in estimator.result().problem


def test_background_or_mirrored_views_give_no_map():
    views = views_at(STEEL, range(0, 360, 60))
    pictures = [side_view(STEEL, view) for view in views]
    off_axis = filmed(STEEL, pictures[:1], views=[View(0.0, views[0].axis_row + 10)])
    mirrored = filmed(STEEL, pictures, views=[View(-view.angle, view.axis_row) for view in views])
    assert "check the axis" in off_axis.problem and "check the axis" in mirrored.problem
