"""The page's fixed frame, with a slot for everything that changes."""

from typing import Any, Protocol

from dash import dcc, html

from .archive import Archive
from .selection import Selection
from .snapshot import Snapshot
from .views import alarms, audit, health, history, line, maps, quality, setup, shell, tube
from .widgets import Panels, data, link, slot


class PageView(Protocol):
    """A module of `views`."""

    @property
    def TITLE(self) -> str:
        """The name on its tab."""
        ...

    def layout(self) -> list[Any]:
        """The view's fixed parts and slots."""
        ...

    def panels(self, snapshot: Snapshot, selection: Selection, archive: Archive) -> Panels:
        """What its slots hold now. It must not block."""
        ...


VIEWS: dict[str, PageView] = {
    "line": line,
    "tube": tube,
    "maps": maps,
    "alarms": alarms,
    "history": history,
    "quality": quality,
    "audit": audit,
    "setup": setup,
    "health": health,
}


def page() -> html.Div:
    """The whole layout. `shell.js` shows one view at a time, and keeps the `selection` store."""
    tabs = [
        html.A([view.TITLE, slot("alarm-count") if name == "alarms" else None], href=link(name), **data(tab=name))
        for name, view in VIEWS.items()
    ]
    header = [
        html.Span("tubewatch", className="brand"),
        slot("station"),
        html.Nav(tabs),
        shell.account(),
        slot("standing"),
        html.Span("? Unknown", className="badge unknown when-offline"),
    ]
    return html.Div(
        [
            html.Header(header),
            html.P("No connection to the station. Nothing here is current. Reconnecting…", id="offline", role="alert"),
            slot("banner"),
            html.Main([html.Div(view.layout(), id=name + "-view", className="view") for name, view in VIEWS.items()]),
            shell.playback_bar(),
            html.Div(id="toast", role="status"),
            html.Div(id="beat", hidden=True),
            html.Div(slot("facts"), hidden=True),
            dcc.Store(id="selection"),
        ],
        id="page",
    )


def slots_of(layout: html.Div) -> list[str]:
    """The ids of a layout's slots."""
    return [name for name in layout if "slot" in (getattr(layout[name], "className", None) or "").split()]
