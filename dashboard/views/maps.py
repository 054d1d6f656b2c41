"""Maps: any per-pixel quantity with the value under the cursor, beside the method's own plots."""

import time
from typing import Any

from dash import html

from ...stream.messages import Frame
from ...stream.results import Detail, Result
from .. import wording
from ..archive import Archive
from ..charts import Chart, map_chart, method_charts
from ..pictures import readings
from ..reuse import reused
from ..selection import Selection
from ..snapshot import Snapshot
from ..widgets import Panels, choices, empty, figure_list, link, slot
from .subject import hold_bar, subject_of

TITLE = "Maps"
LIVE = "live"
_PLOTS = 8
_PIXELS_A_SECOND = 400_000  # a map travels as exact values, four bytes a pixel


def layout() -> list[Any]:
    """The choice of map above; the map beside a column of plots and figures."""
    plots = [slot(f"map-plot-{i}", "card chart") for i in range(_PLOTS)]
    return [
        html.Div([slot("map-choices"), slot("map-part", "hold")], className="chooser"),
        slot("map", "card chart perishable"),
        html.Div([*plots, slot("map-figures", "card")], className="charts perishable"),
    ]


class _Paced:
    """A rate limiter for charts: the larger one is, the longer it is kept before the next is sent."""

    def __init__(self) -> None:
        self._held: dict[tuple[str, int | None], tuple[Any, Chart | html.P, float]] = {}

    def chart(self, key: str, source: Frame | Detail, part: int | None) -> Chart | html.P:
        held = self._held.pop((key, part), None)
        if held is None or (held[0] is not source and time.monotonic() >= held[2]):
            if isinstance(source, Frame):
                values, unit = readings(source)
                name = "Live temperature" if unit == "°C" else "Live signal"
            else:
                name, unit, factor, offset = wording.shown_as(key)
                values = source.maps[key] * factor + offset
            due = time.monotonic() + max(0.4, values.size / _PIXELS_A_SECOND)
            held = (source, map_chart(name, unit, values) or empty(f"{name}: no pixel has a value."), due)
        self._held = dict([*self._held.items(), ((key, part), held)][-6:])
        return held[1]


_paced = _Paced()


@reused
def _summary(result: Result | None) -> list[Any] | None:
    if result is None or not result.summary:
        return None
    return [html.H2("Summary"), html.Div(figure_list(wording.figures(result.summary)), className="scroll")]


def panels(snapshot: Snapshot, selection: Selection, archive: Archive) -> Panels:
    """The Maps view now."""
    subject = subject_of(snapshot, selection, archive)
    detail, frame = subject.detail, snapshot.frame
    names = {LIVE: "Live temperature"} if frame else {}
    names |= {
        key: wording.caption(key)[0] for key, values in (detail.maps if detail else {}).items() if values.ndim == 2
    }
    # A chosen map stays chosen through the moments in which a new part has none.
    chosen = selection.map if selection.map in names or (selection.map and not detail) else next(iter(names), "")
    if chosen and chosen not in names:
        names[chosen] = wording.caption(chosen)[0]
    source = frame if chosen == LIVE else detail
    part = subject.result.part if subject.result and chosen != LIVE else None
    plots = method_charts(detail.plots, None) if detail else []
    return {
        "map-choices": choices((name, link("maps", map=key), key == chosen) for key, name in names.items()),
        "map": _paced.chart(chosen, source, part) if source and chosen else empty(subject.absence),
        "map-figures": _summary(subject.result),
        "map-part": hold_bar("maps", subject, selection),
        **{f"map-plot-{i}": chart for i, chart in enumerate(plots[:_PLOTS])},
    }
