"""Run the speed benchmarks, or those named, each in a fresh process. All of them take 40 minutes."""

import subprocess
import sys
from pathlib import Path

from tubewatch.station.processes.environment import prepare_process

NAMES = (
    "lock_in",
    "cooling",
    "tikhonov",
    "bank_fit",
    "start",
    "store",
    "store_age",
    "store_kills",
    "pipeline",
    "endurance",
    "latency",
    "dashboard",
)

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(NAMES):
        sys.exit(f"there is no benchmark {unknown.pop()}; the known ones are {', '.join(NAMES)}")
    print("| Work | Ours | Baseline | Target | Met |\n| --- | --- | --- | --- | --- |", flush=True)
    prepare_process()  # They then inherit a station's settings for threads and memory.
    scripts = [Path(__file__).with_name(f"{name}.py") for name in sys.argv[1:] or NAMES]
    sys.exit(max(subprocess.run([sys.executable, script]).returncode for script in scripts))
