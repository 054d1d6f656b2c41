"""Charts of a figure against time or against the parts made."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..stream.calibration import Array
from ..stream.results import FAILING, Result
from . import wording
from .charts import BAD, DOUBT, INK, MUTED, Chart, Trace, axis, line, packed, points, time_axis
from .control import ControlSeries, TubeRecord, series_of
from .reuse import reused
from .trend import Trend

MOST_CURVES = 5
_REST_S = 3.0
_BLAMED = {"flow_share": ("starved", "overfed"), "h_w_m2k": ("low_htc", "high_htc")}
_DASHES = ("solid", "dash", "dot", "dashdot", "longdash")


def _shown_as(trend: Trend, key: str) -> tuple[str, str, float, float]:
    return wording.charted_as(key, (value for point in trend for value in point.values.get(key, {}).values()))


def trend_keys(trend: Trend) -> list[str]:
    """The two figures most worth following: flow and h, or else the method's first, its regions' before its own."""
    keys = dict.fromkeys(key for point in trend[-20:] for key in point.values)
    flow = "flow_kg_s" if "flow_kg_s" in keys else "flow_share"
    if own := [key for key in (flow, "h_w_m2k") if key in keys and any(_names(trend, key))]:
        return own
    telling = [key for key in keys if "_std" not in key and wording.caption(key)[1] not in ("", "Hz", "s", "mm")]
    return sorted(telling or keys, key=lambda key: not any(_names(trend, key)))[:2]


def _names(trend: Trend, key: str) -> list[str]:
    names = list(dict.fromkeys(name for point in trend[-20:] for name in point.values.get(key, ())))
    return [name for name in names if name] or names


def _values(trend: Trend, key: str, names: Sequence[str]) -> Array:
    _, _, factor, offset = _shown_as(trend, key)
    rows = [[row.get(name, np.nan) for name in names] for point in trend for row in [point.values.get(key, {})]]
    return np.array(rows, dtype=float).reshape(len(trend), len(names)).T * factor + offset


def _limit_lines(result: Result | None, key: str, name: str | None = None) -> list[dict[str, Any]]:
    """The limits that a region has now. With no name, those that all regions share."""
    found = set()
    for r in result.regions if result else ():
        if name in (None, r.name):
            if key == "h_w_m2k":
                found.add((r.h_min_w_m2k, r.h_max_w_m2k))
            elif key == "flow_share" and r.flow_share and r.flow_kg_s:
                scale = 100 * r.flow_share / r.flow_kg_s
                found.add(tuple(limit and round(limit * scale, 3) for limit in (r.flow_min_kg_s, r.flow_max_kg_s)))
    return [_level(limit, "dash") for limit in found.pop() if limit] if len(found) == 1 else []


def _value_axis(unit: str, values: Array) -> dict[str, Any]:
    """It spans 2% at least, so that scatter in the last digit does not look like an event."""
    finite = values[np.isfinite(values)]
    around = [float(np.median(finite)) * factor for factor in (0.99, 1.01)] if finite.size else []
    return axis(unit, nticks=6, autorangeoptions={"include": around})


def _level(y: float, dash: str) -> dict[str, Any]:
    style = {"color": MUTED, "dash": dash, "width": 1.5}
    return {"type": "line", "xref": "paper", "x0": 0, "x1": 1, "y0": y, "y1": y, "line": style, "layer": "below"}


def _band(x: Sequence[Any], low: Array, high: Array) -> Trace:
    """The area between two curves, as one outline for each stretch without a gap."""
    xs, ys = [], []
    for run in np.ma.clump_unmasked(np.ma.masked_invalid(low)):
        xs += [*x[run], *x[run][::-1], None]
        ys += [*low[run], *high[run][::-1], np.nan]
    fill = {"fill": "toself", "fillcolor": "rgba(163,170,179,0.25)", "showlegend": False, "hoverinfo": "skip"}
    return line("", xs, packed(ys), MUTED, width=0, **fill)


@reused
def trend_chart(trend: Trend, key: str, result: Result | None, only: str | None = None) -> Chart:
    """One figure against time. Flagged regions get a curve each, and the others a band with their median."""
    names = _names(trend, key) if only is None else [only]
    values = _values(trend, key, names)
    x, x_axis = time_axis([point.time_ns for point in trend])
    failing = (
        {region.name for region in result.regions if region.status in _BLAMED.get(key, FAILING)} if result else set()
    )
    apart = names if len(names) <= 2 else [name for name in names if name in failing][:MOST_CURVES]
    traces = []
    if others := [i for i, name in enumerate(names) if name not in apart]:
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # a time with no values is a gap
            low, middle, high = (find(values[others], axis=0) for find in (np.nanmin, np.nanmedian, np.nanmax))
        traces += [_band(x, low, high), line("Others" if apart else "Median", x, packed(middle), INK)]
    for name, dash in zip(apart, _DASHES, strict=False):
        traces.append(line(name, x, packed(values[names.index(name)]), BAD if name in failing else INK, dash))
    if len(trend) == 1:
        traces = [trace | {"mode": "markers"} for trace in traces]
    name, unit, _, _ = _shown_as(trend, key)
    layout = {
        "xaxis": x_axis,
        "yaxis": _value_axis(unit, values),
        "showlegend": len(names) > 1,
        "shapes": _limit_lines(result, key, only),
    }
    return Chart(f"{name} trend", traces, layout, only or "", _REST_S)


def region_trends(trend: Trend, result: Result | None, name: str) -> list[Chart]:
    """The trends in which a region has had a value. The name "" stands for the whole scene."""
    keys = [key for key in trend_keys(trend) if any(name in point.values.get(key, ()) for point in trend)]
    return [trend_chart(trend, key, result, name) for key in keys]


@reused
def vitals_chart(vitals: Trend, key: str) -> Chart:
    """One of the station's own figures against time, from zero up."""
    name, unit, _, _ = wording.shown_as(key)
    x, x_axis = time_axis([point.time_ns for point in vitals])
    traces = [line(name, x, packed(values), INK) for values in _values(vitals, key, _names(vitals, key))]
    return Chart(name, traces, {"xaxis": x_axis, "yaxis": axis(unit, rangemode="tozero", nticks=6)}, rest_s=_REST_S)


def _control_chart(series: ControlSeries) -> Chart:
    record, values = series.record, series.values
    x, x_axis = (record.parts, axis("Part", tickformat="d")) if record.parts else time_axis(record.times_ns)
    if 0 < len(record.parts) < 10:
        x_axis["dtick"] = 1
    mode = "lines+markers" if len(values) <= 100 else "lines"
    traces = [line(record.tube, x, packed(values), INK, width=1.5, mode=mode, marker={"size": 6}, showlegend=False)]
    marked = ("Failed", record.failed, BAD, "x"), ("Beyond 3σ", series.beyond, DOUBT, "diamond")
    for label, chosen, colour, symbol in marked:
        if chosen.any():
            size = 12 if chosen.sum() < 30 else 7
            traces.append(points(label, x, packed(np.where(chosen, values, np.nan)), colour, symbol, size))
    shapes = [_level(y, "solid" if name == "Centre" else "dot") for name, y in series.limits.items()]
    layout = {
        "xaxis": x_axis,
        "yaxis": _value_axis(series.unit, values),
        "shapes": shapes,
        "showlegend": len(traces) > 1,
    }
    limits = " · ".join(f"{name} {series.limit_text(name)}" for name in series.limits)
    return Chart(series.title, traces, layout, note=limits)


@reused
def control_charts(record: TubeRecord) -> list[Chart]:
    """One tube position's values between their control limits."""
    return list(map(_control_chart, series_of(record)))
