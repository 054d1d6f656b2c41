"""The forward model against closed forms and published values."""

import numpy as np
import pytest
from scipy.optimize import brentq

from tubewatch.estimators import Bank, Fins, Fluid, Multiport, Round, Slab, Wall
from tubewatch.estimators.bank.drives import joule_heating
from tubewatch.estimators.bank.model import BankModel
from tubewatch.estimators.bank.parameters import Column, blank
from tubewatch.estimators.lockin.series import Bins
from tubewatch.estimators.periodic import courses

COPPER, ALUMINIUM, WATER = Wall(390, 8930, 385), Wall(200, 2700, 900), Fluid(998.2, 4184, 0.598, 0.001)
S = 2j * np.pi * 0.05
FLAT = Multiport(7, 2e-3, 1.2e-3, 0.4e-3, 0.4e-3)


def outer(bank, hs, rate=None, edges=(0.149, 0.151)):
    """K per W of one tube at 0.05 Hz, as [tube, bin]."""
    x = blank(bank, len(hs))
    x[:, Column.H] = np.log(hs)
    if rate:
        x[:, Column.RATE] = np.log(rate)
    covered = np.ones((len(hs), len(edges) - 1), bool)
    return (
        BankModel(bank, joule_heating(np.ones(len(hs))), np.array(edges), np.array([S]), covered).solve(x).outer[..., 0]
    )


@pytest.mark.parametrize(
    ("h", "amplitude", "lag"), [(500, 0.130474, 68.366), (4000, 0.042358, 17.542), (20000, 0.0090377, 3.666)]
)
def test_a_round_copper_tube_gives_the_check_values(h, amplitude, lag):
    # They are for 0.3 m with no conduction along it: the middle of a tube that is four times as long.
    found = 4 * outer(Bank(Round(0.006, 0.008), COPPER, 1.2, boiling=True), [h], edges=(0.59, 0.61))[0, 0]
    assert abs(found) == pytest.approx(amplitude, rel=2e-5)
    assert -np.degrees(np.angle(found)) == pytest.approx(lag, abs=0.001)


@pytest.mark.parametrize(("watts", "kelvin", "h"), [(9.7, 0.35, 4764), (11.2, 1.17, 1133)])
def test_the_worked_points_of_leblay_give_their_h(watts, kelvin, h):
    bank = Bank(Round(0.006, 0.008), COPPER, 1.2, boiling=True)
    found = brentq(lambda h: 4 * watts * abs(outer(bank, [h], edges=(0.59, 0.61))[0, 0]) - kelvin, 100, 1e5)
    assert found == pytest.approx(h, abs=1)


def test_a_multiport_section_counts_the_metal_of_its_webs():
    assert (FLAT.metal_area, FLAT.wetted_perimeter) == pytest.approx((7 * (2.4 * 2.0 - 2.4) * 1e-6, 7 * 6.4e-3))


def test_a_round_wall_too_large_for_plain_bessel_functions_answers_like_a_slab():
    steel, s = Wall(15, 7900, 500), np.array([S, 100 * S])
    round_, flat = Round(2.0, 2.002).response(steel, s), Slab(1.0, 0.01, 0.001).response(steel, s)
    assert np.array(round_) == pytest.approx(np.array(flat), rel=1e-3)


@pytest.mark.parametrize("rate", [8.0, 50.0, 500.0])
def test_the_fluid_warms_along_the_tube_as_the_closed_form_says(rate):
    section, wall, h = Slab(0.016, 0.001, 0.0005), Wall(1.0, 7900, 500), 2000.0
    edges = np.linspace(0.06, 0.24, 19)
    z, m = (edges[1:] + edges[:-1]) / 2, np.sqrt(S / wall.diffusivity)
    admittance, uncooled = m * np.tanh(m * 0.0005), 1 / 0.3 / (S * 7900 * 500 * 16e-6)
    exchange = 0.032 * h * admittance / (h + admittance)
    total = exchange + S * 998.2 * 4184 * 16e-6
    fluid = uncooled * exchange / total * (1 - np.exp(-total * z / rate))
    expected = uncooled + h / (h + admittance) / np.cosh(m * 0.0005) * (fluid - uncooled)
    assert outer(Bank(section, wall, 0.3, WATER), [h], rate, edges)[0] == pytest.approx(expected, rel=2e-3)


def test_fins_join_tubes_as_a_dense_solve_of_the_strips_equations_says():
    hs, m = np.array([2400.0, 900.0, 3000.0]), np.sqrt(S / ALUMINIUM.diffusivity)
    strip = 200 * 1e-4 * 0.016 / 1.25e-3 * m
    matrix = np.diag(S * 2700 * 900 * FLAT.metal_area + hs * FLAT.wetted_perimeter)
    matrix += np.diag([1, 2, 1]) * strip / np.tanh(m * 0.008) - (np.eye(3, k=1) + np.eye(3, k=-1)) * strip / np.sinh(
        m * 0.008
    )
    bank = Bank(FLAT, ALUMINIUM, 0.3, boiling=True, fins=Fins(0.008, 1e-4, 1.25e-3, 0.016))
    assert outer(bank, hs)[:, 0] == pytest.approx(np.linalg.solve(matrix, np.full(3, 1 / 0.3)), rel=6e-3)


@pytest.mark.parametrize("span_s", [1.0, 5.0, 20.0])
@pytest.mark.parametrize("constant_s", [0.1, 0.6, 5.0])
def test_the_transient_drive_gives_a_first_order_lag_its_step_response(span_s, constant_s):
    times = np.arange(-0.495, span_s, 0.01)
    log = Bins(times, 0 * times, 1 + 0 * times, 0 * times, 7.0 * (times[:, None] > 0))
    built = courses.transient(log, *courses.switch_on(log, None), span_s, None)
    found = built.courses_at(log, 0.0) @ (1 / (1 + built.nodes * constant_s)).view(float)
    expected = -7 * np.expm1(-np.maximum(times, 0) / constant_s)
    assert np.std(found - expected) < 3e-4 * expected.max()
