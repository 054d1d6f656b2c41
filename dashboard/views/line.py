"""Line: the verdict, and what is behind it, for the operator two metres away."""

from typing import Any

from dash import html

from ...stream.results import FAILING, Result, Status
from ...stream.state import Box, Layout, PartState, State, Tally
from .. import wording
from ..archive import Archive
from ..bars import bar_chart, flow_bars, h_bars
from ..lone_tube import flow_card, h_card, is_lone_tube
from ..placed_tubes import placed_tubes
from ..reuse import reused
from ..selection import Selection
from ..snapshot import Snapshot
from ..trend_charts import trend_chart, trend_keys
from ..widgets import (
    Panels,
    card,
    data,
    empty,
    field,
    figure_list,
    link,
    meter,
    part_tag,
    picture,
    serial_text,
    slot,
    table,
    tone,
    tool,
    tube_link,
    variables,
    verdict_badge,
    version_link,
    whose,
)
from . import shell
from .alarms import priority_badge

TITLE = "Line"
_ARROWS = {"top": "↑", "bottom": "↓", "left": "←", "right": "→"}
_MOST_FINDINGS = 30


def layout() -> list[Any]:
    """Verdict and words on the left; picture, bars and the recent past on the right."""
    start = [
        field("serial", placeholder="Scan or type a serial number", maxLength=200, enterKeyHint="go"),
        field("recipe", "select", title="The next part's recipe", hidden=True),
        tool("Start", "start", "primary"),
    ]
    part = [
        html.Div([slot("line-part"), tool("Abort", "abort", "for-operators")], id="part-now"),
        html.Div(start, id="start-form", className="for-operators"),
    ]
    offline = html.Div(
        [html.P("No data", className="word long"), html.P("No verdict is current")], className="verdict stale"
    )
    return [
        html.Div(
            [
                slot("verdict"),
                html.Div(offline, className="when-offline"),
                html.Div(part, id="part-card", className="card"),
                card("Findings", slot("findings", "scroll"), classes="grow perishable"),
                slot("line-alarms", "card reported"),
            ],
            className="stack side",
        ),
        html.Section(
            [slot("line-picture-title"), picture("line-picture", slot("line-regions", "overlay"))],
            className="card bank perishable",
        ),
        html.Div(
            [slot(name, "card perishable") for name in ("flow-bars", "h-bars", "line-figures")],
            className="stack gauges",
        ),
        html.Div(
            [slot("last-parts", "card"), slot("yield", "card"), *(slot(f"trend-{i}", "card chart") for i in range(2))],
            className="past",
        ),
    ]


def _verdict(snapshot: Snapshot) -> html.Div:
    now, state = shell.headline(snapshot), snapshot.state
    word = html.P(
        [html.Span(now.sign) if now.sign else None, now.word], className="word long" if len(now.word) > 5 else "word"
    )
    ended = state and state.phase == "ended" and not snapshot.trouble
    notes = [html.P("Final result: the recording has ended", className="final")] if ended else []
    part = state.part if state and not snapshot.trouble else None
    last = next((part for part in state.last_parts if part.verdict), None) if state else None
    if part and part.rig:
        notes.append(html.P(version_link(part.recipe, part.rig), className="final"))
    if last and part and snapshot.measuring:
        notes.append(html.P(["Last", serial_text(last.serial), verdict_badge(last.verdict)], className="final last"))
    return html.Div([word, html.P(now.remark), *notes], className=f"verdict {now.tone}", role="status")


def _part(part: PartState | None, measuring: bool) -> list[Any]:
    if part is None:
        return [html.H2("Part"), html.P("None yet", className="serial"), meter(0)]
    clock = wording.progress(part.elapsed_s, part.limit_s) if measuring else f"took {wording.span(part.elapsed_s)}"
    return [
        html.H2([f"Part {part.number}", part_tag(part), html.Span(clock, className="aside")]),
        serial_text(part.serial, "serial"),
        meter(part.elapsed_s / part.limit_s if measuring and part.limit_s else 1),
    ]


def _note(text: str, look: str = "remark") -> html.P:
    return html.P([html.B("i"), html.Span(wording.sentence(text))], className=f"finding {look}")


@reused
def _flagged(result: Result) -> list[Any]:
    """Each status that needs attention in words: failures first, each kind in the rig's order."""
    hidden = ("ok", "undecided", "no_data") if result.part and not result.final else ("ok",)
    flagged = [region for region in result.regions if region.status not in hidden]
    flagged.sort(key=lambda r: (r.status not in FAILING, r.status != "no_data"))
    reasons = {(region.reason or "").replace(region.name, "").strip(" :") for region in flagged}
    if len(flagged) == len(result.regions) > 2 and len(reasons) == 1:
        texts = [f"All {len(flagged)}: {reasons.pop() or wording.STATUS_WORDS[flagged[0].status]}"]
    else:
        texts = [wording.explanation(region) for region in flagged[:_MOST_FINDINGS]]
    lines = [
        html.A(
            [html.B(wording.STATUS_SIGNS[region.status]), html.Span(text)],
            href=tube_link(region.name, result),
            className=f"finding {tone(region.status)}",
        )
        for region, text in zip(flagged, texts, strict=False)
    ]
    return [*lines, _note(f"{len(flagged) - len(texts)} more")] if len(flagged) > len(texts) > 1 else lines


