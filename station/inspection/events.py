"""Audit-trail events that are not alarms: starts, stops, parts, gaps and notices."""

from ...stream.results import Event, EventKind


def station_event(
    kind: EventKind, text: str, time_ns: int, part: int | None = None, serial: str | None = None
) -> Event:
    """An event at this acquisition time. The monitor adds the wall time when it stores it."""
    return Event(kind, text, time_ns, wall_ns=0, part=part, serial=serial)
