"""A camera's curve, noise and bad pixels."""

import numpy as np
import pytest

from tubewatch.estimators.camera_calibration import fit_counts, survey_isothermal


@pytest.mark.parametrize(
    "signal",
    [
        lambda kelvin: 6000 + 1.4e6 / np.expm1(1430 / kelvin),
        lambda kelvin: 900 + 2e8 / np.expm1(3300 / kelvin),
        lambda kelvin: 100 * kelvin,
        lambda kelvin: 1e-6 * kelvin**4,
    ],
    ids=["long wave", "mid wave", "linear", "total radiation"],
)
def test_the_curve_holds_between_its_points(signal):
    points, between = np.linspace(285, 355, 6), np.linspace(282, 358, 50)
    curve = fit_counts(signal(points), points)
    np.testing.assert_allclose(np.interp(signal(between), curve.counts, curve.kelvin), between, atol=0.03)


def test_noise_is_measured_apart_from_drift_and_each_kind_of_bad_pixel_is_found():
    random = np.random.default_rng(0)
    frames = 300 + 0.03 * random.standard_normal((60, 30, 40)) + 0.05 * random.standard_normal((30, 40))
    frames += np.linspace(0, 1, 60)[:, None, None]
    frames[:, 1, 2], frames[:, 5, 6] = np.nan, 300.5
    frames[:, 10, 11] += 0.3 * random.standard_normal(60)
    frames[:, 29, 39] += 2
    found = survey_isothermal(frames)
    assert np.argwhere(found.bad).tolist() == [[1, 2], [5, 6], [10, 11], [29, 39]]
    assert found.noise == pytest.approx(0.03, rel=0.02)
    assert found.pattern == pytest.approx(0.05, rel=0.15)


def test_a_sound_camera_has_no_bad_pixels_even_in_a_short_recording():
    assert not survey_isothermal(300 + 0.03 * np.random.default_rng(0).standard_normal((10, 120, 160))).bad.any()
