"""Real stations on full frames, for the benchmarks that need them. It borrows the tests' means of running them."""

import contextlib
import sys
from pathlib import Path
from typing import Any

import psutil
from measuring import SHAPE

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

from support.banks import bank_text
from support.browser import Viewer, chromium
from support.station import Station

__all__ = ["TUBES", "Station", "Viewer", "chromium", "full_bank", "memory_mb"]

TUBES = 48


def full_bank(**tables: dict[str, Any]) -> str:
    """The rig of 48 simulated tubes that fill the frame. A keyword adds keys to its table."""
    regions = [{"name": f"T{i + 1:02}", "rows": [16, 496], "columns": [10 + 13 * i, 19 + 13 * i]} for i in range(TUBES)]
    own = {
        "camera": {"shape": list(SHAPE), "pixel_size_mm": 0.45},
        "method": {"frequency_hz": 0.2, "window_periods": 2},
        "simulator": {"spread": 0.02},
    }
    return bank_text(regions=regions, **{name: own.get(name, {}) | tables.get(name, {}) for name in own | tables})


def memory_mb(station: Station) -> float:
    """The resident memory of all of a station's processes. Shared libraries count once for each."""
    supervisor, total = psutil.Process(station.process.pid), 0
    for process in (supervisor, *supervisor.children(recursive=True)):
        with contextlib.suppress(psutil.Error):
            total += process.memory_info().rss
    return total / 1e6
