"""A bar for each tube, against its limits. Plain HTML, so that it scales with the page and each bar is a link."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

from dash import html

from ..stream.results import RegionResult, Result
from . import wording
from .widgets import data, tone, tube_link, variables, whose
from .wording import known

_LETTERS_ACROSS = 44  # under the narrowest chart
_LONGEST_NAME = 8
_LANES = 3


@dataclass(frozen=True)
class Bar:
    """One region's value in the unit shown. `blamed` says that this quantity is behind the region's status."""

    region: RegionResult
    value: float | None
    std: float | None
    low: float | None
    high: float | None
    blamed: bool


def _scaled(value: float | None, factor: float | None) -> float | None:
    return None if value is None or factor is None else known(value * factor)


def flow_bars(result: Result, tolerance: float | None) -> list[Bar]:
    """Flow in percent of the median, with the tightest limits in the same terms."""
    factors = {r.name: 100 * r.flow_share / r.flow_kg_s for r in result.regions if r.flow_share and r.flow_kg_s}
    bars = []
    for region in result.regions:
        factor = factors.get(region.name, next(iter(factors.values()), None))  # Each pass has a median of its own.
        low, high = _scaled(region.flow_min_kg_s, factor), _scaled(region.flow_max_kg_s, factor)
        if factor is None and tolerance:
            low, high = 100 * (1 - tolerance), 100 * (1 + tolerance)
        share, std = _scaled(region.flow_share, 100), _scaled(region.flow_share_std, 100)
        bars.append(Bar(region, share, std, low, high, region.status not in ("low_htc", "high_htc", "surface")))
    return bars


def h_bars(result: Result) -> list[Bar]:
    """The heat transfer coefficient in W/m²K."""
    return [
        Bar(r, known(r.h_w_m2k), known(r.h_std_w_m2k), known(r.h_min_w_m2k), known(r.h_max_w_m2k), blamed)
        for r in result.regions
        for blamed in [r.status not in ("starved", "overfed", "surface")]
    ]


def _ticks(highest: float) -> list[float]:
    """Round values from zero to `highest` or just above."""
    decade = 10 ** math.floor(math.log10(highest / 5))
    step = next(decade * factor for factor in (1, 2, 2.5, 5, 10) if decade * factor * 5 >= highest * (1 - 1e-9))
    return [step * i for i in range(math.ceil(highest / step) + 1)]


@dataclass(frozen=True)
class Label:
    """A name under the bars, centred on `middle` and `width` wide, both in columns, in one of `_LANES` rows."""

    text: str
    middle: float
    width: float
    lane: int = 0
    tone: str = ""


def _placed(text: str, middle: float, count: int, others: Sequence[Label], tone: str = "") -> Label | None:
    """The label in the first row that has room for it. Only one with a tone may go below the first."""
    width = (len(text) + 0.5) * count / _LETTERS_ACROSS
    middle = min(max(middle, width / 2 - count / 30), count - width / 2)
    taken = {other.lane for other in others if abs(other.middle - middle) < (other.width + width) / 2}
    lane = next((lane for lane in range(_LANES if tone else 1) if lane not in taken), None)
    return None if lane is None else Label(text, middle, width, lane, tone)


def labels(names: Sequence[str], tones: Sequence[str]) -> list[Label]:
    """Names that never overlap, even on a phone. Each bar with a tone is named, or within a named span."""
    names = [name if len(name) <= _LONGEST_NAME else f"…{name[1 - _LONGEST_NAME :]}" for name in names]
    flagged, count, placed = [i for i, tone in enumerate(tones) if tone], len(names), []
    for reach in range(count + 1):  # Ever wider neighbourhoods share a label, until all fit.
        starts = [k for k, i in enumerate(flagged) if not k or i - flagged[k - 1] > reach]
        placed = []
        for group in (flagged[start:stop] for start, stop in itertools.pairwise([*starts, len(flagged)])):
            first, last = group[0], group[-1]
            text = names[first] if first == last else names[first] + "–…"[last - first >= len(group)] + names[last]
            tone = min(tones[i] for i in group)  # "bad" before "doubt"
            placed += filter(None, [_placed(text, (first + last + 1) / 2, count, placed, tone)])
        if len(placed) == len(starts):
            break
    for i in range(count):
        placed += [] if tones[i] else filter(None, [_placed(names[i], i + 0.5, count, placed)])
    return placed


def _tone(bar: Bar) -> str:
    return tone(bar.region.status) if bar.blamed else "calm"


def _column(bar: Bar, top: float, unit: str, href: str) -> html.A:
    region, value, spread = bar.region, max(bar.value or 0, 0), 2 * (bar.std or 0)
    heights = {"value": value, "from": max(0, value - spread), "to": value + spread}
    heights |= {name: limit for name, limit in (("low", bar.low), ("high", bar.high)) if limit is not None}
    classes = ["column", _tone(bar), "missing" if bar.value is None else ""]
    text = "?" if bar.value is None else f"{bar.value:.0f}" if top >= 100 else wording.number(bar.value)
    sign = "" if region.status in ("ok", "undecided") or not bar.blamed else wording.STATUS_SIGNS[region.status]
    return html.A(
        [html.I(sign) if sign else None, html.B(text, className="wide" if len(text) > 3 else "")],
        href=href,
        title=f"{region.name}: {wording.measured(bar.value, bar.std)} {unit}, {wording.STATUS_WORDS[region.status]}",
        className=" ".join(classes),
        style=variables(**{name: min(1, max(0, height / top)) for name, height in heights.items()}),
        **data(tube=region.name),
    )


def bar_chart(title: str, unit: str, bars: Sequence[Bar], result: Result, note: str = "") -> list[object] | None:
    """A card's content, or None if no region has the value."""
    if all(bar.value is None for bar in bars):
        return None
    ticks = _ticks(1.1 * max(max(bar.value or 0, bar.high or 0, bar.low or 0, 1e-9) for bar in bars))
    columns = [_column(bar, ticks[-1], unit, tube_link(bar.region.name, result)) for bar in bars]
    names = labels([bar.region.name for bar in bars], [t if t in ("bad", "doubt") else "" for t in map(_tone, bars)])
    named = [
        html.Span(one.text, className=f"name {one.tone}", style=variables(at=one.middle / len(bars), lane=one.lane))
        for one in names
    ]
    limited = any(bar.low is not None or bar.high is not None for bar in bars)
    key = [html.Span("limits", className="key limit") if limited else None, html.Span("±2σ", className="key spread")]
    axis = html.Div([html.Span(f"{tick:g}") for tick in reversed(ticks)], className="axis")
    field = html.Div([*columns, *named], className="columns", style=variables(steps=len(ticks) - 1))
    chart = html.Div([axis, field], className="bars", style=variables(lanes=1 + max(one.lane for one in names)))
    return [html.H2([title, html.Small(f" {unit}{note}"), whose(result), *key]), chart]
