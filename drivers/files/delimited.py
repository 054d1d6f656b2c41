"""Delimited text as a grid: any separator, quoted line breaks, and what a serial monitor adds to each line."""

import re
from collections.abc import Iterator
from itertools import islice, takewhile
from pathlib import Path

from .cells import SPACES, is_value, split
from .grid import CellGrid, Row
from .text import read_lines

_SAMPLE_LINES = 1000
_MOST_JOINED = 50
_ONE_COLUMN = "\x1f"
_SPREADSHEET_ERROR = re.compile(r"#(N/A|NV|[A-Z/0]+[!?])")
_QUOTED = re.compile(r"""(?:^|(?<=[,;\t| ]))"(?:[^"]|"")*"(?= *(?:[,;\t|]|$)| )""")
_OPENED = re.compile(r'(?:^|[,;\t|]) *"')
_STAMP = r"(?:\d{4}-\d\d-\d\d[ T])?\d\d:\d\d:\d\d(?:[.:,]\d+)?"
_RECEIVED = re.compile(rf"({_STAMP}) -?> ?|\[({_STAMP})\] ")
_LABELLED = re.compile(
    r"([^\W\d][^:=,;\t]{0,40}?)\s*[:=]\s*([+-]?[\d.]+(?:[eE][+-]?\d+)?(?: ?[^\s\d,;:=]+(?=[,;\s]|$))?|nan)"
)


def delimited_grid(path: Path) -> CellGrid:
    """The cells of a text file."""
    sample = [_without_stamp(line)[1] for _, line in islice(_records(path), _SAMPLE_LINES)]
    delimiter = _delimiter(sample)
    labels = _labels(sample)

    def rows() -> Iterator[Row]:
        for number, record in _records(path):
            stamp, line = _without_stamp(record)
            if line[:5].lower().lstrip('"').startswith("sep="):
                continue
            comment = _is_comment(line)
            cells = split(line.lstrip("#%") if comment else line, delimiter)
            if labels:
                found = dict(_LABELLED.findall(line))
                if not found.keys() & set(labels):
                    continue
                cells = [found.get(label, "") for label in labels]
            if stamp and cells:
                cells.insert(0, stamp if any(map(is_value, cells)) else "Time received")
            if cells:
                yield Row(number, cells, not line.endswith("\n"), comment)

    def headed() -> Iterator[Row]:
        first = next(rows())
        yield Row(0, ["Time received"] * (len(first.cells) - len(labels)) + labels)
        yield from rows()

    return CellGrid("text", headed if labels else rows, delimiter)


def _records(path: Path) -> Iterator[tuple[int, str]]:
    """The lines with their numbers. Those that a quoted cell runs over are joined."""
    lines = enumerate(read_lines(path), 1)
    for number, line in lines:
        held = [(number, line)]
        while _is_open("".join(text for _, text in held)):
            if len(held) > _MOST_JOINED or (following := next(lines, None)) is None:
                yield from held
                break
            held.append(following)
        else:
            yield number, "".join(text.replace("\n", " ") for _, text in held[:-1]) + held[-1][1]


def _is_open(text: str) -> bool:
    return '"' in text and not _is_comment(text) and _OPENED.search(_QUOTED.sub("", text)) is not None


def _without_stamp(line: str) -> tuple[str, str]:
    match = _RECEIVED.match(line)
    return (match[1] or match[2], line[match.end() :]) if match else ("", line)


def _labels(lines: list[str]) -> list[str]:
    """The names in a log whose every line reads like `volts:16.0, amps:4.0`. None, in any other."""
    filled = [line for line in lines if line.strip()][-51:-1]
    found = [[label for label, _ in _LABELLED.findall(line[:2000])] for line in filled]
    alike = [line for line, labels in zip(filled, found, strict=True) if labels and labels == found[-1]]
    is_whole = all(not _LABELLED.sub("", line).strip(" ,;|\t\n") for line in alike)
    return found[-1] if is_whole and len(alike) > max(2, 0.8 * len(filled)) else []


def _is_comment(line: str) -> bool:
    return line.startswith(("#", "%", "//")) and not _SPREADSHEET_ERROR.match(line)


def _delimiter(lines: list[str]) -> str:
    if lines and (stated := re.fullmatch(r'"?sep=(.)"?\s*', lines[0], re.IGNORECASE)):
        return stated[1]
    filled = [line for line in lines if re.search(r"\d", line) and not _is_comment(line)][-50:]

    def rows_with_values(delimiter: str) -> int:
        rows = (split(line, delimiter) for line in filled)
        return sum(len(cells) > 1 and any(map(is_value, cells)) for cells in rows)

    counts = {delimiter: rows_with_values(delimiter) for delimiter in ("\t", ";", "|", ",", SPACES)}
    single = [line for line in filled if is_value(line.strip().strip('"'))]
    for delimiter in "\t;|":
        trailing = sum(line.rstrip(" \n").endswith(delimiter) for line in filled)
        if max(counts[delimiter], trailing) > max(*counts.values(), len(single)) / 2:
            return delimiter
    if len(single) > len(filled) / 2:
        # "0,5" is one number under one name, and two numbers under two.
        titles = takewhile(lambda line: not is_value(line.strip().strip('"')), lines)
        above = [line for line in titles if line.strip()]
        return "," if any("," in line for line in single) and above and "," in above[-1] else _ONE_COLUMN
    spaced = sum(all(map(is_value, line.split())) and not re.search(r",\s", line) for line in filled)
    return SPACES if counts[SPACES] and (spaced > len(filled) / 2 or counts[SPACES] > 2 * counts[","]) else ","
