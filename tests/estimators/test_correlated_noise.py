"""Recordings that were smoothed before export: the scatter of the answers must match their stated uncertainty."""

import numpy as np
import pytest
from scipy import ndimage
from scipy.signal import lfilter

from support.fins import AIR_K, PVC, annular_fin, cooled, fed
from support.inserts import Specimen, truth
from tubewatch.estimators import InverseEstimator, LockIn, Picture, Region, Sheet, SteadyFin, SteadySettings
from tubewatch.estimators.correlated_noise import coarse_noise, variance_inflation

SMOOTHINGS = {"white": (0, 0, 0), "in time": (3, 0, 0), "in space": (0, 1, 1), "in both": (2, 1.5, 1.5)}


def filmed(kelvin, step_s, noise_k, sigmas, seed=0):
    noise = ndimage.gaussian_filter(np.random.default_rng(seed).normal(0, noise_k, kelvin.shape), sigmas, mode="wrap")
    return [Picture(i * step_s, frame) for i, frame in enumerate(kelvin + noise)]


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


def test_an_autoregressive_series_counts_as_one_plus_rho_over_one_minus_rho():
    assert variance_inflation(lfilter([1], [1, -0.8], np.random.default_rng(0).normal(size=40_000))) == pytest.approx(
        9, rel=0.15
    )


@pytest.mark.parametrize("sigma", [0, 0.7, 1, 2])
def test_the_noise_before_a_blur_is_recovered_under_a_smooth_signal(sigma):
    signal = 30 * np.exp(-np.hypot(*np.indices((120, 160)) + 20) / 60)
    noise = ndimage.gaussian_filter(np.random.default_rng(0).normal(0, 0.05, signal.shape), sigma)
    assert coarse_noise(signal + noise) == pytest.approx(0.05 if sigma else 0, rel=0.3)


@pytest.mark.parametrize("sigma", [0, 1, 4])
@pytest.mark.parametrize(("periods", "per_period"), [(3, 200), (10, 60)])
def test_lock_in_amplitudes_scatter_as_stated(sigma, periods, per_period):
    wave = 300 + 0.5 * np.cos(2 * np.pi * np.arange(periods * per_period) / per_period)
    found = fed(LockIn(1.0), filmed(np.tile(wave[:, None, None], (1, 16, 16)), 1 / per_period, 0.1, (sigma, 0, 0)))
    assert rms(found.amplitude_k - 0.5) == pytest.approx(found.amplitude_std_k, rel=0.25)


@pytest.mark.parametrize("sigmas", SMOOTHINGS.values(), ids=SMOOTHINGS)
def test_a_coolings_regions_scatter_as_stated(sigmas):
    curve = AIR_K + 12 * np.exp(-np.arange(60) / 150)
    regions = [Region(f"{r}{c}", (r, r + 8), (c, c + 8)) for r in range(8, 56, 8) for c in range(8, 56, 8)]
    found = cooled(filmed(np.tile(curve[:, None, None], (1, 64, 64)), 0.1, 0.4, sigmas), PVC, regions).cooling.regions
    values, own = np.array([(one.h.value, np.sqrt(one.h.std**2 - one.h.common**2)) for one in found]).T
    assert 0.3 < values.std() / rms(own) < 1.4


@pytest.mark.parametrize("sigmas", SMOOTHINGS.values(), ids=SMOOTHINGS)
def test_a_steady_fins_sectors_scatter_as_stated(sigmas):
    sheet = Sheet(3e-4, 50, 5e-4)
    outline, kelvin, *_ = annular_fin(40, sheet, 0.008, 0.035, AIR_K + 30)
    regions = [Region(f"{r}{c}", (r, r + 16), (c, c + 16)) for r in (30, 100) for c in (30, 52, 76, 100)]
    pictures = filmed(np.tile(kelvin, (20, 1, 1)), 0.1, 0.1, sigmas)
    found = fed(SteadyFin(outline, sheet, SteadySettings(AIR_K, 2.0), regions), pictures)
    assert rms([(one.h.value - 40) / one.h.std for one in found.regions]) < 1.5
    assert rms(found.h[np.isfinite(found.h)] / 40 - 1) < 0.05


@pytest.mark.parametrize("sigmas", SMOOTHINGS.values(), ids=SMOOTHINGS)
def test_the_flux_maps_noise_is_as_stated(sigmas):
    specimen, maps = Specimen(), []
    for seed in (0, 1):
        estimator = InverseEstimator(specimen.settings(window_s=10.0), (specimen.rows, specimen.columns))
        estimator.add_samples("power_w", np.arange(10.0), np.full(10, specimen.power))
        result = fed(estimator, filmed(np.tile(truth(specimen)[0], (100, 1, 1)), 0.1, 0.05, sigmas, seed))
        assert not result.warnings
        maps.append(result.found)
    assert 0.4 < rms(maps[0].flux - maps[1].flux) / 2**0.5 / maps[0].flux_noise < 1.4
