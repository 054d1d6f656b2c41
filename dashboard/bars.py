"""A bar for each tube, against its limits. Plain HTML, so that it scales with the page and each bar is a link."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from dash import html

from ..stream.results import RegionResult, Result
from . import wording
from .widgets import data, tone, tube_link, variables
from .wording import known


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
    factor = next((100 * r.flow_share / r.flow_kg_s for r in result.regions if r.flow_share and r.flow_kg_s), None)
    bars = []
    for region in result.regions:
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


def _column(bar: Bar, top: float, unit: str, label: int | None, href: str) -> html.A:
    """`label` counts the columns that are named, so that a narrow screen can drop every other name."""
    region, value, spread = bar.region, max(bar.value or 0, 0), 2 * (bar.std or 0)
    heights = {"value": value, "from": max(0, value - spread), "to": value + spread}
    heights |= {name: limit for name, limit in (("low", bar.low), ("high", bar.high)) if limit is not None}
    classes = ["column", tone(region.status) if bar.blamed else "calm", "missing" if bar.value is None else ""]
    text = "?" if bar.value is None else f"{bar.value:.0f}" if top >= 100 else wording.number(bar.value)
    sign = "" if region.status in ("ok", "undecided") or not bar.blamed else wording.STATUS_SIGNS[region.status]
    name = None if label is None else html.Span(region.name, className="odd" if label % 2 else "")
    return html.A(
        [html.I(sign) if sign else None, html.B(text, className="wide" if len(text) > 3 else ""), name],
        href=href,
        title=f"{region.name}: {wording.measured(bar.value, bar.std)} {unit}, {wording.STATUS_WORDS[region.status]}",
        className=" ".join(classes),
        style=variables(**{name: min(1, max(0, height / top)) for name, height in heights.items()}),
        **data(tube=region.name),
    )


def bar_chart(title: str, unit: str, bars: Sequence[Bar], result: Result) -> list[object] | None:
    """A card's content, or None if no region has the value."""
    if all(bar.value is None for bar in bars):
        return None
    ticks = _ticks(1.1 * max(max(bar.value or 0, bar.high or 0, bar.low or 0, 1e-9) for bar in bars))
    every = math.ceil(len(bars) / 20)
    columns = [
        _column(bar, ticks[-1], unit, None if i % every else i // every, tube_link(bar.region.name, result))
        for i, bar in enumerate(bars)
    ]
    limited = any(bar.low is not None or bar.high is not None for bar in bars)
    whose = (
        html.Small(f"· {result.serial if result.final else 'provisional'}", className="whose") if result.part else None
    )
    key = [html.Span("limits", className="key limit") if limited else None, html.Span("±2σ", className="key spread")]
    axis = html.Div([html.Span(f"{tick:g}") for tick in reversed(ticks)], className="axis")
    field = html.Div(columns, className="columns", style=variables(steps=len(ticks) - 1))
    return [html.H2([title, html.Small(f" {unit}"), whose, *key]), html.Div([axis, field], className="bars")]
