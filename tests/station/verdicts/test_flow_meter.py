"""The sum of the tubes' flows against a flow meter."""

import math

import numpy as np
import pytest

from support.banks import bank, flush, flush_text
from support.simulated import simulate_part
from tubewatch.estimators.value import Value
from tubewatch.station.inspection.window import Window
from tubewatch.station.measurement import Measurement, Reading
from tubewatch.station.verdicts.flow_meter import FlowMeter, total_flow
from tubewatch.station.verdicts.limits import Limits
from tubewatch.station.verdicts.verdict import judge
from tubewatch.stream.errors import InputError
from tubewatch.stream.messages import Frame

TIMES_S = np.arange(0, 10, 0.1)


def tubes(flows, groups=(0, 0, 0, 0)):
    return tuple(
        Reading(f"T{i + 1:02}", Value(2400.0, 20.0), Value(flow, 5e-5, 3e-5), Value(flow * 4184, 0.2), group=group)
        for i, (flow, group) in enumerate(zip(flows, groups, strict=True))
    )


def judged(rig, read=None, flows=(0.01,) * 4, summary=None):
    meter = FlowMeter(rig)
    if read is not None:
        meter.add({"flow_kg_s": read + 0 * TIMES_S}, TIMES_S)
    measurement = Measurement(tubes(flows), summary or {}, window_s=5.0, has_flow=True)
    return judge(meter.checked(measurement, 10.0, rig.limits), Limits(rig.limits, rig.method.kind, rig), "flush", True)


def test_shared_errors_add_linearly_and_only_the_first_pass_counts():
    total = total_flow(tubes([0.01] * 4, groups=(0, 0, 0, 1)))
    assert (total.value, total.std) == pytest.approx((0.03, math.sqrt(3 * 4e-5**2 + 9e-5**2)))


@pytest.mark.parametrize(
    ("rig", "read", "verdict"),
    [
        (flush(), 0.041, "pass"),
        (flush(), 0.045, "unknown"),
        (flush(), 0.0, "unknown"),
        (flush(), None, "pass"),
        (flush(flow_meter={}), None, "unknown"),
        (flush(flow_meter={}), math.nan, "unknown"),
        (flush(flow_meter={"tolerance": 0.05}), 0.045, "pass"),
        (flush(flow_meter={"flow_kg_s": 0.06}), None, "unknown"),
        (flush(fluid={"flow_kg_s": 0.06}), None, "pass"),
        (flush(limits={"all_tubes": False}), 0.08, "pass"),
        (flush(limits={"all_tubes": False}), 0.03, "unknown"),
        (bank(), 0.08, "pass"),
        (bank(flow_meter={}), 0.08, "unknown"),
    ],
)
def test_the_verdict(rig, read, verdict):
    assert judged(rig, read).verdict == verdict


def test_a_surely_bad_tube_fails_whatever_the_meter_reads():
    assert judged(flush(), 0.08, flows=(0.01, 0.005, 0.01, 0.01)).verdict == "fail"


def test_a_flush_is_compared_with_the_readings_from_its_step_on():
    result = judged(flush(), np.where((TIMES_S > 1.9) & (TIMES_S < 7.5), 0.04, 0.0), summary={"step_at_s": 2.0})
    assert result.summary["flow_meter_kg_s"] == pytest.approx(0.04)


@pytest.mark.parametrize("table", [{"channel": "flow_l_min"}, {"channel": "a_kg_s", "flow_kg_s": 1.0}])
def test_an_unclear_meter_is_refused(table):
    with pytest.raises(InputError, match="channel"):
        flush(flow_meter=table)


@pytest.mark.parametrize(("gain", "verdict"), [(1.0, "pass"), (1.25, "unknown")])
@pytest.mark.slow
def test_a_simulated_meter(gain, verdict):
    part = simulate_part(flush_text(simulator={"flow_meter_gain": gain}), 6.0)
    window = Window(part.rig)
    for message in part.messages:
        window.add_frame(message) if isinstance(message, Frame) else window.add_samples(message)
    result = window.measure(deciding=True).result
    assert result.verdict == verdict
    assert result.summary["flow_meter_kg_s"] == pytest.approx(0.048 * gain, rel=0.002)
    assert result.summary["flow_meter_difference"] == pytest.approx(1 / gain - 1, abs=0.03)
    assert any("flow meter reads 60" in warning for warning in result.warnings) == (gain > 1)
