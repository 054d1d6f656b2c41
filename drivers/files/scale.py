"""Temperatures for files that do not hold them: a table of counts, or a unit told from the values."""

from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from ...stream.calibration import ZERO_CELSIUS_K, Array, Linear, Lookup
from ...stream.errors import InputError
from .tables import read_table
from .text import read_text

_SECOND_RADIATION_CONSTANT_M_K = 1.438777e-2
_POINTS = 512


def likely_unit(values: Array) -> tuple[str, Linear] | None:
    """The unit in which these values would be temperatures that a test bench sees."""
    finite = values[np.isfinite(values)]
    middle = float(np.median(finite)) if finite.size else np.nan
    if -60 < middle < 150:
        return "°C", Linear(1.0, ZERO_CELSIUS_K)
    return ("K", Linear()) if 250 < middle < 400 else None


def read_counts_table(path: Path, housing_k: float | None) -> tuple[Lookup, tuple[str, ...]]:
    """A calibration from counts against blackbody temperature, in CSV or in pyradi's XML, and any warnings."""
    text = read_text(path)
    if text.lstrip().startswith("<"):
        counts, kelvin, warnings = _from_xml(path, text, housing_k)
    else:
        (counts, kelvin), warnings = _from_csv(path), ()
    order = np.argsort(counts)
    counts, kelvin = counts[order], kelvin[order]
    rising = (np.diff(counts) > 0).all() and (np.diff(kelvin) > 0).all()
    if len(counts) < 2 or not rising or not np.isfinite(counts).all() or not 50 < kelvin[0] < kelvin[-1] < 4000:
        raise InputError(f"{path} needs two or more rows in which counts and temperatures rise together. Check them.")
    return _smooth(counts, kelvin), warnings


def _smooth(counts: Array, kelvin: Array) -> Lookup:
    """Counts are linear in radiance. Straight lines between points 50 K apart would bend the slope by over 10%."""
    from scipy.interpolate import PchipInterpolator

    def radiance(wavelength_m: float, kelvin: Array) -> Array:
        return 1 / np.expm1(_SECOND_RADIATION_CONSTANT_M_K / (wavelength_m * kelvin))

    if 2 < len(counts) < _POINTS:
        wavelength_m = max(
            np.geomspace(2e-6, 1e-3, 200), key=lambda at: np.corrcoef(radiance(at, kelvin), counts)[0, 1]
        )
        fine = np.unique(np.r_[kelvin, np.linspace(kelvin[0], kelvin[-1], _POINTS)].round(6))
        curve = PchipInterpolator(radiance(wavelength_m, kelvin), counts)
        counts, kelvin = np.r_[counts[0], curve(radiance(wavelength_m, fine[1:-1])), counts[-1]], fine
    return Lookup(tuple(counts.tolist()), tuple(kelvin.tolist()))


def _from_csv(path: Path) -> tuple[Array, Array]:
    table = read_table(path)
    counts = table.need("counts", "count", "dl", "digital_level", "raw", "signal")
    temperatures = [column for column in table.columns if column.unit and column.unit.suffix == "c"]
    if len(temperatures) != 1 or not (unit := temperatures[0].unit):
        raise InputError(f"{path} needs one column of temperatures with its unit, such as temperature_c.")
    return table.numbers(counts), table.numbers(temperatures[0]) * unit.scale + unit.offset + ZERO_CELSIUS_K


def _from_xml(path: Path, text: str, housing_k: float | None) -> tuple[Array, Array, tuple[str, ...]]:
    try:
        if "<!DOCTYPE" in text:
            raise ValueError("it has a DOCTYPE")
        curves = {
            float(curve.attrib["InstrTemperature"]) + ZERO_CELSIUS_K: {
                float(point.attrib["Temp"]) + ZERO_CELSIUS_K: float(point.attrib["DL"])
                for point in curve.iter("CalPoint")
            }
            for curve in ElementTree.fromstring(text.strip()).iter("Caldata")
        }
        housings = sorted(curves)
        kelvin = sorted(set(curves[housings[0]]).intersection(*curves.values()))
    except (ElementTree.ParseError, KeyError, IndexError, ValueError) as error:
        raise InputError(
            f"{path} is not a table of Caldata and CalPoint elements ({error}). "
            "Correct it, or give a CSV with the columns counts and temperature_c."
        ) from None
    if housing_k is None and len(housings) > 1:
        raise InputError(f"{path} depends on the housing temperature, which the recording lacks. Keep one Caldata.")
    housing_k = housing_k or housings[0]
    counts = [np.interp(housing_k, housings, [curves[housing][point] for housing in housings]) for point in kelvin]
    beyond_k = max(housings[0] - housing_k, housing_k - housings[-1])
    warning = f"The camera's housing was {beyond_k:.1f} K outside the range of {path.name}, so temperatures are offset."
    return np.array(counts), np.array(kelvin), (warning,) if beyond_k > 0.5 else ()
