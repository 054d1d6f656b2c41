from tubewatch.station.commands.demo_plc import PartTimer
from tubewatch.stream.state import Layout, PartState, State


def test_the_demo_starts_a_part_once_the_last_verdict_has_been_shown_however_late_it_came():
    measured, judged = PartState(1, "a", 10**9, 4.0, 8.0), PartState(1, "a", 10**9, 4.0, 8.0, "pass")
    timer = PartTimer()
    for phase, part, now_s, due in [
        ("waiting", None, 0, False),
        ("running", None, 0, True),
        ("running", measured, 59, False),
        ("running", judged, 60, False),
        ("running", judged, 64, False),
        ("stalled", judged, 66, False),
        ("running", judged, 66, True),
        ("running", PartState(2, "b", 67 * 10**9, 4.0, 8.0, "fail"), 80, False),
    ]:
        state = State(Layout("rig", "flush", by_part=True), phase, 0, now_s * 10**9, part=part)
        assert timer.is_due(state) == due, now_s