def _findings(snapshot: Snapshot) -> list[Any]:
    result = snapshot.result
    lines = _flagged(result) if result else []
    if snapshot.measuring:
        lines = [_note("Provisional, until the verdict"), *lines] if lines else []
        # The next part may start before the operator has read why the last one failed.
        last = snapshot.judged[0].result if snapshot.judged else None
        if last and _flagged(last):
            return [
                *lines,
                html.Div([html.H2(["Last part,", serial_text(last.serial)]), *_flagged(last)], className="earlier"),
            ]
        return lines or [html.P([html.B("…"), "None so far"], className="finding quiet")]
    if result is None:
        return [empty("There is no current result.")]
    told = [region.reason for region in result.regions if region.reason]
    untold = [warning for warning in result.warnings if not any(reason in warning for reason in told)]
    look = (
        "doubt" if result.verdict == "unknown" and not lines else "remark"
    )  # Then a warning is the only reason given.
    notes = [_note(warning, look) for warning in untold if not wording.is_for_engineers(warning, result.verdict)]
    if not lines and result.verdict == "pass":
        lines = [html.P([html.B("✓"), "All limits are met"], className="finding quiet")]
    return [*lines, *notes] or [empty("Nothing to report.")]


def _alarms(state: State | None) -> list[Any]:
    alarms = shell.calling(state)
    active = [alarm for alarm in alarms if alarm.active]
    rows = [
        html.A([priority_badge(alarm), html.Span(alarm.text)], href=link("alarms"), className="alarm-line")
        for alarm in active[:2]
    ]
    others = {"more active": len(active) - len(rows), "cleared, not acknowledged": len(alarms) - len(active)}
    more = next((f"{number} {what} ›" for what, number in others.items() if number), "")
    return [
        html.H2(["Alarms", html.A(more, href=link("alarms"), className="aside")]),
        *(rows or [empty("None active.")]),
    ]


def _room(box: Box, boxes: tuple[Box, ...]) -> float:
    """The columns that a region's label and click may take: up to half way to its nearest neighbour at its side."""
    beside = [
        other for other in boxes if other is not box and other.rows[0] < box.rows[1] and box.rows[0] < other.rows[1]
    ]
    gaps = [max(other.columns[0] - box.columns[1], box.columns[0] - other.columns[1], 0) for other in beside]
    return box.columns[1] - box.columns[0] + min(gaps, default=0)


@reused
def _regions(rig: Layout, result: Result | None, provisional: bool) -> html.Div | None:
    if not rig.regions:
        return None
    statuses: dict[str, Status] = {region.name: region.status for region in result.regions} if result else {}
    marks, placed = [], placed_tubes(result)
    for index, box in enumerate(rig.regions):
        status = statuses.get(box.name)
        unjudged = status == "ok" and result and result.verdict is None  # a tick would say that it met limits
        if unjudged or (provisional and status in ("no_data", "undecided")):
            status = None
        (top, bottom), (left, right) = box.rows, box.columns
        sign = wording.STATUS_SIGNS[status] if status else ""
        place = {"top": top + rig.shift[0], "left": left + rig.shift[1], "tall": bottom - top, "wide": right - left}
        place, room = placed.get(box.name, place), _room(box, rig.regions)
        marks.append(
            html.A(
                html.Div(html.Span(box.name, className="short" if len(box.name) <= 3 else "", **data(sign=sign))),
                href=tube_link(box.name, result),
                title=f"{box.name}: {wording.STATUS_WORDS[status]}" if status else box.name,
                className=f"region {tone(status) if status else 'open'}",
                style=variables(**place, room=room, turn=index % 3 - 1),
                **data(tube=box.name, status=status or ""),
            )
        )
    # These stand in for the picture's size until a picture has come.
    extent = variables(bottom=max(b.rows[1] for b in rig.regions), right=max(b.columns[1] for b in rig.regions))
    return html.Div(marks, style=extent)


def _region_figures(result: Result) -> html.Table | None:
    described = [(region.name, wording.figures(region.details)[:3]) for region in result.regions if region.details]
    if not described:
        return None
    head = [f"{name}, {unit}" if unit else name for name, _, unit in described[0][1]]
    rows = [[name, *(value for _, value, _ in own)] for name, own in described if len(own) == len(head)]
    return table(["Region", *head], rows, numbers=(1, 2, 3))


