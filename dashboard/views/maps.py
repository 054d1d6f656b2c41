"""Maps: any per-pixel quantity with the value under the cursor, beside the method's own plots."""

import time
from collections.abc import Mapping
from typing import Any

from dash import html

from ...stream.calibration import Array
from ...stream.messages import Frame
from ...stream.results import Detail, Result
from ...stream.snapshots import StoredMaps, without_noise_phases
from .. import wording
from ..archive import Archive, StoreReader
from ..charts import Chart, map_chart, method_charts
from ..pictures import readings
from ..reuse import reused
from ..selection import Selection
from ..snapshot import Snapshot
from ..widgets import Panels, choices, empty, figure_list, link, slot
from .subject import Subject, hold_bar, subject_of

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
        slot("map-note", "card"),
        html.Div([*plots, slot("map-figures", "card")], className="charts perishable"),
    ]


def _chart(key: str, source: Frame | Detail | StoredMaps, result: Result | None) -> Chart | None:
    if isinstance(source, Frame):
        values, unit = readings(source)
        return map_chart("Live temperature" if unit == "°C" else "Live signal", unit, values)
    name, unit, factor, offset = wording.shown_as(key)
    values = without_noise_phases(source.maps, result.summary if result else {})[key]
    return map_chart(name, unit, values * factor + offset, source.step if isinstance(source, StoredMaps) else 1)


class _Paced:
    """A rate limit on maps: each chart is held for a time that grows with its number of pixels."""

    def __init__(self) -> None:
        self._held: dict[tuple[str, int | None], tuple[Any, Chart | None, float]] = {}

    def chart(self, key: str, source: Frame | Detail | StoredMaps, result: Result | None) -> Chart | None:
        name = key, result.part if result else None
        held = self._held.pop(name, None)
        if held is None or (held[0] is not source and time.monotonic() >= held[2]):
            pixels = source.counts.size if isinstance(source, Frame) else source.maps[key].size
            held = (source, _chart(key, source, result), time.monotonic() + max(0.4, pixels / _PIXELS_A_SECOND))
        self._held = dict([*self._held.items(), (name, held)][-6:])
        return held[1]


_paced = _Paced()


@reused
def _summary(result: Result | None) -> list[Any] | None:
    if result is None or not result.summary:
        return None
    return [html.H2("Summary"), html.Div(figure_list(wording.figures(result.summary)), className="scroll")]


def _maps_of(subject: Subject, snapshot: Snapshot, archive: Archive) -> Detail | StoredMaps | None:
    """The subject's own maps: in full, or else the small copies in the store."""
    result = subject.result
    if subject.detail or not (result and result.final and result.part):
        return subject.detail
    stored = archive.ask(snapshot.state, StoreReader.pictures, result.part)
    return stored if isinstance(stored, StoredMaps) else None


def panels(snapshot: Snapshot, selection: Selection, archive: Archive) -> Panels:
    """The Maps view now. All that it shows at once is of one part, or else live."""
    subject = subject_of(snapshot, selection, archive)
    result, source = subject.result, _maps_of(subject, snapshot, archive)
    maps: Mapping[str, Array] = source.maps if source else {}
    is_judged = bool(selection.held or (result and result.final and result.part))
    names = {LIVE: "Live temperature"} if snapshot.frame and not selection.held else {}
    names |= {key: wording.caption(key)[0] for key, values in maps.items() if values.ndim == 2}
    chosen = selection.map or (LIVE if LIVE in names else "")
    if is_judged and (not selection.map or (selection.held and chosen == LIVE)):
        chosen = "temperature_k"
    if chosen and chosen not in names:  # It stays chosen through the parts that have no such map.
        names[chosen] = wording.caption(chosen)[0]
    shown: Panels = {
        "map-choices": choices((name, link("maps", map=key), key == chosen) for key, name in names.items())
    }
    if chosen == LIVE:
        shown["map"] = _paced.chart(LIVE, snapshot.frame, None) if snapshot.frame else None
    else:
        shown["map"] = _paced.chart(chosen, source, result) if source and chosen in maps else None
    if shown["map"] is None:
        shown["map-note"] = empty(f"{names[chosen]}: no pixel has a value." if source and chosen else subject.absence)
    if chosen == LIVE and is_judged:
        return shown
    plots = method_charts(subject.detail.plots, None) if subject.detail else []
    return shown | {
        "map-figures": _summary(result),
        "map-part": hold_bar("maps", subject, selection),
        **{f"map-plot-{i}": chart for i, chart in enumerate(plots[:_PLOTS])},
    }
