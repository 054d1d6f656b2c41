"""Wilson fits, against laws that are known."""

import numpy as np
import pytest
from scipy import optimize, stats

from tubewatch.estimators.exchanger.wilson import fit_nusselt, fit_resistances, strays

HOT, COLD = (flows.ravel() for flows in np.meshgrid([200.0, 350.0, 500.0, 800.0], [150.0, 400.0, 900.0]))
REYNOLDS, PRANDTL = np.geomspace(3e3, 4e4, 7), np.linspace(7, 4, 7)
NUSSELT = 0.524 * REYNOLDS**0.74 * np.cbrt(PRANDTL)


def law(flows, rest, hot, cold, n):
    return rest + hot * flows[0] ** -n + cold * flows[1] ** -n


def test_a_free_exponent_and_its_errors_are_those_of_a_general_fit():
    resistances = np.random.default_rng(0).normal(law((HOT, COLD), 0.2, 60, 90, 0.7), 0.005)
    fit = fit_resistances({"hot": HOT, "cold": COLD}, 1 / resistances, None)
    values, covariance = optimize.curve_fit(law, (HOT, COLD), resistances, (0.2, 60, 90, 0.7))
    found = fit.rest, *fit.terms.values(), fit.exponent
    assert [c.value for c in found] == pytest.approx(values, rel=1e-4)
    assert [c.std for c in found] == pytest.approx(np.sqrt(np.diag(covariance)), rel=1e-3)


def test_a_side_whose_flow_stays_the_same_is_part_of_the_rest():
    fit = fit_resistances({"hot": HOT[:4], "cold": COLD[:4]}, 1 / law((HOT[:4], COLD[:4]), 0.2, 60, 90, 0.8))
    assert list(fit.terms) == ["hot"] and fit.rest.value == pytest.approx(0.2 + 90 * 150**-0.8)


def test_the_nusselt_fit_is_a_regression_of_logarithms():
    nusselt = NUSSELT * np.random.default_rng(0).normal(1, 0.03, 7)
    fit, line = (
        fit_nusselt(REYNOLDS, PRANDTL, nusselt),
        stats.linregress(np.log(REYNOLDS), np.log(nusselt / PRANDTL ** (1 / 3))),
    )
    assert (fit.factor.value, fit.exponent.value) == pytest.approx((np.exp(line.intercept), line.slope))
    assert fit.exponent.high - fit.exponent.value == pytest.approx(2.5706 * line.stderr, rel=1e-4)


def test_intervals_hold_the_truth_95_times_in_100_however_often_points_are_repeated():
    random, held = np.random.default_rng(0), []
    for _ in range(300):
        columns = REYNOLDS, PRANDTL, NUSSELT * random.lognormal(0, 0.03, 7)
        factor = fit_nusselt(*(np.repeat(column, 4) for column in columns), 0.74).factor
        held.append(factor.low < 0.524 < factor.high)
    assert 0.92 < np.mean(held) < 0.98


@pytest.mark.parametrize(
    ("hot", "cold", "sign", "reason"),
    [
        ([200, 200, 500, 501], [100] * 4, 1, "2 differ in flow"),
        ([200, 210, 220, 230], [100] * 4, 1, "must vary by 20%"),
        ([], [], 1, "too few"),
        ([200, 300, 400, 500], [100, 150, 200, 250], 1, "cannot be told apart"),
        ([200, 300, 400, 500], [100] * 4, -1, "does not rise with the hot flow"),
    ],
)
def test_points_that_fix_no_law_are_refused(hot, cold, sign, reason):
    hot, cold = np.array(hot, float), np.array(cold, float)
    with pytest.raises(ValueError, match=reason):
        fit_resistances({"hot": hot, "cold": cold}, 1 / law((hot, cold), 2, sign * 60, 90, 0.8))


def test_a_few_points_far_off_the_law_are_strays_and_plain_scatter_is_not():
    fouled = np.array([False, False, True, False, False, False, True])
    np.testing.assert_array_equal(strays(REYNOLDS, PRANDTL, NUSSELT * np.where(fouled, 0.6, 1)), fouled)
    assert not strays(REYNOLDS, PRANDTL, NUSSELT * np.random.default_rng(0).lognormal(0, 0.04, 7)).any()
