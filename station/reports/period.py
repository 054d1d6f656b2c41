"""Reading a period from a store, in memory that does not grow with the number of tubes measured."""

import itertools
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from ...stream.calibration import Array
from ...stream.results import Result, Status
from ...stream.schemas import results_of
from ...stream.store import Store, TableName
from .quantities import QUANTITIES

MOST_SAMPLED_ROWS = 200_000
MOST_LISTED_PARTS = 500
_BATCHES_AT_ONCE = 500
_SAMPLED = ["time_ns", "rig", "region", "status", *(key for q in QUANTITIES for key in (q.key, q.std_key))]


@dataclass(frozen=True)
class Span:
    """Acquisition times, both included. None leaves that end open."""

    since_ns: int | None = None
    until_ns: int | None = None

    def holds(self, times_ns: Array | int) -> Array:
        """Which of these times lie within."""
        low = -np.inf if self.since_ns is None else self.since_ns
        return np.logical_and(times_ns >= low, times_ns <= (np.inf if self.until_ns is None else self.until_ns))


@dataclass(frozen=True)
class Period:
    """The parts of a period or, in continuous monitoring, its results.

    `times_ns`, `verdicts` and `statuses` (by rig, tube and status) count them all. `sample` has the rows of every
    `every`th. `first_verdicts` has each serial number's first. `latest` ends with the newest, as does `rejects`,
    the parts that did not pass.
    """

    by_part: bool
    times_ns: Array
    verdicts: Array
    statuses: Counter[tuple[str, str, Status]]
    sample: pa.Table
    every: int
    first_verdicts: Mapping[str, str]
    rejects: list[Result]
    latest: Result


def rows_within(store: Store, table: TableName, span: Span) -> Iterator[pa.Table]:
    """The verdicts of parts, or the results that belong to no part, many at a time and each whole."""
    batches = store.batches(table)
    while some := list(itertools.islice(batches, _BATCHES_AT_ONCE)):
        rows = pa.Table.from_batches(some).combine_chunks()
        wanted = span.holds(rows["time_ns"].to_numpy()) & (rows["part"].is_valid().to_numpy() == (table == "parts"))
        if wanted.any():
            yield rows.filter(wanted)


def read_period(store: Store, span: Span) -> Period | None:
    """None if nothing was measured in the span."""
    return _read(store, "parts", span) or _read(store, "results", span)


def _read(store: Store, table: TableName, span: Span) -> Period | None:
    statuses: Counter[tuple[str, str, Status]] = Counter()
    first_verdicts: dict[str, str] = {}
    times, verdicts, samples, rejects, latest = [], [], [], [], []
    count, every = 0, 1
    for rows in rows_within(store, table, span):
        starts = rows["position"].to_numpy() == 0
        heads = rows.filter(starts)
        times.append(heads["time_ns"].to_numpy())
        verdicts.append(np.array(heads["verdict"].fill_null("").to_pylist(), "S7"))
        groups = rows.group_by(["rig", "region", "status"], use_threads=False).aggregate([([], "count_all")])
        statuses.update(
            {(g["rig"], g["region"], g["status"]): g["count_all"] for g in groups.to_pylist() if g["region"]}
        )
        latest = results_of(rows.slice(np.flatnonzero(starts)[-1]))
        if table == "parts":
            for head in heads.select(["serial", "verdict"]).to_pylist():
                first_verdicts.setdefault(head["serial"], head["verdict"])
            chosen = np.flatnonzero(verdicts[-1] != b"pass")[-MOST_LISTED_PARTS:]
            rejects = [*rejects, *results_of(rows.filter(np.isin(starts.cumsum() - 1, chosen)))][-MOST_LISTED_PARTS:]
        samples.append(_thinned(rows.select(_SAMPLED).append_column("number", [count + starts.cumsum() - 1]), every))
        count += len(heads)
        while sum(map(len, samples)) > MOST_SAMPLED_ROWS:
            every *= 2
            samples = [_thinned(pa.concat_tables(samples), every)]
    if not latest:
        return None
    whole = np.concatenate(times), np.concatenate(verdicts), statuses, pa.concat_tables(samples)
    return Period(table == "parts", *whole, every, first_verdicts, rejects, latest[0])


def _thinned(rows: pa.Table, every: int) -> pa.Table:
    return rows.filter(rows["number"].to_numpy() % every == 0)
