"""Parsing the units in column headers: in any case, and spelled as instruments spell them."""

import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import product

from ...stream.calibration import ZERO_CELSIUS_K


@dataclass(frozen=True)
class Unit:
    """`value x scale + offset` is in the unit that `suffix` names, as channel names end: `v`, `c`, `kg_s`."""

    suffix: str
    scale: float = 1.0
    offset: float = 0.0


_US_GALLON_M3 = 3.785411784e-3
_CUBIC_FOOT_M3 = 0.3048**3
_POUND_KG = 0.45359237
_BTU_J = 1055.05585262

_TIMES = {
    "s sec secs second seconds sek sekunden": 1.0,
    "ms msec msecs millis millisec millisecond milliseconds": 1e-3,
    "us usec micros microsecond microseconds": 1e-6,
    "ns nsec nanos nanosecond nanoseconds": 1e-9,
    "min mins minute minutes": 60.0,
    "h hr hrs hour hours": 3600.0,
}
_AMOUNTS = {
    "kg": Unit("kg_s"),
    "g": Unit("kg_s", 1e-3),
    "lb lbs lbm": Unit("kg_s", _POUND_KG),
    "m3": Unit("m3_s"),
    "l ltr litre litres liter liters dm3": Unit("m3_s", 1e-3),
    "ml cc cm3": Unit("m3_s", 1e-6),
    "gal us_gal usgal": Unit("m3_s", _US_GALLON_M3),
    "imp_gal uk_gal": Unit("m3_s", 4.54609e-3),
    "ft3": Unit("m3_s", _CUBIC_FOOT_M3),
}
_ELECTRICAL = {"v": "volt volts", "a": "amp amps ampere amperes", "w": "watt watts"}
_PREFIXES = {("", ""): 1.0, ("m", "milli"): 1e-3, ("u", "micro"): 1e-6, ("k", "kilo"): 1e3}
_DEGREES = {
    "c celsius": Unit("c"),
    "k kelvin": Unit("c", 1.0, -ZERO_CELSIUS_K),
    "f fahrenheit": Unit("c", 5 / 9, -160 / 9),
}
_OTHERS = {
    "oc": Unit("c"),
    "of": _DEGREES["f fahrenheit"],
    "lpm": Unit("m3_s", 1e-3 / 60),
    "lph": Unit("m3_s", 1e-3 / 3600),
    "gpm usgpm us_gpm": Unit("m3_s", _US_GALLON_M3 / 60),
    "gph": Unit("m3_s", _US_GALLON_M3 / 3600),
    "igpm imp_gpm uk_gpm": Unit("m3_s", 4.54609e-3 / 60),
    "cfm": Unit("m3_s", _CUBIC_FOOT_M3 / 60),
    "btu_h btu_hr": Unit("w", _BTU_J / 3600),
    "w_k": Unit("w_k"),
    "kw_k": Unit("w_k", 1e3),
    "pa": Unit("pa"),
    "kpa": Unit("pa", 1e3),
    "mbar hpa": Unit("pa", 1e2),
    "bar": Unit("pa", 1e5),
    "psi": Unit("pa", _POUND_KG * 9.80665 / 0.0254**2),
}


def _spellings() -> Iterator[tuple[str, Unit]]:
    for names, seconds in _TIMES.items():
        yield from ((name, Unit("s", seconds)) for name in names.split())
        for (amounts, unit), per in product(_AMOUNTS.items(), names.split() if seconds >= 1 else ()):
            yield from ((f"{amount}_{per}", Unit(unit.suffix, unit.scale / seconds)) for amount in amounts.split())
    for (symbol, names), ((letter, prefix), scale) in product(_ELECTRICAL.items(), _PREFIXES.items()):
        stems = [letter + symbol, *(start + name for name in names.split() for start in (letter, prefix))]
        kinds = ("", "dc", "_dc", "ac", "_ac", "rms", "_rms")
        yield from ((stem + kind, Unit(symbol, scale)) for stem, kind in product(stems, kinds) if stem + kind != "mac")
    for (names, unit), degree in product(_DEGREES.items(), ("", "deg", "deg_", "degree_", "degrees_", "grad_")):
        yield from ((degree + name, unit) for name in names.split())
    yield from ((name, unit) for names, unit in _OTHERS.items() for name in names.split())


