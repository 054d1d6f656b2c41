"""Small pieces of page that several views use. Users' text only ever becomes text nodes and attribute values."""

import json
from collections.abc import Iterable, Sequence
from typing import Any
from urllib.parse import urlencode

from dash import html
from dash.development.base_component import Component

from ..stream.results import FAILING, RegionResult, Result, Status, Verdict
from ..stream.state import PartState, State
from . import wording

Panels = dict[str, Any]
"""What a view shows now: the content of each of its slots, by id."""


def data(**values: object) -> dict[str, Any]:
    """HTML data attributes, as keyword arguments for a component."""
    return {f"data-{name}": str(value) for name, value in values.items()}


def variables(**values: float) -> dict[str, str]:
    """CSS custom properties, as a component's style."""
    return {f"--{name}": f"{value:.5g}" for name, value in values.items()}


def link(view: str, **choices: object) -> str:
    """The address of a view, with changes to the viewer's selection."""
    return f"#{view}?{urlencode(choices)}" if choices else f"#{view}"


def tube_link(name: str, result: Result | None) -> str:
    """The address of a tube. That of a judged part holds the part, which the line may be about to replace."""
    return link("tube", tube=name, held=result.part if result and result.final and result.part else "")


def tone(status: Status) -> str:
    """The class that colours a status."""
    return "bad" if status in FAILING else {"ok": "calm", "undecided": "open"}.get(status, "doubt")


def slot(name: str, classes: str = "") -> html.Div:
    """A place that the server fills. It takes no room while it is empty."""
    return html.Div(id=name, className=f"slot {classes}".strip())


def card(title: str, *content: Any, classes: str = "") -> html.Section:
    """A titled panel."""
    return html.Section([html.H2(title), *content], className=f"card {classes}".strip())


def empty(text: str) -> html.P:
    """What stands in a panel that has nothing to show."""
    return html.P(text, className="empty")


def button(label: str, route: str, classes: str = "", **body: object) -> html.Button:
    """A button that posts to the station's API."""
    return html.Button(label, type="button", className=classes, **data(post=route, body=json.dumps(body)))


def tool(label: str, name: str, classes: str = "") -> html.Button:
    """A button that a script works."""
    return html.Button(label, type="button", id=name, className=classes)


def field(name: str, tag: str = "input", **properties: object) -> html.Span:
    """The place of a box or a select with this id and these DOM properties. `shell.js` makes it."""
    return html.Span(className="field", **data(field=json.dumps({"tag": tag, "id": name, **properties})))


def serial_text(serial: str | None, classes: str = "") -> html.Span:
    """A serial number. Where it does not fit it loses its start, as serial numbers differ at their end."""
    return html.Span(html.Bdi(serial, dir="ltr"), className=f"tail {classes}".strip(), title=serial)


def part_tag(part: Result | PartState) -> html.A | None:
    """The flag of a master part or a retest, which leads to the checks or to the earlier result."""
    href = link("quality") if part.master else link("history", part=part.retest_of)
    role = wording.role_of(part)
    return html.A(role, href=href, className="badge " + ("open" if part.master else "doubt")) if role else None


def version_link(recipe: str | None, version: str) -> html.A:
    """A recipe's name and version, which leads to that version in the audit view."""
    text = f"{wording.recipe_name(recipe)} · {version[:6]}"
    return html.A(text, href=link("audit", of=recipe or "", version=version), className="version", title=version)


def choices(options: Iterable[tuple[str, str, bool]]) -> html.Div:
    """A row of links, each as label, address and whether it is the chosen one."""
    links = [html.A(label, href=href, className="chosen" if chosen else "") for label, href, chosen in options]
    return html.Div(links, className="choices")


def recipe_choices(view: str, state: State, chosen: str, **more: object) -> html.Div | None:
    """A link to each recipe, if there are several."""
    names = ("", *state.layout.recipes) if state.layout.recipes else ()
    return choices((wording.recipe_name(n), link(view, of=n, **more), n == chosen) for n in names) if names else None


def pager(view: str, page: int, entries: int, size: int) -> html.Div | None:
    """Links to the neighbouring pages of a long list."""
    if entries <= size:
        return None
    newer = html.A("‹ Newer", href=link(view, page=page - 1)) if page else None
    older = html.A("Older ›", href=link(view, page=page + 1)) if (page + 1) * size < entries else None
    place = html.Span(f"{page * size + 1} to {min(entries, (page + 1) * size)} of {entries}")
    return html.Div([newer, place, older], className="choices pager")


def status_badge(status: Status) -> html.Span:
    """A status as sign, word and colour."""
    return html.Span(
        f"{wording.STATUS_SIGNS[status]} {wording.STATUS_WORDS[status]}", className=f"badge {tone(status)}"
    )


def whose(result: Result) -> html.Small | None:
    """For a title: the part that a panel is of."""
    name = serial_text(result.serial) if result.final else "provisional"
    return html.Small(["· ", name], className="whose") if result.part else None


def verdict_badge(verdict: Verdict | None) -> html.Span:
    """A verdict as sign, word and colour."""
    if verdict is None:
        return html.Span("Not judged", className="badge open")
    return html.Span(f"{wording.VERDICT_SIGNS[verdict]} {verdict.title()}", className=f"badge {verdict}")


def table(head: Sequence[str], rows: Iterable[Sequence[Any]], numbers: Sequence[int] = ()) -> html.Table:
    """A table. The columns in `numbers` are set flush right."""
    classes = ["number" if column in numbers else None for column in range(len(head))]
    body = [html.Tr([html.Td(cell, className=kind) for cell, kind in zip(row, classes, strict=True)]) for row in rows]
    top = html.Tr([html.Th(name, className=kind) for name, kind in zip(head, classes, strict=True)])
    return html.Table([html.Thead(top), html.Tbody(body)])


def figure_list(entries: Iterable[tuple[str, str, str]]) -> html.Dl:
    """Names with their values and units."""
    rows = [html.Div([html.Dt(name), html.Dd([value, html.Small(f" {unit}")])]) for name, value, unit in entries]
    return html.Dl(rows, className="figures")


def tile(name: str, value: str, unit: str = "", note: str = "", classes: str = "") -> html.Div:
    """One large figure."""
    content = [
        html.H2(name),
        html.P([value, html.Small(f" {unit}")], className="value"),
        html.P(note, className="note"),
    ]
    return html.Div(content, className=f"card tile {classes}".strip())


def meter(fraction: float) -> html.Div:
    """A bar, filled to a fraction."""
    return html.Div(className="meter", style=variables(filled=min(1.0, max(0.0, fraction))))


def tube_choices(view: str, regions: Sequence[RegionResult], chosen: str) -> Component:
    """A link to each region, with the sign of its status unless that is `ok`."""
    links = [
        html.A(
            region.name if region.status == "ok" else f"{wording.STATUS_SIGNS[region.status]} {region.name}",
            href=link(view, tube=region.name),
            className=f"{tone(region.status)} {'chosen' if region.name == chosen else ''}",
        )
        for region in regions
    ]
    return html.Div(links, className="choices tubes")


def picture(name: str, *overlays: Component) -> html.Div:
    """The live picture, which `thermal.js` draws, under overlays and over its scale."""
    frame = html.Div([html.Canvas(id=name, className="live"), *overlays], className="frame")
    scale = html.Div(
        [html.Span(className="low"), html.Span(className="ramp"), html.Span(className="high")], className="scale"
    )
    return html.Div([frame, scale], className="picture")
