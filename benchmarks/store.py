"""A million single results into a store: memory, batching and rotation."""

import tempfile
import time
from pathlib import Path

import psutil
from measuring import Row, show

from tubewatch.stream.results import RegionResult, Result
from tubewatch.stream.store_writer import StoreWriter

RESULTS = 1_000_000


def measure() -> list[Row]:
    """Each result has one region."""
    memory_mb = []
    with tempfile.TemporaryDirectory() as folder, StoreWriter(Path(folder)) as writer:
        start = time.perf_counter()
        for number in range(1, RESULTS + 1):
            region = RegionResult("T01", "ok", 2400 + number**0.5, 12 + 1 / number, 0.012 + 1e-3 / number, 1e-4)
            writer.add_result(Result("periodic", "pass", (region,), time_ns=number * 10**9))
            if number % (RESULTS // 10) == 0:
                memory_mb.append(psutil.Process().memory_info().rss / 1e6)
        writer.flush()
        rate = RESULTS / (time.perf_counter() - start)
        sizes = [len(batch) for batch in writer.store.batches("results")]
        files = len(list(Path(folder, "results").iterdir()))
    assert sum(sizes) == RESULTS
    ours = f"{rate:,.0f} a second, {len(sizes):,} batches in {files} files, {memory_mb[-1]:.0f} MB"
    level = memory_mb[-1] < 1.2 * memory_mb[0]
    return [Row("Storing a million results", ours, f"the first tenth, {memory_mb[0]:.0f} MB", "level memory", level)]


if __name__ == "__main__":
    show(measure())
