"""The Line view's findings."""

import pytest
from plotly.io.json import to_json_plotly

from tubewatch.dashboard.selection import Selection
from tubewatch.dashboard.snapshot import Snapshot
from tubewatch.dashboard.views import line
from tubewatch.stream.results import RegionResult, Result
from tubewatch.stream.state import Layout, PartState, State


@pytest.mark.parametrize("verdict", [None, "fail"])
def test_a_finding_is_called_provisional_until_the_verdict(verdict):
    state = State(Layout("rig", "flush", by_part=True), "running", 0, part=PartState(1, "a", 0, 2.0, 8.0, verdict))
    tube = RegionResult("T01", "starved", reason="T01 gets half of the median flow")
    result = Result("flush", verdict or "unknown", (tube,), part=1, final=bool(verdict))
    shown = to_json_plotly(line.panels(Snapshot(state, result), Selection(), None)["findings"])
    assert "T01 gets half" in shown and ("Provisional" in shown) == (verdict is None)
