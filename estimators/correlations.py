"""Reynolds and Nusselt numbers, and the textbook correlations to set beside a measurement.

The forms and ranges are those of Leblay et al., Eq. 21 to 25. Their corrections for the properties at the wall are
left out: the wall is a few kelvin above the fluid, which makes them about 1% in water. `diameter` is the hydraulic
diameter, and `length` runs from the tube's entrance to the place of measurement. All units are SI.
"""

import math
from dataclasses import dataclass

from ht import conv_internal

LAMINAR_REYNOLDS = 2300


@dataclass(frozen=True)
class Prediction:
    """A correlation's Nusselt number, None where its formula gives no positive one, and whether it holds there."""

    nusselt: float | None
    in_range: bool


def reynolds(flow: float, flow_area: float, diameter: float, viscosity: float) -> float:
    """ṁ D / (A μ), for a mass flow through all ports of a tube, whose sections add up to `flow_area`.

    >>> round(reynolds(0.012, 16.8e-6, 1.5e-3, 1e-3))
    1071
    """
    return flow * diameter / (flow_area * viscosity)


def nusselt(h: float, diameter: float, conductivity: float) -> float:
    """h D / k, with the fluid's conductivity.

    >>> nusselt(2400.0, 1.5e-3, 0.6)
    6.0
    """
    return h * diameter / conductivity


def gnielinski(re: float, pr: float, diameter: float, length: float) -> Prediction:
    """Transitional and turbulent flow, for 2300 < Re and 1.5 < Pr < 500. Blasius's friction factor ends at Re = 1e5."""
    if not re > 1000:
        return Prediction(None, False)
    developed = conv_internal.turbulent_Gnielinski(re, pr, 0.3164 / re**0.25)
    return _predict(developed * _entrance(diameter, length), 2300 < re <= 1e5 and 1.5 < pr < 500 and diameter < length)


def hausen(re: float, pr: float, diameter: float, length: float) -> Prediction:
    """Transitional flow: 0.116 (Re^(2/3) - 125) Pr^(1/3) (1 + (D/L)^(2/3)). For 2300 < Re < 1e4."""
    developed = 0.116 * (max(re, 0.0) ** (2 / 3) - 125) * pr ** (1 / 3)
    return _predict(developed * _entrance(diameter, length), 2300 < re < 1e4)


def colburn(re: float, pr: float, diameter: float, length: float) -> Prediction:
    """Turbulent flow: 0.023 Re^0.8 Pr^(1/3). For 1e4 < Re < 1.2e5, 0.7 < Pr < 120 and L/D > 60."""
    holds = 1e4 < re < 1.2e5 and 0.7 < pr < 120 and length > 60 * diameter
    return _predict(conv_internal.turbulent_Colburn(max(re, 0.0), pr), holds)


def edwards(re: float, pr: float, diameter: float, length: float) -> Prediction:
    """The mean over a laminar entrance with the wall at one temperature. For Re < 2300."""
    graetz = diameter / length * max(re, 0.0) * pr
    return _predict(3.66 + 0.065 * graetz / (1 + 0.04 * graetz ** (2 / 3)), 0 < re < 2300)


def dittus_boelter(re: float, pr: float, diameter: float, length: float) -> Prediction:
    """Turbulent flow that is heated: 0.023 Re^0.8 Pr^0.4. For Re ≥ 1e4, 0.6 ≤ Pr ≤ 160 and L/D ≥ 10."""
    holds = re >= 1e4 and 0.6 <= pr <= 160 and length >= 10 * diameter
    return _predict(conv_internal.turbulent_Dittus_Boelter(max(re, 0.0), pr), holds)


def predictions(re: float, pr: float, diameter: float, length: float) -> dict[str, Prediction]:
    """Every correlation, by the name of its function."""
    return {f.__name__: f(re, pr, diameter, length) for f in (gnielinski, hausen, colburn, edwards, dittus_boelter)}


def _entrance(diameter: float, length: float) -> float:
    return 1 + (diameter / length) ** (2 / 3)


def _predict(value: float, holds: bool) -> Prediction:
    return Prediction(float(value), bool(holds)) if 0 < value < math.inf else Prediction(None, False)
