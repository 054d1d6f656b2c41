"""Which parts or events are meant, and the SQL that finds them in the index."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from .index_rows import HAS_TRIGRAMS

_LARGEST = 2**63 - 1


def bounded(number: int) -> int:
    """The nearest number that SQLite can take."""
    return max(-_LARGEST, min(int(number), _LARGEST))


def _where(table: str, index: str | None, conditions: Sequence[tuple[str, Any]]) -> tuple[str, list[Any]]:
    given = [(sql, bounded(v) if isinstance(v, int) else v) for sql, v in conditions if v is not None]
    source = f"{table} INDEXED BY {table}_by_{index}" if index else f"{table} NOT INDEXED"
    return f"{source} WHERE {' AND '.join(sql for sql, _ in given) or 'TRUE'}", [value for _, value in given]


@dataclass(frozen=True)
class PartQuery:
    """The parts that meet all that is given. Times are acquisition times, both included.

    `serial` is a whole serial number, and `serial_piece` any piece of one, in either case. The recipe "" is the main
    rig's, and the verdict "" is none. `is_master` chooses the checks of master parts, or all others.
    """

    serial: str | None = None
    serial_piece: str | None = None
    recipe: str | None = None
    verdict: str | None = None
    since_ns: int | None = None
    until_ns: int | None = None
    is_master: bool | None = None

    @property
    def is_tallied(self) -> bool:
        """Whether the index has a ready count of such parts."""
        return self == PartQuery(recipe=self.recipe, verdict=self.verdict, is_master=self.is_master)

    def sql(self) -> tuple[str, list[Any]]:
        """What follows FROM, and its values. The index is named, as SQLite cannot know which is the narrowest."""
        time_ns = self.until_ns if self.since_ns is None else self.since_ns
        keys = {"serial": self.serial, "time": time_ns, "verdict": self.verdict, "recipe": self.recipe}
        index = next((key for key, value in keys.items() if value is not None), None)
        piece, phrase = self.serial_piece and self.serial_piece.casefold(), None
        if HAS_TRIGRAMS and piece and len(piece) >= 3 and piece.isprintable() and index not in ("serial", "time"):
            index, phrase = None, '"{}"'.format(piece.replace('"', '""'))
        conditions = [
            ("id IN (SELECT rowid FROM pieces WHERE pieces MATCH ?)", phrase),
            ("serial = ?", self.serial),
            ("instr(folded, ?)", piece),
            ("recipe = ?", self.recipe),
            ("verdict = ?", self.verdict),
            ("(master != '') = ?", self.is_master),
            ("time_ns >= ?", self.since_ns),
            ("time_ns <= ?", self.until_ns),
        ]
        return _where("parts", index, conditions)


@dataclass(frozen=True)
class EventQuery:
    """The events of any of these `kinds`, or of all, between two acquisition times, both included."""

    kinds: tuple[str, ...] = ()
    since_ns: int | None = None
    until_ns: int | None = None

    def sql(self) -> tuple[str, list[Any]]:
        """What follows FROM, and its values."""
        timed = self.since_ns is not None or self.until_ns is not None
        index = "time" if timed else "kind" if self.kinds else None
        sql, values = _where("events", index, [("time_ns >= ?", self.since_ns), ("time_ns <= ?", self.until_ns)])
        kinds = f" AND kind IN ({', '.join('?' * len(self.kinds))})" if self.kinds else ""
        return sql + kinds, [*values, *self.kinds]
