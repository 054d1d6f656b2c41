"""The monitor's in-memory summary of the stored parts: their count, their tally and the latest ones."""

from collections import deque
from collections.abc import Sequence

from ...stream.queries import PartQuery
from ...stream.results import Event, RegionResult, Result
from ...stream.state import PartState, Tally
from ...stream.store import Store
from ..inspection.parts import summary_of
from ..rig import Rig

_LISTED = 20
_RECENT = 200


class PartLog:
    """The tally of all parts, and the last few."""

    def __init__(self, store: Store) -> None:
        self._verdicts = store.tally(PartQuery())
        self.recent = store.find_parts(PartQuery(), last=_RECENT)
        """The last parts from before this monitor started."""
        self._listed = deque(map(summary_of, self.recent), maxlen=_LISTED)

    @property
    def count(self) -> int:
        """The number of the last part with a verdict."""
        return self._listed[-1].number if self._listed else 0

    def add(self, part: PartState) -> None:
        """Count a finished part."""
        self._verdicts[part.verdict or ""] += 1
        self._listed.append(part)

    def last_parts(self) -> tuple[PartState, ...]:
        """From the newest back."""
        return tuple(reversed(self._listed))

    def tally(self) -> Tally:
        """The verdicts so far."""
        passed, failed, unknown = (self._verdicts[verdict] for verdict in ("pass", "fail", "unknown"))
        return Tally(passed, failed, unknown, passed + failed + unknown, passed, passed)

    def interrupted(self, events: Sequence[Event], rig: Rig, rig_name: str) -> Result | None:
        """Crash recovery: the `unknown` verdict of a part that was being measured when the last monitor died."""
        start = next((event for event in reversed(events) if event.kind == "part"), None)
        if start is None or (start.part or 0) <= self.count:
            return None
        reason = "the monitor stopped while this part was being measured"
        return Result(
            rig.method.kind,
            "unknown",
            tuple(RegionResult(region.name, "no_data", reason=reason) for region in rig.regions),
            {"aborted": True},
            (reason,),
            time_ns=start.time_ns,
            final=True,
            part=start.part,
            serial=start.serial,
            rig=rig_name,
        )
