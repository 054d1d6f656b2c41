"""The records of the verdict study, and the figures that follow from them."""

import itertools
import statistics
from collections.abc import Iterator, Sequence

import msgspec
import numpy as np
from study_parts import MISFITS, NEAR_THE_LIMIT, QUARTER_SHORT, TOLERANCE

from tubewatch.stream.results import FAILING

Figure = tuple[str, str, bool | None]
"""A figure's name, its value in words, and whether it meets its target, if it has one."""
_SHORTFALLS = (TOLERANCE, 0.175, 0.2, 0.225, 0.25, 0.3)


class TubeRecord(msgspec.Struct):
    """`share` is the true flow over its pass's median. `flow` and `h` are a relative error and its uncertainty."""

    name: str
    status: str
    faulty: bool
    share: float
    flow: tuple[float, float] | None
    h: tuple[float, float] | None


class Record(msgspec.Struct):
    """One inspection. `seconds` run from the valve's opening, or from switching on, to the verdict."""

    name: str
    layout: str
    fault: str | None
    verdict: str
    reason: str
    seconds: float
    fits: int
    cpu_s: float
    tubes: tuple[TubeRecord, ...]


def went_wrong(record: Record) -> bool:
    """Whether the verdict is not the right one. A fault near the limit may get any."""
    right = "pass" if record.fault is None else "unknown" if record.fault in MISFITS else "fail"
    return record.verdict == "crash" or (record.verdict != right and record.fault != NEAR_THE_LIMIT)


def figures(records: Sequence[Record]) -> Iterator[Figure]:
    """The figures of one method."""
    healthy = [record for record in records if record.fault is None]
    yield "Healthy parts (under 1% not passed)", _verdicts(healthy), sum(map(went_wrong, healthy)) < len(healthy) / 100
    for layout in sorted({record.layout for record in healthy}):
        yield f"  {layout}", _verdicts([record for record in healthy if record.layout == layout]), None
    for fault in sorted({record.fault for record in records if record.fault}):
        own = [record for record in records if record.fault == fault]
        none_passed = None if fault == NEAR_THE_LIMIT else all(record.verdict != "pass" for record in own)
        yield (
            f"Parts with the fault: {fault}{'' if none_passed is None else ' (none passed)'}",
            _verdicts(own),
            none_passed,
        )
    yield from _shortfalls(records)
    measured = [record for record in records if record.fault not in MISFITS]
    beside = [tube.status in FAILING for record in measured if record.fault for tube in record.tubes if not tube.faulty]
    yield "Healthy tubes of faulty parts flagged", _share(beside), None
    yield from (_coverage(measured, quantity) for quantity in ("flow", "h"))
    seconds = [record.seconds for record in measured]
    median, most = np.percentile(seconds, [50, 95])
    words = f"median {median:.1f} s, 95% within {most:.1f} s, the longest {max(seconds):.1f} s"
    yield "Time to verdict (median 5 s or less)", words, bool(median <= 5)
    cpu_s, fits = (statistics.fmean(getattr(record, key) for record in records) for key in ("cpu_s", "fits"))
    yield "Cost of a part", f"{cpu_s:.2f} s of CPU, {fits:.1f} fits", None


def _shortfalls(records: Sequence[Record]) -> Iterator[Figure]:
    """How often a tube is flagged, by how far its true flow lies under its pass's median."""
    starved = [record for record in records if record.fault in (QUARTER_SHORT, NEAR_THE_LIMIT)]
    tubes = [(1 - tube.share, tube.status in FAILING) for record in starved for tube in record.tubes if tube.faulty]
    for low, high in itertools.pairwise(_SHORTFALLS):
        if flagged := [caught for short, caught in tubes if low <= short < high]:
            yield f"  tubes flagged that are truly {low:.1%} to {high:.1%} short", _share(flagged), None
    missed = max((short for short, caught in tubes if not caught), default=0.0)
    always = [short for short, _ in tubes if short > missed]
    yield "Smallest flow fault from which all were caught", f"{min(always):.1%}" if always else "none", None


def _coverage(records: Sequence[Record], quantity: str) -> Figure:
    title = f"True {quantity} inside the 95% interval (93% or more)"
    pairs = [pair for record in records for tube in record.tubes if (pair := getattr(tube, quantity))]
    if not pairs:
        return title, "no tube was measured", False
    errors, stds = np.abs(pairs).T
    inside = errors <= 1.96 * stds
    sizes = f"median error {np.median(errors):.1%}, and standard uncertainty {np.median(stds):.1%}"
    return title, f"{_share(inside.tolist())}; {sizes}", bool(inside.mean() >= 0.93)


def _verdicts(records: Sequence[Record]) -> str:
    verdicts = [record.verdict for record in records]
    kinds = ("pass", "fail", "unknown", *{"crash"}.intersection(verdicts))
    return ", ".join(f"{verdicts.count(kind)} {kind}" for kind in kinds) + f" of {len(verdicts)}"


def _share(hits: Sequence[bool]) -> str:
    return f"{sum(hits)} of {len(hits)}, {statistics.fmean(hits):.1%}" if hits else "none"
