"""Audit: who changed what, and each recipe's versions, of which an old one can be restored."""

import json
from typing import Any

from dash import html

from ...stream.audit import AuditChange, changed_in
from ...stream.results import Event
from ...stream.state import State
from .. import wording
from ..archive import Archive, StoreReader
from ..reuse import reused
from ..selection import Selection, page_of
from ..snapshot import Snapshot
from ..widgets import Panels, data, empty, link, pager, recipe_choices, slot, table

TITLE = "Audit"
_PAGE = 30
_SHOWN_CHANGES = 4


def layout() -> list[Any]:
    """The versions of a recipe beside the chosen one's text; the trail below."""
    csv = html.A("Download CSV", href="/api/audit.csv", download="", className="button")
    versions = [
        html.Div([html.H2("Versions"), slot("audit-recipes")], className="toolbar"),
        slot("versions", "scroll stacked"),
    ]
    trail = [
        html.Div([html.H2("Audit trail"), slot("audit-pager"), csv], className="toolbar"),
        slot("audit", "scroll stacked"),
    ]
    return [html.Section(versions, className="card"), slot("version", "card"), html.Section(trail, className="card")]


def _changes(changes: tuple[AuditChange, ...]) -> list[Any]:
    lines = [
        html.P([html.Small(f"{one.key} "), f"{one.old or 'none'} → ", html.B(one.new or "none")]) for one in changes
    ]
    if len(lines) <= _SHOWN_CHANGES:
        return lines
    return [html.Details([html.Summary(f"{len(lines)} values"), *lines])]


def _time(event: Event) -> html.Time:
    return html.Time(wording.moment(event.wall_ns))


@reused
def _trail(events: tuple[Event, ...]) -> Any:
    rows = [[_time(e), e.user or wording.NOTHING, e.text, _changes(changed_in(e).changes)] for e in events]
    return table(["Time", "Who", "What", "Old → new"], rows) if rows else empty("Nothing has been changed yet.")


@reused
def _versions(events: tuple[Event, ...], recipe: str, in_use: str, chosen: str) -> Any:
    own = [
        (event, version)
        for event in events
        for what in [changed_in(event)]
        if what.recipe == recipe and (version := what.after)
    ]
    rows = [
        [
            html.A(version[:6], href=link("audit", version=version), className="row" + " chosen" * (version == chosen)),
            _time(event),
            event.user or wording.NOTHING,
            event.text.partition(":")[0],
            html.Span("In use", className="badge") if version == in_use and not place else None,
        ]
        for place, (event, version) in enumerate(own[:200])
    ]
    return table(["Version", "From", "Who", "How", ""], rows) if rows else empty("No version has been recorded.")


@reused
def _version(text: str, recipe: str, version: str, in_use: str, editable: bool) -> list[Any]:
    name = wording.recipe_name(recipe)
    body = json.dumps({"to": version, "recipe": recipe or None, "version": in_use})
    restoring = data(post="/api/recipes/restore", body=body, confirm=f"Judge parts by version {version[:6]} of {name}?")
    restore = html.Button("Restore this version", className="for-engineers", **restoring) if editable else None
    action = html.Span("In use", className="badge") if version == in_use else restore
    return [html.Div([html.H2(f"{name} · {version}"), action], className="toolbar"), html.Pre(text, className="scroll")]


def _recipe(state: State, selection: Selection, archive: Archive) -> Panels:
    recipe, in_use = selection.of, state.versions.get(selection.of, "")
    chosen = selection.version or in_use
    events, text = archive.ask(state, StoreReader.revisions), archive.ask(state, StoreReader.rig, chosen)
    editable = state.layout.editable and bool(in_use)
    return {
        "audit-recipes": recipe_choices("audit", state, recipe, version=""),
        "versions": _versions(events, recipe, in_use, chosen) if isinstance(events, tuple) else empty(events or ""),
        "version": _version(*text, recipe, chosen, in_use, editable) if isinstance(text, tuple) else empty(text or ""),
    }


def panels(snapshot: Snapshot, selection: Selection, archive: Archive) -> Panels:
    """The Audit view now."""
    shown = _recipe(snapshot.state, selection, archive) if snapshot.state else {}
    events = archive.ask(snapshot.state, StoreReader.audit)
    if not isinstance(events, tuple):
        return shown | {"audit": empty(events or "")}
    page = page_of(selection, len(events), _PAGE)
    trail = _trail(events[page * _PAGE : (page + 1) * _PAGE])
    return shown | {"audit": trail, "audit-pager": pager("audit", page, len(events), _PAGE)}
