"""The Wilson study: each operating point's heat balance, and the regression across them."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Literal

import numpy as np

from .....estimators.exchanger.balance import Arrangement, Exchanger, Side
from .....estimators.exchanger.rating import Demands, Rating, balanced, doubts, groups_of, rate
from .....estimators.exchanger.wilson import Coefficient, fit_nusselt, fit_resistances
from .....estimators.inputs import Array
from .....stream.errors import InputError
from .....stream.results import Plot
from ....rig import load_rig
from ....rig.specimen import FluidTable
from ..method import ExchangerMethod
from ..properties import fluid_at
from .columns import FLOWS, GROUPS, SIGNALS, Runs
from .plots import WIDE_SCATTER, nusselt_law, nusselt_plots, resistance_law, resistance_plots

Exponent = float | Literal["free"] | None
"""None is the fit's own default."""
Figures = dict[str, float | None]

_TURBULENT = 0.8
_SAME_FLOW = 0.2
_SAME_TEMPERATURE_K = 2.0  # the h of water changes by about 1% a kelvin


@dataclass(frozen=True)
class WilsonStudy:
    """Each row's figures by its line, and the fit: `law` is None, with the reason in `warnings`, if there is none.

    `units` are those in which the law takes its quantities.
    """

    runs: Mapping[int, Figures]
    warnings: tuple[str, ...] = ()
    law: str | None = None
    units: Mapping[str, str] = field(default_factory=dict)
    coefficients: Mapping[str, Coefficient] = field(default_factory=dict)
    operating_points: int | None = None
    scatter: float | None = None
    plots: tuple[Plot, ...] = ()


def study(runs: Runs, exponent: Exponent, rig: Path | None, arrangement: Arrangement) -> WilsonStudy:
    """Fit the law that the table allows. Without a rig, both streams are water."""
    if "hot_in" in runs.values:
        found = _from_temperatures(runs, exponent, rig, arrangement)
    elif rig or arrangement == "parallel":
        raise InputError(f"--rig and --parallel serve a heat balance, and {runs.path} lacks its four temperatures")
    elif "nu" in runs.values:
        groups = np.column_stack([runs.values[role] for role in GROUPS])
        keys = ("reynolds", "prandtl", "nusselt")
        figures: dict[int, Figures] = {
            line: dict(zip(keys, row, strict=True)) for line, row in zip(runs.lines, groups.tolist(), strict=True)
        }
        found = _with_nusselt_fit(WilsonStudy(figures), groups, exponent)
    else:
        found = _from_conductances(runs, exponent)
    if found.scatter and found.scatter > WIDE_SCATTER:
        scatter = f"the points scatter by {found.scatter:.0%} about the fit; check the runs, or the exponent"
        return replace(found, warnings=(*found.warnings, scatter))
    return found


def _from_conductances(runs: Runs, exponent: Exponent) -> WilsonStudy:
    symbol = "ua" if "ua" in runs.values else "u"
    units = {role: column.unit_text for role, column in runs.columns.items()}
    figures: dict[int, Figures] = {
        line: {_key(role, units[role]): float(values[i]) for role, values in runs.values.items()}
        for i, line in enumerate(runs.lines)
    }
    absent = tuple(f"there is no column for {role}, so it is taken as constant" for role in FLOWS if role not in units)
    return _with_resistance_fit(WilsonStudy(figures, absent, units=units), runs.lines, runs.values, symbol, exponent)


def _from_temperatures(runs: Runs, exponent: Exponent, rig: Path | None, arrangement: Arrangement) -> WilsonStudy:
    if rig:
        loaded = load_rig(rig)
        if not isinstance(method := loaded.method, ExchangerMethod):
            raise InputError(f'{rig}: --rig needs kind = "exchanger" under [method], not "{method.kind}"')
        exchanger, demands, rating_of = method.exchanger(loaded), method.demands(), partial(rate, errors=np.zeros(6))
        exponent = exponent or method.exponent
    else:
        water = Side(partial(fluid_at, FluidTable(name="water")))
        exchanger, demands, rating_of = Exchanger(water, water, 1.0, arrangement=arrangement), Demands(), balanced
    ratings: dict[int, Rating] = {}
    for i, line in enumerate(runs.lines):
        try:
            ratings[line] = rating_of(exchanger, _signals(runs, i, exchanger), demands=demands)
        except InputError as error:
            cure = "" if rig else " (without --rig, both streams are taken as liquid water)"
            raise InputError(f"{runs.path}, line {line}: {error}{cure}") from error

    notes = [f"line {line} is left out: {r.problem}" for line, r in ratings.items() if r.problem]
    notes += [f"line {line}: {doubt}" for line, rating in ratings.items() for doubt in doubts(exchanger, rating)]
    unchecked: Figures = {} if set(FLOWS) <= runs.values.keys() else {"imbalance": None}
    found = WilsonStudy({line: _figures(r, bool(rig)) | unchecked for line, r in ratings.items()}, tuple(notes))
    if absent := [role for role in FLOWS if role not in runs.values]:
        inferred = f"there is no column for {absent[0]}, so it is taken as constant, and the heat balance is unchecked"
        implied = [getattr(rating, absent[0].removesuffix("_flow")).flow for rating in ratings.values()]
        if (spread := max(implied) / min(implied) - 1) > _SAME_FLOW:
            inferred += f"; the temperatures imply that it varies by {spread:.0%}, so check them"
        found = replace(found, warnings=(*found.warnings, inferred))
    good = {line: rating for line, rating in ratings.items() if not rating.problem}
    if getattr(exchanger, exchanger.unknown).diameter:
        return _with_nusselt_fit(found, groups_of(good.values()), exponent)
    table = np.array([(r.hot.flow, r.cold.flow, r.balance.conductance) for r in good.values()]).reshape(-1, 3)
    means = np.array([(r.hot.mean, r.cold.mean) for r in good.values()])
    if good and (span := float(np.ptp(means, axis=0).max())) > _SAME_TEMPERATURE_K:
        unlike = (
            f"a stream's mean temperature differs by {span:.1f} K between runs. This fit takes the fluids' properties "
            "as constant, so the sides' shares may be off by more than their intervals; a --rig that gives the "
            "unknown side's size fits Nu instead"
        )
        found = replace(found, warnings=(*found.warnings, unlike))
    values = {role: column for role, column in zip((*FLOWS, "ua"), table.T, strict=True) if role not in absent}
    found = replace(found, units={role: "w_k" if role == "ua" else "kg_s" for role in values})
    return _with_resistance_fit(found, tuple(good), values, "ua", exponent)


