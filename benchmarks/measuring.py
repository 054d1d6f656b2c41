"""What the benchmarks share: a timer, and the table of their results."""

import statistics
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass

SHAPE = (512, 640)


@dataclass(frozen=True)
class Row:
    """One line of the table. `met` is None where there is no target."""

    work: str
    ours: str
    baseline: str = ""
    target: str = ""
    met: bool | None = None


def seconds(work: Callable[[], object], calls: int = 1, rounds: int = 7) -> float:
    """The time of one call: the median over rounds of the mean of `calls` calls, after one to warm up."""
    work()
    means = []
    for _ in range(rounds):
        start = time.perf_counter()
        for _ in range(calls):
            work()
        means.append((time.perf_counter() - start) / calls)
    return statistics.median(means)


def show(rows: Iterable[Row]) -> None:
    """Print rows of a Markdown table."""
    for row in rows:
        met = {True: "yes", False: "NO", None: ""}[row.met]
        print(f"| {row.work} | {row.ours} | {row.baseline} | {row.target} | {met} |", flush=True)
