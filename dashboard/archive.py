"""The pages' queries to the store: run in the background, and cached for all viewers."""

import logging
import threading
import time
from collections import deque
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
import pyarrow as pa

from ..stream.calibration import Array
from ..stream.errors import InputError
from ..stream.results import FAILING, Event, Result, Verdict
from ..stream.schemas import results_of
from ..stream.state import State
from ..stream.store import Store
from .trend import CHARTED, charted

MOST_POINTS = 500
MOST_EVENTS = 2000
_SHIFT_NS = 8 * 3600 * 10**9
Answer = TypeVar("Answer")
log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Search:
    """A filter of parts or results. `serial` is any piece of a serial number, in either case."""

    serial: str = ""
    verdict: str = ""
    since_ns: int | None = None
    until_ns: int | None = None

    def finds(self, serial: str | None, verdict: str | None, time_ns: int) -> bool:
        """Whether a result is among those meant."""
        return (
            self.serial.strip().casefold() in (serial or "").casefold()
            and self.verdict in ("", verdict)
            and (self.since_ns is None or time_ns >= self.since_ns)
            and (self.until_ns is None or time_ns <= self.until_ns)
        )


@dataclass(frozen=True, eq=False, slots=True)
class PartRow:
    """What is kept in memory of each stored part. `values` has a row for each of `CHARTED`, by tube."""

    number: int
    serial: str
    time_ns: int
    verdict: Verdict | None
    flagged: tuple[str, ...]
    tubes: tuple[str, ...]
    values: Array


@dataclass(frozen=True, eq=False)
class TubeRecord:
    """One tube position over time. `independent` marks results whose windows do not overlap."""

    tube: str
    parts: Sequence[int]
    times_ns: Sequence[int]
    values: Mapping[str, Array]
    failed: Array
    independent: Array


class StoreReader:
    """Blocking, thread-safe queries to one store."""

    def __init__(self, folder: str) -> None:
        self.store = Store(folder)
        self._lock = threading.Lock()
        self._parts: list[PartRow] = []
        self._events: deque[Event] = deque(maxlen=MOST_EVENTS)

    def _row(self, part: Result) -> PartRow:
        tubes = tuple(region.name for region in part.regions)
        if self._parts and tubes == self._parts[-1].tubes:
            tubes = self._parts[-1].tubes  # one copy serves all parts of a kind
        figures = [
            [charted(key, getattr(r, key), getattr(r, std)) for r in part.regions] for key, std in CHARTED.items()
        ]
        values = np.array(figures, dtype=np.float32)
        flagged = tuple(region.name for region in part.regions if region.status in FAILING)
        return PartRow(
            number=part.part or 0,
            serial=part.serial or "",
            time_ns=part.time_ns,
            verdict=part.verdict,
            flagged=flagged,
            tubes=tubes,
            values=values,
        )

    def _all_parts(self) -> Iterator[Result]:
        return (part for batch in self.store.batches("parts") for part in results_of(batch))

    def parts(self, search: Search) -> tuple[PartRow, ...]:
        """The parts found, newest first."""
        with self._lock:
            for part in self.store.parts(after=self._parts[-1].number) if self._parts else self._all_parts():
                self._parts.append(self._row(part))
            return tuple(row for row in reversed(self._parts) if search.finds(row.serial, row.verdict, row.time_ns))

    def part(self, number: int) -> Result | None:
        """One part's stored verdict."""
        known = self.parts(Search())
        if not known or not 0 < number <= known[0].number:
            return None
        if number > known[0].number - 50:
            near = self.store.parts(after=number - 1)
        else:
            batch = next((b for b in self.store.batches("parts") if b["part"][-1].as_py() >= number), None)
            near = [] if batch is None else results_of(batch)
        return next((part for part in near if part.part == number), None)

    def events(self) -> tuple[Event, ...]:
        """The latest events, newest first, but for the coming and going of parts."""
        with self._lock:
            self._events.extend(self.store.events(after=self._events[-1].number if self._events else 0))
            return tuple(event for event in reversed(self._events) if event.kind != "part")

    def across_parts(self, tube: str, search: Search) -> TubeRecord:
        """A tube position in the latest parts found."""
        rows = [row for row in self.parts(search) if tube in row.tubes][:MOST_POINTS][::-1]
        values = np.array([row.values[:, row.tubes.index(tube)] for row in rows], float).reshape(-1, len(CHARTED))
        failed = np.array([tube in row.flagged for row in rows], bool)
        numbers, times = [row.number for row in rows], [row.time_ns for row in rows]
        return TubeRecord(tube, numbers, times, dict(zip(CHARTED, values.T, strict=True)), failed, np.ones_like(failed))

    def over_time(self, tube: str, search: Search) -> TubeRecord:
        """A tube in continuous monitoring, thinned evenly. With no start given, over one shift."""
        last = self.store.last_result()
        end_ns = search.until_ns if search.until_ns is not None else last.time_ns if last else 0
        since_ns = end_ns - _SHIFT_NS if search.since_ns is None else search.since_ns
        columns = [*CHARTED, *CHARTED.values(), "time_ns", "window_s", "status"]
        table = self.store.results(since_ns, search.until_ns, tube).select(columns)
        _, order = np.unique(table["time_ns"].to_numpy(), return_index=True)  # a replay may pass a time twice
        rows = table.take(order[:: 1 + len(order) // MOST_POINTS]).to_pylist()
        independent, covered = np.zeros(len(rows), bool), -np.inf
        for i, row in enumerate(rows):
            if row["time_ns"] - row["window_s"] * 1e9 >= covered:
                independent[i], covered = True, row["time_ns"]
        values = {key: np.array([charted(key, r[key], r[std]) for r in rows], float) for key, std in CHARTED.items()}
        failed = np.array([row["status"] in FAILING for row in rows], bool)
        return TubeRecord(tube, (), [row["time_ns"] for row in rows], values, failed, independent)

    def rows(self, table: Any, search: Search) -> Iterator[pa.RecordBatch]:
        """The stored rows that a search finds."""
        for batch in self.store.batches(table):
            verdicts = batch["verdict"].to_pylist() if table != "events" else [None] * len(batch)
            found = map(search.finds, batch["serial"].to_pylist(), verdicts, batch["time_ns"].to_pylist())
            yield batch.filter(pa.array(found, pa.bool_()))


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
