import math

import numpy as np
import pytest

from tubewatch.estimators.drift import Baseline, DriftChart, Overlap, Tuning


def test_the_chart_is_the_exponentially_weighted_mean_under_any_spacing():
    random = np.random.default_rng(1)
    weights, levels = random.uniform(0.01, 1, 60), random.normal(np.linspace(0.1, 0.6, 60), 0.01)
    chart = DriftChart(Tuning(0.2), Baseline(math.log(1000), 5, 1e-4, 100))
    chart.add(1000, 1)
    for count in range(1, 61):
        change = chart.add(1000 * math.exp(levels[count - 1]), 1, weights[count - 1])
        ages = np.append(np.cumsum(weights[:count][::-1])[::-1], 0)
        twin = np.diff(np.exp(-ages / 0.5)) @ levels[:count]
        assert change.smoothed == pytest.approx(math.expm1(twin))


def test_the_baseline_is_the_geometric_mean_and_then_stays():
    chart = DriftChart(Tuning(0.05, baseline=3))
    for value in (1000, 1010, 990, 1020, 1020):
        chart.add(value, 10)
    assert math.exp(chart.baseline.level) == pytest.approx((1000 * 1010 * 990) ** (1 / 3))


def test_the_noise_is_learnt_and_a_drift_does_not_inflate_it():
    chart = DriftChart(Tuning(0.05))
    for level in np.random.default_rng(2).normal(np.linspace(0, -0.04, 400), 0.01):
        chart.add(1000 * math.exp(level), 50)
    assert math.sqrt(chart.baseline.variance) == pytest.approx(0.01, rel=0.15)


def test_a_large_constant_uncertainty_does_not_hide_a_step():
    chart = DriftChart(Tuning(0.05))
    for value in np.random.default_rng(3).normal(1000, 2, 8):
        chart.add(value, 100)
    assert chart.add(900, 100).moved


def test_a_bad_fit_neither_moves_the_chart_nor_widens_its_limits():
    chart = DriftChart(Tuning(0.05))
    chart.add(1000, 3)
    assert chart.add(40_000, 200_000) is None
    assert chart.add(900, 20).moved


def test_a_step_during_learning_is_not_learnt():
    chart = DriftChart(Tuning(0.05))
    changes = [chart.add(value, 3) for value in [1000, 1001] + [900] * 20]
    assert math.exp(chart.baseline.level) == pytest.approx(1000.5, abs=0.01)
    assert all(change.moved for change in changes[2:])


def test_a_large_step_is_forgotten_soon_after_it_has_gone():
    chart = DriftChart(Tuning(0.05))
    values = np.random.default_rng(4).normal([1000] * 30 + [300] * 50 + [1000] * 3, 3)
    assert [chart.add(value, 10) for value in values][-1].moved is False


def test_with_outliers_it_takes_three_in_a_row():
    chart = DriftChart(Tuning(0.05, baseline=10, judges_after=10, outliers=True))
    changes = [chart.add(value, 5) for value in [1000, 1002] * 6 + [500] * 3]
    assert changes[9] is None
    assert [bool(change.moved) for change in changes[-3:]] == [False, False, True]


@pytest.mark.parametrize("given", [(0, 1, 1), (math.nan, 1, 1), (1, math.inf, 1), (1, 1, 0)])
def test_impossible_input_is_refused(given):
    with pytest.raises(ValueError, match="positive value"):
        DriftChart(Tuning(0.05)).add(*given)


def test_a_window_counts_only_once_it_slides_and_then_by_its_new_part():
    overlap = Overlap()
    weights = [overlap.weight(time_s, min(time_s, 100)) for time_s in range(5, 205, 5)]
    assert weights[:20] == [0] * 20
    assert weights[-17:] == [0.05] * 17
    assert [overlap.weight(300 + span_s, span_s) for span_s in (5, 10, 15)] == [0, 0, 0]


def test_results_of_single_frames_are_whole_readings():
    overlap = Overlap()
    assert [overlap.weight(time_s, 0) for time_s in range(4)] == [0, 1, 1, 1]
