"""The mass balance: the sum of the first pass's tube flows against a flow meter's reading."""

import copy
import math
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ...estimators.inputs import Array
from ...estimators.value import Value
from ..measurement import Measurement, Reading
from ..rig import Rig
from ..rig.flow_meter import FlowMeterTable
from ..rig.operation import LimitsTable
from .verdict import FIRM_COVERAGE

_BIN_S, _MOST_BINS = 0.25, 20_000
_STALE_S = 5.0
"""A slow meter's last reading stands for this long."""


class FlowMeter:
    """Keeps a meter's readings, and holds a measurement against those of the same time."""

    def __init__(self, rig: Rig) -> None:
        self._table, self._stated = rig.flow_meter or FlowMeterTable(), rig.flow_meter is not None
        self._applies = rig.method.kind in ("flush", "periodic")
        # Periodic rigs with regions could log such a channel before it was compared, and keep their verdicts.
        self._binding = self._stated or rig.core is not None or rig.method.kind == "flush"
        self._bins: deque[tuple[float, float, int]] = deque(maxlen=_MOST_BINS)  # first time, sum, count

    def reset(self) -> None:
        """Forget the readings."""
        self._bins.clear()

    def add(self, channels: Mapping[str, Array], times_s: Array) -> None:
        """Take one message's channels."""
        if not self._applies or (values := channels.get(self._table.channel)) is None:
            return
        for time_s, value in zip(times_s.tolist(), values.tolist(), strict=True):
            if math.isfinite(value):
                same = self._bins and 0 <= time_s - self._bins[-1][0] < _BIN_S
                first_s, total, count = self._bins.pop() if same else (time_s, 0.0, 0)
                self._bins.append((first_s, total + value, count + 1))

    def snapshot(self) -> "FlowMeter":
        """A copy that later readings do not change."""
        meter = copy.copy(self)
        meter._bins = self._bins.copy()
        return meter

    def checked(self, measurement: Measurement, now_s: float, limits: LimitsTable) -> Measurement:
        """The measurement with the comparison in its summary, and a doubt on every tube if the two disagree."""
        if not (self._stated or self._bins) or all(reading.problem for reading in measurement.readings):
            return measurement
        meter, total = self._reading(measurement, now_s), total_flow(measurement.readings)
        summary = dict(measurement.summary)
        for key, flow in (("flow_total", total), ("flow_meter", meter)):
            summary |= {f"{key}_kg_s": flow.value, f"{key}_std_kg_s": flow.std} if flow else {}
        if meter and total:
            if meter.value > 0:
                summary["flow_meter_difference"] = total.value / meter.value - 1
                summary["flow_meter_difference_std"] = math.hypot(total.std, meter.std) / meter.value
            doubt = _disagreement(total, meter, limits.all_tubes)
        elif not self._stated:
            doubt = None
        elif meter:
            doubt = "the flow meter cannot be compared, as not every tube of the first pass has a flow"
        else:
            doubt = f"the flow meter gave no reading of {self._table.channel} during the measurement"
        if not doubt:
            return replace(measurement, summary=summary)
        readings = measurement.readings
        if self._binding and limits.any:
            readings = tuple(replace(reading, doubt=reading.doubt or doubt) for reading in readings)
        return replace(measurement, readings=readings, summary=summary, warnings=(*measurement.warnings, doubt))

    def _reading(self, measurement: Measurement, now_s: float) -> Value | None:
        """The mean over the data that were fitted: a flush's from its step on, as the fluid may have stood before."""
        if steady := self._table.flow_kg_s:
            return Value(steady, steady * self._table.tolerance)
        step_s = measurement.summary.get("step_at_s")
        from_s = step_s if isinstance(step_s, float) else now_s - measurement.window_s
        until_s = min(from_s + measurement.window_s, now_s)
        times_s, totals, counts = np.array(self._bins).reshape(-1, 3).T
        recent = np.flatnonzero((times_s >= from_s - _STALE_S) & (times_s <= until_s))
        if not recent.size:
            return None
        within = recent[times_s[recent] >= min(from_s, times_s[recent].max())]
        means = totals[within] / counts[within]
        mean = float(np.average(means, weights=counts[within]))
        return Value(mean, math.hypot(mean * self._table.tolerance, float(means.std()) / math.sqrt(len(means))))


def total_flow(readings: Sequence[Reading]) -> Value | None:
    """The first pass's flow, or None if a tube of it has none. What the tubes' errors share adds linearly."""
    first = [reading for reading in readings if reading.group == 0]
    flows = [reading.flow for reading in first if reading.flow]
    if not first or len(flows) < len(first):
        return None
    of_rig = sum(std for reading in first if isinstance(std := reading.details.get("flow_rig_std_kg_s"), float))
    common = math.hypot(sum(flow.common for flow in flows), of_rig)
    own = sum(max(flow.std**2 - flow.common**2, 0.0) for flow in flows)
    return Value(sum(flow.value for flow in flows), math.sqrt(own + common**2), common)


def _disagreement(total: Value, meter: Value, all_tubes: bool) -> str | None:
    """Some of a part's tubes may carry less than the meter reads, but never more."""
    excess = total.value - meter.value
    if (abs(excess) if all_tubes else excess) <= FIRM_COVERAGE * math.hypot(total.std, meter.std):
        return None
    return (
        f"the tubes carry {total.value * 1e3:.4g} g/s in all, but the flow meter reads {meter.value * 1e3:.4g} g/s; "
        "check the meter, the tubes' sizes, and for a leak or a bypass"
    )
