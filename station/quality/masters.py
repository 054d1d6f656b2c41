"""Master parts and retests: which a part is, whether each master's check holds, and what that does to a verdict."""

from collections.abc import Callable, Iterator

import msgspec

from ...stream.queries import PartQuery
from ...stream.results import FAILING, Master, Result
from ...stream.state import MasterState
from ...stream.store import Store
from ..rig import Rig
from ..rig.catalog import RigCatalog
from ..rig.masters import MastersTable

_HOUR_NS = 3600 * 10**9
_LOOKED_BACK = 20


def _serials(table: MastersTable | None) -> Iterator[tuple[Master, str]]:
    if table and table.good:
        yield "good", table.good
    if table and table.bad:
        yield "bad", table.bad


def wrong_with(check: Result, table: MastersTable) -> str | None:
    """How a master part's result differs from what is known of it, if it does."""
    failing = [region.name for region in check.regions if region.status in FAILING]
    found = f"failed in {', '.join(failing)}" if failing else "had no verdict" if check.verdict != "pass" else None
    if check.master == "good":
        return found
    if not failing:
        return "did not fail"
    return (
        f"{found}, not in {', '.join(table.bad_tubes)}"
        if table.bad_tubes and {*failing} != {*table.bad_tubes}
        else None
    )


class MasterChecks:
    """The last check of each master part. Intervals run on acquisition time and on part numbers.

    A recipe with no `[masters]` of its own goes by the main rig's.
    """

    def __init__(self, rigs: RigCatalog, store: Store, earlier: Callable[[str], int | None]) -> None:
        self._rigs, self._store, self._earlier = rigs, store, earlier
        self._last: dict[str, Result | None] = {}

    def forget(self) -> None:
        """Look the last checks up again, as the store's index has been rebuilt."""
        self._last.clear()

    def find(self, serial: str) -> tuple[str | None, str] | None:
        """The recipe that names a serial number as a master, in either case, and its spelling there."""
        named = ((recipe, own) for recipe, table in self._tables() for _, own in _serials(table))
        return next((found for found in named if found[1].casefold() == serial.casefold()), None)

    def role(self, serial: str, rig: Rig) -> tuple[Master | None, int | None]:
        """Which master a part is, or else the number of the part that it is a retest of."""
        master: Master | None = next((kind for kind, own in _serials(rig.masters) if own == serial), None)
        return master, None if master else self._earlier(serial)

    def role_in_any_recipe(self, serial: str) -> tuple[Master | None, int | None]:
        """The `role` of a part whose recipe is not known."""
        recipe, serial = self.find(serial) or (None, serial)
        return self.role(serial, self._rigs[self._rigs.name_of(recipe)])

    def review(self, result: Result, rig: Rig) -> Result:
        """A part's verdict as it may stand: no pass for a bad master, nor while a check that blocks does not hold."""
        if result.master and not result.summary.get("aborted"):
            self._last[result.serial or ""] = result
        if result.verdict != "pass" or result.master == "good":
            return result
        if result.master:
            reasons = ["No pass: this is the bad master, and the station did not find its fault."]
        else:
            table = rig.masters or self._rigs[self._rigs.name_of(None)].masters
            states = self._states(None, table, result.time_ns, (result.part or 1) - 1)
            reasons = [f"No pass: {state.problem}." for state in states if state.problem and state.blocks_pass]
        if not reasons:
            return result
        return msgspec.structs.replace(result, verdict="unknown", warnings=(*reasons, *result.warnings))

    def states(self, time_ns: int, parts: int) -> tuple[MasterState, ...]:
        """Every master at this time, after so many parts."""
        return tuple(state for recipe, table in self._tables() for state in self._states(recipe, table, time_ns, parts))

    def _tables(self) -> list[tuple[str | None, MastersTable]]:
        versions = self._rigs.versions().items() if self._rigs[self._rigs.name_of(None)].parts else ()
        return [(recipe or None, table) for recipe, version in versions if (table := self._rigs[version].masters)]

    def _last_check(self, serial: str) -> Result | None:
        if serial not in self._last:
            stored = self._store.find_parts(PartQuery(serial=serial, is_master=True), _LOOKED_BACK)
            self._last[serial] = next((one for one in reversed(stored) if not one.summary.get("aborted")), None)
        return self._last[serial]

    def _states(self, recipe: str | None, table: MastersTable | None, now_ns: int, parts: int) -> Iterator[MasterState]:
        for kind, serial in _serials(table):
            assert table
            state = MasterState(serial, kind, recipe, blocks_pass=table.block_pass)
            check, name = self._last_check(serial), f"the {kind} master {serial}"
            if check is None or check.master != kind:
                yield msgspec.structs.replace(state, problem=f"{name} has not been checked yet")
                continue
            left = _left(table, (now_ns - check.time_ns) / _HOUR_NS, parts - (check.part or 0))
            wrong = wrong_with(check, table)
            problem = f"{name} {wrong}" if wrong else None if left else f"the check of {name} is overdue"
            due = "now" if problem else f"in {left}"
            yield msgspec.structs.replace(state, part=check.part, checked_ns=check.time_ns, problem=problem, due=due)


def _left(table: MastersTable, hours: float, parts: int) -> str:
    """What is left of the interval after so many hours and parts, in words. Empty once it is over."""
    left = []
    if table.every_hours:
        if not -1 < hours < table.every_hours:  # A clock that was set back must not stretch the interval.
            return ""
        hours_left = table.every_hours - hours
        left.append(f"{hours_left:.1f} h" if hours_left >= 1 else f"{60 * hours_left:.0f} min")
    if table.every_parts:
        if parts >= table.every_parts:
            return ""
        left.append(f"{table.every_parts - parts} part" + "s" * (table.every_parts - parts > 1))
    return " or ".join(left)