def _signals(runs: Runs, row: int, exchanger: Exchanger) -> Array:
    """A run's signals in SI units. A volume flow is weighed at its inlet; a flow not given is the one that balances."""
    signals = {role: float(values[row]) for role, values in runs.values.items()}
    heats = {}
    for name, side in (("hot", exchanger.hot), ("cold", exchanger.cold)):
        inlet, outlet, column = signals[f"{name}_in"], signals[f"{name}_out"], runs.columns.get(f"{name}_flow")
        if column and column.unit and column.unit.suffix == "m3_s":
            signals[f"{name}_flow"] *= side.fluid(inlet).density
        heats[f"{name}_flow"] = side.fluid((inlet + outlet) / 2).heat_capacity * max(abs(outlet - inlet), 1e-6)
    for given, other in (FLOWS, FLOWS[::-1]):
        if other not in signals:
            signals[other] = signals[given] * heats[given] / heats[other]
    return np.array([signals[role] for role in SIGNALS])


def _figures(rating: Rating, rated: bool) -> Figures:
    balance = rating.balance
    figures = {
        "hot_flow_kg_s": rating.hot.flow,
        "cold_flow_kg_s": rating.cold.flow,
        "hot_heat_w": balance.hot_heat,
        "cold_heat_w": balance.cold_heat,
        "imbalance": balance.imbalance,
        "log_mean_k": balance.log_mean,
        "ua_w_k": balance.conductance if rating.overall or not rating.problem else None,
    }
    of_the_side = {
        "u_w_m2k": rating.overall.value if rating.overall else None,
        "h_w_m2k": rating.h.value if rating.h else None,
        "h_std_w_m2k": rating.h.std if rating.h else None,
        "reynolds": rating.reynolds,
        "prandtl": rating.prandtl,
        "nusselt": rating.nusselt,
    }
    return figures | of_the_side if rated else figures


def _with_nusselt_fit(found: WilsonStudy, groups: Array, exponent: Exponent) -> WilsonStudy:
    try:
        fit = fit_nusselt(groups[:, 0], groups[:, 1], groups[:, 2], None if exponent == "free" else exponent)
    except ValueError as error:
        return replace(found, warnings=(*found.warnings, f"no Wilson plot: {error}"))
    return replace(
        found,
        law=nusselt_law(fit),
        coefficients={"c": fit.factor, "n": fit.exponent},
        operating_points=fit.points,
        scatter=fit.scatter,
        plots=nusselt_plots(groups, fit),
    )


def _with_resistance_fit(
    found: WilsonStudy, lines: tuple[int, ...], values: Mapping[str, Array], symbol: str, exponent: Exponent
) -> WilsonStudy:
    flows = {role.removesuffix("_flow"): values[role] for role in FLOWS if role in values}
    try:
        fit = fit_resistances(flows, values[symbol], None if exponent == "free" else exponent or _TURBULENT)
    except ValueError as error:
        return replace(found, warnings=(*found.warnings, f"no Wilson plot: {error}"))
    warnings, runs = list(found.warnings), {line: dict(figures) for line, figures in found.runs.items()}
    for side, term in fit.terms.items():
        if term.low <= 0:
            warnings.append(f"the {side} side's term may be 0, so its h is not given; add operating points")
        own = dict(zip(lines, (flows[side] ** fit.exponent.value / term.value).tolist(), strict=True))
        key = _key(f"{side}_{symbol.replace('u', 'h')}", found.units[symbol])
        for line, figures in runs.items():
            figures[key] = own.get(line) if term.low > 0 else None
    if fit.rest.high < 0:
        warnings.append("the rest of the resistance comes out negative, so the exponent does not suit these data")
    return replace(
        found,
        runs=runs,
        warnings=tuple(warnings),
        law=resistance_law(fit, symbol.upper()),
        coefficients={"rest": fit.rest, **fit.terms, "n": fit.exponent},
        operating_points=fit.points,
        scatter=fit.scatter,
        plots=resistance_plots(flows, values[symbol], fit, found.units, symbol),
    )


def _key(name: str, unit: str) -> str:
    return f"{name}_{unit}" if unit else name
