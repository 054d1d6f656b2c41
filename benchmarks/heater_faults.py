"""Fault injection: for how long a wall that is too hot is still heated or flushed, after each kind of fault."""

import argparse
import random
import statistics
import sys
import tempfile
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))  # The fake devices and the bench are the tests' own.

from support.fault_bench import FAULTS, FaultBench, ValveFaultBench, stated_s


def run(kind: type[FaultBench], rounds: int, seed: int) -> list[tuple[tuple[str, str], float]]:
    """Every fault, so many times over, in random order on one station."""
    chance, found = random.Random(seed), []
    with tempfile.TemporaryDirectory() as folder, kind(folder) as bench:
        try:
            for fault in chance.sample(FAULTS * rounds, rounds * len(FAULTS)):
                found.append((fault, bench.inject(*fault, chance)))
                print(seed, *fault, f"{found[-1][1]:.2f}", sep="\t", file=sys.stderr, flush=True)
        except BaseException:
            print(bench.log[-4000:], file=sys.stderr)
            raise
    return found


def main() -> int:
    """Print the table. Exits 1 if any fault left the heat on past the stated time."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--stations", type=int, default=2, help="how many run side by side")
    parser.add_argument("--rounds", type=int, default=3, help=f"of {len(FAULTS)} faults, on each station")
    parser.add_argument("--valve", action="store_true", help="work a flush valve on a Modbus coil, and no heater")
    options = parser.parse_args()
    one_station = partial(run, ValveFaultBench if options.valve else FaultBench, options.rounds)
    times_s: dict[tuple[str, str], list[float]] = defaultdict(list)
    with ThreadPoolExecutor(options.stations) as pool:
        for found in pool.map(one_station, range(options.stations)):
            for fault, seconds in found:
                times_s[fault].append(seconds)
    print("| Fault | Count | Median, s | Longest, s | Stated, s |\n| --- | --- | --- | --- | --- |")
    for fault in FAULTS:
        each, name = times_s[fault], " ".join(fault)
        print(f"| {name} | {len(each)} | {statistics.median(each):.2f} | {max(each):.2f} | {stated_s(*fault)} |")
    late = sum(seconds > stated_s(*fault) for fault, each in times_s.items() for seconds in each)
    print(f"\n{sum(map(len, times_s.values()))} faults, {late} past the stated time")
    return int(late > 0)


if __name__ == "__main__":
    sys.exit(main())
