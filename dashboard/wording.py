"""Formatting of numbers, units, times and statuses."""

import math
import re
from collections.abc import Iterable
from datetime import datetime, timedelta

from ..stream.calibration import ZERO_CELSIUS_K
from ..stream.results import YEAR_2000_NS, Figure, RegionResult, Result, Status, Verdict
from ..stream.state import PartState

NOTHING = "–"

TUBE_METHODS = ("periodic", "flush")
"""The methods whose regions are tubes, each with a flow."""
_LEAST_IN_KG_S = 0.1
_RIG_KEY = re.compile(r"\b(set|give|add|raise|lower) ([a-z]+\.)?[a-z]+_[a-z_0-9]+\b", re.IGNORECASE)

STATUS_WORDS: dict[Status, str] = {
    "no_data": "No data",
    "starved": "Starved",
    "overfed": "Overfed",
    "low_htc": "Low h",
    "high_htc": "High h",
    "undecided": "Undecided",
    "surface": "Surface",
    "ok": "OK",
}
STATUS_SIGNS: dict[Status, str] = {
    "no_data": "?",
    "starved": "▼",
    "overfed": "▲",
    "low_htc": "▽",
    "high_htc": "△",
    "undecided": "…",
    "surface": "◆",
    "ok": "✓",
}
VERDICT_SIGNS: dict[Verdict, str] = {"pass": "✓", "fail": "✕", "unknown": "?"}

# The first ending that fits is taken, so the longer of two stands first.
_UNITS = {
    "_k_m2_w": "K m²/W", "_x_d": "x/D",
    "_w_m2k": "W/m²K", "_m2k_w": "m²K/W", "_w_m2": "W/m²", "_w_mk": "W/m K", "_w_k": "W/K", "_k_w": "K/W",
    "_kg_s": "kg/s", "_m_s": "m/s", "_per_s": "1/s", "_k_s": "K/s", "_hz": "Hz", "_mm": "mm", "_m2": "m²", "_m": "m",
    "_px": "px", "_rad": "rad", "_deg": "°", "_percent": "%", "_ms": "ms", "_s": "s", "_w": "W", "_k": "K", "_c": "°C",
}  # fmt: skip
_TERMS = {
    "h": "h", "q": "heat flux", "u": "U", "ua": "UA", "cv": "CV", "lmtd": "LMTD", "rms": "RMS", "std": "uncertainty",
    "re": "Re", "nu": "Nu", "pr": "Pr", "lambda": "λ", "chi2": "χ²", "biot": "Biot", "reynolds": "Reynolds",
    "nusselt": "Nusselt", "prandtl": "Prandtl", "gnielinski": "Gnielinski", "hausen": "Hausen", "colburn": "Colburn",
    "edwards": "Edwards", "dittus": "Dittus", "boelter": "Boelter", "wilson": "Wilson",
}  # fmt: skip


def caption(key: str) -> tuple[str, str]:
    """The name and the unit that a key stands for.

    >>> caption("mean_h_w_m2k")
    ('Mean h', 'W/m²K')
    """
    ending = next((ending for ending in _UNITS if key.endswith(ending)), "")
    name = " ".join(_TERMS.get(word, word) for word in key.removesuffix(ending).split("_"))
    if name.split(" ")[0] not in ("h", "λ", "χ²"):
        name = name[:1].upper() + name[1:]
    return name, _UNITS.get(ending, "")


def shown_as(key: str) -> tuple[str, str, float, float]:
    """A key's name, the unit in which it is shown, and the factor and offset that lead there."""
    name, unit = caption(key)
    if unit == "rad":
        return name, "°", 180 / math.pi, 0.0
    if unit == "kg/s":
        return name, "g/s", 1000.0, 0.0
    if key.endswith("temperature_k"):
        return name, "°C", 1.0, -ZERO_CELSIUS_K
    return name, unit, 1.0, 0.0


def charted_as(key: str, values: Iterable[float | None]) -> tuple[str, str, float, float]:
    """As `shown_as`, with shares in percent and a flow in the unit that suits these values."""
    if key == "flow_kg_s":
        return "Flow", *flow_unit(values), 0.0
    return ("Flow", "% of median", 100.0, 0.0) if key == "flow_share" else shown_as(key)


def flow_unit(flows_kg_s: Iterable[float | None]) -> tuple[str, float]:
    """The unit in which to show these flows, and the factor that leads there.

    >>> flow_unit([0.006, None]), flow_unit([1.2])
    (('g/s', 1000.0), ('kg/s', 1.0))
    """
    return ("kg/s", 1.0) if any((known(flow) or 0) >= _LEAST_IN_KG_S for flow in flows_kg_s) else ("g/s", 1000.0)


def known(value: float | None) -> float | None:
    """The value, unless it is NaN or infinite."""
    return value if value is not None and math.isfinite(value) else None


def number(value: float | None, digits: int = 3) -> str:
    """A number to so many significant digits, though never rounded before the decimal point."""
    if (value := known(value)) is None:
        return NOTHING
    if value == 0:
        return "0"
    if not 1e-4 <= abs(value) < 1e7:
        return f"{value:.{digits - 1}e}"
    exponent = int(f"{value:.{digits - 1}e}".partition("e")[2])  # after rounding: 0.9996 is 1.00
    return f"{value:.{max(0, digits - 1 - exponent)}f}"


def measured(value: float | None, std: float | None, factor: float = 1.0) -> str:
    """A value and its standard uncertainty, both ending at the uncertainty's second digit.

    >>> measured(0.00612345, 0.000051, factor=1000)
    '6.123 ± 0.051'
    """
    if (value := known(value)) is None:
        return NOTHING
    if not (std := known(std)):
        return number(value * factor)
    places = min(6, max(0, 1 - math.floor(math.log10(abs(std * factor)))))
    return f"{value * factor:.{places}f} ± {std * factor:.{places}f}"


