"""Health: rates, lost frames, latency, clock offset and disk."""

from typing import Any

from dash import html

from ...stream.state import Health, SourceHealth
from .. import wording
from ..archive import Archive
from ..selection import Selection
from ..snapshot import Snapshot
from ..store_notes import store_notes
from ..trend_charts import vitals_chart
from ..widgets import Panels, card, empty, figure_list, slot, table, tile

TITLE = "Health"
_LOW_DISK = 0.05
_TEN_YEARS = 3653
_VITALS = ("frame_rate_hz", "latency_ms")


def layout() -> list[Any]:
    """Large figures above the sources and the station's particulars; trends below."""
    return [
        slot("health-store", "store-notes"),
        slot("health-tiles", "tiles reported"),
        card("Sources", slot("sources", "scroll"), classes="reported"),
        card("Station", slot("particulars"), slot("advice")),
        html.Div([slot(key, "card chart") for key in _VITALS], className="charts reported"),
    ]


def _milliseconds(seconds: float | None) -> str:
    return wording.NOTHING if seconds is None else f"{seconds * 1000:.0f}"


def _disk(health: Health, is_alarmed: bool) -> html.Div:
    free, total = health.disk_free_bytes, health.disk_total_bytes
    if free is None or not total:
        return tile("Disk free", wording.NOTHING, note=health.store_fault or "not known")
    days = health.store.disk_days
    low = free / total < _LOW_DISK or is_alarmed
    note = f"{'nearly full: ' if low else ''}{100 * free / total:.0f}% of {total / 1e9:.0f} GB"
    if days is not None:
        note += "; over ten years left" if days > _TEN_YEARS else f"; {wording.count(int(days), 'day')} left"
    note = health.store_fault or note
    return tile("Disk free", wording.number(free / 1e9), "GB", note, "doubt" if low or health.store_fault else "")


def _tiles(health: Health, disk_is_alarmed: bool) -> list[html.Div]:
    camera = health.sources[0] if health.sources else SourceHealth("camera")
    lost = f"{100 * camera.lost / (camera.lost + camera.received):.2g}% of all" if camera.lost else "none lost"
    offset = "between camera and meter" if health.clock_offset_s is not None else "not estimated"
    return [
        tile("Frame rate", f"{camera.rate_hz:.1f}", "Hz", f"{camera.received} frames received"),
        tile("Lost frames", str(camera.lost), "", f"{lost}; {camera.bad} unusable", "doubt" if camera.lost else ""),
        tile("Latency", _milliseconds(health.latency_s), "ms", "last frame to result"),
        tile("Clock offset", _milliseconds(health.clock_offset_s), "ms", offset),
        _disk(health, disk_is_alarmed),
    ]


def _condition(source: SourceHealth) -> html.Span:
    if source.fault:
        return html.Span(f"✕ {source.fault}", className="fault")
    if source.ended:
        return html.Span("Ended")
    if source.silent:
        return html.Span(f"✕ Silent for {wording.span(source.silent_s)}", className="fault")
    return html.Span("✓ Running" if source.received else "Waiting")


def panels(snapshot: Snapshot, selection: Selection, archive: Archive) -> Panels:
    """The Health view now."""
    state, frame = snapshot.state, snapshot.frame
    if state is None:
        return dict.fromkeys(("sources", "particulars"), empty(snapshot.trouble or ""))
    rows = [
        [one.name, _condition(one), f"{one.rate_hz:.1f}", str(one.received), str(one.lost), str(one.bad)]
        for one in state.health.sources
    ]
    particulars = [
        ("Rig", state.layout.name, ""),
        ("Method", state.layout.method, ""),
        ("Mode", "part by part" if state.layout.by_part else "continuous", ""),
        ("Phase", "not answering" if snapshot.silent else state.phase, ""),
        (
            "Picture",
            " × ".join(map(str, frame.counts.shape[::-1])) if frame else wording.NOTHING,
            "px" if frame else "",
        ),
        ("Latest data", wording.moment(state.time_ns) if state.phase != "waiting" else wording.NOTHING, ""),
        ("Malformed messages", str(state.health.malformed), ""),
        ("Store", state.store or "none", ""),
    ]
    latest = snapshot.judged[0].result if snapshot.judged else snapshot.result
    advice = [text for text in latest.warnings if wording.is_for_engineers(text, latest.verdict)] if latest else []
    head = ["Source", "Condition", "Rate, Hz", "Received", "Lost", "Unusable"]
    return {
        "health-store": store_notes(state),
        "health-tiles": _tiles(state.health, any(alarm.id == "disk" and alarm.active for alarm in state.alarms)),
        "sources": table(head, rows, (2, 3, 4, 5)) if rows else empty("No source has been heard from."),
        "particulars": figure_list(particulars),
        "advice": [html.P(wording.sentence(text), className="note") for text in advice] or None,
        **{key: vitals_chart(snapshot.vitals, key) for key in _VITALS},
    }
