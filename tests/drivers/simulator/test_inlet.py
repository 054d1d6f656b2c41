"""A step of the inlet's temperature, against closed forms."""

import numpy as np
import pytest
from scipy.stats import ncx2

from support.inspecting import PIPE_STEEL, pipe_walls
from tubewatch.drivers.simulator.inlet import Header, InletStep


def rises(inlet, count, seconds, step_s=0.01):
    header, steps = Header(inlet, count, step_s), round(seconds / step_s)
    return step_s * (np.arange(steps) + 0.5), np.array([header.step() for _ in range(steps)])


def test_each_tube_has_its_own_delay_and_lag_along_the_header():
    times, found = rises(InletStep(-5.0, hose_lag_s=0.3, header_delay_s=0.507, header_lag_s=0.2), 3, 3.0)
    np.testing.assert_allclose(found[:, 0], -5 * (1 - np.exp(-times / 0.3)), atol=1e-3)
    for tube, delay, lag in ((1, 0.2535, 0.1), (2, 0.507, 0.2)):
        since = np.maximum(times - delay, 0)
        expected = 1 - (0.3 * np.exp(-since / 0.3) - lag * np.exp(-since / lag)) / (0.3 - lag)
        np.testing.assert_allclose(found[:, tube], -5 * expected, atol=5e-3)


def test_the_valve_closes_and_opens_again():
    times, found = rises(InletStep(10.0, open_s=1.0, repeat_s=2.5), 1, 6.0)
    np.testing.assert_allclose(found[:, 0], 10.0 * (times % 2.5 < 1), atol=1e-9)


@pytest.mark.slow
def test_a_front_runs_down_a_long_pipe_as_anzelius_and_schumann_found():
    wall = PIPE_STEEL | {"conductivity_w_mk": 2000.0}
    times, found = pipe_walls([20000.0, 39000.0], 1.2, 2800.0, 160.0, step_k=1.0, lag_s=0.0, wall=wall)
    film, z = 2800.0 * np.pi * 0.052, np.array([20.0, 39.0])
    since = np.maximum(times[:, None] - 20.0 - z * 998.2 * np.pi * 0.026**2 / 1.2, 0)
    wall_capacity = 7800.0 * 480.0 * np.pi * (0.03**2 - 0.026**2)
    # Their solution for the wall is the noncentral chi-square distribution with two degrees of freedom.
    expected = ncx2.cdf(2 * film * since / wall_capacity, 2, 2 * film * z / (1.2 * 4184.0))
    np.testing.assert_allclose(found - 20.0, expected, atol=4e-3)
