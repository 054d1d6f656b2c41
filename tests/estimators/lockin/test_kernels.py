"""The lock-in's compiled loops against numpy."""

import numpy as np
import pytest

from tubewatch.estimators.lockin import kernels


@pytest.mark.parametrize("scale", [1 + 0j, 0.01 * np.exp(2j), -0.04 + 0j])
def test_polar_form_is_numpys_in_every_octant_and_on_the_axes(scale):
    random = np.random.default_rng(0)
    axes = np.array([1, 1j, -1, -1j, 1 + 1j, -1 - 1j])
    values = np.append(axes, np.exp(random.normal(0, 4, 5000) + 2j * np.pi * random.random(5000))).astype("c8")
    size, angle = values.real.copy(), values.imag.copy()
    kernels.to_polar(size, angle, complex(scale))
    np.testing.assert_allclose(size, np.abs(values * scale), rtol=1e-6)
    assert np.abs(np.angle(np.exp(1j * angle.astype(float)) / (values * scale))).max() < 1e-6
    assert np.abs(angle).max() <= np.float32(np.pi)


def test_an_unusable_pixel_has_no_angle_and_a_still_one_has_a_finite_one():
    size, angle = np.array([np.nan, 1, 0], "f4"), np.array([1, np.nan, 0], "f4")
    kernels.to_polar(size, angle, 1 + 0j)
    np.testing.assert_array_equal([size, angle], [[np.nan, np.nan, 0]] * 2)


@pytest.mark.parametrize(("bins", "pixels"), [(1, 3), (5, 4096), (16, 5000)])
def test_projections_are_matrix_products_whatever_is_left_of_a_tile(bins, pixels):
    random = np.random.default_rng(bins)
    reference, frames = random.integers(60_000, 60_003, pixels, np.uint16), random.integers(1, 30_000, bins)
    away = random.integers(0, 1000, (bins, pixels))
    weights, out = random.normal(size=(3, bins)).astype("f4"), np.ones((3, pixels), "f4")
    wrapped, spoilt = (frames[:, None] * reference + away).astype(np.uint16), np.zeros(pixels, np.uint8)
    kernels.project(out, weights, wrapped, frames * 60_000, frames, reference, spoilt, add=True)
    np.testing.assert_allclose(out, 1 + weights @ away, atol=0.01)
    kernels.combine(out, -weights, away.astype("f4"))
    np.testing.assert_allclose(out, 1, atol=0.01)
