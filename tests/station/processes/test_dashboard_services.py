import numpy as np
import pytest

from support.cores import FINNED
from tubewatch.station.processes.dashboard_services import find_core
from tubewatch.stream.errors import InputError
from tubewatch.stream.state import Core


def test_a_core_s_corners_are_found_and_its_inlet_stays_where_the_rig_has_it():
    truth = FINNED.at_random(1)
    frames = 20 + np.random.default_rng(0).normal(0, 0.03, (2, *truth.frame))
    frames[1] += 8 * truth.signal()
    corners = np.array(truth.corners())[[1, 0, 3, 2]]
    rough = Core(truth.tubes, 10.0, 400.0, tuple(map(tuple, corners + 15)))
    assert np.abs(find_core(frames, rough).corners_px - corners).max() < 1
    with pytest.raises(InputError, match="or drag them"):
        find_core(frames[:1], rough)
