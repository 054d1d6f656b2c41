"""LabVIEW measurement files (.lvm) as a grid: segments with no, one or many X columns, on one time axis."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path

from ...stream.errors import InputError
from ...stream.messages import SECOND_NS
from .cells import is_number, split, ungrouped_number
from .clock import ClockReading, parse_clock
from .grid import CellGrid, Row
from .text import read_lines

_X = "X_Value"
_SEGMENT_KEYS = {"channels", "samples", "date", "time", "y_unit_label", "x_unit_label", "x_dimension", "x0", "delta_x"}


def is_lvm(path: Path) -> bool:
    """Whether a text file begins as LabVIEW's do."""
    return any(line.lstrip('" ').lower().startswith("labview measurement") for line in islice(read_lines(path), 20))


@dataclass
class _Segment:
    """A segment's header by key, each with a cell for every column."""

    settings: dict[str, list[str]] = field(default_factory=dict)
    rows: int = 0
    shift_s: float = 0.0

    def values(self, key: str) -> list[str]:
        return [cell for cell in self.settings.get(key, [])[1:] if cell]

    def clock(self) -> ClockReading | None:
        return parse_clock(" ".join(self.values("date")[:1] + self.values("time")[:1]))


def lvm_grid(path: Path) -> CellGrid:
    """The channels, after one column of times."""
    head = "".join(islice(read_lines(path), 40))
    found = re.search(r'writer_version"? *([\t,;|])', head, re.IGNORECASE)
    return CellGrid("LabVIEW measurement", lambda: _rows(path, found[1] if found else "\t"), labelled=True)


def _rows(path: Path, delimiter: str) -> Iterator[Row]:
    segment, names, units, origin, latest_s, in_header = _Segment(), [], [], None, None, True
    times: list[int] = []
    for number, line in enumerate(read_lines(path), 1):
        cells = split(line, delimiter)
        key = cells[0].lower() if cells else ""
        if key == "channels" and not in_header:
            segment, in_header = _Segment(), True
        if key == _X.lower():
            own = (segment.settings.get("y_unit_label", []) + [""] * len(cells))[: len(cells)]
            if names and (cells, own[1:]) != (names, units[1:]):
                raise InputError(f"{path}, line {number}: the channels or their units change. Split the file there.")
            if not names:
                names, times = cells, [at for at, cell in enumerate(cells) if cell.lower() == key]
                is_time = all(kind.lower() == "time" for kind in segment.values("x_dimension"))
                units, origin = (
                    [(segment.values("x_unit_label") or ["s" if is_time else ""])[0], *own[1:]],
                    segment.clock(),
                )
                yield from (Row(number, _without(row, times[1:])) for row in (names, units))
            in_header = False
        elif in_header or key in _SEGMENT_KEYS:
            segment.settings[key] = cells
        elif any(map(is_number, cells)):
            time_s = _time_s(path, number, segment, [cells[at] for at in times if at < len(cells) and cells[at]])
            # A segment that counts from zero again is placed by its own clock.
            if (
                not segment.rows
                and latest_s is not None
                and time_s <= latest_s
                and origin
                and (clock := segment.clock())
            ):
                segment.shift_s = clock.since_ns(origin) / SECOND_NS
            segment.rows, latest_s = segment.rows + 1, time_s + segment.shift_s
            values = [cell.replace(",", ".") if is_number(cell) else cell for cell in _without(cells, times)]
            yield Row(number, [repr(latest_s), *values], not line.endswith("\n"))
    if not names:
        raise InputError(f"{path} is a LabVIEW file with no row of channel names ({_X}). Check that it is whole.")


def _without(cells: list[str], places: list[int]) -> list[str]:
    return [cell for at, cell in enumerate(cells) if at not in places]


def _time_s(path: Path, line: int, segment: _Segment, written: list[str]) -> float:
    try:
        steps = [ungrouped_number(cell) for cell in segment.values("delta_x")]
        if written:
            times = [ungrouped_number(cell) for cell in written]
        else:
            starts = [ungrouped_number(cell) for cell in segment.values("x0")] or [0.0] * len(steps)
            times = [start + segment.rows * step for start, step in zip(starts, steps, strict=True)]
        spread = max(times) - min(times)
    except ValueError:
        raise InputError(f"{path}, line {line}: the row has no time, in an X column or from X0 and Delta_X.") from None
    if spread > min(steps, default=0.0) / 2:
        raise InputError(
            f"{path}, line {line}: the channels have different times. Save each rate to a file of its own."
        )
    return times[0]
