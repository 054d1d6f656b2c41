"""The monitor's in-memory summary of the stored parts: their tally and the latest ones."""

from collections import Counter, deque
from collections.abc import Sequence

from ...stream.queries import EventQuery, PartQuery
from ...stream.results import Event, RegionResult, Result
from ...stream.schemas import events_of, results_of
from ...stream.segments import last_rows
from ...stream.state import PartState, Tally
from ...stream.store import Store
from ..inspection.parts import summary_of
from ..quality.masters import MasterChecks
from ..rig import Rig

_LISTED = 20
_RECENT = 200


class PartLog:
    """The tally of all parts, and the last few. Until the store is `indexed`, the tally is of this run alone."""

    def __init__(self, store: Store, indexed: bool) -> None:
        self._verdicts = store.count_verdicts(PartQuery(is_master=False)) if indexed else Counter()
        self._store, self._yields = store, store.yields() if indexed else (0, 0, 0)
        self.recent = (
            store.find_parts(PartQuery(), _RECENT) if indexed else results_of(last_rows(store.folder / "parts"))
        )
        """The last parts from before this monitor started."""
        self._listed = deque(map(summary_of, self.recent), maxlen=_LISTED)

    def add(self, part: PartState) -> None:
        """Count a finished part."""
        if not part.master:
            self._verdicts[part.verdict or ""] += 1
            (serials, first, last), passed = self._yields, part.verdict == "pass"
            if earlier := self._earlier(part.serial, part.number):
                self._yields = serials, first, last + passed - (earlier.verdict == "pass")
            else:
                self._yields = serials + 1, first + passed, last + passed
        self._listed.append(part)

    def last_with(self, serial: str) -> int | None:
        """The number of the last part with this serial number."""
        earlier = self._earlier(serial, None)
        return earlier.number if earlier else None

    def _earlier(self, serial: str, number: int | None) -> PartState | None:
        """The listed parts count too, as the newest may not have reached the disk."""
        stored = map(summary_of, self._store.find_parts(PartQuery(serial, is_master=False), last=2))
        known = (part for part in (*stored, *self._listed) if part.serial == serial and not part.master)
        return max((part for part in known if part.number != number), key=lambda part: part.number, default=None)

    def last_parts(self) -> tuple[PartState, ...]:
        """From the newest back."""
        return tuple(reversed(self._listed))

    def tally(self) -> Tally:
        """The verdicts so far."""
        passed, failed, unknown = (self._verdicts[verdict] for verdict in ("pass", "fail", "unknown"))
        return Tally(passed, failed, unknown, *self._yields)


def restart_trail(store: Store, indexed: bool) -> list[Event]:
    """The events that a starting monitor needs, oldest first. From a store that is not `indexed`, its last few."""
    if not indexed:
        return events_of(last_rows(store.folder / "events"))
    latest = (event for kind in ("station", "part") for event in store.find_events(EventQuery((kind,)), last=1))
    return sorted({*store.standing_events(), *latest}, key=lambda event: event.number)


def interrupted(events: Sequence[Event], judged: int, rig: Rig, rig_name: str, masters: MasterChecks) -> Result | None:
    """Crash recovery: the `unknown` verdict of a part that was being measured when the last monitor died."""
    start = next((event for event in reversed(events) if event.kind == "part"), None)
    if start is None or (start.part or 0) <= judged:
        return None
    reason = "the monitor stopped while this part was being measured"
    master, retest_of = masters.role_in_any_recipe(start.serial or "")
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
        master=master,
        retest_of=retest_of,
    )
