"""The wall's response and the spectral solution, against closed forms and dense algebra."""

import math

import numpy as np
import pytest
from scipy import fft, linalg
from scipy.special import iv, ivp, kv, kvp

from tubewatch.estimators.inverse.basis import from_modes
from tubewatch.estimators.inverse.tikhonov import Tikhonov
from tubewatch.estimators.inverse.wall import HeatedTube

TUBE = HeatedTube(13e-3, 15e-3, 3.0, 15.0)
SHAPE, PITCH, POWER, NOISE = (15, 12), 2e-3, 3000.0, 0.01
PLAIN = POWER / (math.pi * 13e-3 * 3.0)


def wall_response(m, beta, tube=TUBE):
    """Outer and inner temperature per unit of inner flux, from the two boundary conditions."""
    radii = np.array([tube.outer_diameter, tube.inner_diameter]) / 2
    if beta:
        x = beta * radii
        values, slopes = np.array([iv(m, x), kv(m, x)]).T, beta * np.array([ivp(m, x), kvp(m, x)]).T
    else:
        values = (radii[:, None] / radii[0]) ** np.array([m, -m])
        slopes = values * [m, -m] / radii[:, None]
    return values @ np.linalg.solve(tube.conductivity * slopes, [0, 1])


def dense_matrices(order):
    """X and L on cells, summed from cosines. Neither acts on an even flux."""
    rows, columns = SHAPE
    turn = (np.arange(rows)[:, None] - np.arange(rows)) * math.tau / rows
    response, penalty = np.zeros((2, rows * columns, rows * columns))
    for m in range(rows // 2 + 1):
        for n in range(m == 0, columns):
            beta = n * math.pi / (columns * PITCH)
            along = np.cos(beta * (np.arange(columns) + 0.5) * PITCH)
            projection = np.kron(np.cos(m * turn) * (2 if m else 1) / rows, np.outer(along, along) / (along @ along))
            response += wall_response(m, beta)[0] * projection
            penalty += (math.hypot(m / 6.5e-3, beta) * 1e-3) ** order * projection
    return response, penalty


def noisy_map(response):
    angle, place = np.meshgrid(np.arange(SHAPE[0]) * math.tau / SHAPE[0], np.arange(SHAPE[1]), indexing="ij")
    flux = 4000 * np.exp(2 * (np.cos(angle - 1) - 1) - (place - 5) ** 2 / 6)
    return np.random.default_rng(1).normal(301 + (response @ flux.ravel()).reshape(SHAPE), NOISE)


def dense_solution(response, penalty, outer, weight):
    """Least squares over the flux and the level T0, on the cells that were seen."""
    seen, cells = np.isfinite(outer).ravel(), outer.size
    design = np.block([[response[seen] / weight, np.ones((seen.sum(), 1))], [penalty, np.zeros((cells, 1))]])
    data = np.concatenate([(outer.ravel()[seen] - 301) / weight, np.zeros(cells)])
    found = linalg.lstsq(design, data, cond=1e-12)[0]
    residual = (design @ found - data)[: seen.sum()] * weight
    return PLAIN + (found[:-1] - found[:-1].mean()).reshape(SHAPE), math.sqrt(np.mean(residual**2))


@pytest.mark.parametrize("tube", [TUBE, HeatedTube(0.02, 0.05, 1.0, 390.0)])
def test_each_modes_response_is_that_of_the_boundary_value_problem(tube):
    betas = np.array([0.0, 15.0, 400.0, 3000.0])
    outer, inner = tube.responses(25, betas)
    for m, n in list(np.ndindex(outer.shape))[1:]:
        assert (outer[m, n], inner[m, n]) == pytest.approx(wall_response(m, betas[n], tube), rel=1e-7, abs=0)


def test_modes_at_which_bessel_functions_overflow_see_a_half_space():
    betas = np.array([0.0, 1.0, 5e4, 5e5])
    outer, inner = TUBE.responses(2001, betas)
    assert np.isfinite(outer).all() and np.abs(outer[-1]).max() < 1e-100
    np.testing.assert_allclose(inner[-1], -1 / (15 * np.hypot(2000 / 6.5e-3, betas)), rtol=1e-3)


def test_a_thin_wall_drops_half_as_much_as_one_that_is_heated_from_outside():
    assert HeatedTube(1.0, 1.002, 1.0, 15.0).plain_drop(3e4) == pytest.approx(3e4 * 1e-3 / (2 * 15), rel=1e-3)


@pytest.mark.parametrize("order", [0, 1, 2])
@pytest.mark.parametrize("unseen", ["nothing", "holes", "a short arc", "a long arc"])
def test_the_spectral_solution_equals_a_dense_solve_and_leaves_the_noise(order, unseen):
    response, penalty = dense_matrices(order)
    outer = noisy_map(response)
    hidden = {
        "nothing": np.s_[:0],
        "holes": ([2, 7, 7], [3, 5, 6]),
        "a short arc": np.s_[9:13],
        "a long arc": np.s_[6:],
    }
    outer[hidden[unseen]] = np.nan
    found = Tikhonov(TUBE, SHAPE, PITCH, order, open_ends=False).solve(outer, POWER, NOISE, exact=True)
    flux, residual = dense_solution(response, penalty, outer, found.weight)
    np.testing.assert_allclose(found.flux, flux + 0 * outer, rtol=1e-9 if unseen == "nothing" else 2e-4)
    assert residual == pytest.approx(NOISE, rel=0.005)


@pytest.mark.parametrize("rows", [40, 41])
@pytest.mark.parametrize("harmonics", [1, 5, 10, 11, 21])
def test_a_truncated_spectrum_gives_the_map_that_scipy_does(harmonics, rows):
    spectrum = np.random.default_rng(0).normal(size=(harmonics, 14)).view(complex)
    expected = fft.idct(fft.irfft(spectrum, rows, axis=0, norm="ortho"), n=12, axis=1, norm="ortho")
    np.testing.assert_allclose(from_modes(spectrum, (rows, 12)), expected, atol=1e-12)


def test_an_even_map_gives_the_flux_of_the_power():
    found = Tikhonov(TUBE, (32, 32), PITCH).solve(np.random.default_rng(0).normal(301, NOISE, (32, 32)), POWER)
    np.testing.assert_allclose(found.flux, PLAIN, rtol=0.005)
    assert found.noise == pytest.approx(NOISE, rel=0.1)


def test_a_solution_outlives_the_next_solve():
    solver, outer = Tikhonov(TUBE, SHAPE, PITCH), noisy_map(dense_matrices(2)[0])
    first = solver.solve(outer, POWER)
    kept = first.fitted.copy()
    solver.solve(outer[::-1], POWER)
    np.testing.assert_array_equal(first.fitted, kept)
