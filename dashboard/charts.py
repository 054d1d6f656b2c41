"""Plotly figures in the dashboard's style, as plain dictionaries: plotly.py's objects are slow to build."""

import base64
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from html import escape
from typing import Any

import numpy as np
from plotly.colors import sequential

from ..stream.calibration import Array
from ..stream.results import Plot
from . import wording
from .reuse import reused

INK, MUTED, GRID, BAD, DOUBT = "#e8eaed", "#a3aab3", "#33383f", "#ff6b5e", "#f2b63c"
_FONT = 'Inter, "Segoe UI", Roboto, "DejaVu Sans Condensed", sans-serif'
# Curves differ in dash or marker as well as in colour. Red and amber are kept for what needs attention.
_COLOURS = (INK, "#6db3f2", "#58c7b2", "#b79cf0", MUTED, "#d9c9a3", "#e79ac8")
_DASHES = ("dash", "dot", "dashdot", "longdash", "longdashdot")
_SYMBOLS = ("circle", "diamond", "square", "triangle-up", "cross")

Trace = dict[str, Any]


@dataclass(frozen=True, eq=False)
class Chart:
    """A figure for a slot. Zoom is kept for as long as `subject` stays the same.

    Drawing one holds up a browser for tens of milliseconds, so a chart that changes little may ask for `rest_s`
    between redraws.
    """

    title: str
    traces: Sequence[Trace]
    layout: Mapping[str, Any]
    subject: str = ""
    rest_s: float = 0.0
    note: str = ""
    """It follows the title, and may change without costing the zoom."""

    def figure(self) -> dict[str, Any]:
        """What `dcc.Graph` takes."""
        layout = {
            "paper_bgcolor": "rgba(0,0,0,0)",
            "plot_bgcolor": "rgba(0,0,0,0)",
            "font": {"family": _FONT, "size": 15, "color": MUTED},
            "margin": {"l": 8, "r": 16, "t": 10, "b": 8},
            "legend": {"font": {"size": 14}, "orientation": "h", "yanchor": "bottom", "y": 1, "traceorder": "normal"},
            "hoverlabel": {"bgcolor": "#111316", "bordercolor": MUTED, "font": {"color": INK, "size": 16}},
            "modebar": {"bgcolor": "rgba(0,0,0,0)", "color": MUTED, "activecolor": INK},
            "separators": ".\u2009",
            "uirevision": self.title + self.subject,
        }
        return {"data": list(self.traces), "layout": layout | dict(self.layout)}


def text(words: str) -> str:
    """Plotly reads tags in its labels, and names must stay text."""
    return escape(words, quote=False)


def axis(label: str, **more: Any) -> dict[str, Any]:
    """A labelled axis."""
    title = {"text": text(label), "standoff": 8, "font": {"size": 15}}
    style = {"gridcolor": GRID, "linecolor": GRID, "zeroline": False, "automargin": True, "exponentformat": "none"}
    return {"title": title if label else None, **style, **more}


def _log_axis(label: str, values: Sequence[float]) -> dict[str, Any]:
    """Over less than a decade Plotly's own ticks are evenly valued, and crowd each other at the high end."""
    shown = [value for value in values if 0 < value < np.inf]
    wide = bool(shown) and max(shown) > 4 * min(shown)
    return axis(label, type="log", minorloglabels="complete", **({"dtick": "D2"} if wide else {"nticks": 5}))


def time_axis(times_ns: Sequence[int]) -> tuple[list[Any], dict[str, Any]]:
    """Times as x values, with the axis that suits them."""
    if times_ns and times_ns[0] >= wording.YEAR_2000_NS:
        local = [datetime.fromtimestamp(time / 1e9).isoformat(timespec="milliseconds") for time in times_ns]
        short = {"tickformat": "%H:%M:%S"} if times_ns[-1] - times_ns[0] < 6 * 3600e9 else {}
        return local, axis("", type="date", nticks=5, **short)
    return [round(time / 1e9, 3) for time in times_ns], axis("", type="linear", ticksuffix=" s", nticks=7)


def packed(values: Any) -> dict[str, str]:
    """An array as Plotly's typed array, which is far quicker to send than a list and keeps NaN."""
    array = np.ascontiguousarray(values, dtype="<f4")
    shape = ",".join(map(str, array.shape))
    return {"dtype": "f4", "shape": shape, "bdata": base64.b64encode(array.tobytes()).decode()}