def _against_meter(result: Result) -> str:
    difference = result.summary.get("flow_meter_difference")
    return f" · sum {difference:+.1%} from meter" if isinstance(difference, float) else ""


def _gauged(snapshot: Snapshot) -> Result | None:
    """The result that the bars show: the present one, or the last part's until the next has values of its own."""
    result = snapshot.result
    blank = result is None or all(region.status == "no_data" for region in result.regions)
    return snapshot.judged[0].result if snapshot.measuring and snapshot.judged and blank else result


@reused
def _gauges(result: Result | None, rig: Layout | None) -> Panels:
    if result is None or rig is None:
        return {"line-figures": [html.H2("Measurements"), empty("Waiting for a result.")]}
    if is_lone_tube(result):
        return {"flow-bars": flow_card(result), "h-bars": h_card(result)}
    flow = bar_chart("Flow", "% of median", flow_bars(result, rig.flow_tolerance), result, _against_meter(result))
    h = bar_chart("Heat transfer h", "W/m²K", h_bars(result), result)
    if flow and h:
        return {"flow-bars": flow, "h-bars": h}
    if len(result.regions) == 1 and result.regions[0].margin is None and result.summary:
        h = None  # a lone bar with no limits says less than its number
    own = [("h", wording.measured(r.h_w_m2k, r.h_std_w_m2k), "W/m²K") for r in result.regions if r.h_w_m2k and not h]
    if not (flow or h) and result.method in wording.TUBE_METHODS:
        return {"line-figures": [html.H2("Flow and heat transfer"), empty("No tube has a value yet.")]}
    entries = [*own, *wording.figures(result.summary)]
    listed = [None if h else _region_figures(result), figure_list(entries) if entries else None]
    content = html.Div(listed, className="scroll") if any(one is not None for one in listed) else empty("None yet.")
    return {
        "flow-bars": flow,
        "h-bars": h,
        "line-figures": [html.H2(["Measurements", whose(result)]), content],
    }


@reused
def _last_parts(parts: tuple[PartState, ...]) -> list[Any]:
    tiles = [
        html.A(
            [
                html.B(f"{wording.VERDICT_SIGNS[part.verdict]} {part.verdict.title()}"),
                serial_text(part.serial),
                html.Small(
                    " · ".join(filter(None, [", ".join(part.flagged), wording.role_of(part)])) or f"Part {part.number}"
                ),
            ],
            href=link("history", part=part.number),
            className=f"part {part.verdict}",
        )
        for part in parts[:12]
        if part.verdict
    ]
    content = html.Div(tiles, className="parts") if tiles else empty("No part has been judged yet.")
    return [html.H2(["Last parts", html.Span("newest first", className="aside")]), content]


def _yield(tally: Tally) -> list[Any]:
    def percent(passed: int) -> str:  # never rounded up to 100
        return f"{1000 * passed // tally.serials / 10:.1f}" if tally.serials else wording.NOTHING

    retests = tally.passed + tally.failed + tally.unknown - tally.serials
    final = f" · {percent(tally.passed_last)} % after {wording.count(retests, 'retest')}" if retests > 0 else ""
    return [
        html.H2("First-pass yield"),
        html.P([percent(tally.passed_first), html.Small(" %")], className="value"),
        html.P(f"{tally.passed_first} of {tally.serials}{final}", className="note"),
    ]


def panels(snapshot: Snapshot, selection: Selection, archive: Archive) -> Panels:
    """The Line view now."""
    state, result, measuring = snapshot.state, snapshot.result, snapshot.measuring
    rig = state.layout if state else None
    arrow = _ARROWS.get(rig.flow_towards or "") if rig else None
    hottest_k = state.hottest_k if state else None
    hottest = f"hottest {wording.figure('temperature_k', hottest_k)[1]} °C" if hottest_k else None
    notes = " · ".join(note for note in (arrow and f"flow {arrow}", hottest) if note)
    shown: Panels = {
        "verdict": _verdict(snapshot),
        "findings": _findings(snapshot),
        "line-alarms": _alarms(state),
        "line-picture-title": html.H2(["Thermal picture", html.Span(notes, className="aside")]),
        **_gauges(_gauged(snapshot), rig),
    }
    if state is None:
        return shown
    shown["line-regions"] = _regions(state.layout, result, measuring)
    if state.layout.by_part:
        return shown | {
            "line-part": _part(state.part, measuring),
            "last-parts": _last_parts(state.last_parts),
            "yield": _yield(state.tally if state.health.store.indexed is None else Tally()),
        }
    charts = [trend_chart(snapshot.trend, key, result) for key in trend_keys(snapshot.trend)]
    charts = charts or [[html.H2("Trends"), empty("They begin with the first measured value.")]]
    return shown | {f"trend-{i}": chart for i, chart in enumerate(charts)}
