"""Alarms: acknowledge, shelve, and the trail."""

from typing import Any

from dash import html

from ...stream.results import Event
from ...stream.state import Alarm
from .. import wording
from ..archive import Archive, StoreReader
from ..reuse import reused
from ..selection import Selection, page_of
from ..snapshot import Snapshot
from ..widgets import Panels, button, empty, pager, slot, table
from . import shell

TITLE = "Alarms"
_SIGNS = {"high": "▲", "medium": "◆", "low": "●"}
_SHELVES = {"15 min": 900, "1 h": 3600, "8 h": 28800}
_PAGE = 50


def layout() -> list[Any]:
    """The standing alarms above the trail."""
    csv = html.A("Download CSV", href="/api/events.csv", download="", className="button")
    return [
        html.Section(
            [
                html.Div([html.H2("Alarms"), slot("acknowledge-all")], className="toolbar"),
                slot("alarm-list", "scroll stacked"),
            ],
            className="card reported",
        ),
        html.Section(
            [
                html.Div([html.H2("Trail"), slot("trail-pager"), csv], className="toolbar"),
                slot("trail", "scroll stacked"),
            ],
            className="card",
        ),
    ]


def priority_badge(alarm: Alarm) -> html.Span:
    """Filled while the alarm is new, outlined once it is acknowledged, and grey once it has cleared or is shelved."""
    quiet = alarm.shelved_until_ns is not None or not alarm.active
    classes = f"badge {'open' if quiet else alarm.priority} {'seen' if alarm.acknowledged else ''}"
    return html.Span(f"{_SIGNS[alarm.priority]} {alarm.priority.title()}", className=classes)


def _seen_ns(alarms: list[Alarm]) -> int:
    """Just after the last of these was raised. JavaScript rounds such a number to some hundred nanoseconds."""
    return max(alarm.since_ns for alarm in alarms) + 10_000


def _row(alarm: Alarm) -> list[Any]:
    shelve = "/api/alarms/shelve"
    if alarm.shelved_until_ns is not None:
        state = f"Shelved until {wording.moment(alarm.shelved_until_ns, date=False)}"
        actions = [button("Unshelve", shelve, alarm=alarm.id, seconds=0)]
    else:
        state = (
            f"{'Active' if alarm.active else 'Cleared'}, {'acknowledged' if alarm.acknowledged else 'unacknowledged'}"
        )
        actions = [
            html.Button("Acknowledge", disabled=True)  # It keeps its place, so that nothing else slides under a finger.
            if alarm.acknowledged
            else button("Acknowledge", "/api/alarms/acknowledge", alarm=alarm.id, seen_ns=_seen_ns([alarm])),
            html.Span("Shelve"),
            *(button(label, shelve, alarm=alarm.id, seconds=seconds) for label, seconds in _SHELVES.items()),
        ]
    since = html.Time(wording.moment(alarm.since_ns))
    return [priority_badge(alarm), alarm.text, since, state, html.Div(actions, className="actions for-operators")]


@reused
def _list(alarms: tuple[Alarm, ...]) -> Any:
    return table(["Priority", "Alarm", "Since", "State", ""], map(_row, alarms)) if alarms else empty("No alarms.")


@reused
def _trail(events: tuple[Event, ...]) -> Any:
    rows = [
        [html.Time(wording.moment(e.wall_ns)), e.kind.title(), (e.priority or "").title(), e.text, e.user or ""]
        for e in events
    ]
    return table(["Time", "Event", "Priority", "Text", "By"], rows) if rows else empty("Nothing has happened yet.")


def panels(snapshot: Snapshot, selection: Selection, archive: Archive) -> Panels:
    """The Alarms view now."""
    state = snapshot.state
    calling = sorted(
        shell.calling(state), key=lambda alarm: (not alarm.active, list(_SIGNS).index(alarm.priority), alarm.id)
    )
    shelved = [alarm for alarm in (state.alarms if state else ()) if alarm.shelved_until_ns is not None]
    shown: Panels = {"alarm-list": _list((*calling, *shelved)) if state else empty(snapshot.trouble or "")}
    if any(not alarm.acknowledged for alarm in calling):
        shown["acknowledge-all"] = button(
            "Acknowledge all", "/api/alarms/acknowledge", "primary for-operators", seen_ns=_seen_ns(calling)
        )
    events = archive.ask(state, StoreReader.events)
    if not isinstance(events, tuple):
        return shown | {"trail": empty(events or "")}
    page = page_of(selection, len(events), _PAGE)
    trail = _trail(events[page * _PAGE : (page + 1) * _PAGE])
    return shown | {"trail": trail, "trail-pager": pager("alarms", page, len(events), _PAGE)}