_UNITS = dict(_spellings())
_ALSO_WORDS = {"of", "us", "min", "bar", "amp", "amps", "volt", "volts", "second", "seconds", "sec", "adc", "pa", "oc"}
"""Spellings that count as a unit only at the end of a header."""
_UNCONVERTED = re.compile(r"[(\[].*|%.*|°.*|rpm|k?hz|[mck]?m|k?g|k?n|k?ohms?|[mg]pa|psi[ag]|m/s.*|rh|db\w?", re.I)
_LETTERED = re.compile(r"(sensor|probe|channel|ch|tc|thermocouple|type|zone|point|area|input|phase)[\s_-][a-z]", re.I)

TIME_WORDS = {"time", "times", "timestamp", "timestamps", "datetime", "elapsed", "clock", "seconds", "epoch", "unix"}
TIME_WORDS |= {"zeit", "uhrzeit", "zeitstempel", "temps", "heure", "tempo", "tiempo", "hora", "tijd", "tid", "czas"}
TIME_WORDS |= {"uptime", "runtime", "millis", "micros"}
QUANTITY_WORDS = {
    "v": re.compile(r"[uv]\d?|volt\w*|spannung|tension|tensione|tensao"),
    "a": re.compile(r"i\d?|curr\w*|amps?|amperes?|strom\w*|courant|corrente|corriente"),
    "w": re.compile(r"p\d?|power|watts?|leistung|puissance|potenza|potencia"),
}
"""What columns of voltage, current and power are called, by the suffix of their unit."""


@lru_cache(maxsize=4096)
def words(text: str) -> str:
    """Text in lower case, without accents, and with one underscore between its words.

    >>> words("Hot flow (L per h)")
    'hot_flow_l_h'
    """
    plain = unicodedata.normalize("NFKD", re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", text)).casefold()
    plain = "".join(letter for letter in plain if not unicodedata.combining(letter)).replace("μ", "u")
    return "_".join(word for word in re.findall(r"[^\W_]+", plain) if word != "per")


def unit_named(text: str) -> Unit | None:
    """The unit that is spelled so, if it is one that we know."""
    return _UNITS.get(words(text))


def looks_like_unit(text: str) -> bool:
    """Whether a cell reads like a unit, be it one that we can convert or not."""
    return unit_named(text) is not None or _UNCONVERTED.fullmatch(text) is not None


def name_and_unit(header: str) -> tuple[str, str]:
    """Split a header such as `Voltage (mV)`, `voltage/mV` or `I_mA_avg`. The unit is empty if there is none.

    >>> name_and_unit("UA_kW_per_K")
    ('ua', 'kw_k')
    """
    brackets = [match for match in re.finditer(r"[(\[{]([^()\[\]]*)[)\]}]", header) if words(header[: match.start()])]
    stated = [match for match in brackets if unit_named(match[1])] or list(
        re.finditer(r"[°º] ?([CFK])\b(?![)\]/])", header)
    )
    if not stated and brackets and not header[brackets[-1].end() :].strip() and brackets[-1][1].strip():
        inner = name_and_unit(header[: brackets[-1].start()].strip())
        is_known = len(inner[1]) > 1 and inner[1] in _UNITS
        return (
            (f"{inner[0]}_{words(brackets[-1][1])}", inner[1])
            if is_known
            else (words(header[: brackets[-1].start()]), words(brackets[-1][1]) or "percent")
        )
    if stated and (stated[-1] in brackets or header[stated[-1].end() :].strip()):
        return words(f"{header[: stated[-1].start()]} {header[stated[-1].end() :]}"), words(stated[-1][1])
    if _LETTERED.fullmatch(header):
        return words(header), ""
    parts = words(re.sub(r"(?<=[A-Za-z\d])([mµuk][AVW]|(?<=[a-z]{2})[CFK])$", r" \1", header)).split("_")
    for cut in (-3, -2, -1):
        name, unit = parts[:cut], "_".join(parts[cut:])
        if name and unit in _UNITS:
            # "Voltage in V", but not "hot_in_c".
            return "_".join(name[:-1] if len(name) > 1 and re.search(r"\sin\s\S+$", header) else name), unit
    for at, word in enumerate(parts):
        if len(parts) > 1 and len(word) > 1 and word in _UNITS and word not in _ALSO_WORDS and (at or word != "ua"):
            return "_".join(parts[:at] + parts[at + 1 :]), word
    name, slash, unit = header.partition("/")
    return (words(name), words(unit)) if slash and words(name) else (words(header), "")
