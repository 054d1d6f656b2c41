"""The alarm manager: joins the conditions of tubes and health to the state machine. It does no input or output."""

import time
from collections.abc import Callable, Iterable, Sequence

from msgspec.structs import replace

from ...stream.errors import InputError
from ...stream.requests import Acknowledge, Shelve
from ...stream.results import Event, Result
from ...stream.state import Alarm, Health, MasterState
from ..rig.alarms import AlarmsTable, DriftTable
from .baselines import Baselines
from .condition import Abnormal, Normal
from .health import HealthWatch
from .register import Register
from .tubes import TubeConditions, struck_together

_LONGEST_USER = 64


def _awaits_step(result: Result) -> bool:
    """Whether a flush has nothing to measure yet. A bench may stand so for hours, and that is no fault."""
    return result.method == "flush" and not result.final and all(r.status == "no_data" for r in result.regions)


class Watch:
    """Turns results, health and operators' requests into events, which the caller stores.

    `history` is the whole audit trail and `parts` the latest parts' results, both oldest first. `clock` gives the
    host's Unix time in nanoseconds; only shelvings run on it, and all delays on acquisition time.
    """

    def __init__(
        self,
        alarms: AlarmsTable,
        drift: DriftTable,
        history: Iterable[Event],
        parts: Iterable[Result] = (),
        clock: Callable[[], int] = time.time_ns,
    ) -> None:
        self._table = alarms
        self._register = Register(clock)
        self._health = HealthWatch(alarms)
        self._baselines = Baselines(drift, clock)
        self._measured: set[str] = set()
        self._checked: dict[str, int | None] = {}
        self._shaken_ns = range(0)
        for event in history:
            self._register.apply(event)
            self._baselines.restore(event)
        self._baselines.catch_up(part for part in parts if not part.master)

    def see_result(self, result: Result) -> list[Event]:
        """Take a result of continuous monitoring, or a part's final one."""
        if not result.regions or _awaits_step(result):
            return []
        drift, events = self._baselines.see(result)
        # The first rough fits after a start may come and go, so only a decided one ends the time that a start gets.
        self._measured.update(r.name for r in result.regions if r.status not in ("no_data", "undecided"))
        if self._measured and struck_together(result, self._table):
            self._shaken_ns = range(result.time_ns, result.time_ns + round(result.window_s * 1e9))
        shaken = not result.final and result.time_ns in self._shaken_ns
        active = self._register.active()
        conditions = TubeConditions(self._table, result, drift, active, self._measured, shaken)
        events = [replace(event, part=result.part, serial=result.serial) for event in events]
        return events + self._register.see(conditions, result.time_ns, result.part, result.serial)

    def start_afresh(self) -> None:
        """The measurement starts again from nothing, so tubes get the time that they get at a start."""
        self._measured.clear()

    def see_health(self, health: Health, time_ns: int) -> list[Event]:
        """Take the station's health at this acquisition time, and end the shelvings that are over."""
        conditions = list(self._health.conditions(health, time_ns))
        if health.sources:
            unnamed = self._register.active() - {condition.alarm for condition in conditions}
            gone = sorted(alarm for alarm in unnamed if alarm.startswith(("source:", "lost:")))
            conditions += [Normal(alarm, "The rig no longer has this source") for alarm in gone]
        return self._register.expire(time_ns) + self._register.see(conditions, time_ns)

    def see_masters(self, masters: Sequence[MasterState], time_ns: int) -> list[Event]:
        """Take the state of every master part."""
        conditions: dict[str, Abnormal | Normal] = {
            alarm: Normal(alarm, "The rig no longer has this master part")
            for alarm in sorted(self._register.active())
            if alarm.startswith("master:")
        }
        for master in masters:
            alarm, cure = f"master:{master.serial}", "; no part passes until its check is right" * master.blocks_pass
            # A wrong check is news, also while the alarm that asked for it stands.
            is_new, self._checked[alarm] = self._checked.get(alarm, master.part) != master.part, master.part
            conditions[alarm] = (
                Abnormal(
                    alarm,
                    self._table.priorities.master,
                    master.problem[0].upper() + master.problem[1:] + cure,
                    occurrence=is_new,
                )
                if master.problem
                else Normal(alarm, f"The check of the {master.kind} master {master.serial} holds")
            )
        return self._register.see(conditions.values(), time_ns)

    def act(self, request: Acknowledge | Shelve, time_ns: int) -> list[Event]:
        """Carry out an operator's request, or raise `InputError`."""
        if not 0 < len(request.user) <= _LONGEST_USER:
            raise InputError(f"The audit trail needs a user's name of 1 to {_LONGEST_USER} characters.")
        if isinstance(request, Acknowledge):
            return self._register.acknowledge(request.alarm, request.user, time_ns, request.seen_ns)
        longest_s = self._table.longest_shelving_s
        if not 0 <= request.seconds <= longest_s:
            raise InputError(f"An alarm can be shelved for 0 to {longest_s:g} s (alarms.longest_shelving_s).")
        return self._register.shelve(request.alarm, request.seconds, request.user, time_ns)

    def alarms(self) -> tuple[Alarm, ...]:
        """The alarms that are active, unacknowledged or shelved, the most urgent first."""
        return self._register.alarms()
