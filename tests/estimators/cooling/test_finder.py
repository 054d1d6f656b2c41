"""Finding coolings in a stream."""

import numpy as np
import pytest

from support.fins import AIR_K, SMALL, cooled, film, slab
from tubewatch.estimators.cooling.finder import MAX_BINS, CoolingFinder
from tubewatch.estimators.fin.intake import MeanTemperatureTracker


@pytest.mark.parametrize("seed", range(4))
def test_every_cooling_is_found_where_it_starts_and_the_latest_is_measured(seed):
    random = np.random.default_rng(seed)
    begins = np.r_[0, np.cumsum(random.uniform(12, 20, 3))]
    starts, hs = begins[:3] + random.uniform(3, 6, 3), random.uniform(20, 60, 3)
    courses = [slab(h) for h in hs]

    def kelvin(t):
        cycle = np.searchsorted(begins, t, "right") - 1
        return courses[cycle](t - starts[cycle]) - 10 * max(1 - (t - begins[cycle]) / 2, 0)

    found = cooled(film(kelvin, begins[3] - 0.1, seed=seed))
    assert found.count == 3
    assert found.starts_s == pytest.approx(starts, abs=0.3)
    assert found.cooling.mean_h.value == pytest.approx(hs[-1], rel=0.005)


def test_the_fit_leaves_out_still_air_before_the_blower_and_after_it():
    def kelvin(t):
        return np.full(SMALL, AIR_K + 30 * np.exp(-np.interp(t, [0, 6, 14, 30], np.cumsum([0, 0.06, 0.8, 0.16]))))

    cooling = cooled(film(kelvin, 30)).cooling
    assert cooling.start_s == pytest.approx(6, abs=0.6)
    assert 5.9 <= cooling.fitted_s[0] < cooling.fitted_s[1] <= 14.1
    assert 1 / cooling.rate == pytest.approx(10, rel=0.005)


@pytest.mark.parametrize(
    "level",
    [lambda t: 315 - 3 * (t > 5), lambda t: 315 + 0.4 * np.sin(t), lambda t: 300 + t],
    ids=["step", "ripple", "warming"],
)
def test_what_is_no_cooling_is_not_counted(level):
    assert cooled(film(lambda t: np.full(SMALL, level(t)), 15)).count == 0


def test_a_long_wait_and_a_long_tail_take_a_bounded_number_of_bins():
    course, probe, finder = slab(30, shape=(2, 2)), MeanTemperatureTracker(np.ones((2, 2), bool)), CoolingFinder(1.0)
    for picture in film(lambda t: course(t - 100), 400, noise_k=0.1):
        if sample := probe.sample(picture):
            finder.add(sample)
            assert len(finder.present.bins) <= MAX_BINS
    assert finder.count == 1
