"""The Line view of a single tube."""

from plotly.io.json import to_json_plotly

from tubewatch.dashboard.selection import Selection
from tubewatch.dashboard.snapshot import Snapshot
from tubewatch.dashboard.trend import extended
from tubewatch.dashboard.trend_charts import trend_chart, trend_keys
from tubewatch.dashboard.views import line
from tubewatch.stream.results import RegionResult, Result
from tubewatch.stream.state import Layout, State


def cards(tube, *warnings):
    state = State(Layout("pipe", "flush"), "running", 0)
    panels = line.panels(Snapshot(state, Result("flush", None, (tube,), warnings=warnings)), Selection(), None)
    return [
        to_json_plotly(panels[name], engine="json").encode().decode("unicode_escape")
        for name in ("flow-bars", "h-bars")
    ]


def test_a_pipe_s_flow_is_given_in_kg_s_and_its_missing_h_with_the_reason():
    tube = RegionResult("T01", "ok", flow_kg_s=1.2453, flow_std_kg_s=0.031)
    flow, h = cards(tube, "the file is cut short", "h is not determined by two probes")
    assert "1.245 ± 0.031" in flow and " kg/s" in flow
    assert "Not measured" in h and "h is not determined by two probes" in h


def test_a_small_flow_is_given_in_g_s_beside_its_limit():
    flow, h = cards(RegionResult("T01", "ok", 2140.0, 14.0, 0.0061, 0.00005, flow_min_kg_s=0.005))
    assert "6.100 ± 0.050" in flow and "at least 5.00 g/s" in flow and "2140 ± 14" in h


def test_before_the_step_both_say_why_there_is_no_value():
    assert all(
        "No step has been seen" in card
        for card in cards(RegionResult("T01", "no_data", reason="no step has been seen"))
    )


def test_the_trend_of_a_lone_tube_is_its_own_flow():
    result = Result("flush", None, (RegionResult("T01", "ok", flow_kg_s=1.25, flow_std_kg_s=0.03),), {"step_k": 20.0})
    trend = extended((), result)
    assert trend_keys(trend) == ["flow_kg_s"]
    assert trend_chart(trend, "flow_kg_s", result).layout["yaxis"]["title"]["text"] == "kg/s"


def test_nothing_is_charted_in_place_of_flow_and_h_before_the_step():
    waiting = Result("flush", None, (RegionResult("T01", "no_data"),), {"prandtl": 7.0, "noise_k": 0.03})
    assert trend_keys(extended((), waiting)) == []
