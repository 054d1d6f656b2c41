"""The transactional outbox: at-least-once delivery of verdicts and alarm events to one output.

The store is the queue, and a small file holds the output's cursor in it.
"""

import heapq
import logging
import time
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import islice, takewhile

import msgspec
from msgspec.structs import replace

from ...stream.atomic import write_atomically
from ...stream.results import Event, Result
from ...stream.store import Store

_log = logging.getLogger(__name__)
_ALARM_KINDS = frozenset({"raised", "cleared", "acknowledged", "shelved", "unshelved"})
_HISTORY_NS = 600 * 10**9


@dataclass(frozen=True)
class Letter:
    """An outbox message: a part's verdict or an alarm event.

    Its `id` is an idempotency key, the same at every output and on every attempt.
    """

    store: str
    station: str
    content: Result | Event

    @property
    def id(self) -> str:
        if isinstance(self.content, Result):
            return f"{self.store}-part-{self.content.part}"
        return f"{self.store}-event-{self.content.number}"

    def json(self) -> bytes:
        """The content's own keys, after `id`, `type` and `station`."""
        kind = "verdict" if isinstance(self.content, Result) else "alarm"
        head = {"id": self.id, "type": kind, "station": self.station}
        return msgspec.json.encode(head | msgspec.to_builtins(self.content))


def is_alarm(event: Event) -> bool:
    """Whether this line of the audit trail goes to the plant."""
    return event.kind in _ALARM_KINDS


class _Cursor(msgspec.Struct, frozen=True):
    store: str
    part: int = 0
    event: int = 0

    def after(self, content: Result | Event) -> "_Cursor":
        if isinstance(content, Result):
            return replace(self, part=content.part)
        return replace(self, event=content.number)


class Outbox:
    """The undelivered messages of the output `name`, oldest first."""

    def __init__(
        self, store: Store, station: str, name: str, wants: Callable[[Result | Event], bool], with_history: bool
    ) -> None:
        self._store, self._station, self._wants = store, station, wants
        self._path = store.folder / "outputs" / f"{name}.json"
        self._delivered = self._read = self._load()
        self._waiting: deque[Letter] = deque()
        self._unsaved = False
        if not (with_history or self._path.exists()):
            self._read = self._end_of_history()
            self._write(self._read)

    def next(self, most: int) -> list[Letter]:
        """Peek at the first waiting messages. They stay until `delivered`."""
        if not self._waiting:
            parts, events = self._store.parts(after=self._read.part), self._store.events(after=self._read.event)
            for content in heapq.merge(parts, events, key=lambda content: content.time_ns):
                self._read = self._read.after(content)
                if (isinstance(content, Result) or is_alarm(content)) and self._wants(content):
                    self._waiting.append(Letter(self._store.id, self._station, content))
            if not self._waiting:
                self._save(self._read)
        return list(islice(self._waiting, most))

    def delivered(self, letters: Sequence[Letter]) -> None:
        """Move the cursor past these, the first waiting messages."""
        cursor = self._delivered
        for letter in letters:
            self._waiting.popleft()
            cursor = cursor.after(letter.content)
        self._save(cursor)

    def _end_of_history(self) -> _Cursor:
        cursor, end_ns = _Cursor(self._store.id), time.time_ns() - _HISTORY_NS
        for event in takewhile(lambda event: event.wall_ns < end_ns, self._store.events()):
            cursor = replace(cursor, event=event.number, part=event.part or cursor.part)
        return cursor

    def _load(self) -> _Cursor:
        start = _Cursor(self._store.id)
        try:
            cursor = msgspec.json.decode(self._path.read_bytes(), type=_Cursor)
        except FileNotFoundError:
            return start
        except (OSError, msgspec.DecodeError) as error:
            _log.warning("%s cannot be read (%s), so everything in the store is sent again", self._path, error)
            return start
        if cursor.store != start.store:
            return start
        # A store put back from a copy may end before the cursor, and will use those numbers again.
        if cursor.part and not self._store.parts(after=cursor.part - 1):
            cursor = replace(cursor, part=max((part.part or 0 for part in self._store.parts()), default=0))
        if cursor.event and not self._store.events(after=cursor.event - 1):
            cursor = replace(cursor, event=max((event.number for event in self._store.events()), default=0))
        return cursor

    def _save(self, cursor: _Cursor) -> None:
        if cursor != self._delivered:
            self._write(cursor)

    def _write(self, cursor: _Cursor) -> None:
        self._delivered = cursor
        # No fsync: a cursor lost in a power cut only means that letters are sent twice.
        try:
            self._path.parent.mkdir(exist_ok=True)
            write_atomically(self._path, msgspec.json.encode(cursor), durable=False)
            self._unsaved = False
        except OSError as error:
            if not self._unsaved:
                _log.warning("%s cannot be written (%s), so a restart will send some things twice", self._path, error)
            self._unsaved = True
