"""A group of channels in a National Instruments TDMS file as a grid, through npTDMS."""

import logging
from collections.abc import Iterator
from itertools import zip_longest
from pathlib import Path
from typing import Any

import numpy as np

from ...stream.errors import InputError
from ..source import import_extra
from .grid import CellGrid, Row
from .recording import library_errors
from .units import TIME_WORDS, words
from .workbook import choose_sheet

TDMS_MAGIC = b"TDSm"
_CHUNK = 20_000


def tdms_grid(path: Path, group: str | None) -> CellGrid:
    """The channels, scaled, after a column of times if they are waveforms. Row 3 is the first sample."""
    reader = import_extra("nptdms", "tdms").TdmsFile
    import_extra("nptdms.log", "tdms").log_manager.set_level(logging.CRITICAL)
    with library_errors(path), reader.open(path) as file:
        filled = [each.name for each in file.groups() if any(map(len, each.channels()))]
        name = choose_sheet(path, filled, group, "group")

    def rows() -> Iterator[Row]:
        with library_errors(path), reader.open(path) as file:
            channels = [channel for channel in file[name].channels() if len(channel)]
            timing = _timing(path, channels)
            yield Row(1, ["Time"] * bool(timing) + [channel.name for channel in channels])
            yield Row(2, [timing[2], *_units(channels)] if timing else _units(channels))
            for first in range(0, max(map(len, channels)), _CHUNK):
                parts = (_texts(c[first : first + _CHUNK]) if first < len(c) else [] for c in channels)
                for at, cells in enumerate(zip_longest(*parts, fillvalue=""), first):
                    yield Row(at + 3, [repr(timing[0] + at * timing[1]), *cells] if timing else list(cells))

    return CellGrid(f"TDMS, group {name}", rows, labelled=True)


def _units(channels: list[Any]) -> list[str]:
    return [str(c.properties.get("unit_string") or c.properties.get("NI_UnitDescription", "")) for c in channels]


def _timing(path: Path, channels: list[Any]) -> tuple[float, float, str] | None:
    """The waveforms' start, step and unit of time. None where a channel holds the times, or none has a step."""
    if any(channel.dtype.kind == "M" or TIME_WORDS & set(words(channel.name).split("_")) for channel in channels):
        return None
    stated = [channel.properties for channel in channels if "wf_increment" in channel.properties]
    found = {
        (float(p.get("wf_start_offset", 0)), float(p["wf_increment"]), p.get("wf_xunit_string") or "s") for p in stated
    }
    if len(found) > 1:
        raise InputError(
            f"{path}: the channels of the group have different times. Save each rate as a group of its own."
        )
    return found.pop() if found else None


def _texts(values: np.ndarray) -> list[str]:
    if values.dtype.kind == "M":
        return np.datetime_as_string(values, "us", "UTC").tolist()
    return [str(value) for value in values]
