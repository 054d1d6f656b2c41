"""Reading a period from a store, in memory that does not grow with the number of tubes measured."""

import itertools
import math
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass

import numpy as np
import pyarrow as pa

from ...stream.calibration import Array
from ...stream.queries import PartQuery
from ...stream.results import Result, Status
from ...stream.sampling import sample_results
from ...stream.schemas import results_of
from ...stream.segments import segment_numbers
from ...stream.store import Store, TableName
from ...stream.summaries import INTERVAL_NS, summarize
from .quantities import QUANTITIES

MOST_SAMPLED_ROWS = 200_000
MOST_LISTED_PARTS = 500
MOST_READ_RESULTS = 5000
SAMPLED_RESULTS = 2000
_BATCHES_AT_ONCE = 500
_SAMPLED = ["time_ns", "rig", "region", "status", *(key for q in QUANTITIES for key in (q.key, q.std_key))]


@dataclass(frozen=True)
class Span:
    """A report's period, as two acquisition times, both included.

    None leaves that end open. The other fields narrow the parts, as in `PartQuery`."""

    since_ns: int | None = None
    until_ns: int | None = None
    serial_piece: str | None = None
    verdict: str | None = None
    recipe: str | None = None

    @property
    def is_narrowed(self) -> bool:
        """Whether it leaves out some of the parts in its time."""
        return self != Span(self.since_ns, self.until_ns)

    def query(self, masters: bool = False) -> PartQuery:
        """Its parts, with or without the checks of master parts."""
        return PartQuery(**asdict(self), is_master=None if masters else False)

    def holds(self, times_ns: Array | int) -> Array:
        """Which of these times lie within."""
        low = -np.inf if self.since_ns is None else self.since_ns
        return np.logical_and(times_ns >= low, times_ns <= (np.inf if self.until_ns is None else self.until_ns))


@dataclass(frozen=True)
class Period:
    """The parts of a period or, in continuous monitoring, its results.

    `times_ns`, `verdicts` and `statuses` (by rig, tube and status) count them all. `sample` has the rows of every
    `every`th. `serials` has the first and the last verdict of each serial number that is new in the period.
    `latest` is the newest, and `rejects`, the parts that did not pass, ends with its newest.
    In a long period each time and verdict stands for `weights` results.
    """

    by_part: bool
    times_ns: Array
    verdicts: Array
    statuses: Counter[tuple[str, str, Status]]
    sample: pa.Table
    every: int
    serials: Mapping[str, tuple[str, str]]
    rejects: list[Result]
    latest: Result
    weights: Array


def rows_within(store: Store, table: TableName, span: Span, masters: bool = False) -> Iterator[pa.Table]:
    """The verdicts of parts, or the results that belong to no part, many at a time and each whole."""
    batches = (
        store.part_rows(span.query(masters)) if table == "parts" else store.result_rows(span.since_ns, span.until_ns)
    )
    while some := list(itertools.islice(batches, _BATCHES_AT_ONCE)):
        rows = pa.Table.from_batches(some).combine_chunks()
        wanted = rows["part"].is_valid().to_numpy() == (table == "parts")
        if wanted.any():
            yield rows.filter(wanted)


def read_period(store: Store, span: Span) -> Period | None:
    """None if nothing was measured in the span."""
    if (period := _read(store, "parts", span)) or span.is_narrowed:
        return period
    summaries = store.summaries(span.since_ns, span.until_ns)
    count = summaries["count"].filter(summaries["position"].to_numpy() == 0).to_numpy().sum()
    if count > MOST_READ_RESULTS or (count and segment_numbers(store.folder / "summaries")):
        return _summed_up(store, span, summaries)
    return _read(store, "results", span) if count else None


def _summed_up(store: Store, span: Span, summaries: pa.Table) -> Period | None:
    """Continuous monitoring from its summaries and a sample. Only an interval that the span cuts is read whole."""
    intervals = summaries["time_ns"].to_numpy() // INTERVAL_NS
    cut = np.unique(
        intervals[~(span.holds(summaries["time_ns"].to_numpy()) & span.holds(summaries["last_ns"].to_numpy()))]
    )
    pieces = [summaries.filter(~np.isin(intervals, cut))]
    for start_ns in (cut * INTERVAL_NS).tolist():
        ends = start_ns, start_ns + INTERVAL_NS - 1
        since_ns, until_ns = np.clip(ends, span.since_ns or min(0, start_ns), span.until_ns or max(0, ends[1])).tolist()
        pieces.append(summarize(store.results(since_ns, until_ns)))
    summaries = pa.concat_tables(pieces)
    sample = sample_results(store, span.since_ns, span.until_ns, SAMPLED_RESULTS)
    starts = np.flatnonzero(sample["position"].to_numpy() == 0)
    if not len(summaries) or not len(starts):
        return None
    groups = (
        summaries.group_by(["rig", "region", "status"], use_threads=False).aggregate([("count", "sum")]).to_pylist()
    )
    heads = summaries.filter(summaries["position"].to_numpy() == 0)
    # Half of a summary's results are put at either end, so that the times reach from the first to the last.
    counts, verdicts = heads["count"].to_numpy(), np.array(heads["verdict"].fill_null("").to_pylist(), "S7")
    return Period(
        by_part=False,
        times_ns=np.concatenate([heads["time_ns"].to_numpy(), heads["last_ns"].to_numpy()]),
        verdicts=np.tile(verdicts, 2),
        statuses=Counter({(g["rig"], g["region"], g["status"]): g["count_sum"] for g in groups if g["region"]}),
        sample=sample.select(_SAMPLED),
        every=math.ceil(counts.sum() / len(starts)),
        serials={},
        rejects=[],
        latest=results_of(sample.slice(starts[-1]))[0],
        weights=np.concatenate([counts - counts // 2, counts // 2]),
    )


def _read(store: Store, table: TableName, span: Span) -> Period | None:
    statuses: Counter[tuple[str, str, Status]] = Counter()
    serials: dict[str, tuple[str, str]] = {}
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
            for head in heads.select(["serial", "verdict", "retest_of"]).to_pylist():
                if (serial := head["serial"]) in serials or not head["retest_of"]:
                    serials[serial] = serials.get(serial, [head["verdict"]])[0], head["verdict"]
            chosen = np.flatnonzero(verdicts[-1] != b"pass")[-MOST_LISTED_PARTS:]
            rejects = [*rejects, *results_of(rows.filter(np.isin(starts.cumsum() - 1, chosen)))][-MOST_LISTED_PARTS:]
        samples.append(_thinned(rows.select(_SAMPLED).append_column("number", [count + starts.cumsum() - 1]), every))
        count += len(heads)
        while sum(map(len, samples)) > MOST_SAMPLED_ROWS:
            every *= 2
            samples = [_thinned(pa.concat_tables(samples), every)]
    if not latest:
        return None
    return Period(
        by_part=table == "parts",
        times_ns=np.concatenate(times),
        verdicts=np.concatenate(verdicts),
        statuses=statuses,
        sample=pa.concat_tables(samples),
        every=every,
        serials=serials,
        rejects=rejects,
        latest=latest[0],
        weights=np.ones(count, int),
    )


def _thinned(rows: pa.Table, every: int) -> pa.Table:
    return rows.filter(rows["number"].to_numpy() % every == 0)
