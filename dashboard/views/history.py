"""History: find a part, follow a tube position, and take the records away."""

from typing import Any
from urllib.parse import urlencode

from dash import html

from ...stream.results import FAILING, Result
from .. import wording
from ..archive import Archive, PartsPage, Search, StoreReader, TubeRecord
from ..reuse import reused
from ..selection import Selection, search_of, whole_number
from ..snapshot import Snapshot
from ..trend import CHARTED
from ..trend_charts import control_chart, region_trends
from ..widgets import Panels, empty, field, link, pager, slot, status_badge, table, verdict_badge
from ..widgets import choices as choice_links
from .tube import regions_of

TITLE = "History"
_PAGE = 25


def layout() -> list[Any]:
    """The search above; the parts found and the chosen one; control charts below."""

    def box(label: str, name: str, hint: str, classes: str = "") -> html.Label:
        return html.Label(
            [label, field(f"find-{name}", placeholder=hint, maxLength=200, className="takes-scans")], className=classes
        )

    search = [
        box("Serial", "serial", "any part of it", "of-parts"),
        box("From", "since", "YYYY-MM-DD hh:mm"),
        box("To", "until", "YYYY-MM-DD hh:mm"),
        slot("find-verdict"),
        slot("downloads"),
    ]
    return [
        html.Div(search, id="search", className="card toolbar"),
        html.Div([slot("found", "card"), slot("found-part", "card")], className="found"),
        slot("history-tubes"),
        html.Div([slot(f"control-{i}", "card chart") for i in range(2)], className="charts"),
    ]


def _download(label: str, name: str, **query: object) -> html.A:
    address = f"/api/{name}?{urlencode({key: value for key, value in query.items() if value})}"
    return html.A(label, href=address.rstrip("?"), download="", className="button")


def _flagged(part: Result) -> str:
    names = [region.name for region in part.regions if region.status in FAILING]
    return ", ".join(names[:4]) + (" …" if len(names) > 4 else "")


@reused
def _found(rows: tuple[Result, ...], total: int, page: int, chosen: int) -> list[Any]:
    lines = [
        [
            html.A(
                str(row.part),
                href=link("history", part=row.part),
                className="row" + " chosen" * (row.part == chosen),
            ),
            row.serial,
            html.Time(wording.moment(row.time_ns)),
            verdict_badge(row.verdict),
            _flagged(row),
        ]
        for row in rows
    ]
    content = table(["Part", "Serial", "Time", "Verdict", "Flagged"], lines) if rows else empty("No part matches.")
    top = html.Div([html.H2(wording.count(total, "part")), pager("history", page, total, _PAGE)], className="toolbar")
    return [top, html.Div(content, className="scroll")]


@reused
def _part(part: Result) -> list[Any]:
    rows = [
        [
            html.A(r.name, href=link("tube", tube=r.name, held=part.part), className="row", title=r.reason or ""),
            status_badge(r.status),
            wording.measured(r.flow_share, r.flow_share_std, 100),
            wording.measured(r.flow_kg_s, r.flow_std_kg_s, 1000),
            wording.measured(r.h_w_m2k, r.h_std_w_m2k),
        ]
        for r in sorted(part.regions, key=lambda r: (r.status not in FAILING, r.status == "ok"))
    ]
    title = html.H2(f"Part {part.part} · {part.serial}" + (f" · {part.recipe}" if part.recipe else ""))
    top = [title, verdict_badge(part.verdict), _download("Part report", "report.html", part=part.part)]
    tubes = table(["Tube", "Status", "Flow, % of median", "Flow, g/s", "h, W/m²K"], rows, (2, 3, 4)) if rows else None
    notes = [html.P(wording.sentence(warning), className="note") for warning in part.warnings]
    return [html.Div(top, className="toolbar"), html.Div([tubes, *notes], className="scroll")]


def _parts(snapshot: Snapshot, selection: Selection, archive: Archive, search: Search) -> Panels:
    verdicts = [(verdict.title() or "All", verdict) for verdict in ("", "pass", "fail", "unknown")]
    options = [(label, link("history", verdict=v, page="", part=""), v == selection.verdict) for label, v in verdicts]
    shown: Panels = {"find-verdict": choice_links(options)}
    found = archive.ask(snapshot.state, StoreReader.parts, search, whole_number(selection.page), _PAGE)
    if not isinstance(found, PartsPage):
        return shown | {"found": empty(found or "")}
    chosen = whole_number(selection.part)
    part = archive.ask(snapshot.state, StoreReader.part, chosen) if chosen else "Choose a part to see its tubes."
    shown["found-part"] = _part(part) if isinstance(part, Result) else empty(part or f"There is no part {chosen}.")
    return shown | {"found": _found(*found, chosen)}


def panels(snapshot: Snapshot, selection: Selection, archive: Archive) -> Panels:
    """The History view now."""
    state = snapshot.state
    try:
        search = search_of(selection)
    except ValueError as error:
        return {"control-0": empty(str(error))}
    by_part = bool(state and state.layout.by_part)
    shown = _parts(snapshot, selection, archive, search) if by_part else {}
    period = {"since": selection.since, "until": selection.until}
    which = {"serial": selection.serial, "verdict": selection.verdict} if by_part else {}
    shown["downloads"] = [
        _download("Report of the period", "report.html", **period),
        _download("CSV", "parts.csv" if by_part else "results.csv", **period, **which),
    ]
    names = [region.name for region in regions_of(snapshot, snapshot.result)]
    tube = selection.tube if selection.tube in names else next(iter(names), "")
    if len(names) > 1:
        shown["history-tubes"] = choice_links((name, link("history", tube=name), name == tube) for name in names)
    question = StoreReader.across_parts if by_part else StoreReader.over_time
    record = archive.ask(state, question, tube, Search(since_ns=search.since_ns, until_ns=search.until_ns))
    if not isinstance(record, TubeRecord):
        return shown | {"control-0": empty(record or "")}
    charts: list[Any] = [chart for key in CHARTED if (chart := control_chart(record, key))]
    if not charts and not (selection.since or selection.until):
        charts = [*region_trends(snapshot.trend, snapshot.result, tube)]
    return shown | {f"control-{i}": one for i, one in enumerate(charts or [empty("There are no values to chart.")])}
