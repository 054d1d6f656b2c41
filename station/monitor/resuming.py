"""Where a restarted monitor takes up a recording."""

from collections.abc import Sequence

from ...stream.results import Event
from ...stream.state import PartState


def judged_until_ns(trail: Sequence[Event], parts: Sequence[PartState], began_ns: int | None) -> int | None:
    """A recording has been dealt with up to its first frame at or after this time. None if this run had no part."""
    start = next((event for event in reversed(trail) if event.kind == "part"), None)
    if began_ns is None or start is None or start.wall_ns < began_ns:
        return None
    ends_ns = [part.started_ns + round(part.elapsed_s * 1e9) for part in parts if part.number == start.part]
    # A recorded request follows the frame whose time it bears. The end is known only to within rounding.
    return max([start.time_ns + 1, *(end_ns - 1000 for end_ns in ends_ns)])
