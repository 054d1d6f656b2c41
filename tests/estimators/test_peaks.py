"""The peak finder against scipy's."""

import numpy as np
import pytest
from scipy.signal import find_peaks

from tubewatch.estimators.peaks import peaks


@pytest.mark.parametrize("digits", [0, 1, 9])
def test_the_peaks_and_their_widths_are_those_of_scipy(digits):
    random = np.random.default_rng(digits)
    for length in range(40):
        profile, least = random.normal(0, 2, length).round(digits), random.uniform(0, 3)
        places, found = find_peaks(profile, prominence=least, width=0)
        expected = np.column_stack([places, found["prominences"], found["left_ips"], found["right_ips"]])
        assert np.reshape(peaks(profile, least), (-1, 4)) == pytest.approx(expected)
