"""Choosing the result that Tube and Maps show: the last judged part, or one that the viewer holds."""

from dataclasses import dataclass
from typing import Any

from dash import html

from ...stream.results import Detail, Result
from ..archive import Archive, StoreReader
from ..selection import Selection, whole_number
from ..snapshot import Snapshot
from ..widgets import link, serial_text, verdict_badge

_SLOW_PART_S = 10.0


@dataclass(frozen=True, eq=False)
class Subject:
    """A result with its maps and plots. `absence` says why there are none, for when there are none."""

    result: Result | None
    detail: Detail | None
    absence: str


def follows_interim(snapshot: Snapshot, selection: Selection) -> bool:
    """Whether results are shown as they come: in continuous monitoring, and of a part that is the first or is slow."""
    state = snapshot.state
    if not (state and state.layout.by_part):
        return True
    slow = bool(snapshot.measuring and state.part and state.part.elapsed_s > _SLOW_PART_S)
    return not whole_number(selection.held) and (slow or not snapshot.judged)


def subject_of(snapshot: Snapshot, selection: Selection, archive: Archive) -> Subject:
    """The held part, or else the newest thing worth studying."""
    waiting = snapshot.trouble or "Waiting for maps and plots…"
    if follows_interim(snapshot, selection):
        return Subject(snapshot.result, snapshot.detail, waiting)
    held, judged = whole_number(selection.held), snapshot.judged
    if not held:  # the part before stays on show for the moment in which the newest one's plots are fetched
        fresh = bool(snapshot.state and snapshot.state.time_ns - judged[0].result.time_ns < 1e9)
        shown = judged[:2][-1] if fresh and judged[0].detail is None else judged[0]
        return Subject(shown.result, shown.detail, waiting)
    if shown := next((one for one in judged if one.result.part == held), None):
        return Subject(shown.result, shown.detail, waiting)
    stored = archive.ask(snapshot.state, StoreReader.part, held)
    if isinstance(stored, Result):
        return Subject(stored, None, "Plots are kept for the last few parts only.")
    return Subject(None, None, stored or f"There is no part {held}.")


def hold_bar(view: str, subject: Subject, selection: Selection) -> list[Any] | None:
    """The part on show, and the switch between holding it and following the line."""
    result = subject.result
    follow = html.A("Follow the line", href=link(view, held=""), className="button")
    if result is None or result.part is None:
        return [follow] if selection.held and result is None else None
    if not result.final:
        return ["Provisional:", serial_text(result.serial)]
    if selection.held:
        return ["Holding", serial_text(result.serial), verdict_badge(result.verdict), follow]
    hold = html.A("Hold this part", href=link(view, held=result.part), className="button")
    return ["Last part,", serial_text(result.serial), verdict_badge(result.verdict), hold]
