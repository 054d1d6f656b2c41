"""History: find a part, follow a tube position, and take the records away. One search narrows all of it."""

from typing import Any
from urllib.parse import urlencode

import msgspec
from dash import html

from ...stream.results import FAILING, Result
from ...stream.state import State
from .. import wording
from ..archive import Archive, PartsPage, Search, StoreReader
from ..control import TubeRecord
from ..reuse import reused
from ..selection import MAIN_RECIPE, Selection, search_of, whole_number
from ..snapshot import Snapshot
from ..store_notes import store_notes
from ..trend_charts import control_charts, region_trends
from ..widgets import (
    Panels,
    choices,
    empty,
    field,
    link,
    pager,
    serial_text,
    slot,
    status_badge,
    table,
    verdict_badge,
    version_link,
)

TITLE = "History"
_PAGE = 25


def layout() -> list[Any]:
    """The search above; the parts found and the chosen one; control charts below."""

    def box(label: str, name: str, hint: str, classes: str = "") -> html.Label:
        typed = field(f"find-{name}", placeholder=hint, maxLength=200, className="takes-scans")
        return html.Label([label, typed], className=classes)

    search = [
        box("Serial", "serial", "any part of it", "of-parts"),
        box("From", "since", "YYYY-MM-DD hh:mm"),
        box("To", "until", "YYYY-MM-DD hh:mm"),
        *map(slot, ("find-verdict", "find-recipe", "downloads", "find-note")),
    ]
    return [
        slot("history-store", "store-notes"),
        html.Div(search, id="search", className="card toolbar"),
        html.Div([slot("found", "card"), slot("found-part", "card")], className="found"),
        html.Div([slot("history-tubes"), slot("history-print", "hold")], className="chooser"),
        html.Div(
            [slot("control-note", "card"), *(slot(f"control-{i}", "card chart") for i in range(2))], className="charts"
        ),
    ]


def _download(label: str, name: str, **query: object) -> html.A:
    address = f"/api/{name}?{urlencode({key: value for key, value in query.items() if value})}"
    return html.A(label, href=address.rstrip("?"), download="", className="button")


def _remark(part: Result) -> str:
    names = [region.name for region in part.regions if region.status in FAILING]
    return " · ".join(filter(None, [", ".join(names[:4]) + (" …" if len(names) > 4 else ""), wording.role_of(part)]))


@reused
def _found(rows: tuple[Result, ...], total: int, page: int, chosen: int) -> list[Any]:
    lines = [
        [
            html.A(
                str(row.part), href=link("history", part=row.part), className="row" + " chosen" * (row.part == chosen)
            ),
            serial_text(row.serial),
            html.Time(wording.moment(row.time_ns)),
            verdict_badge(row.verdict),
            _remark(row),
        ]
        for row in rows
    ]
    content = table(["Part", "Serial", "Time", "Verdict", "Flagged"], lines) if rows else empty("No part matches.")
    top = html.Div([html.H2(wording.count(total, "part")), pager("history", page, total, _PAGE)], className="toolbar")
    return [top, html.Div(content, className="scroll stacked")]


@reused
def _part(part: Result, *others: Result) -> list[Any]:
    unit, factor = wording.flow_unit(region.flow_kg_s for region in part.regions)
    rows = [
        [
            html.A(r.name, href=link("tube", tube=r.name, held=part.part), className="row", title=r.reason or ""),
            status_badge(r.status),
            wording.measured(r.flow_share, r.flow_share_std, 100),
            wording.measured(r.flow_kg_s, r.flow_std_kg_s, factor),
            wording.measured(r.h_w_m2k, r.h_std_w_m2k),
        ]
        for r in sorted(part.regions, key=lambda r: (r.status not in FAILING, r.status == "ok"))
    ]
    top = [
        html.H2(f"Part {part.part} · {part.serial}"),
        verdict_badge(part.verdict),
        _download("Part report", "report.html", part=part.part),
    ]
    about = [f"{wording.role_of(part)}. " if part.master else None, "Judged by ", version_link(part.recipe, part.rig)]
    links = [
        (f"{wording.VERDICT_SIGNS[o.verdict or 'unknown']} Part {o.part}", link("history", part=o.part), False)
        for o in others
    ]
    attempts = (
        html.Div([html.Span("Also measured as", className="note"), choices(links)], className="toolbar")
        if links
        else None
    )
    tubes = (
        table(["Tube", "Status", "Flow, % of median", f"Flow, {unit}", "h, W/m²K"], rows, (2, 3, 4)) if rows else None
    )
    notes = [html.P(wording.sentence(warning), className="note") for warning in part.warnings]
    content = [*notes, tubes] if part.verdict == "unknown" else [tubes, *notes]
    return [
        html.Div(top, className="toolbar"),
        html.P(about, className="note"),
        attempts,
        html.Div(content, className="scroll"),
    ]


