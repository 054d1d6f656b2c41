"""The reports' charts. They read in black and white too: a fault differs in shape as well as in colour."""

import itertools
import math
import statistics
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from markupsafe import Markup

from ...dashboard.control import ControlSeries
from ...dashboard.wording import moment, number
from ...stream.calibration import Array
from .drawing import LETTER_WIDTH, Axis, Drawing, shortened

_WIDTH, _HEIGHT = 700, 140
_LEFT, _RIGHT, _TOP, _BOTTOM = 44, 692, 12, 120
_BARS = 48
_TALLEST = 2.5


@dataclass(frozen=True)
class Mark:
    """One tube: a point with a bar through it, between its limits. `look` is `good`, `doubt` or `bad`."""

    name: str
    value: float | None
    bar: tuple[float, float] | None = None
    limits: tuple[float | None, float | None] = (None, None)
    look: str = "good"


def _frame(title: str, low: float, high: float, finest: float = 0.0) -> tuple[Drawing, Axis]:
    drawing, y = Drawing(_WIDTH, _HEIGHT, title), Axis(low, high, _BOTTOM, _TOP)
    for place, label in y.ticks(finest):
        drawing.line("grid", _LEFT, place, _RIGHT, place)
        drawing.add("text", "end", label, x=_LEFT - 6, y=place + 3.5)
    drawing.line("axis", _LEFT, _BOTTOM, _RIGHT, _BOTTOM)
    return drawing, y


def _padded(values: Iterable[float | None], ceiling: float) -> tuple[float, float]:
    known = [value for value in values if value is not None and math.isfinite(value)] or [0.0]
    low, high = min(known), min(max(known), ceiling)
    margin = 0.1 * (high - low) or 0.05 * abs(high) or 1.0
    return low - margin, high + margin


def _ceiling(values: Iterable[float | None]) -> float:
    """The upper bound of an axis, so that one outlier does not flatten all other values."""
    positive = [value for value in values if value and value > 0]
    return _TALLEST * statistics.median(positive) if positive else math.inf


def _point(drawing: Drawing, look: str, x: float, y: float, size: float) -> None:
    if look == "bad":
        drawing.add("path", "dot bad", d=_square(x, y, size))
    else:
        drawing.add("circle", f"dot {look}", cx=x, cy=y, r=size)


def _square(x: float, y: float, half: float) -> str:
    return f"M{x - half:.1f} {y - half:.1f}h{2 * half:.1f}v{2 * half:.1f}h{-2 * half:.1f}z"


def tube_chart(title: str, marks: Sequence[Mark], factor: float) -> Markup:
    """The tubes side by side. One without a value gets a question mark, never a gap."""
    # The bar of a tube in doubt may be wider than all else, and is cut off.
    ends = (end for m in marks for end in (m.value, *m.limits, *(m.bar if m.bar and m.look != "doubt" else ())))
    ceiling = max([_ceiling(mark.value for mark in marks), *(limit for m in marks for limit in m.limits if limit)])
    drawing, y = _frame(title, *_padded((end * factor for end in ends if end is not None), ceiling * factor))
    pitch = (_RIGHT - _LEFT) / len(marks)
    every = math.ceil((max(len(shortened(mark.name)) for mark in marks) + 1) * LETTER_WIDTH / pitch)
    start = _LEFT
    for limits, alike in itertools.groupby(mark.limits for mark in marks):
        stop = start + pitch * len(list(alike))
        for limit in filter(None, limits):
            drawing.line("limit", start, y(limit * factor), stop, y(limit * factor))
        start = stop
    for i, mark in enumerate(marks):
        x = _LEFT + (i + 0.5) * pitch
        if i % every == 0:
            drawing.add("text", f"middle {mark.look}", shortened(mark.name), x=x, y=_BOTTOM + 15)
        if mark.value is None:
            drawing.add("text", "middle doubt large", "?", x=x, y=(_TOP + _BOTTOM) / 2 + 5)
            continue
        if mark.bar:
            low, high, cap = y(mark.bar[0] * factor), y(mark.bar[1] * factor), min(5, pitch / 3)
            path = f"M{x - cap:.1f} {low:.1f}h{2 * cap:.1f}M{x:.1f} {low:.1f}V{high:.1f}m{-cap:.1f} 0h{2 * cap:.1f}"
            drawing.add("path", f"bar {mark.look}", d=path)
        if (top := max(mark.bar or [mark.value]) * factor) > y.high and mark.look != "doubt":
            drawing.add("text", f"small middle {mark.look}", f"↑ {number(top)}", x=x, y=_TOP - 5)
        _point(drawing, mark.look, x, y(mark.value * factor), min(3.2, pitch / 2))
    return drawing.markup()


