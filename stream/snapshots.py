"""Thumbnails: downsampled 8-bit maps, stored with a part's verdict and now and then in continuous monitoring."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from .calibration import Array
from .results import Figure, Result

_LONGEST_SIDE_PX = 160
_LEAST_SIGNAL = 4  # Noise alone passes this many standard deviations in 3 pixels of 10,000.
_LEVELS = 254
PICTURES = pa.schema(
    [
        *((name, pa.int64()) for name in ("part", "time_ns")),
        ("rig", pa.string()),
        ("map", pa.string()),
        *((name, pa.int32()) for name in ("step", "columns")),
        *((name, pa.float64()) for name in ("low", "high")),
        ("levels", pa.binary()),
    ]
)


@dataclass(frozen=True)
class StoredMaps:
    """Maps by name, such as `temperature_k` and `h_w_m2k`, at every `step`th pixel and good to 1/254 of their range."""

    maps: Mapping[str, Array]
    step: int
    time_ns: int


def without_noise_phases(maps: Mapping[str, Array], summary: Mapping[str, Figure]) -> dict[str, Array]:
    """The maps with no phase where the amplitude is within the noise. It is random there, and would set the scale."""
    noise, shown = summary.get("amplitude_std_k"), dict(maps)
    for name, phases in maps.items():
        amplitudes = maps.get(name.replace("phase_lag", "amplitude").replace("_rad", "_k"))
        if name.startswith("phase_lag") and amplitudes is not None and isinstance(noise, float):
            shown[name] = np.where(amplitudes > _LEAST_SIGNAL * noise, phases, np.nan)
    return shown


def snapshot_batch(result: Result, maps: Mapping[str, Array]) -> pa.RecordBatch:
    """A row for each map that has any value. Level 0 stands for no value."""
    step = math.ceil(max((max(whole.shape) for whole in maps.values()), default=1) / _LONGEST_SIDE_PX)
    rows = []
    for name, whole in without_noise_phases(maps, result.summary).items():
        small = whole[::step, ::step].astype(np.float64)
        seen = np.isfinite(small)
        if seen.any():
            low, high = np.percentile(small[seen], [0.2, 99.8])
            levels = np.where(seen, 1 + np.rint(np.clip((small - low) / (high - low or 1), 0, 1) * _LEVELS), 0)
            fields = (
                result.part,
                result.time_ns,
                result.rig,
                name,
                step,
                small.shape[1],
                low,
                high,
                levels.astype(np.uint8).tobytes(),
            )
            rows.append(dict(zip(PICTURES.names, fields, strict=True)))
    return pa.RecordBatch.from_pylist(rows, schema=PICTURES)


def snapshot_of(batch: pa.RecordBatch) -> StoredMaps:
    """The pictures in one batch."""
    maps = {}
    for row in batch.to_pylist():
        levels = np.frombuffer(row["levels"], np.uint8).reshape(-1, row["columns"])
        values = row["low"] + (levels - 1.0) / _LEVELS * (row["high"] - row["low"])
        maps[row["map"]] = np.where(levels > 0, values, np.nan)
    return StoredMaps(maps, batch["step"][0].as_py(), batch["time_ns"][0].as_py())
