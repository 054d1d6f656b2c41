"""The pages' queries to the store: run in the background, and cached for all viewers."""

import logging
import threading
import time
from collections import deque
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeVar, get_args

import numpy as np
import pyarrow as pa

from ..stream.audit import AUDITED, audit_batch
from ..stream.errors import InputError
from ..stream.queries import EventQuery, PartQuery
from ..stream.results import Event, EventKind, Result
from ..stream.sampling import sample_results
from ..stream.schemas import RESULTS, events_of
from ..stream.snapshots import StoredMaps
from ..stream.state import State
from ..stream.store import Store
from .control import TubeRecord, records_of

MOST_POINTS = 500
MOST_EVENTS = 2000
_MOST_ATTEMPTS = 12
_SHIFT_NS = 8 * 3600 * 10**9
Answer = TypeVar("Answer")
log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Search:
    """A filter of parts or results. `serial` is any piece of one, in either case. The recipe "" is main."""

    serial: str = ""
    verdict: str = ""
    since_ns: int | None = None
    until_ns: int | None = None
    recipe: str | None = None

    def query(self) -> PartQuery:
        """The same, as the store's index takes it."""
        piece, verdict = self.serial.strip() or None, self.verdict or None
        return PartQuery(
            serial_piece=piece, recipe=self.recipe, verdict=verdict, since_ns=self.since_ns, until_ns=self.until_ns
        )

    def finds(self, serial: str | None, verdict: str | None) -> bool:
        """Whether a row within the times is among those meant."""
        return self.serial.strip().casefold() in (serial or "").casefold() and self.verdict in ("", verdict)


class PartsPage(NamedTuple):
    """One page of the `total` parts found, newest first. Pages count from 0."""

    parts: tuple[Result, ...]
    total: int
    page: int


