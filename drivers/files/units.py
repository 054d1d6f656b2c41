"""Parsing the units in column headers."""

import re
import unicodedata
from dataclasses import dataclass

from ...stream.calibration import ZERO_CELSIUS_K


@dataclass(frozen=True)
class Unit:
    """`value x scale + offset` is in the unit that `suffix` names, as channel names end: `v`, `c`, `kg_s`."""

    suffix: str
    scale: float = 1.0
    offset: float = 0.0


_SPELLINGS = {
    "s sec secs second seconds sek": Unit("s"),
    "ms msec millis millisecond milliseconds": Unit("s", 1e-3),
    "us usec microseconds": Unit("s", 1e-6),
    "ns nanoseconds": Unit("s", 1e-9),
    "min mins minute minutes": Unit("s", 60.0),
    "h hr hour hours": Unit("s", 3600.0),
    "v volt volts vdc v_dc vrms v_rms": Unit("v"),
    "mv millivolt millivolts mvdc": Unit("v", 1e-3),
    "uv": Unit("v", 1e-6),
    "kv": Unit("v", 1e3),
    "a amp amps ampere amperes adc a_dc arms a_rms": Unit("a"),
    "ma milliamps madc": Unit("a", 1e-3),
    "ua": Unit("a", 1e-6),
    "ka": Unit("a", 1e3),
    "w watt watts": Unit("w"),
    "mw": Unit("w", 1e-3),
    "kw": Unit("w", 1e3),
    "c degc deg_c celsius oc": Unit("c"),
    "k kelvin": Unit("c", 1.0, -ZERO_CELSIUS_K),
    "f degf deg_f fahrenheit of": Unit("c", 5 / 9, -160 / 9),
    "kg_s": Unit("kg_s"),
    "g_s": Unit("kg_s", 1e-3),
    "kg_min": Unit("kg_s", 1 / 60),
    "kg_h": Unit("kg_s", 1 / 3600),
    "m3_s": Unit("m3_s"),
    "m3_h": Unit("m3_s", 1 / 3600),
    "l_s": Unit("m3_s", 1e-3),
    "l_min lpm": Unit("m3_s", 1e-3 / 60),
    "l_h lph": Unit("m3_s", 1e-3 / 3600),
    "ml_min": Unit("m3_s", 1e-6 / 60),
    "w_k": Unit("w_k"),
    "kw_k": Unit("w_k", 1e3),
    "pa": Unit("pa"),
    "kpa": Unit("pa", 1e3),
    "mbar": Unit("pa", 1e2),
    "bar": Unit("pa", 1e5),
}
_UNITS = {spelling: unit for spellings, unit in _SPELLINGS.items() for spelling in spellings.split()}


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


def name_and_unit(header: str) -> tuple[str, str]:
    """Split a header such as `Voltage (mV)`, `voltage/mV` or `voltage_mv`. The unit is empty if there is none.

    >>> name_and_unit("UA_kW_per_K")
    ('ua', 'kw_k')
    """
    if bracket := re.fullmatch(r"(.*\S)\s*[(\[{]([^()\[\]]*)[)\]}]\s*", header):
        return words(bracket[1]), words(bracket[2])
    parts = words(header).split("_")
    for cut in (-2, -1):
        name, unit = parts[:cut], "_".join(parts[cut:])
        if name and unit in _UNITS:
            # "Voltage in V", but not "hot_in_c".
            return "_".join(name[:-1] if len(name) > 1 and re.search(r"\sin\s\S+$", header) else name), unit
    name, slash, unit = header.partition("/")
    return (words(name), words(unit)) if slash and words(name) else (words(header), "")
