import numpy as np
import pytest
from scipy import stats

from support.stores import AIAG
from tubewatch.station.reports.gauge_rr import variation


def test_the_example_of_the_aiag_manual_gives_its_published_figures():
    found = variation(AIAG)
    assert (found.repeatability, found.reproducibility) == pytest.approx((0.199933, 0.226838), abs=1e-6)
    assert (found.gauge, found.parts) == pytest.approx((0.302373, 1.042327), abs=2e-6)
    assert (round(100 * found.gauge / found.total, 1), found.categories) == (27.9, 4)


def test_one_appraiser_gives_a_one_way_analysis():
    readings = AIAG[:, :1]
    found = variation(readings)
    ratio = stats.f_oneway(*readings[:, 0]).statistic
    assert 1 + 3 * (found.parts / found.repeatability) ** 2 == pytest.approx(ratio)
    assert found.reproducibility is None


def test_one_part_gives_the_scatter_of_its_readings():
    found = variation(np.array([[[2.0, 4, 4, 4, 5, 5, 7, 9]]]))
    assert (found.gauge, found.parts, found.categories) == (pytest.approx((32 / 7) ** 0.5), None, None)
    # Chi-square with 7 degrees of freedom has its 2.5% points at 1.690 and 16.013.
    assert found.repeatability_interval == pytest.approx(((32 / 16.013) ** 0.5, (32 / 1.690) ** 0.5), rel=1e-3)


def test_known_components_come_back_with_an_interaction_and_a_large_mean():
    normal = np.random.default_rng(3).normal
    parts, appraisers = normal(0, 5, (300, 1, 1)), normal(0, 2, (1, 40, 1))
    found = variation(1e7 + parts + appraisers + normal(0, 1.5, (300, 40, 1)) + normal(0, 1, (300, 40, 3)))
    expected = 1, np.hypot(appraisers.std(ddof=1), 1.5), parts.std(ddof=1)
    assert (found.repeatability, found.reproducibility, found.parts) == pytest.approx(expected, rel=0.02)


def test_readings_that_never_change_divide_by_nothing():
    found = variation(np.ones((3, 2, 2)))
    assert (found.gauge, found.total, found.categories) == (0, 0, None)
