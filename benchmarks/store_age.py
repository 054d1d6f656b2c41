"""A store at 5,000, 50,000 and 500,000 parts: the CPU time and memory of a restart and of each kind of look-up."""

import contextlib
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import psutil
import pyarrow as pa
from measuring import Row, show

from tubewatch.dashboard.archive import Search, StoreReader
from tubewatch.station import report_html
from tubewatch.station.monitor.part_log import PartLog, restart_trail
from tubewatch.station.monitor.upkeep import Upkeep
from tubewatch.station.outputs.outbox import Outbox
from tubewatch.stream.ledger import KEPT_TABLES
from tubewatch.stream.queries import PartQuery
from tubewatch.stream.results import Event, RegionResult, Result
from tubewatch.stream.schemas import events_batch, results_batch
from tubewatch.stream.segments import SegmentWriter, segments_in
from tubewatch.stream.store import Store
from tubewatch.stream.store_writer import StoreWriter

SIZES = (5_000, 50_000, 500_000)
TUBES, IN_A_BATCH, IN_A_FILE = 12, 50, 5000
START_NS, CYCLE_NS = 1_767_225_600 * 10**9, 60 * 10**9
RIG = Path(__file__).parents[1] / "replay_data" / "bank" / "rig.toml"


def build(folder: Path, parts: int) -> None:
    """A part a minute, of which one in fifty fails. They are written fifty to a batch, where a station writes one."""
    chance = np.random.default_rng(0)

    def part(failed: bool) -> Result:
        statuses = ["starved" if failed and tube == 3 else "ok" for tube in range(TUBES)]
        regions = (
            RegionResult(f"T{i + 1:02}", status, chance.normal(2400, 20), 12, chance.normal(0.012, 1e-4), 1e-4)
            for i, status in enumerate(statuses)
        )
        return Result("periodic", "fail" if failed else "pass", tuple(regions), final=True, rig="bank")

    def numbered(batch: pa.RecordBatch, numbers: np.ndarray, *keys: str) -> pa.RecordBatch:
        times_ns = START_NS + numbers * CYCLE_NS
        columns = {"part": numbers, "number": numbers, "time_ns": times_ns, "wall_ns": times_ns}
        own = {key: pa.array(columns[key]) for key in keys} | {"serial": pa.array(numbers + 10**7).cast(pa.string())}
        return pa.RecordBatch.from_arrays([own.get(key, batch[key]) for key in batch.schema.names], schema=batch.schema)

    with StoreWriter(folder) as writer:
        writer.add_rig("bank", {"rig.toml": RIG.read_bytes()})
    verdicts = results_batch(part(n == 7) for n in range(IN_A_BATCH))
    starts = events_batch([Event("part", "A part started", 0, 0)] * IN_A_BATCH)
    for first in range(1, parts, IN_A_FILE):
        with (
            contextlib.closing(SegmentWriter(folder / "parts")) as part_file,
            contextlib.closing(SegmentWriter(folder / "events")) as event_file,
        ):
            for numbers in np.arange(first, first + IN_A_FILE).reshape(-1, IN_A_BATCH):
                part_file.append(numbered(verdicts, numbers.repeat(TUBES), "part", "time_ns"))
                event_file.append(numbered(starts, numbers, "part", "number", "time_ns", "wall_ns"))
    (folder / "results").mkdir()
    for path in segments_in(folder / "parts"):
        os.link(path, folder / "results" / path.name)
    StoreWriter(folder).close()


def restart(folder: Path) -> None:
    """All that a starting monitor does with its store."""
    with StoreWriter(folder) as writer:
        upkeep = Upkeep(writer, None, None)
        PartLog(writer.store, upkeep.recalled)
        restart_trail(writer.store, upkeep.recalled)
        upkeep.close()


