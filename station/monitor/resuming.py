"""Where a restarted monitor takes up a recording."""

from collections.abc import Sequence

from ...stream.results import Event
from ...stream.state import PartState


def judged_until_ns(trail: Sequence[Event], parts: Sequence[PartState], began_ns: int | None) -> int | None:
    """The recorded time at which this run's last part ended, or None if the run has had none."""
    start = next((event for event in reversed(trail) if event.kind == "part"), None)
    if began_ns is None or start is None or start.wall_ns < began_ns:
        return None
    ends_ns = [part.started_ns + round(part.elapsed_s * 1e9) for part in parts if part.number == start.part]
    return max([start.time_ns, *ends_ns])