class StoreReader:
    """Blocking, thread-safe queries to one store."""

    def __init__(self, folder: str) -> None:
        self.store = Store(folder)
        self._lock = threading.Lock()
        self._events: deque[Event] = deque(maxlen=MOST_EVENTS)
        self._events_until: int | None = None

    def parts(self, search: Search, page: int, size: int) -> PartsPage:
        """A page of the parts found, or the last page if there are fewer."""
        total = self.store.count_verdicts(search.query()).total()
        page = max(0, min(page, (total - 1) // size))
        return PartsPage(tuple(reversed(self.store.find_parts(search.query(), size, page * size))), total, page)

    def part(self, number: int) -> Result | None:
        """One part's stored verdict."""
        return self.store.part(number)

    def events(self) -> tuple[Event, ...]:
        """The latest events, newest first, but for the coming and going of parts."""
        with self._lock:
            if self._events_until is None:
                kinds = tuple(kind for kind in get_args(EventKind) if kind != "part")
                newest = self.store.find_events(EventQuery(), last=1)
                news = [*self.store.find_events(EventQuery(kinds), MOST_EVENTS), *newest]
            else:
                news = self.store.events(after=self._events_until)
            for event in news:
                if event.number > (self._events_until or 0):
                    self._events_until = event.number
                    self._events.extend([event] if event.kind != "part" else [])
            return tuple(reversed(self._events))

    def attempts(self, number: int) -> tuple[Result, ...]:
        """A part, and then the last others with its serial number, newest first."""
        part = self.store.part(number)
        others = self.store.find_parts(PartQuery(part.serial), _MOST_ATTEMPTS) if part and part.serial else []
        return (part, *(other for other in reversed(others) if other.part != number)) if part else ()

    def pictures(self, number: int) -> StoredMaps | None:
        """The small copies of a part's maps."""
        return self.store.picture(part) if (part := self.store.part(number)) else None

    def audit(self) -> tuple[Event, ...]:
        """The latest audited events, newest first."""
        return tuple(reversed(self.store.find_events(EventQuery(AUDITED), MOST_EVENTS)))

    def revisions(self) -> tuple[Event, ...]:
        """The latest changes of recipes, newest first."""
        return tuple(reversed(self.store.find_events(EventQuery(("change",)), MOST_EVENTS)))

    def rig(self, version: str) -> tuple[str]:
        """A stored rig's text. It is wrapped, as bare text stands for a problem."""
        return (self.store.rig(version),)

    def record(self, tube: str, search: Search, by_part: bool) -> tuple[list[str], TubeRecord | None]:
        """The tubes in what a search finds, and the record of this one, or else of the first.

        Of parts, the latest that share the newest one's recipe, without masters. In continuous monitoring, results
        thinned evenly but for failures, and with no start given those of one shift.
        """
        if by_part:
            query = replace(search.query(), is_master=False)
            newest = self.store.find_parts(query, last=1)
            query = replace(query, recipe=newest[0].recipe or "") if newest else query
            rows = pa.Table.from_batches(self.store.part_rows(query, MOST_POINTS), RESULTS)
        else:
            last = self.store.last_result()
            end_ns = search.until_ns if search.until_ns is not None else last.time_ns if last else 0
            since_ns = end_ns - _SHIFT_NS if search.since_ns is None else search.since_ns
            rows = sample_results(self.store, since_ns, search.until_ns, MOST_POINTS)
        names = list(dict.fromkeys(rows["region"].drop_null().to_pylist()))
        tube = tube if tube in names else next(iter(names), "")
        return names, records_of(rows, tube).get(tube)

    def rows(self, table: str, search: Search) -> Iterator[pa.RecordBatch]:
        """The stored rows that a search finds."""
        if table == "parts":
            yield from self.store.part_rows(search.query())
            return
        span = search.since_ns, search.until_ns
        if table == "audit":
            yield from (audit_batch(events_of(rows)) for rows in self.store.event_rows(EventQuery(AUDITED, *span)))
            return
        for batch in (
            self.store.event_rows(EventQuery((), *span)) if table == "events" else self.store.result_rows(*span)
        ):
            verdicts = batch["verdict"].to_pylist() if table != "events" else [None] * len(batch)
            yield batch.filter(pa.array(map(search.finds, batch["serial"].to_pylist(), verdicts), pa.bool_()))


@dataclass
class _Question:
    answer: Any = None
    problem: str | None = None
    due: float = 0.0


class Archive:
    """A stale-while-revalidate cache: views get the last answer at once, and a thread fetches a fresh one."""

    def __init__(self) -> None:
        self._readers: dict[str, StoreReader] = {}
        self._questions: dict[Hashable, _Question] = {}

    def reader(self, state: State | None) -> StoreReader:
        """The station's store. Raises InputError, in words for the page, if it cannot be read from here."""
        if state is None:
            raise InputError("Waiting for the monitor to start.")
        if state.store is None:
            raise InputError("This station keeps no store. Start it with --store DIR.")
        if state.store not in self._readers:
            try:
                self._readers = {state.store: StoreReader(state.store)}
            except InputError as error:
                raise InputError(
                    f"The store, {state.store}, cannot be read on this host. "
                    "Run the dashboard beside the monitor, or mount the folder here under the same path."
                ) from error
        return self._readers[state.store]

    def ask(self, state: State | None, question: Callable[..., Answer], *arguments: Hashable) -> Answer | str | None:
        """The last answer of a `StoreReader` method; or, as text, why there is none yet."""
        key = (state and state.store, question, arguments)
        asked = self._questions[key] = self._questions.pop(key, None) or _Question(problem="Reading the store…")
        if len(self._questions) > 32:
            del self._questions[next(iter(self._questions))]

        def fetch() -> None:
            started, cpu = time.monotonic(), time.thread_time()
            try:
                answer = question(self.reader(state), *arguments)
                unchanged = isinstance(answer, tuple | Result) and answer == asked.answer
                asked.answer, asked.problem = asked.answer if unchanged else answer, None
            except InputError as error:
                asked.problem = str(error)
            except Exception as error:
                log.exception("the store could not be read")
                asked.problem = f"The store could not be read: {error}"
            asked.due = started + max(1.0, 30 * (time.thread_time() - cpu))  # at most 3% of a core

        if time.monotonic() >= asked.due:
            asked.due = np.inf
            threading.Thread(target=fetch, daemon=True).start()
        return asked.problem or asked.answer
