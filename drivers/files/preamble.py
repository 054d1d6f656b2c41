"""What the lines above a table's header state: units, and the start and spacing of its rows in time."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from .cells import is_value
from .grid import Row
from .table_header import TableHeader
from .units import looks_like_unit, name_and_unit, unit_named, words

_UNITS_LABEL = re.compile(r"(?P<before>\w*?)_?(units?|einheit)(_label)?(_of)?_?(?P<after>\w*)")
_ALL_VALUES = {"y", "v", "vertical", "data", "value", "values", "measurement", "engineering", "display"}
_IN_WORDS = re.compile(
    r"(\w+)\s+(?:(?:are|is|given|measured|logged)\s+)*in\s+((?:deg\w*\s+)?[^\s,;()]+)|(\w+)\s*[(\[]([^()\[\]]+)[)\]]$"
)
_QUANTITY = re.compile(r"([+-]?\d*[.,]?\d+(?:[eE][+-]?\d+)?)\s*(\D*)")
# Oscilloscopes give these in seconds and hertz, and do not say so.
_INTERVALS = {"increment", "tinc", "x_increment", "xincr", "hresolution", "delta_x", "sample_interval", "dt"}
_STARTS = {"start", "t0", "x0", "x_origin", "xzero", "hoffset"}
_OTHER_INTERVALS = re.compile(r"(sampl\w+_|log\w*_|scan_|time_)?(interval|period|step)|sampling|delta_t")
_RATES = re.compile(r"(sampl\w+_|scan_)?rate|sampl\w+_freq\w*|fs")
_PER_SECOND = {"hz": 1.0, "khz": 1e3, "s_s": 1.0, "sa_s": 1.0, "sps": 1.0, "ks_s": 1e3, "ksa_s": 1e3, "samples_s": 1.0}


@dataclass(frozen=True)
class Sampling:
    """The time from row to row, if the file states it, and that of the first row."""

    interval_s: float | None = None
    start_s: float = 0.0


def _labelled(row: Row) -> tuple[str, list[str]]:
    """A row such as `Unit:,°F` or `Units = V, mA` as its label and its values."""
    label, *rest = re.split(r"\s*[:=]\s*", row.cells[0].lstrip("/ "), maxsplit=1)
    cells = [part.strip() for cell in (*rest, *row.cells[1:]) for part in re.split(r"[;\t]|,(?!\d)", cell)]
    return label, [cell for cell in cells if cell]


def stated_units(preamble: list[Row]) -> Iterator[tuple[int, str, list[str]]]:
    """Each statement of units: its line, what they are the units of (empty for all values), and the units."""
    for row in preamble:
        label, values = _labelled(row)
        known = {unit_named(value): value for value in values if unit_named(value)}
        if (match := _UNITS_LABEL.fullmatch(words(label))) and values:
            subject = match["before"] or match["after"]
            # "Unit: 3" and "Unit under test: radiator" name a device.
            if any(map(looks_like_unit, values)) and not any(map(is_value, values)):
                texts = values[:1] if len(set(values)) == 1 else values
                yield row.line, "" if subject in _ALL_VALUES else subject, [text.strip("()[]") for text in texts]
        elif len(known) == 1 and (len(values) == 1 or values[-1] in known.values()) and words(label):
            yield row.line, words(label), [*known.values()]
        else:
            for found in _IN_WORDS.finditer(" ".join(row.cells)[:500]):
                subject, text = found[1] or found[3], (found[2] or found[4]).rstrip(".")
                if unit_named(text) and (len(text) > 1 or text.isupper()):
                    yield row.line, "" if words(subject) in _ALL_VALUES else words(subject), [text]


def _settings(header: TableHeader) -> Iterator[tuple[str, str]]:
    for row in header.preamble:
        label, values = _labelled(row)
        yield label, " ".join(values[:2] if len(values) == 2 and not is_value(values[1]) else values[:1])
    for row in (*header.preamble, *header.rows):
        yield from ((cell.partition("=")[0], cell.partition("=")[2].strip()) for cell in row.cells if "=" in cell)
    if header.names and header.units:
        yield from zip(header.names.cells, header.units.cells, strict=False)


def stated_sampling(header: TableHeader) -> Sampling:
    """The spacing and start that the header gives, as in `Sampling,200ms` or an oscilloscope's `Increment`."""
    interval_s, start_s = None, 0.0
    for label, text in _settings(header):
        if not (match := _QUANTITY.fullmatch(text)):
            continue
        name, unit_text = name_and_unit(label.strip())
        value, unit_text = float(match[1].replace(",", ".")), words(match[2]) or unit_text
        unit = unit_named(unit_text or ("s" if name in _INTERVALS | _STARTS else ""))
        seconds = value * unit.scale if unit and unit.suffix == "s" else None
        if seconds is not None and name in _STARTS:
            start_s = seconds
        elif (
            seconds
            and seconds > 0
            and (name in _INTERVALS or _OTHER_INTERVALS.fullmatch(name) or _RATES.fullmatch(name))
        ):
            interval_s = seconds
        elif value > 0 and _RATES.fullmatch(name) and unit_text in _PER_SECOND:
            interval_s = 1 / (value * _PER_SECOND[unit_text])
    return Sampling(interval_s, start_s)
