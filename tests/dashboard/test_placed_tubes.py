"""A core's tubes are drawn where they were found."""

import math

import pytest

from tubewatch.dashboard.placed_tubes import placed_tubes
from tubewatch.stream.results import RegionResult, Result


@pytest.mark.parametrize(
    ("corners", "middle"),
    [
        ("[[10, 0], [13, 40], [30, 0], [33, 40]]", {"tall": 5, "wide": math.hypot(3, 40), "top": 19.5}),
        ("[[40, 10], [0, 13], [40, 30], [0, 33]]", {"wide": 5, "tall": math.hypot(3, 40), "left": 19.5}),
    ],
)
def test_a_core_that_is_turned_clockwise(corners, middle):
    regions = tuple(RegionResult(name, "ok") for name in "ABC")
    place = placed_tubes(Result(method="flush", verdict=None, regions=regions, summary={"found_corners_px": corners}))
    assert {key: place["B"][key] for key in middle} == pytest.approx(middle)
    assert place["B"]["angle"] == pytest.approx(math.degrees(math.atan(3 / 40)))
