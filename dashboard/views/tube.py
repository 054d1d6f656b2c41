"""Tube: one region's figures, the fit behind them, and its past."""

from collections.abc import Sequence
from typing import Any

from dash import html

from ...stream.results import RegionResult, Result
from .. import wording
from ..archive import Archive, Search, StoreReader
from ..charts import Chart, method_charts
from ..reuse import reused
from ..selection import Selection
from ..snapshot import Snapshot
from ..trend_charts import control_charts, region_trends
from ..widgets import Panels, empty, figure_list, slot, status_badge, tube_choices, verdict_badge
from .subject import hold_bar, subject_of

TITLE = "Tube"
_CHARTS = 10


def layout() -> list[Any]:
    """The choice of tube above; its figures beside a grid of charts."""
    charts = [slot(f"tube-chart-{i}", "card chart") for i in range(_CHARTS)]
    return [
        html.Div([slot("tube-choices", "perishable"), slot("tube-part", "hold")], className="chooser"),
        slot("tube-figures", "card perishable"),
        html.Div([slot("tube-note", "card"), *charts], className="charts perishable"),
    ]


def regions_of(snapshot: Snapshot, result: Result | None) -> Sequence[RegionResult]:
    """The result's regions, or while there is none the rig's."""
    if result and result.regions:
        return result.regions
    boxes = snapshot.state.layout.regions if snapshot.state else ()
    return [RegionResult(box.name, "undecided", reason="Waiting for a result") for box in boxes]


@reused
def _figures(region: RegionResult, about: str, judged: bool) -> list[Any]:
    r = region
    unit, factor = wording.flow_unit([r.flow_kg_s])
    entries = [
        ("h", wording.measured(r.h_w_m2k, r.h_std_w_m2k), "W/m²K"),
        ("Limits of h", wording.limits(r.h_min_w_m2k, r.h_max_w_m2k), "W/m²K"),
        ("h against median", wording.measured(r.h_share, r.h_share_std, 100), "%"),
        ("Flow", wording.measured(r.flow_kg_s, r.flow_std_kg_s, factor), unit),
        ("Limits of flow", wording.limits(r.flow_min_kg_s, r.flow_max_kg_s, factor), unit),
        ("Flow against median", wording.measured(r.flow_share, r.flow_share_std, 100), "%"),
        ("Surface gain", wording.number(r.gain), ""),
    ]
    main = figure_list((name, value, unit) for name, value, unit in entries if value and value != wording.NOTHING)
    own = [html.H2("From the fit"), figure_list(wording.figures(r.details))] if r.details else []
    return [
        html.H1([html.Span(r.name), status_badge(r.status) if judged or r.status != "ok" else verdict_badge(None)]),
        html.P(wording.explanation(r), className="reason") if r.reason else None,
        html.P(about, className="note"),
        html.Div([main, *own], className="scroll"),
    ]


def _history(snapshot: Snapshot, name: str, recipe: str | None, archive: Archive) -> list[Chart]:
    if not (snapshot.state and snapshot.state.layout.by_part):
        return region_trends(snapshot.trend, snapshot.result, name)
    found = archive.ask(snapshot.state, StoreReader.record, name, Search(recipe=recipe or ""), True)
    return control_charts(found[1]) if isinstance(found, tuple) and found[1] and found[1].tube == name else []


def panels(snapshot: Snapshot, selection: Selection, archive: Archive) -> Panels:
    """The Tube view now."""
    subject = subject_of(snapshot, selection, archive)
    regions, result, detail = regions_of(snapshot, subject.result), subject.result, subject.detail
    if not regions:
        why = snapshot.trouble or "This rig has no regions. Its plots are under Maps, and Set-up adds regions."
        return {"tube-note": empty(why)}
    region = next((one for one in regions if one.name == selection.tube), regions[0])
    about = f"From {wording.span(result.window_s)} of data; ± is one standard uncertainty." if result else ""
    plots = detail.plots if detail else ()
    own = method_charts(plots, region.name) or method_charts(plots, None)
    shown: Panels = {
        "tube-choices": tube_choices("tube", regions, region.name),
        "tube-figures": _figures(region, about, judged=not result or result.verdict is not None),
    }
    # The past has slots of its own, so that it keeps its zoom while a new part's plots are awaited.
    shown |= {f"tube-chart-{i}": chart for i, chart in enumerate(own[: _CHARTS - 2])}
    past = _history(snapshot, region.name, result.recipe if result else None, archive)
    shown |= {f"tube-chart-{_CHARTS - 2 + i}": chart for i, chart in enumerate(past)}
    shown["tube-part"] = hold_bar("tube", subject, selection)
    if not own and not (detail and past):
        shown["tube-note"] = empty("There are no plots of this region." if detail else subject.absence)
    return shown
