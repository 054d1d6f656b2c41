"""The two-dimensional multiport cell, against limits that have closed forms and against the simulator's mesh."""

import numpy as np
import pytest

from tubewatch.drivers.simulator.sections import multiport_section
from tubewatch.estimators.bank.multiport_wall import MultiportCell
from tubewatch.estimators.materials import Wall

STEEL = Wall(15.0, 7900.0, 500.0)
ALUMINIUM = Wall(200.0, 2700.0, 900.0)
FREQUENCIES = np.array([0.05j, 0.3j, 6j, 40j, 2.0, -1 + 8j])


def slab(s, thickness):
    m = np.sqrt(s / STEEL.diffusivity)
    return STEEL.conductivity * m * np.tanh(m * thickness), 1 / np.cosh(m * thickness)


@pytest.mark.parametrize("h", [0.0, 3000.0, 1e5])
def test_a_wide_flat_port_is_a_slab_as_thick_as_its_wall(h):
    found = MultiportCell(20e-3, 1e-6, 1e-3, 1e-6, STEEL).response(FREQUENCIES, h)
    np.testing.assert_allclose(found, slab(FREQUENCIES, 1e-3), rtol=0.005, atol=0.004)


def test_a_tall_narrow_port_is_a_slab_half_as_thick_as_its_web():
    admittance, _ = MultiportCell(1e-6, 20e-3, 1e-6, 2e-3, STEEL).response(FREQUENCIES, 3000.0)
    np.testing.assert_allclose(admittance, slab(FREQUENCIES, 1e-3)[0], rtol=0.01)


def test_a_slowly_heated_wall_stores_heat_in_all_its_metal():
    admittance, ratio = MultiportCell(2e-3, 1.2e-3, 0.4e-3, 0.4e-3, ALUMINIUM).response(np.array([0, 1e-3j]), 2400.0)
    area, perimeter = 2.4e-3 * 2e-3 - 2e-3 * 1.2e-3, 6.4e-3
    np.testing.assert_allclose(admittance, [0, 1e-3j * 2700 * 900 * area / perimeter], rtol=1e-4)
    np.testing.assert_allclose(ratio, 1, rtol=1e-4)


def test_a_quickly_heated_wall_is_a_half_space():
    s = 2e4j
    admittance, ratio = MultiportCell(4e-3, 4e-3, 0.5e-3, 1e-3, STEEL).response(s)
    assert admittance == pytest.approx(np.sqrt(s * STEEL.conductivity * STEEL.volumetric_capacity), rel=0.03)
    assert abs(ratio) < 1e-3


@pytest.mark.parametrize("seed", range(6))
def test_any_cell_agrees_with_finite_volumes(seed):
    random = np.random.default_rng(seed)
    width, height, wall, web = random.uniform([0.8, 0.6, 0.2, 0.2], [3, 2.5, 0.8, 1.2]) * 1e-3
    h, s = random.uniform(500, 8000), 2j * np.pi * random.uniform(0.02, 0.5)
    mesh = multiport_section(1, width, height, wall, web, spacing=1e-6)
    stored = s * STEEL.volumetric_capacity * mesh.areas
    matrix = STEEL.conductivity * mesh.conduction + np.diag(stored + h * mesh.wetted)
    expected = np.linalg.solve(matrix, mesh.areas) @ mesh.outer / mesh.outer.sum()

    admittance, ratio = MultiportCell(width, height, wall, web, STEEL).response(s, h)
    found = (1 - ratio * h / (h + admittance)) / (s * STEEL.volumetric_capacity)
    assert found == pytest.approx(expected, rel=0.005, abs=0)


def test_a_cell_with_no_web_is_refused():
    with pytest.raises(ValueError, match="above zero"):
        MultiportCell(2e-3, 1e-3, 0.4e-3, 0.0, STEEL)
