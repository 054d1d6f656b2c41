"""Parsing the header of a text export: its unit, emissivity and other parameters."""

import re
from dataclasses import dataclass, field, replace

import msgspec

from ...stream.calibration import Calibration, Linear, Uncalibrated
from .cells import is_number
from .clock import ClockReading, parse_clock
from .grid import Row
from .preamble import stated_units
from .recording import RAW_COUNTS, UNSTATED, in_unit
from .units import words

_NUMBER = r"[+-]?\d+(?:[.,]\d+)?"
_TEMPERATURE = re.compile(rf"({_NUMBER})\s*[^\w\s]?[º\ufffd]?\s*([CFK℃℉])")
_EMISSIVITY = re.compile(r"emiss|emisi")
_DIFFERENCES = re.compile(r"ampl|phase|diff|complex|real|imag", re.IGNORECASE)


@dataclass(frozen=True)
class Stated:
    """A header's facts. Those that it leaves out are empty."""

    format: str = ""
    unit: Calibration | None = None
    shape: tuple[int, int] | None = None
    start: ClockReading | None = None
    details: dict[str, str] = field(default_factory=dict)

    def calibration(self, whole_numbers: bool) -> Calibration:
        """The stated unit, or what is known without one."""
        return self.unit or (RAW_COUNTS if whole_numbers else UNSTATED)


def describe(rows: list[list[str]], lines: list[str]) -> Stated:
    """Read a header, given as cells and as the lines that they came from."""
    pairs = (line.partition("=") for line in lines[: len(rows)])
    settings = {words(key): value.strip(' \t\n,;"') for key, equals, value in pairs if equals}
    if "image_width" in settings:
        return _irbis(settings)
    if "units" in settings or "unit" in settings:
        return _research_ir(settings)
    stated = _flir_tools(rows)
    texts = [texts[0] for *_, texts in stated_units([Row(0, cells) for cells in rows if cells])]
    if scale := next((unit for text in texts if isinstance(unit := in_unit(text), Linear)), None):
        return stated if stated.unit else replace(stated, unit=scale)
    return stated


def _irbis(settings: dict[str, str]) -> Stated:
    text, content = settings.get("temp_unit", ""), settings.get("content", "")
    text = re.sub(r"^\W(?=[CF]$)", "", text)
    unit = Uncalibrated(text or "unknown") if _DIFFERENCES.match(content) else in_unit(text) if text else None
    size = settings.get("image_height", ""), settings["image_width"]
    clock = " ".join(settings.get(f"params_rec_{key}", settings.get(f"rec_{key}", "")) for key in ("date", "time"))
    details = {"content": content, "lock-in frequency (Hz)": settings.get("lit_lock_in_frequency", "")}
    return Stated(
        "IRBIS text",
        unit,
        (int(size[0][:12]), int(size[1][:12])) if all(map(str.isdecimal, size)) else None,
        parse_clock(clock.strip()),
        {key: value for key, value in details.items() if value},
    )


def _research_ir(settings: dict[str, str]) -> Stated:
    text = settings.get("units") or settings.get("unit", "")
    temperature = re.fullmatch(r"temp\w*\s*\((.*)\)", text, re.IGNORECASE)
    # IRIG time begins with the day of the year, and has no year.
    start = parse_clock(re.sub(r"^\d{1,3}:(?=\d\d:\d\d:\d\d)", "", settings.get("time", "")))
    return Stated("ResearchIR CSV", in_unit(temperature[1] if temperature else text), start=start)


def _flir_tools(rows: list[list[str]]) -> Stated:
    """The pixels are in the unit of the header's own temperatures. A box's parameters follow the picture's."""
    stated, emissivity, reflected_k = Stated(), 1.0, None
    for cells in rows:
        label, value = ("", "", *cells)[-2:]
        if _EMISSIVITY.search(words(label)) and is_number(value) and re.fullmatch(_NUMBER, value):
            emissivity = float(value.replace(",", "."))
        if (temperature := _TEMPERATURE.fullmatch(value)) and isinstance(unit := in_unit(temperature[2]), Linear):
            stated = replace(stated, format="FLIR Tools CSV", unit=unit)
            if "refl" in words(label):
                reflected_k = float(temperature[1].replace(",", ".")) * unit.kelvin_per_count + unit.offset_k
    if isinstance(stated.unit, Linear) and 0 < emissivity <= 1:
        return replace(
            stated, unit=msgspec.structs.replace(stated.unit, emissivity=emissivity, reflected_k=reflected_k)
        )
    return stated
