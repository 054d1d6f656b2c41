"""Events of the station's own making."""

import time

from ...stream.results import Event, EventKind


def station_event(
    kind: EventKind, text: str, time_ns: int, part: int | None = None, serial: str | None = None
) -> Event:
    """An event that is noted now, about this acquisition time."""
    return Event(kind, text, time_ns, time.time_ns(), part=part, serial=serial)