def line(name: str, x: Any, y: Any, colour: str, dash: str = "solid", width: float = 2, **more: Any) -> Trace:
    """A curve."""
    style = {"color": colour, "dash": dash, "width": width}
    return {"type": "scatter", "mode": "lines", "name": text(name), "x": x, "y": y, "line": style, **more}


def points(name: str, x: Any, y: Any, colour: str, symbol: str = "circle", size: float = 8, **more: Any) -> Trace:
    """Markers."""
    style = {"color": colour, "symbol": symbol, "size": size}
    return {"type": "scatter", "mode": "markers", "name": text(name), "x": x, "y": y, "marker": style, **more}


def method_chart(plot: Plot) -> Chart:
    """One of a method's own plots."""
    traces = []
    for i, series in enumerate(plot.series):
        colour, x, y = _COLOURS[i % len(_COLOURS)], series.x, series.y
        earlier = sum(other.style == series.style for other in plot.series[:i])
        if series.style == "points":
            trace = points(series.name, x, y, colour, _SYMBOLS[earlier % 5], size=12 if len(x) < 15 else 5)
        elif series.style == "dashed" or earlier:
            trace = line(series.name, x, y, colour, _DASHES[(i - 1) % 5])
        else:
            trace = line(series.name, x, y, colour)
        if plot.axes == "polar":
            trace |= {"type": "scatterpolar", "theta": trace.pop("x"), "r": trace.pop("y")}
        traces.append(trace)
    layout: dict[str, Any] = {"showlegend": len(traces) > 1}
    if plot.axes == "polar":
        grid = {"gridcolor": GRID, "linecolor": GRID}
        radial = {**grid, "rangemode": "tozero", "nticks": 4, "tickfont": {"size": 13}}
        layout["polar"] = {"bgcolor": "rgba(0,0,0,0)", "radialaxis": radial, "angularaxis": grid}
        layout["legend"] = {"font": {"size": 14}}
        layout["margin"] = {"l": 40, "r": 40, "t": 30, "b": 30}
        unit = plot.y_label.removeprefix(plot.title.partition(" ")[0]).lstrip(", ")
        return Chart(f"{plot.title}, {unit}" if unit else plot.title, traces, layout, plot.region or "")
    for name, label in (("x", plot.x_label), ("y", plot.y_label)):
        values = [value for series in plot.series for value in getattr(series, name)]
        layout[f"{name}axis"] = _log_axis(label, values) if plot.axes == "log" else axis(label, type="linear")
    return Chart(plot.title, traces, layout, plot.region or "")


@reused
def method_charts(plots: tuple[Plot, ...], region: str | None) -> list[Chart]:
    """The plots of one region, or with None those of the whole scene."""
    return [method_chart(plot) for plot in plots if plot.region == region]


def stretch(shape: Sequence[int]) -> float:
    """How much taller than wide a pixel is drawn, so that a line scan is more than a hairline."""
    ratio = shape[0] / shape[1]
    return min(4.0, max(0.25, ratio)) / ratio


def map_chart(name: str, unit: str, values: Array, step: int = 1) -> Chart | None:
    """A map with its scale, which spans all but the extreme half percent at each end. None if it has no value."""
    finite = values[np.isfinite(values)]
    if not finite.size:
        return None
    low, high = np.percentile(finite[:: 1 + 2 * (finite.size // 40_000)], [0.5, 99.5])
    colours = colours_for(unit)
    trace = {
        "type": "heatmap",
        "z": packed(values),
        "dx": step,
        "dy": step,
        "zmin": float(low),
        "zmax": float(high),
        "colorscale": [[i / (len(colours) - 1), colour] for i, colour in enumerate(colours)],
        "colorbar": {"title": {"text": text(unit)}, "thickness": 20, "outlinewidth": 0, "exponentformat": "none"},
        "hoverongaps": False,
        "hovertemplate": f"<b>%{{z:.5~r}} {text(unit)}</b><br>row %{{y}}, column %{{x}}<extra></extra>",
    }
    plain = {"showgrid": False, "constrain": "domain"}
    rows = axis("Row, px", autorange="reversed", scaleanchor="x", scaleratio=stretch(values.shape), **plain)
    if values.shape[0] < 8:
        rows["dtick"] = 1
    return Chart(name, [trace], {"xaxis": axis("Column, px", **plain), "yaxis": rows})


def colours_for(unit: str) -> list[str]:
    """The perceptual colour map of a quantity."""
    return {"°C": sequential.Inferno, "°": sequential.Cividis, "s": sequential.Cividis}.get(unit, sequential.Viridis)
