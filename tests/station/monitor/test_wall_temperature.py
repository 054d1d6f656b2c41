"""The hottest spot that the interlock is given: what cannot be read must never pass for cool."""

import numpy as np
import pytest

from support.banks import bank
from tubewatch.station.inspection.window import Window
from tubewatch.station.monitor.wall_temperature import WallThermometer
from tubewatch.stream.calibration import Linear, Lookup, Planck
from tubewatch.stream.messages import Frame, Stamp

TUBE, GAP, FAR = np.s_[20:22, 3], np.s_[20:22, 7], np.s_[20:22, 45]
CURVE = Lookup((4000.0, 9000.0), (280.0, 330.0))  # 6000 counts are 300 K
WIDE_CURVE = Lookup((4000.0, 6000.0, 20000.0), (280.0, 300.0, 310.0))


def hottest(*spots, level=300.0, dtype=np.float32, calibration=None, guard=True, shift=(0, 0), first=(), **camera):
    """After one even picture, or one with the `first` spots."""
    window, thermometer = Window(bank(camera=camera)), WallThermometer(guard)
    for each in (first, spots):
        counts = np.full((60, 50), level, dtype)
        for place, value in each:
            counts[place] = value
        found = thermometer.hottest_k(
            window, Frame(Stamp("camera", 0, 0, 0), counts, calibration or Linear()), shift, 0
        )
    return found


@pytest.mark.parametrize("place", [TUBE, FAR], ids=["in a region", "astray"])
@pytest.mark.parametrize(
    ("level", "value", "dtype", "calibration"),
    [
        (300, np.nan, np.float32, Linear()),
        (300, np.inf, np.float32, Linear()),
        (30000, 65535, np.uint16, Linear(0.01)),
        (7500, 16383, np.uint16, Linear(0.04, saturation=16383)),
        (6000, 9001, np.uint16, CURVE),
        (6000, 16383, np.uint16, WIDE_CURVE),
        (18000, 65535, np.uint16, Planck(21106.77, 0.012545258, 1501.0, 1.0, -7340.0)),
    ],
)
def test_a_spot_with_no_temperature_makes_the_wall_unknown(place, level, value, dtype, calibration):
    keys = {"level": level, "dtype": dtype, "calibration": calibration}
    assert hottest(**keys) == pytest.approx(300, abs=5)
    assert hottest((place, value), **keys) is None


def test_a_reading_below_the_range_is_unknown_on_a_tube_and_cold_beside_it():
    keys = {"level": 6000, "dtype": np.uint16, "calibration": CURVE}
    assert [hottest((place, value), **keys) for place in (TUBE, GAP) for value in (0, 3000)] == [None, None, 300, 300]


def test_one_stuck_pixel_and_those_listed_as_bad_stop_nothing():
    assert hottest(((20, 3), np.nan), ((40, 3), 900.0)) == 300
    assert hottest((TUBE, np.nan), bad_pixels=[[20, 3], [21, 3]]) == 300


def test_a_part_is_watched_wherever_it_lies_and_a_lamp_is_not():
    assert hottest((FAR, 340.0)) == 340
    assert hottest((FAR, 340.0), first=[(FAR, 340.0)]) == 300
    assert hottest((np.s_[20:22, 30], 340.0), guard=False, shift=(0, 4)) == 340


def test_an_old_frame_says_nothing_of_the_wall():
    frame = Frame(Stamp("camera", 0, 0, 0), np.full((60, 50), 300.0), Linear())
    assert WallThermometer(True).hottest_k(Window(bank()), frame, (0, 0), 4 * 10**9) is None
