"""Wilson plots, for the dashboard and for `tubewatch wilson`."""

from collections.abc import Mapping

import numpy as np

from .....estimators.exchanger.wilson import NusseltFit, ResistanceFit
from .....estimators.inputs import Array
from .....stream.results import Plot
from ...curves import curve

WIDE_SCATTER = 0.05
"""Of the points about a fit, as a share: more calls for a warning."""
_CAPITALS = {"l": "L", "ml": "mL", "w": "W", "kw": "kW", "k": "K", "m2k": "m2K"}


def unit_label(unit: str) -> str:
    """A unit as keys spell it, for people.

    >>> unit_label("kw_k")
    'kW/K'
    """
    first, *below = (_CAPITALS.get(word, word) for word in unit.split("_"))
    return f"{first}/{' '.join(below)}" if below else first


def nusselt_law(fit: NusseltFit) -> str:
    """The fit as an equation."""
    return f"Nu = {fit.factor.value:.4g} Re^{fit.exponent.value:.4g} Pr^(1/3)"


def resistance_law(fit: ResistanceFit, symbol: str) -> str:
    """The fit as an equation for 1/`symbol`."""
    terms = "".join(f" + {term.value:.6g} {side}^-{fit.exponent.value:.4g}" for side, term in fit.terms.items())
    return f"1/{symbol} = {fit.rest.value:.5g}{terms}"


def nusselt_plots(groups: Array, fit: NusseltFit | None, strays: Array | None = None) -> tuple[Plot, ...]:
    """The log-log plot of Nu / Pr^(1/3) against Re.

    `groups` has a row of Re, Pr and Nu for each operating point, and `strays` for each that the fit left out.
    """
    reynolds = groups[:, 0]
    series = [
        curve(name, rows[:, 0], rows[:, 2] / np.cbrt(rows[:, 1]), "points")
        for name, rows in (("Operating points", groups), ("Left out", strays))
        if rows is not None and len(rows)
    ]
    if fit:
        line = np.geomspace(reynolds.min() / 1.1, reynolds.max() * 1.1, 2)
        series.append(curve(nusselt_law(fit), line, fit.factor.value * line**fit.exponent.value))
    return (Plot("Wilson plot", "Re", "Nu / Pr^(1/3)", tuple(series), axes="log"),)


def resistance_plots(
    flows: Mapping[str, Array], conductances: Array, fit: ResistanceFit, units: Mapping[str, str], symbol: str
) -> tuple[Plot, ...]:
    """One plot for each side, with the other side's fitted resistance taken out so that one line remains.

    `units` has those of `hot_flow`, `cold_flow` and `symbol`, which is `ua` or `u`.
    """
    n = fit.exponent.value
    plots = []
    for side, term in fit.terms.items():
        others = [name for name in fit.terms if name != side]
        rest = 1 / conductances - sum(fit.terms[name].value * flows[name] ** -n for name in others)
        x = flows[side] ** -n
        line = np.array([0.0, x.max() * 1.05])
        series = curve("Measured", x, rest, "points"), curve("Fit", line, fit.rest.value + term.value * line)
        x_label = f"({side} flow{_in(units[f'{side}_flow'])})^-{n:.3g}"
        y_label = f"1/({symbol.upper()}{_in(units[symbol])}){''.join(f', less the {name} side' for name in others)}"
        plots.append(Plot(f"Wilson plot of the {side} side", x_label, y_label, series))
    return tuple(plots)


def _in(unit: str) -> str:
    return f" in {unit_label(unit)}" if unit else ""