def _filters(state: State, selection: Selection) -> Panels:
    def options(key: str, labels: dict[str, str]) -> html.Div:
        chosen = getattr(selection, key)
        return choices((text, link("history", page="", part="", **{key: v}), v == chosen) for v, text in labels.items())

    recipes = {"": "All recipes", MAIN_RECIPE: wording.recipe_name(None)} | {
        name: name for name in state.layout.recipes
    }
    return {
        "find-verdict": options(
            "verdict", {verdict: verdict.title() or "All" for verdict in ("", "pass", "fail", "unknown")}
        ),
        "find-recipe": options("recipe", recipes) if state.layout.recipes else None,
    }


def _parts(state: State, selection: Selection, archive: Archive, search: Search) -> Panels:
    found = archive.ask(state, StoreReader.parts, search, whole_number(selection.page), _PAGE)
    if not isinstance(found, PartsPage):
        return {"found": empty(found or "")}
    chosen = whole_number(selection.part)
    parts = archive.ask(state, StoreReader.attempts, chosen) if chosen else "Choose a part to see its tubes."
    part = empty(parts) if isinstance(parts, str) else _part(*parts) if parts else empty(f"There is no part {chosen}.")
    return {"found": _found(*found, chosen), "found-part": part}


def _usable(selection: Selection, state: State | None) -> tuple[Selection, str]:
    """The selection without a time that is half typed, and a note of that."""
    note, has_dates = "", bool(state and state.time_ns >= wording.YEAR_2000_NS)
    for key, label in (("since", "From"), ("until", "To")):
        try:
            time_ns = wording.read_moment(getattr(selection, key))
            if has_dates and time_ns is not None and time_ns < wording.YEAR_2000_NS:
                raise ValueError("Write it as 2026-03-31 14:05.")
        except ValueError as error:
            selection, note = msgspec.structs.replace(selection, **{key: ""}), f"{label} is not applied yet. {error}"
    return selection, note


def _charts(
    snapshot: Snapshot, selection: Selection, archive: Archive, search: Search, query: dict[str, str]
) -> Panels:
    by_part = bool(snapshot.state and snapshot.state.layout.by_part)
    found = archive.ask(snapshot.state, StoreReader.record, selection.tube, search, by_part)
    if not isinstance(found, tuple):
        return {"control-note": empty(found or "")}
    names, record = found
    tube, shown = record.tube if record else "", {}
    if len(names) > 1:
        shown["history-tubes"] = choices((name, link("history", tube=name), name == tube) for name in names)
    charts = control_charts(record) if isinstance(record, TubeRecord) else []
    if charts:
        shown["history-print"] = _download("Print these charts", "control.html", tube=tube, **query)
    elif search == Search():
        charts = region_trends(snapshot.trend, snapshot.result, tube)
    shown["control-note"] = None if charts else empty("There are no values to chart.")
    return shown | {f"control-{i}": chart for i, chart in enumerate(charts)}


def panels(snapshot: Snapshot, selection: Selection, archive: Archive) -> Panels:
    """The History view now."""
    state = snapshot.state
    by_part = bool(state and state.layout.by_part)
    selection, note = _usable(selection, state)
    query = {key: getattr(selection, key) for key in ("since", "until", *("serial", "verdict", "recipe") * by_part)}
    search = search_of(Selection(**query))
    shown = _filters(state, selection) | _parts(state, selection, archive, search) if state and by_part else {}
    shown["history-store"] = store_notes(state)
    shown["find-note"] = html.P(note, role="status") if note else None
    shown["downloads"] = [
        _download("Report", "report.html", **query),
        _download("CSV", "parts.csv" if by_part else "results.csv", **query),
    ]
    return shown | _charts(snapshot, selection, archive, search, query)
