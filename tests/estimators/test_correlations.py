"""The correlations, against worked examples and each other."""

import math

import pytest

from tubewatch.estimators import correlations
from tubewatch.estimators.correlations import predictions


def test_reynolds_of_a_round_tube_is_four_flows_over_pi_d_mu():
    assert correlations.reynolds(0.02, math.pi * 9e-6, 6e-3, 1e-3) == pytest.approx(0.08 / (math.pi * 6e-6))
    assert correlations.nusselt(3000.0, 6e-3, 0.6) == pytest.approx(30.0)


def test_turbulent_values_match_the_equations_worked_with_round_numbers():
    # Re = 1e4, Pr = 8 and D/L = 1/125 give Pr^(1/3) = 2, (D/L)^(2/3) = 0.04, Re^0.8 = 1584.9 and Λ/8 = 0.003955.
    found = {name: p.nusselt for name, p in predictions(1e4, 8.0, 0.008, 1.0).items()}
    assert found["gnielinski"] == pytest.approx(284.76 / (1 + 12.7 * 0.062889 * 3) * 1.04, rel=1e-4)
    assert found["hausen"] == pytest.approx(0.116 * 339.16 * 2 * 1.04, rel=1e-4)
    assert found["colburn"] == pytest.approx(72.905, rel=1e-4)
    assert found["dittus_boelter"] == pytest.approx(36.453 * 2.2974, rel=1e-4)


def test_edwards_falls_to_the_developed_value_in_a_long_tube():
    assert correlations.edwards(1000.0, 5.0, 0.002, 0.01).nusselt == pytest.approx(3.66 + 65 / 5)
    assert correlations.edwards(1000.0, 5.0, 0.002, 1e4).nusselt == pytest.approx(3.66, rel=1e-4)


@pytest.mark.parametrize(
    ("re", "pr", "length", "holding"),
    [
        (1000, 7, 1.0, {"edwards"}),
        (5000, 7, 1.0, {"gnielinski", "hausen"}),
        (2e4, 7, 1.0, {"gnielinski", "colburn", "dittus_boelter"}),
        (2e4, 7, 0.3, {"gnielinski", "dittus_boelter"}),
        (2e4, 0.71, 1.0, {"colburn", "dittus_boelter"}),
        (2e6, 1000, 1.0, set()),
    ],
)
def test_each_correlation_is_flagged_outside_its_range(re, pr, length, holding):
    assert {name for name, p in predictions(re, pr, 0.01, length).items() if p.in_range} == holding


@pytest.mark.parametrize("re", [-5.0, 0.0, 500.0, math.nan])
def test_a_formula_that_turns_negative_gives_no_number(re):
    found = predictions(re, 7.0, 0.01, 1.0)
    assert found["gnielinski"].nusselt is None and found["hausen"].nusselt is None


def test_gnielinski_is_flagged_past_the_end_of_blasius_s_friction_factor():
    assert [predictions(re, 7, 0.01, 1.0)["gnielinski"].in_range for re in (9e4, 2e5)] == [True, False]
