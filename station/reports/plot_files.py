"""A method's plots with linear or logarithmic axes, as an SVG, PNG or PDF file, drawn as the reports' charts are."""

import math
from collections.abc import Callable, Sequence
from itertools import groupby
from pathlib import Path

from ...stream.atomic import write_atomically
from ...stream.errors import InputError
from ...stream.results import Plot
from .drawing import Axis, Drawing

_SUFFIXES = (".png", ".svg", ".pdf")
_WIDTH, _HEIGHT = 440, 340
_LEFT, _RIGHT, _TOP, _BOTTOM = 66, 422, 30, 268
_PIXELS_PER_UNIT = 2
_MARKERS = ("dot", "ring")
_STYLE = """
text { font: 10px "Liberation Sans", Arial, sans-serif; fill: #222 }
.title { font-size: 13px } .middle { text-anchor: middle } .end { text-anchor: end }
.curve.tone1 { stroke: #2a8c55 } .curve.tone2 { stroke: #7b4fa3 }
.curve.dashed { stroke: #c4501b; stroke-dasharray: 5 3 }
.paper { fill: #fff } .grid { stroke: #ddd; stroke-width: 0.6 } .frame { fill: none; stroke: #222; stroke-width: 0.8 }
.curve { fill: none; stroke: #1f6fb4; stroke-width: 1.3 } .dot { fill: #222 } .ring { fill: #fff; stroke: #222 }
"""


def check_target(path: Path, table: Path) -> None:
    """Refuse a name that cannot be drawn to, before any work is done."""
    if path.suffix.lower() not in _SUFFIXES:
        raise InputError(f"--plot {path}: give a name that ends in .png, .svg or .pdf")
    if path.exists() and table.exists() and path.samefile(table):
        raise InputError(f"--plot {path} would overwrite the table; choose another name")


def plots_svg(plots: Sequence[Plot]) -> str:
    """The plots side by side, as an SVG document."""
    width = _WIDTH * len(plots)
    drawing = Drawing(width, _HEIGHT, plots[0].title)
    drawing.add("style", "", _STYLE)
    drawing.add("rect", "paper", width=width, height=_HEIGHT)
    for index, plot in enumerate(plots):
        _add_plot(drawing, plot, index * _WIDTH)
    return drawing.document()


def draw(plots: Sequence[Plot], path: Path) -> None:
    """Write the plots side by side, in the format that the name gives."""
    try:
        write_atomically(path, _encoded(plots_svg(plots), path.suffix.lower()))
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror}); choose another place") from error


def _encoded(svg: str, suffix: str) -> bytes:
    if suffix == ".svg":
        return svg.encode()
    import vl_convert

    return vl_convert.svg_to_png(svg, scale=_PIXELS_PER_UNIT) if suffix == ".png" else vl_convert.svg_to_pdf(svg)


def _add_plot(drawing: Drawing, plot: Plot, offset: float) -> None:
    left, right, log = offset + _LEFT, offset + _RIGHT, plot.axes == "log"
    curves = [[p for p in zip(s.x, s.y, strict=True) if all(map(math.isfinite, p))] for s in plot.series]
    x, x_ticks = _scale([p[0] for curve in curves for p in curve], left, right, log)
    y, y_ticks = _scale([p[1] for curve in curves for p in curve], _BOTTOM, _TOP, log)
    for place, label in x_ticks:
        drawing.line("grid", place, _TOP, place, _BOTTOM)
        drawing.add("text", "middle", label, x=place, y=_BOTTOM + 14)
    for place, label in y_ticks:
        drawing.line("grid", left, place, right, place)
        drawing.add("text", "end", label, x=left - 5, y=place + 3.5)
    drawing.add("rect", "frame", x=left, y=_TOP, width=right - left, height=_BOTTOM - _TOP)
    drawing.add("text", "middle title", plot.title, x=(left + right) / 2, y=_TOP - 10)
    drawing.add("text", "middle", plot.x_label, x=(left + right) / 2, y=_BOTTOM + 30)
    turned = f"translate({offset + 14} {(_TOP + _BOTTOM) / 2}) rotate(-90)"
    drawing.add("text", "middle", plot.y_label, transform=turned)
    for index, (series, curve) in enumerate(zip(plot.series, curves, strict=True)):
        places, key_y = [(x(a), y(b)) for a, b in curve], _BOTTOM + 42 + 11 * index
        if series.style == "points":
            for cx, cy in (*places, (left + 8, key_y)):
                drawing.add("circle", _MARKERS[index % len(_MARKERS)], cx=cx, cy=cy, r=2.8)
        else:
            look = f"curve {series.style} tone{sum(other.style == 'line' for other in plot.series[:index]) % 3}"
            points = list(zip(series.x, series.y, strict=True))
            for is_drawn, run in groupby(
                sorted(points) if plot.axes == "polar" else points, lambda p: math.isfinite(sum(p))
            ):
                if is_drawn:
                    drawing.add("polyline", look, points=" ".join(f"{x(a):.1f},{y(b):.1f}" for a, b in run))
            drawing.line(look, left, key_y, left + 16, key_y)
        drawing.add("text", "start", series.name, x=left + 22, y=key_y + 3.5)


def _scale(
    values: Sequence[float], start: float, stop: float, log: bool
) -> tuple[Callable[[float], float], list[tuple[float, str]]]:
    """The map from a value to its coordinate, with a margin round `values`, and the ticks' places and labels."""
    low, high = (math.log10(end) if log else end for end in (min(values), max(values)))
    margin = 0.05 * (high - low or abs(high) or 1.0)
    axis = Axis(low - margin, high + margin, start, stop)
    if not log:
        return axis, axis.ticks()
    decades = range(math.floor(axis.low), math.ceil(axis.high))
    ticks = [m * 10.0**d for d in decades for m in (1, 2, 3, 5) if axis.low <= d + math.log10(m) <= axis.high]
    if len(ticks) < 3:  # Well under a decade, where evenly valued ticks do not crowd.
        ticks = [float(label) for _, label in Axis(10**axis.low, 10**axis.high, start, stop).ticks()]
    return lambda value: axis(math.log10(value)), [(axis(math.log10(tick)), f"{tick:.9g}") for tick in ticks]