def works(folder: Path, parts: int) -> dict[str, Callable[[], object]]:
    """Look-ups are asked of an open store, as in the dashboard. The others open it afresh."""
    reader, middle = StoreReader(str(folder)), parts // 2
    store, since_ns = reader.store, START_NS + middle * CYCLE_NS
    (folder / "outputs").mkdir(exist_ok=True)
    (folder / "outputs" / "plant.json").write_text(json.dumps({"store": store.id, "part": middle, "event": middle}))
    return {
        "Restart, the store's share": lambda: restart(folder),
        "A part by its number": lambda: store.part(middle),
        "A part by its serial number": lambda: store.find_parts(PartQuery(str(10**7 + middle))),
        "A page of History": lambda: reader.parts(Search(), 0, 25),
        "A page of History, for one shift": lambda: reader.parts(
            Search("", "", since_ns, since_ns + 480 * CYCLE_NS), 0, 25
        ),
        "A page of History, for a piece of a serial number": lambda: reader.parts(
            Search(str(10**7 + middle + 123)[1:]), 0, 25
        ),
        "An output's first verdict, half the store behind": lambda: Outbox(Store(folder), "", "plant", bool, True).next(
            1
        ),
        "A shift's report": lambda: report_html(folder, since_ns=since_ns, until_ns=since_ns + 480 * CYCLE_NS),
    }


def cpu_ms(work: Callable[[], object]) -> float:
    """The median of seven calls, after one to warm up."""
    times = []
    for _ in range(8):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return 1000 * statistics.median(times[1:])


def history_ms(hours: float) -> float:
    """History's chart of so many hours of continuous monitoring at two results a second, ten to a batch."""
    regions = tuple(RegionResult(f"T{i:02}", "ok", 2400 + i, 12, 0.012, 1e-4) for i in range(TUBES))
    batch = results_batch([Result("periodic", "pass", regions, window_s=80)] * 10)
    with tempfile.TemporaryDirectory() as scratch:
        os.environ["TUBEWATCH_STATE"], folder = scratch, Path(scratch, "store")
        StoreWriter(folder).close()
        with contextlib.closing(SegmentWriter(folder / "results")) as file:
            for times_ns in (START_NS + np.arange(round(hours * 7200)) * 5 * 10**8).reshape(-1, 10):
                file.append(batch.set_column(0, batch.schema.field("time_ns"), pa.array(times_ns.repeat(TUBES))))
        reader = StoreReader(str(folder))
        spent_ms = cpu_ms(lambda: reader.record("T01", Search(since_ns=START_NS), by_part=False))
        reader.store.index.file.close()
    return spent_ms


def measure() -> list[Row]:
    """Each size is measured in a process of its own."""
    found: list[dict[str, float]] = []
    for parts in SIZES:
        with tempfile.TemporaryDirectory() as scratch:
            os.environ["TUBEWATCH_STATE"], folder = scratch, Path(scratch, "store")
            build(folder, parts)
            start = time.process_time()
            restart(folder)
            unindexed_ms, store = 1000 * (time.process_time() - start), Store(folder)
            for table in KEPT_TABLES:
                store.index.update(table)
            rebuilt_s, index_mb = time.process_time() - start, (folder / "index.sqlite").stat().st_size / 1e6
            store.index.file.close()
            figures = json.loads(subprocess.check_output([sys.executable, __file__, folder, str(parts)]))
            found.append(figures | {"Restart with no index": unindexed_ms})
    rows = []
    for work in found[0]:
        values = [figures[work] for figures in found]
        worst, unit = max(np.divide(values[1:], values[:-1])), "MB" if work == "Memory" else "ms"
        ours = ", ".join(f"{value:.3g}" for value in values)
        rows.append(Row(work, f"{ours} {unit}", f"{worst:.2f} x a step", "1.3 x", bool(worst <= 1.3)))
    rows.append(Row("History of 2.4 and 24 hours of monitoring", f"{history_ms(2.4):.0f}, {history_ms(24):.0f} ms"))
    return [*rows, Row(f"Indexing {SIZES[-1]:,} parts", f"{rebuilt_s:.0f} s, {index_mb:.0f} MB")]


if __name__ == "__main__":
    if len(sys.argv) == 1:
        show(measure())
    else:
        figures = {name: cpu_ms(work) for name, work in works(Path(sys.argv[1]), int(sys.argv[2])).items()}
        print(json.dumps(figures | {"Memory": psutil.Process().memory_info().rss / 1e6}))
