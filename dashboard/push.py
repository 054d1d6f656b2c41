"""Server push: one loop for each viewer, which reads the browser's selection and sends the panels that changed.

Waiting for the browser's answer before each round is the back-pressure: a slow viewer skips states, and none queue.
"""

import asyncio
import logging
import time
from collections.abc import Iterator
from typing import Any

from dash import ctx, dcc, html, set_props
from dash.exceptions import WebsocketDisconnected
from plotly.io.json import to_json_plotly

from ..stream.state import HEARTBEAT_S
from .archive import Archive
from .charts import Chart
from .feed import StationSubscription
from .page import VIEWS
from .selection import Selection, read_selection, whole_number
from .views import shell
from .views.subject import follows_interim
from .widgets import Panels

_ROUND_S = 0.11
_PATIENCE_S = 300.0  # A browser's tabs share a socket, so a closed one only falls silent. One that slept will reload.
_GRAPH = {
    "displaylogo": False,
    "modeBarButtons": [["zoom2d", "pan2d", "autoScale2d", "toImage"]],
    "showTips": False,
    "doubleClick": "autosize",
}
log = logging.getLogger(__name__)


class BrowserSession:
    """What one browser has been sent."""

    def __init__(self, slots: list[str]) -> None:
        # After a reconnection the page holds anything at all, so the first round writes every slot.
        self._shown: dict[str, tuple[Any, str]] = dict.fromkeys(slots, (object(), ""))
        self._rests_until: dict[str, float] = {}
        self._hidden: set[str] = set()

    def changes(self, panels: Panels, now: float) -> Iterator[tuple[str, dict[str, Any]]]:
        """The properties to set, by component. Slots that are not in `panels` are emptied.

        A chart that goes is only hidden, so that it comes back with its zoom.
        """
        for name in self._shown | panels:
            content = panels.get(name)
            before, text_before = self._shown.get(name, (None, "null"))
            hides = content is None and isinstance(before, Chart)
            was_hidden = name in self._hidden
            if hides != was_hidden:
                self._hidden ^= {name}
                yield name, {"hidden": hides}
            if content is before or hides:
                continue
            if isinstance(content, Chart) and not isinstance(before, Chart):
                self._shown[name], self._rests_until[name] = (content, ""), now + content.rest_s
                graph = dcc.Graph(f"{name}-graph", figure=content.figure(), config=_GRAPH, responsive=True)  # pyright: ignore[reportArgumentType]
                yield name, {"children": [html.H2(_title(content), id=f"{name}-title"), graph], "hidden": False}
            elif isinstance(content, Chart):
                alike = (before.title, before.subject) == (content.title, content.subject)
                if alike and now < self._rests_until[name] and not was_hidden:
                    continue
                self._shown[name], self._rests_until[name] = (content, ""), now + content.rest_s
                yield f"{name}-graph", {"figure": content.figure()}
                if (before.title, before.note) != (content.title, content.note):
                    yield f"{name}-title", {"children": _title(content)}
            else:
                self._shown[name] = (content, str(to_json_plotly(content)))
                if self._shown[name][1] != text_before:
                    yield name, {"children": content}


def _title(chart: Chart) -> list[Any]:
    return [chart.title, html.Small(chart.note) if chart.note else None]


async def push(feed: StationSubscription, archive: Archive, slots: list[str]) -> None:
    """Run until the viewer leaves."""
    socket, screen = ctx.websocket, BrowserSession(slots)
    drawn: tuple[Selection, float] = (Selection(), 0.0)
    complaint = ""
    while socket and not socket.is_shutdown:
        try:
            selection = read_selection(await socket.get_prop("selection", "data", timeout=_PATIENCE_S))
        except (TimeoutError, WebsocketDisconnected):
            return
        if selection != drawn[0] or time.monotonic() - drawn[1] >= HEARTBEAT_S - _ROUND_S / 2:
            drawn = (selection, time.monotonic())
            view = VIEWS.get(selection.view, VIEWS["line"])
            snapshot = feed.snapshot()
            if selection.view in ("tube", "maps") and follows_interim(snapshot, selection):
                feed.want_details()
            if held := whole_number(selection.held):
                feed.hold(held)
            panels = shell.panels(snapshot)
            try:
                panels |= view.panels(snapshot, selection, archive)
            except Exception as error:  # one bad figure must not take the verdict off the screen
                if complaint != repr(error):
                    log.exception("the %s view could not be drawn", selection.view)
                complaint = repr(error)
                panels["banner"] = html.P(f"This view could not be drawn: {error}")
            for name, properties in screen.changes(panels, time.monotonic()):
                set_props(name, properties)
            link = "silent" if snapshot.silent else "stale" if snapshot.trouble else "live"
            set_props("beat", {"title": f"{link} {time.monotonic():.3f}"})
        await asyncio.sleep(_ROUND_S)
