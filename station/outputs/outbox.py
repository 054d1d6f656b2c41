"""The transactional outbox: at-least-once delivery of verdicts and alarm events to one output.

The store is the queue, and a small file holds the output's cursor in it.
"""

import heapq
import logging
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

import msgspec
from msgspec.structs import replace

from ...stream.atomic import write_atomically
from ...stream.ledger import numbers_in_record, read_ledger
from ...stream.results import Event, Result
from ...stream.store import Store

_log = logging.getLogger(__name__)
_ALARM_KINDS = frozenset({"raised", "cleared", "acknowledged", "shelved", "unshelved"})
_HISTORY_NS = 600 * 10**9
_PAGE = 200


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


def alarms_after(store: Store, number: int) -> Iterator[Event]:
    """The alarm events numbered above this one. The store is read a page at a time, as they are asked for."""
    while page := store.next_events(number, _PAGE):
        yield from filter(is_alarm, page)
        number = page[-1].number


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
        more = True
        while more and not self._waiting:
            more = self._read_page()
            if not self._waiting:
                self._save(self._read)
        return list(islice(self._waiting, most))

    def _read_page(self) -> bool:
        """Queue the next letters in the order of time, and say whether the store may have more."""
        pages = self._store.next_parts(self._read.part, _PAGE), self._store.next_events(self._read.event, _PAGE)
        ends = [page[-1] for page in pages if len(page) == _PAGE]
        for content in heapq.merge(*pages, key=lambda content: content.time_ns):
            self._read = self._read.after(content)
            if (isinstance(content, Result) or is_alarm(content)) and self._wants(content):
                self._waiting.append(Letter(self._store.id, self._station, content))
            if any(content is end for end in ends):
                return True
        return False

    def delivered(self, letters: Sequence[Letter]) -> None:
        """Move the cursor past these, the first waiting messages."""
        cursor = self._delivered
        for letter in letters:
            self._waiting.popleft()
            cursor = cursor.after(letter.content)
        self._save(cursor)

    def _end_of_history(self) -> _Cursor:
        return _Cursor(self._store.id, *self._store.numbers_before(time.time_ns() - _HISTORY_NS))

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
        # A cursor may be newer than a store that was put back from a copy, on a host that never knew its numbers.
        given = read_ledger(self._store.folder)
        given.take_up(numbers_in_record(self._store.folder))
        if cursor.part > given.part or cursor.event > given.event:
            return replace(cursor, part=min(cursor.part, given.judged), event=min(cursor.event, given.event))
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