def _time_axis(drawing: Drawing, times_ns: Array) -> Axis:
    first, last = int(times_ns.min()), int(times_ns.max())
    drawing.add("text", "start", moment(first), x=_LEFT, y=_BOTTOM + 15)
    if last > first:
        drawing.add("text", "middle", moment((first + last) // 2), x=(_LEFT + _RIGHT) / 2, y=_BOTTOM + 15)
        drawing.add("text", "end", moment(last), x=_RIGHT, y=_BOTTOM + 15)
    return Axis(first, last, _LEFT, _RIGHT)


def verdict_chart(title: str, times_ns: Array, failed: Array, unknown: Array, weights: Array) -> Markup:
    """A stacked histogram of the verdicts over time."""
    bars = min(_BARS, math.ceil(len(times_ns) / 3))
    edges = np.linspace(0, max(np.ptp(times_ns), 1), bars + 1)
    kinds = {"bad": failed, "doubt": unknown, "good": ~(failed | unknown)}
    counts = np.array(
        [np.histogram(times_ns - times_ns.min(), edges, weights=weights * own)[0] for own in kinds.values()]
    )
    drawing, y = _frame(title, 0, counts.sum(axis=0).max() * 1.05, finest=1)
    _time_axis(drawing, times_ns)
    pitch = (_RIGHT - _LEFT) / bars
    for look, heights, tops in zip(kinds, counts, counts.cumsum(axis=0), strict=True):
        for i in np.flatnonzero(heights):
            # One fault among thousands must still show.
            height = max(y(tops[i] - heights[i]) - y(tops[i]), 1.5)
            box = {"x": _LEFT + (i + 0.12) * pitch, "y": y(tops[i] - heights[i]) - height, "width": 0.76 * pitch}
            drawing.add("rect", f"block {look}", None, height=height, **box)
    return drawing.markup()


def trend_chart(title: str, times_ns: Array, values: Array, failed: Array, limits: Sequence[float]) -> Markup:
    """Every tube's values over time. Points that would cover each other are drawn once, and wild ones at the top."""
    ceiling = max([_ceiling([np.nanmedian(values)]), *limits])
    drawing, y = _frame(title, *_padded([np.nanmin(values), np.nanmax(values), *limits], ceiling))
    x = _time_axis(drawing, times_ns)
    for limit in limits:
        drawing.line("limit", _LEFT, y(limit), _RIGHT, y(limit))
    across = np.interp(times_ns, [x.low, x.high], [_LEFT + 5, _RIGHT - 5])
    places = np.column_stack([across, np.interp(values, [y.low, y.high], [_BOTTOM, _TOP])])
    places = 2 * np.rint(places / 2)
    healthy, faulty = (np.unique(places[np.isfinite(values) & (failed == kind)], axis=0) for kind in (False, True))
    drawing.add("path", "specks", d="".join(f"M{x:.0f} {y:.0f}h0" for x, y in healthy))
    drawing.add("path", "dot bad", d="".join(_square(x, y, 2) for x, y in faulty))
    return drawing.markup()


def _polyline(xs: Iterable[float], values: Array, y: Axis) -> str:
    """A path that is broken where there is no value."""
    known = np.isfinite(values)
    return "".join(
        f"{'L' if i and known[i - 1] else 'M'}{x:.1f} {y(values[i]):.1f}" for i, x in enumerate(xs) if known[i]
    )


def control_chart(series: ControlSeries) -> Markup:
    """One tube's values in their order, between control limits that carry their values."""
    record, values = series.record, series.values
    drawing, y = _frame(series.title, *_padded([*values, *series.limits.values()], math.inf))
    if record.parts:
        x = Axis(record.parts[0], record.parts[-1], _LEFT + 5, _RIGHT - 5)
        for place, label in x.ticks(finest=1):
            drawing.add("text", "middle", f"part {label}", x=place, y=_BOTTOM + 15)
    else:
        x = _time_axis(drawing, np.array(record.times_ns))
    xs = list(map(x, record.parts or record.times_ns))
    for name, level in series.limits.items():
        drawing.line("axis" if name == "Centre" else "limit", _LEFT, y(level), _RIGHT, y(level))
    limits = "   ·   ".join(f"{name} {series.limit_text(name)}" for name in series.limits)
    drawing.add("text", "end", limits, x=_RIGHT, y=_TOP - 4)
    drawing.add("path", "trace", d=_polyline(xs, values, y))
    for at, value, failed, beyond in zip(xs, values, record.failed, series.beyond, strict=True):
        if math.isfinite(value) and (failed or beyond or len(values) <= 100):
            look = "bad" if failed else "doubt" if beyond else "good"
            _point(drawing, look, at, y(value), 1.6 if look == "good" else 2.8)
    return drawing.markup()


def profile_chart(title: str, curves: Mapping[str, tuple[Array, Array]]) -> Markup:
    """Values against pixels, for each region by name. The highest and the lowest curve are named."""
    places, values = (np.concatenate(own) for own in zip(*curves.values(), strict=True))
    drawing, y = _frame(title, *_padded(values, math.inf))
    x = Axis(places.min(), places.max(), _LEFT, _RIGHT)
    for place, label in x.ticks(finest=1):
        drawing.add("text", "middle", label, x=place, y=_BOTTOM + 15)
    for own_places, own in curves.values():
        drawing.add("path", "trace", d=_polyline(map(x, own_places), own, y))
    middles = sorted((float(np.nanmedian(own)), name) for name, (_, own) in curves.items() if np.isfinite(own).any())
    for (middle, name), offset in zip((middles[0], middles[-1]), (12, -6), strict=True) if middles[1:] else ():
        drawing.add("text", "middle", shortened(name), x=(_LEFT + _RIGHT) / 2, y=y(middle) + offset)
    return drawing.markup()
