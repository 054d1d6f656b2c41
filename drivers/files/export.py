"""Frames exported as text by FLIR Tools, ResearchIR, IRBIS, Optris and spreadsheets."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from itertools import islice
from pathlib import Path

import numpy as np

from ...stream.calibration import Array
from ...stream.errors import InputError
from .cells import SPACES, decimal_mark, is_missing, is_number, looks_cut, quoted, split, ungrouped_number
from .export_headers import describe
from .recording import MAX_SIDE, Image, Options, Recording, check_size, torn
from .text import read_lines

_HEAD_LINES = 400
_HEAD_CHARACTERS = 300_000
_LABEL = re.compile(r"(?:[^\W\d]{3,30}|[^\x00-\x7f\d]{1,2})[\s_#]*(\d{1,9}):?")


@dataclass(frozen=True)
class _Layout:
    """In a `labelled` file, `Frame 7` begins a frame. In any other, empty lines or text part the frames.

    Where the header states the `shape`, an empty line parts them only once a frame has all its rows.
    """

    delimiter: str
    mark: str
    first_line: int
    labelled: bool
    skipped_columns: int
    whole_numbers: bool
    shape: tuple[int, int] | None


@dataclass
class _FrameText:
    """The text of one frame."""

    number: int | None
    lines: list[int] = field(default_factory=list)
    rows: list[list[str]] = field(default_factory=list)
    ended: bool = True


def open_export(path: Path, options: Options) -> Recording:
    """One frame or many, under any header."""
    head = _head(path)
    layout = _layout(path, head)
    stated = describe([split(line, layout.delimiter) for line in head[: layout.first_line - 1]], head)
    name = stated.format or ("FLIR Tools CSV" if layout.labelled else "Optris text" if layout.shape else "text matrix")
    layout = replace(layout, shape=layout.shape or stated.shape)
    shape, numbers, warnings = _survey(path, layout)
    calibration = stated.calibration(layout.whole_numbers)

    def read(indices: Iterable[int]) -> Iterator[Image]:
        blocks = enumerate(_blocks(path, layout))
        for index in indices:
            block = next((block for place, block in blocks if place == index), None)
            if block is None:
                raise InputError(f"{path} changed while it was being read. Wait until it is written, and run again.")
            yield _values(path, block, layout, shape[1]), calibration

    return Recording(
        path,
        name,
        len(numbers),
        shape,
        read,
        times_ns=np.zeros(1, np.int64) if stated.start and len(numbers) == 1 else None,
        start=stated.start,
        numbers=np.array(numbers),
        warnings=warnings,
        details=stated.details,
    )


def _head(path: Path) -> list[str]:
    lines, size = [], 0
    for line in islice(read_lines(path), _HEAD_LINES):
        lines.append(line)
        if (size := size + len(line)) > _HEAD_CHARACTERS:
            break
    return lines


def _is_pixels(cells: list[str], share: float = 0.9) -> bool:
    """Whether a row is mostly numbers, after a label if it has one. Bad cells are reported later, by their place."""
    values = cells[1:] if cells and (not cells[0] or _LABEL.fullmatch(cells[0])) else cells
    sample = [cell for cell in values[:40] if cell]
    fitting = sum(is_number(cell) or is_missing(cell) or cell[0] in "<>" for cell in sample)
    return bool(sample) and fitting >= share * len(sample) and sample[0] != "-"


def _layout(path: Path, head: list[str]) -> _Layout:
    """How the numbers are laid out, and the frame size if a `width,height` line gives it."""
    filled = [line[:2000] for line in head if line.strip(' \t\n,;"')][-30:]

    def fits(delimiter: str) -> int:
        rows = [split(line, delimiter) for line in filled if delimiter != SPACES or ", " not in line]
        return sum(len(cells) > 1 and _is_pixels(cells) for cells in rows)

    delimiter = max(("\t", ";", "|", SPACES, ","), key=fits)
    rows = [split(line, delimiter) for line in head]
    numeric = [index for index, cells in enumerate(rows) if _is_pixels(cells)]
    if not numeric or not fits(delimiter):
        raise InputError(
            f"{path} is text, but holds no frames: we found no rows of numbers alone. "
            "Export the temperatures of all pixels as CSV. A log of readings belongs under [electrical] or [[sensors]]."
        )
    widest = max(len(rows[index]) for index in numeric)
    first = next(index for index in numeric if len(rows[index]) > min(2, widest - 1))
    # Rows just above that are mostly numbers are pixels with a fault in them, and not a title.
    while first and len(rows[first - 1]) > max(2, widest / 2) and _is_pixels(rows[first - 1], 0.6):
        first -= 1
    labelled = _LABEL.fullmatch(rows[first][0]) is not None
    above = next((cells for cells in reversed(rows[:first]) if cells), [])
    if not labelled and len(above) == len(rows[first]) and not any(map(is_number, above)) and all(above[1:]):
        raise InputError(
            f"{path} is a table with the columns {', '.join(map(quoted, above[:4]))}, not a recording of frames. "
            "A log of readings belongs under [electrical] or [[sensors]]."
        )
    size = (int(above[1]), int(above[0])) if len(above) == 2 and all(map(str.isdecimal, above)) else None
    skipped = int(labelled or all(not rows[index][0] for index in numeric if index >= first))
    if not labelled and _counts_up(rows[first][1:]):
        first += 1
        skipped = int(not rows[first - 1][0] or _counts_up([rows[index][0] for index in numeric if index >= first]))
    cells = [cell for index in numeric if index >= first for cell in rows[index][skipped:]][:5000]
    # Pixel values come without thousands separators, so 23,161 is a fraction.
    mark = decimal_mark(cells) or ("," if any("," in cell for cell in cells) else ".")
    whole = all(cell.lstrip("-").isdecimal() for cell in cells)
    if delimiter == "," and whole and not labelled and _is_split_at_decimals(cells[: len(rows[first])]):
        raise InputError(f"{path} seems to use commas both in numbers and between them. Export it with semicolons.")
    return _Layout(
        delimiter=delimiter,
        mark=mark,
        first_line=first + 1,
        labelled=labelled,
        skipped_columns=skipped,
        whole_numbers=whole,
        shape=size,
    )


def _counts_up(cells: list[str]) -> bool:
    """Whether cells number the rows or columns, as spreadsheets and pandas add."""
    return len(cells) > 3 and any(cells == [str(first + i) for i in range(len(cells))] for first in (0, 1, 2))


def _is_split_at_decimals(cells: list[str]) -> bool:
    return any(len(cell) > 1 and cell.startswith("0") for cell in cells[1::2]) and len(set(map(len, cells))) > 1


def _is_text(cells: list[str]) -> bool:
    """Whether a line is empty, a title or a parameter such as `Emissivity:,0.95`."""
    if not any(map(is_number, cells[:40])):
        return not (cells and all(map(is_missing, cells)))
    return any(cell.endswith(":") for cell in cells[:2])


def _blocks(path: Path, layout: _Layout) -> Iterator[_FrameText]:
    block = None
    for number, line in islice(enumerate(read_lines(path), 1), layout.first_line - 1, None):
        cells = split(line, layout.delimiter)
        label = _LABEL.fullmatch(cells[0]) if layout.labelled and cells else None
        if label and len(cells) > 1:
            if block:
                yield block
            block = _FrameText(int(label[1]))
        elif _is_text(cells):
            is_open = layout.labelled or (block and layout.shape and len(block.rows) < layout.shape[0])
            if block and (cells or not is_open):
                yield block
                block = None
            continue
        elif block is None:
            if layout.labelled or not _is_pixels(cells, 0.6):
                continue
            block = _FrameText(None)
        block.lines.append(number)
        block.rows.append(cells[layout.skipped_columns :])
        block.ended = line.endswith("\n")
        if len(block.rows) > MAX_SIDE:
            check_size(path, len(block.rows), len(block.rows[0]))
    if block:
        yield block


def _survey(path: Path, layout: _Layout) -> tuple[tuple[int, int], list[int], tuple[str, ...]]:
    """The frame size, the frames' numbers and any warning. Only the last frame may be incomplete."""
    numbers: list[int] = []
    short: _FrameText | None = None
    if shape := layout.shape:
        check_size(path, *shape)
    for block in _blocks(path, layout):
        shape = shape or check_size(path, len(block.rows), max(map(len, block.rows)))
        if short:
            raise _misfit(path, short, shape)
        number = len(numbers) if block.number is None else block.number
        if numbers and number <= numbers[-1]:
            raise InputError(
                f"{path}, line {block.lines[0]}: frame {number} follows frame {numbers[-1]}. "
                "Export one box or line to a file, with its frames in order."
            )
        *rows, last = block.rows
        if len(block.rows) > shape[0] or len(last) > shape[1] or any(len(row) != shape[1] for row in rows):
            raise _misfit(path, block, shape)
        if (len(block.rows), len(last)) != shape or (not block.ended and looks_cut(last[-1], last[-9:-1])):
            short = block
        else:
            numbers.append(number)
    if shape is None:
        raise InputError(f"{path} holds no frames. Export the temperatures of all pixels as CSV.")
    if shape[0] == 1 and len(numbers) > 3 and not layout.labelled:
        raise InputError(
            f"{path} has an empty line after every row, so it may be one picture or many frames of one line. "
            "Remove the empty lines, or begin each frame with a cell such as 'Frame 1'."
        )
    return shape, numbers, (torn(path, f"line {short.lines[0]}", len(numbers)),) if short else ()


