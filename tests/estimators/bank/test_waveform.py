import numpy as np
import pytest

from tubewatch.estimators.bank.waveform import waveform
from tubewatch.estimators.lockin.series import Bins


@pytest.mark.parametrize("seed", range(4))
def test_a_few_nodes_give_the_history_that_stepping_a_chain_of_lags_gives(seed):
    random = np.random.default_rng(seed)
    knots, rises, lags = np.linspace(0, 7, 22), random.normal(0, 1, 20), random.uniform(0.05, 0.6, 4)
    spline, fine = waveform(knots, 6.0, 0.2, 5.0, 0.22), np.arange(0, 6, 0.001)
    history = np.cumsum(np.interp(fine + 0.0005, knots, [0, *rises * 3, 0])) * 0.001
    for lag in lags:
        history = np.convolve(history, -np.diff(np.exp(-np.append(0, fine + 0.0005) / lag)))[: len(fine)]
    times = fine[::40] + 0.001
    courses = spline.histories(Bins(times, 0 * times, 1 + 0 * times, 0 * times, times[:, None]), rises)
    found = np.prod(1 / (1 + lags[:, None] * spline.nodes), axis=0).view(float) @ courses
    assert len(spline.nodes) < 20 and np.std(found - history[::40]) < 2e-3 * np.abs(rises).sum()
