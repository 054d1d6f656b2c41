"""Real stations on full frames, for the benchmarks that need them. It borrows the tests' means of running them."""

import contextlib
import shutil
import sys
import tempfile
from pathlib import Path
from typing import Any

import psutil
from measuring import SHAPE

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

from support.banks import FINS, bank_text, flush_text
from support.browser import Viewer, chromium
from support.station import Station

__all__ = ["TUBES", "Station", "Viewer", "chromium", "folder_in_memory", "full_bank", "full_core", "memory_mb"]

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


def full_core(**tables: dict[str, Any]) -> str:
    """The rig of a flushed core of 48 finned tubes that fills the frame. A keyword adds keys to its table."""
    corners = [[row, column] for row in (32.0, 478.5) for column in (34.5, 604.5)]
    own = {
        "camera": {"shape": list(SHAPE), "noise_k": 0.03, "blur_sigma_px": 0.6},
        "core": {"tubes": TUBES, "pitch_mm": 10.0, "length_mm": 600.0, "corners_px": corners},
        "fins": FINS,
        "simulator": {"spread": 0.03, "inlet_step_k": 12.0, "misplace_px": 2.0, "misplace_deg": 0.3},
    }
    return flush_text(**{name: own.get(name, {}) | tables.get(name, {}) for name in own | tables})


def folder_in_memory(size: int) -> tempfile.TemporaryDirectory[str]:
    """For a recording that stands in for a camera. A file cache may drop it even with memory to spare."""
    fits = Path("/dev/shm").is_dir() and shutil.disk_usage("/dev/shm").free > 1.1 * size
    return tempfile.TemporaryDirectory(dir="/dev/shm" if fits else None)


def memory_mb(station: Station) -> float:
    """The resident memory of all of a station's processes. Shared libraries count once for each."""
    supervisor, total = psutil.Process(station.process.pid), 0
    for process in (supervisor, *supervisor.children(recursive=True)):
        with contextlib.suppress(psutil.Error):
            total += process.memory_info().rss
    return total / 1e6