def _misfit(path: Path, block: _FrameText, shape: tuple[int, int]) -> InputError:
    for line, row in zip(block.lines, block.rows, strict=True):
        if len(row) != shape[1]:
            return InputError(f"{path}, line {line}: {len(row)} values where a row has {shape[1]}. Export it again.")
    return InputError(
        f"{path}, line {block.lines[0]}: a frame of {len(block.rows)} rows, where a frame has {shape[0]}. "
        "An empty line ends a frame, so remove empty or stray lines within one, or export it again."
    )


def _values(path: Path, block: _FrameText, layout: _Layout, columns: int) -> Array:
    values = np.empty((len(block.rows), columns))
    for place, (line, cells) in enumerate(zip(block.lines, block.rows, strict=True)):
        try:
            values[place] = cells if layout.mark == "." else [cell.replace(",", ".") for cell in cells]
        except ValueError:
            values[place] = [_value(path, line, cell) for cell in cells]
    values[np.isinf(values)] = np.nan
    return values


def _value(path: Path, line: int, cell: str) -> float:
    # FLIR marks values beyond the camera's range with < or >.
    if cell.startswith(("<", ">")):
        return np.nan
    try:
        return ungrouped_number(cell)
    except ValueError:
        raise InputError(f"{path}, line {line}: {quoted(cell)} is not a number. Export the file again.") from None
