import pytest

from tubewatch.station.commands.demo_plc import part_is_due
from tubewatch.stream.state import Layout, PartState, State


@pytest.mark.parametrize(
    ("phase", "part", "now_s", "due"),
    [
        ("waiting", None, 0, False),
        ("running", None, 0, True),
        ("running", PartState(1, "a", 10**9, 4.0, 8.0), 60, False),
        ("running", PartState(1, "a", 10**9, 4.0, 8.0, "pass"), 7, False),
        ("running", PartState(1, "a", 10**9, 4.0, 8.0, "pass"), 9, True),
        ("stalled", PartState(1, "a", 10**9, 4.0, 8.0, "pass"), 9, False),
    ],
)
def test_the_demo_starts_a_part_once_the_last_verdict_has_been_shown(phase, part, now_s, due):
    assert part_is_due(State(Layout("rig", "flush", by_part=True), phase, 0, now_s * 10**9, part=part)) == due
