import numpy as np
import pytest

from tubewatch.estimators.lockin.series import BinnedSeries


@pytest.mark.parametrize("seed", range(4))
def test_bins_are_plain_means_of_the_last_span_under_any_chunking(seed):
    random = np.random.default_rng(seed)
    times, values = np.cumsum(random.uniform(0.001, 0.02, 9000)), random.normal(size=(9000, 2))
    series = BinnedSeries(2, 100, span_s=25.0)
    for chunk in np.split(np.arange(9000), np.sort(random.integers(0, 9000, 300))):
        series.add(times[chunk], values[chunk])
    then = series.snapshot()
    for later in range(100, 300):
        series.add(np.array([float(later)]), np.zeros((1, 2)))
    bins = then.bins()
    assert 50 <= len(bins) <= 101 and np.ptp(bins.times_s) == pytest.approx(25, abs=0.6)
    members = np.split(np.arange(9000 - int(bins.counts.sum()), 9000), np.cumsum(bins.counts[:-1]).astype(int))
    assert bins.values == pytest.approx(np.array([values[each].mean(axis=0) for each in members]))
    assert bins.times_s == pytest.approx([times[each].mean() for each in members])
    assert bins.spread_s == pytest.approx([times[each].std() for each in members], abs=1e-7)


def test_a_bin_is_the_mean_of_the_readings_that_it_has():
    series, blank = BinnedSeries(2, 2, span_s=100.0), np.nan
    series.add(np.array([0.0, 0.1, 0.2, 3.0]), np.array([[1, blank], [np.inf, blank], [4, blank], [5, 6]]))
    np.testing.assert_array_equal(series.bins().values, [[2.5, blank], [5, 6]])


@pytest.mark.parametrize("chosen", [[], [2], [0, 1, 2, 3], [1, 2], [0, 2], [0, 1, 3]])
def test_a_mask_picks_its_bins_whether_or_not_they_are_one_run(chosen):
    series = BinnedSeries(1, 100, span_s=10.0)
    series.add(np.arange(4.0), np.arange(4.0)[:, None])
    picked = series.bins()[np.isin(np.arange(4), chosen)]
    assert picked.times_s.tolist() == picked.values.ravel().tolist() == chosen
