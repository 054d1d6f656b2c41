"""The alarm state machine (ISA-18.2): raised, acknowledged, shelved, cleared.

Every change of state is an event applied to the register, so the audit trail alone restores it.
"""

from collections.abc import Callable, Iterable
from datetime import UTC, datetime

from msgspec.structs import replace

from ...stream.audit import AUDITED, AuditChange, Changed
from ...stream.errors import InputError
from ...stream.results import Event, EventKind
from ...stream.state import Alarm
from .condition import Abnormal, Condition, Normal

_RANK = {"high": 0, "medium": 1, "low": 2}


class Register:
    """The alarms that are active, unacknowledged or shelved."""

    def __init__(self, clock: Callable[[], int]) -> None:
        self._clock = clock
        self._alarms: dict[str, Alarm] = {}
        self._pending_since_ns: dict[str, int] = {}
        self._raised_by: dict[str, tuple[int | None, str | None]] = {}

    def alarms(self) -> tuple[Alarm, ...]:
        """The most urgent first: in service before shelved, active before cleared, then by priority and newest."""
        return tuple(
            sorted(
                self._alarms.values(),
                key=lambda a: (a.shelved_until_ns is not None, not a.active, _RANK[a.priority], -a.since_ns),
            )
        )

    def active(self) -> set[str]:
        """The ids of the active alarms."""
        return {alarm.id for alarm in self._alarms.values() if alarm.active}

    def apply(self, event: Event) -> None:
        """Update the state from an event, which may be new or read from the audit trail."""
        if event.alarm is None:
            return
        alarm = self._alarms.get(event.alarm)
        if event.kind == "raised":
            priority, self._raised_by[event.alarm] = event.priority or "medium", (event.part, event.serial)
            alarm = Alarm(
                id=event.alarm,
                priority=priority,
                text=event.text,
                since_ns=event.wall_ns,
                active=True,
                acknowledged=False,
                shelved_until_ns=event.until_ns,
                region=event.region,
            )
        elif alarm is None:
            return
        elif event.kind == "cleared":
            # What comes and goes on the shelf asks nobody for an acknowledgement.
            shelved = alarm.shelved_until_ns is not None
            alarm = replace(alarm, active=False, acknowledged=alarm.acknowledged or shelved)
        elif event.kind == "acknowledged":
            alarm = replace(alarm, acknowledged=True)
        elif event.kind == "shelved":
            alarm = replace(alarm, shelved_until_ns=event.until_ns)
        elif event.kind == "unshelved":
            alarm = replace(alarm, shelved_until_ns=None, acknowledged=alarm.acknowledged and not alarm.active)
        if alarm.active or not alarm.acknowledged or alarm.shelved_until_ns is not None:
            self._alarms[alarm.id] = alarm
        else:
            del self._alarms[alarm.id]

    def see(
        self, conditions: Iterable[Condition], time_ns: int, part: int | None = None, serial: str | None = None
    ) -> list[Event]:
        """Raise and clear the alarms whose conditions, perhaps of a part, have outlasted their delays."""
        events = []
        for condition in conditions:
            alarm = self._alarms.get(condition.alarm)
            standing = alarm if alarm and alarm.active else None
            if isinstance(condition, Abnormal) and (condition.occurrence or not standing):
                if self._has_lasted(condition, time_ns):
                    events.append(self._raise(condition, alarm, time_ns))
                    self._raised_by[condition.alarm] = part, serial
            elif isinstance(condition, Normal) and standing:
                if self._has_lasted(condition, time_ns):
                    events.append(self._record("cleared", standing, condition.text, time_ns))
            else:
                self._pending_since_ns.pop(condition.alarm, None)
                if isinstance(condition, Abnormal) and standing:
                    self._alarms[standing.id] = replace(standing, text=condition.text)
        return [replace(event, part=part, serial=serial) for event in events]

    def acknowledge(self, name: str | None, user: str, time_ns: int, seen_ns: int | None = None) -> list[Event]:
        """Acknowledge one alarm, or all, but none that was raised after `seen_ns`."""
        alarms = self.alarms() if name is None else (self._find(name),)
        unseen = [alarm for alarm in alarms if seen_ns is not None and alarm.since_ns > seen_ns]
        if name is not None and unseen:
            raise InputError(f"Not acknowledged, as it has been raised again: {unseen[0].text}")
        return [
            self._record("acknowledged", alarm, f"Acknowledged: {alarm.text}", time_ns, user)
            for alarm in alarms
            if not alarm.acknowledged and alarm not in unseen
        ]

    def shelve(self, name: str, seconds: float, user: str, time_ns: int) -> list[Event]:
        """Shelve an alarm, or with zero seconds put it back in service."""
        alarm = self._find(name)
        if seconds:
            alarm = replace(alarm, shelved_until_ns=self._clock() + round(seconds * 1e9))
            return [self._record("shelved", alarm, f"Shelved for {seconds:g} s: {alarm.text}", time_ns, user)]
        return [] if alarm.shelved_until_ns is None else [self._unshelve(alarm, time_ns, user)]

    def expire(self, time_ns: int) -> list[Event]:
        """Unshelve the alarms whose shelving has expired."""
        now_ns = self._clock()
        over = [a for a in self._alarms.values() if a.shelved_until_ns is not None and a.shelved_until_ns <= now_ns]
        return [self._unshelve(alarm, time_ns) for alarm in over]

    def _find(self, name: str) -> Alarm:
        if name not in self._alarms:
            standing = ", ".join(self._alarms) or "none"
            raise InputError(f"There is no alarm {name[:100]!r}. Standing alarms: {standing}.")
        return self._alarms[name]

    def _has_lasted(self, condition: Abnormal | Normal, time_ns: int) -> bool:
        # A clock that steps back starts the delay again.
        since_ns = min(self._pending_since_ns.pop(condition.alarm, time_ns), time_ns)
        if time_ns - since_ns >= condition.delay_s * 1e9:
            return True
        self._pending_since_ns[condition.alarm] = since_ns
        return False

    def _raise(self, condition: Abnormal, before: Alarm | None, time_ns: int) -> Event:
        until_ns = before.shelved_until_ns if before else None
        alarm = Alarm(
            id=condition.alarm,
            priority=condition.priority,
            text=condition.text,
            since_ns=0,
            active=True,
            acknowledged=False,
            shelved_until_ns=until_ns,
            region=condition.region,
        )
        return self._record("raised", alarm, condition.text, time_ns)

    def _unshelve(self, alarm: Alarm, time_ns: int, user: str | None = None) -> Event:
        text = f"Off the shelf, and {'still active' if alarm.active else 'no longer active'}: {alarm.text}"
        return self._record("unshelved", replace(alarm, shelved_until_ns=None), text, time_ns, user)

    def _record(self, kind: EventKind, alarm: Alarm, text: str, time_ns: int, user: str | None = None) -> Event:
        event = Event(
            kind,
            text,
            time_ns,
            self._clock(),
            alarm=alarm.id,
            priority=alarm.priority,
            region=alarm.region,
            user=user,
            until_ns=alarm.shelved_until_ns,
        )
        if kind in AUDITED:
            old = _state(self._alarms[alarm.id])
            part, serial = self._raised_by.get(alarm.id, (None, None))
            self.apply(event)
            new = _state(self._alarms[alarm.id]) if alarm.id in self._alarms else "cleared, acknowledged"
            return replace(event, part=part, serial=serial, data=Changed((AuditChange("state", old, new),)).json())
        self.apply(event)
        return event


def _state(alarm: Alarm) -> str:
    words = f"{'active' if alarm.active else 'cleared'}, {'' if alarm.acknowledged else 'un'}acknowledged"
    if alarm.shelved_until_ns is None:
        return words
    until = datetime.fromtimestamp(alarm.shelved_until_ns / 1e9, UTC).astimezone()
    return f"{words}, shelved until {until.isoformat(timespec='seconds')}"
