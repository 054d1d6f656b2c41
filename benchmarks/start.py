"""`tubewatch analyze` on the bank example from a cold start and a warm one, against importing its libraries."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from measuring import Row, show

RIG = Path(__file__).resolve().parents[1] / "replay_data" / "bank" / "rig.toml"
LIBRARIES = "numpy, scipy.linalg, numba"
_COLD_ROUNDS, _WARM_ROUNDS = 3, 3
_MOST_COLD, _MOST_WARM = 14.0, 2.7
_MAIN = "from tubewatch.station.cli import main; main()"
_FAILS = 1  # The example has faulty tubes.


def elapsed_s(cache: str, status: int, *arguments: str) -> float:
    """The time of one Python process that keeps its compiled kernels in `cache`, and must end with this `status`."""
    start, environment = time.perf_counter(), os.environ | {"NUMBA_CACHE_DIR": cache}
    run = subprocess.run([sys.executable, *arguments], env=environment, capture_output=True, encoding="utf-8")
    if run.returncode != status or "Traceback" in run.stderr:
        raise RuntimeError(f"what was to be timed ended with status {run.returncode}: {run.stderr}")
    return time.perf_counter() - start


def measure() -> list[Row]:
    """The two rows. Python's own bytecode is cached in both, as an install leaves it."""
    analyze, cold, warm, imports = ("-P", "-c", _MAIN, "analyze", str(RIG)), [], [], []
    for _ in range(_COLD_ROUNDS):
        with tempfile.TemporaryDirectory() as cache:
            cold.append(elapsed_s(cache, _FAILS, *analyze))
            for _ in range(_WARM_ROUNDS):
                warm.append(elapsed_s(cache, _FAILS, *analyze))
                imports.append(elapsed_s(cache, 0, "-c", f"import {LIBRARIES}"))
    baseline = statistics.median(imports)
    rows = (
        ("`analyze` on the bank example, with no kernel compiled", statistics.median(cold), _MOST_COLD),
        ("The same, warm", statistics.median(warm), _MOST_WARM),
    )
    beside = f"importing {LIBRARIES}, {baseline:.2f} s"
    return [
        Row(work, f"{ours:.1f} s, {ours / baseline:.1f} x", beside, f"{most:g} x", ours <= most * baseline)
        for work, ours, most in rows
    ]


if __name__ == "__main__":
    show(measure())
