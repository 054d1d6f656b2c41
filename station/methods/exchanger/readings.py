"""The exchanger method's result as a reading, a summary, a map and plots."""

import math
from collections.abc import Mapping
from functools import partial

import numpy as np

from ....estimators.exchanger.estimator import ExchangerResult, ExchangerSettings
from ....estimators.exchanger.rating import Rating, budget, doubts, groups_of
from ....estimators.inputs import Array, Region
from ....stream.calibration import ZERO_CELSIUS_K
from ....stream.results import Figure, Plot
from ...measurement import Measurement, Reading
from ..curves import curve
from .wilson.plots import WIDE_SCATTER, nusselt_plots


def describe(settings: ExchangerSettings, tolerances: Mapping[str, float], result: ExchangerResult) -> Measurement:
    """Convert the estimator's result to a `Measurement`. Missing values are None."""
    rating, fit = result.rating, result.fit
    shares = budget(settings.exchanger, rating, tolerances) if rating else {}
    summary = _summary(result) | {f"h_budget_{source}": share for source, share in shares.items()}
    warnings = [result.problem] if result.problem else []
    warnings += doubts(settings.exchanger, rating) if rating else []
    if result.fit_problem:
        warnings.append(f"no Wilson plot yet: {result.fit_problem}")
    if result.strays:
        count = f"{len(result.strays)} of {len(result.strays) + len(result.points)} operating points"
        warnings.append(f"the Wilson fit leaves out {count}, as far off the others' law; has the surface changed?")
    if fit and fit.scatter > WIDE_SCATTER:
        warnings.append(f"the points scatter by {fit.scatter:.0%} about the Wilson plot; has the surface changed?")

    reading = Reading("exchanger", problem=result.problem)
    if rating and rating.h:
        details = {key: summary[key] for key in ("u_w_m2k", "reynolds", "nusselt")}
        details["h_budget_w_m2k"] = rating.h.value * math.hypot(*shares.values())
        reading = Reading("exchanger", rating.h, details=details)
    maps, plots = partial(_maps, settings, result), partial(_plots, settings, result)
    return Measurement((reading,), summary, tuple(warnings), result.window_s, maps=maps, plots=plots)


def _summary(result: ExchangerResult) -> dict[str, Figure]:
    rating, fit = result.rating, result.fit
    balance, overall = (rating.balance, rating.overall) if rating else (None, None)
    celsius = [None if math.isnan(kelvin) else float(kelvin) - ZERO_CELSIUS_K for kelvin in result.signals]
    figures: dict[str, Figure] = {
        "steady": rating is not None,
        "hot_in_c": celsius[0],
        "hot_out_c": celsius[1],
        "cold_in_c": celsius[3],
        "cold_out_c": celsius[4],
        "hot_flow_kg_s": rating.hot.flow if rating else None,
        "cold_flow_kg_s": rating.cold.flow if rating else None,
        "hot_heat_w": balance.hot_heat if balance else None,
        "cold_heat_w": balance.cold_heat if balance else None,
        "imbalance": balance.imbalance if balance else None,
        "log_mean_k": balance.log_mean if balance else None,
        "ua_w_k": balance.conductance if balance and overall else None,
        "u_w_m2k": overall.value if overall else None,
        "u_std_w_m2k": overall.std if overall else None,
        "known_h_w_m2k": rating.known_h if rating else None,
        "reynolds": rating.reynolds if rating else None,
        "prandtl": rating.prandtl if rating else None,
        "nusselt": rating.nusselt if rating else None,
        "operating_points": len(result.points),
    }
    for name, found in (("c", fit and fit.factor), ("n", fit and fit.exponent)):
        values = (found.value, found.low, found.high) if found else (None,) * 3
        figures |= dict(zip((f"wilson_{name}", f"wilson_{name}_low", f"wilson_{name}_high"), values, strict=True))
    return figures


def _maps(settings: ExchangerSettings, result: ExchangerResult) -> dict[str, Array]:
    """The unknown side's h is a mean, so it is painted evenly over the box that its regions span."""
    if result.picture is None:
        return {}
    h = np.full(result.picture.values.shape, np.nan)
    if result.rating and result.rating.h:
        own = settings.sources[:2] if settings.exchanger.unknown == "hot" else settings.sources[3:5]
        regions = [source for source in own if isinstance(source, Region)]
        rows, columns = [edge for r in regions for edge in r.rows], [edge for r in regions for edge in r.columns]
        box = np.s_[min(rows) : max(rows), min(columns) : max(columns)] if len(regions) == 2 else np.s_[:, :]
        h[box] = result.rating.h.value
    return {"h_w_m2k": h}


def _plots(settings: ExchangerSettings, result: ExchangerResult) -> tuple[Plot, ...]:
    groups = groups_of(result.points)
    plots = nusselt_plots(groups, result.fit, groups_of(result.strays)) if np.isfinite(groups).any(0).all() else ()
    return (*plots, _profiles(settings, result.rating)) if result.rating and result.rating.overall else plots


def _profiles(settings: ExchangerSettings, rating: Rating) -> Plot:
    """Temperature profiles of both streams. With a uniform U their difference is exponential along the exchanger."""
    hot, cold = rating.hot, rating.cold
    ends = (cold.outlet, cold.inlet) if settings.exchanger.arrangement == "counter" else (cold.inlet, cold.outlet)
    place = np.linspace(0, 1, 41)
    growth = math.log((hot.outlet - ends[1]) / (hot.inlet - ends[0]))
    passed = np.expm1(growth * place) / math.expm1(growth) if growth else place
    series = tuple(
        curve(name, 100 * place, first + (last - first) * passed - ZERO_CELSIUS_K)
        for name, (first, last) in (("Hot stream", (hot.inlet, hot.outlet)), ("Cold stream", ends))
    )
    return Plot("Temperatures, if U is even", "Area from the hot inlet, %", "Temperature, °C", series)
