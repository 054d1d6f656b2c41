"""The audit trail: the events that say who changed what, each with the old and the new value."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import msgspec
import pyarrow as pa

from .results import Event, EventKind

AUDITED: tuple[EventKind, ...] = ("change", "acknowledged", "shelved", "unshelved")


class AuditChange(msgspec.Struct, frozen=True):
    """A key's old and new value, as text. None is no value."""

    key: str
    old: str | None
    new: str | None

    def __str__(self) -> str:
        return f"{self.key}: {self.old or 'none'} → {self.new or 'none'}"


class Changed(msgspec.Struct, frozen=True, tag="changed", omit_defaults=True):
    """An audited event's `data`. That of a recipe has the versions `before` and `after`; "" is the rig's own recipe."""

    changes: tuple[AuditChange, ...]
    recipe: str | None = None
    before: str | None = None
    after: str | None = None

    def json(self) -> str:
        """As an event holds it."""
        return msgspec.json.encode(self).decode()


def changed_in(event: Event) -> Changed:
    """What an event changed. Release 1.0 did not record that."""
    try:
        return msgspec.json.decode(event.data or "", type=Changed)
    except msgspec.DecodeError:
        return Changed(())


class AuditRow(NamedTuple):
    """One changed value. An event that changed several has a row for each."""

    number: int
    wall_ns: int
    user: str | None
    kind: str
    text: str
    recipe: str | None
    alarm: str | None
    part: int | None
    key: str | None
    old: str | None
    new: str | None
    version_before: str | None
    version_after: str | None


AUDIT = pa.schema(
    [(name, pa.int64() if name in ("number", "wall_ns", "part") else pa.string()) for name in AuditRow._fields]
)


def audit_batch(events: Iterable[Event]) -> pa.RecordBatch:
    """The rows of `audit_rows`, to export."""
    return pa.RecordBatch.from_pylist([row._asdict() for row in audit_rows(events)], AUDIT)


def audit_rows(events: Iterable[Event]) -> Iterator[AuditRow]:
    """The audited events among these, as a flat table."""
    for e in events:
        if e.kind in AUDITED:
            what = changed_in(e)
            for values in [(one.key, one.old, one.new) for one in what.changes] or [(None, None, None)]:
                about = e.number, e.wall_ns, e.user, e.kind, e.text, what.recipe, e.alarm, e.part
                yield AuditRow(*about, *values, what.before, what.after)


def summary(changes: Iterable[AuditChange], most: int = 4) -> str:
    """Some changes in a line."""
    texts = list(map(str, changes))
    return "; ".join(texts[:most]) + (f"; and {len(texts) - most} more" if len(texts) > most else "")