def limits(low: float | None, high: float | None, factor: float = 1.0) -> str | None:
    """A lower and an upper limit in words, or None if there is neither."""
    below, above = (None if limit is None else number(limit * factor) for limit in (low, high))
    if below and above:
        return f"{below} to {above}"
    return f"at least {below}" if below else f"at most {above}" if above else None


def figure(key: str, value: Figure, std: Figure = None) -> tuple[str, str, str]:
    """The name, value and unit of one entry of a summary."""
    name, unit, factor, offset = shown_as(key)
    if value is None:
        return name, NOTHING, ""
    if isinstance(value, bool):
        return name, "yes" if value else "no", ""
    if isinstance(value, str) or (isinstance(value, int) and not unit):
        return name, str(value), ""
    if unit == "g/s":
        unit, factor = flow_unit([value])
    if isinstance(std, float):
        return name, measured(value * factor + offset, std * factor), unit
    return name, number(value * factor + offset, 4 if unit == "°C" else 3), unit


def figures(entries: dict[str, Figure]) -> list[tuple[str, str, str]]:
    """A summary's entries that have a value, each joined with its `_std` entry where there is one."""
    partners = {key.replace("_std", "", 1): key for key in entries if "_std" in key}
    joined = {std for key, std in partners.items() if key in entries}
    keys = [key for key in entries if key not in joined and entries[key] is not None]
    return [figure(key, entries[key], entries.get(partners.get(key, ""))) for key in keys]


def recipe_name(recipe: str | None) -> str:
    """What a recipe is called. The station's own rig is one too."""
    return recipe or "Main recipe"


def role_of(part: Result | PartState) -> str:
    """What sets a part apart from those that are measured for the first time, if anything."""
    return f"{part.master.title()} master" if part.master else f"Retest of {part.retest_of}" if part.retest_of else ""


def is_for_engineers(warning: str, verdict: Verdict | None) -> bool:
    """Whether a warning is advice on the rig's keys, and not why a part has no verdict."""
    return "clock_offset_s" in warning or (verdict != "unknown" and bool(_RIG_KEY.search(warning)))


def explanation(region: RegionResult) -> str:
    """Why a region has its status, as a sentence that names it."""
    reason = region.reason or STATUS_WORDS[region.status].lower()
    return reason if region.name in reason else f"{region.name}: {reason}"


def sentence(text: str) -> str:
    """With a capital, unless it starts with a symbol or a key."""
    first = text.partition(" ")[0]
    return text[0].upper() + text[1:] if first.isalpha() and first not in ("h", "q") and first.isascii() else text


def moment(time_ns: int, date: bool = True) -> str:
    """The station's local time, or the seconds into a recording."""
    if time_ns < YEAR_2000_NS:
        return f"{time_ns / 1e9:.1f} s"
    local = datetime.fromtimestamp(time_ns // 10**9)
    shown_twice = local.replace(fold=0).timestamp() != local.replace(fold=1).timestamp()  # when the clocks go back
    text = (local.astimezone() if shown_twice else local).isoformat(" ")
    return text if date else text.partition(" ")[2]


def read_moment(text: str, end: bool = False) -> int | None:
    """The inverse of `moment`; None for no text. With `end`, a bare date, minute or second counts to its end."""
    if not (text := text.strip()):
        return None
    last_ns = 0
    try:
        seconds = float(text.removesuffix("s"))
    except ValueError:
        try:
            seconds, last_ns = (_end_of(text), -1) if end else (datetime.fromisoformat(text).timestamp(), 0)
        except (ValueError, OverflowError, OSError):
            seconds = math.nan
    if not abs(seconds) < 9e9:
        raise ValueError(f"“{text[:40]}” is not a time. Write it as 2026-03-31 14:05, or as seconds into a recording.")
    return math.floor(seconds) * 10**9 + round(seconds % 1 * 1e9) + last_ns


def _end_of(text: str) -> float:
    """Unix time at the end of a written day, hour, minute or second. A day may have 23 or 25 hours."""
    start, clock = datetime.fromisoformat(text), re.search(r"[T ]([\d:]+)", text, re.IGNORECASE)
    if clock is None:
        return (start + timedelta(days=1)).timestamp()
    length_s = {2: 3600, 4: 60}.get(len(clock[1].replace(":", "")), 1)
    return max(start.timestamp(), start.replace(fold=1).timestamp()) + length_s


def span(seconds: float | None) -> str:
    """A duration in the unit that suits it."""
    if (seconds := known(seconds)) is None:
        return NOTHING
    if abs(seconds) < 1:
        return f"{seconds * 1000:.0f} ms"
    if abs(seconds) < 600:
        return f"{seconds:.1f} s" if abs(seconds) < 20 else f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if abs(seconds) < 7200 else f"{seconds / 3600:.1f} h"


def progress(elapsed_s: float, limit_s: float) -> str:
    """A part's time so far. It can pass the limit, which ends the data but not their last fit.

    >>> progress(3.2, 8.0), progress(13.0, 8.0)
    ('3 of 8 s', '13 s so far')
    """
    return f"{elapsed_s:.0f} of {limit_s:.0f} s" if elapsed_s <= limit_s else f"{elapsed_s:.0f} s so far"


def count(n: int, noun: str) -> str:
    """So many of a thing: `1 tube`, `2 tubes`."""
    return f"{n} {noun}{'' if n == 1 else 's'}"
