"""Emissivity, reflections and blur."""

import numpy as np
import pytest
from scipy import constants, integrate, ndimage

from tubewatch.estimators import optics


def planck(kelvin, band_um):
    def spectrum(um):
        return um**-5 / np.expm1(constants.h * constants.c / (um * 1e-6 * constants.k * kelvin))

    return integrate.quad(spectrum, *band_um, epsabs=0)[0]


@pytest.mark.parametrize("band_um", [(8.0, 14.0), (3.0, 5.0)])
def test_emitted_and_reflected_radiance_add_up_to_what_the_camera_reads(band_um):
    for surface, emissivity, room in np.random.default_rng(0).uniform((250, 0.2, 270), (900, 1, 330), (10, 3)):
        apparent = optics.apparent_kelvin(np.array(surface), emissivity, room, band_um)
        mixed = emissivity * planck(surface, band_um) + (1 - emissivity) * planck(room, band_um)
        assert planck(apparent, band_um) == pytest.approx(mixed, rel=1e-5)
        assert optics.surface_kelvin(apparent, emissivity, room, band_um) == pytest.approx(surface, abs=1e-3)


def test_a_picture_darker_than_the_reflection_alone_has_no_temperature():
    assert np.isnan(optics.surface_kelvin(np.array([280.0, np.nan, 0.0]), 0.1, 350.0)).all()


def test_deconvolution_restores_a_narrow_ridge_and_keeps_the_mean():
    true = 300 + np.tile(5 * np.exp(-(((np.arange(60) - 30) / 2.5) ** 2)), (40, 1))
    seen = ndimage.gaussian_filter(true, 1.5) + 0.02 * np.random.default_rng(0).standard_normal(true.shape)
    sharp = optics.deconvolve(seen, 1.5, 0.02)
    assert np.abs((seen - true).mean(axis=0)).max() > 1.1
    assert np.abs((sharp - true).mean(axis=0)).max() < 0.15
    assert sharp.mean(dtype=float) == pytest.approx(seen.mean(), abs=1e-4)


def test_unusable_pixels_stay_unusable_and_do_not_spread():
    ramp = 300 + 0.05 * np.indices((30, 40))[1]
    holed = ramp.copy()
    holed[5, 7] = holed[20] = np.nan
    sharp = optics.deconvolve(holed, 1.0)
    np.testing.assert_allclose(sharp, np.where(np.isnan(holed), np.nan, optics.deconvolve(ramp, 1.0)), atol=1e-3)
