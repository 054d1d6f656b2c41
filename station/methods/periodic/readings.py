"""The periodic method's result in the station's terms: readings, the bank's summary, and plots."""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from ....estimators import correlations
from ....estimators.periodic.bank import Bank, BankView, PeriodicSettings
from ....estimators.periodic.result import BankResult, TubeResult, uniformity, variation
from ....estimators.periodic.sections import Multiport, hydraulic_diameter
from ....stream.results import Figure, Plot, Series
from ...measurement import Measurement, Reading
from ..curves import curve

_MOST_POINTS = 200
_POSITION = "Distance from the upstream electrode, mm"


def describe(bank: Bank, view: BankView, options: PeriodicSettings, found: BankResult) -> Measurement:
    """A result as readings to be judged."""
    readings = tuple(
        Reading(t.name, t.h, t.flow, t.capacity_rate, t.gain, t.problem, t.blocked, _details(bank, view, t))
        for t in found.tubes
    )
    return Measurement(
        readings,
        _summary(bank, options, found),
        found.warnings,
        found.window_s,
        not bank.boiling,
        found.curves.maps if found.curves else dict,
        lambda: tuple(_plots(bank, view, found)),
    )


def _numbers(bank: Bank, tube: TubeResult) -> tuple[float | None, float | None]:
    """A tube's Reynolds and Nusselt numbers."""
    if not bank.fluid or not tube.h:
        return None, None
    diameter = hydraulic_diameter(bank.section)
    nusselt = correlations.nusselt(tube.h.value, diameter, bank.fluid.conductivity)
    if not tube.flow:
        return None, nusselt
    return correlations.reynolds(tube.flow.value, bank.section.flow_area, diameter, bank.fluid.viscosity), nusselt


def _predictions(bank: Bank, view: BankView, reynolds: float) -> dict[str, correlations.Prediction]:
    prandtl = bank.fluid.prandtl if bank.fluid else math.nan
    return correlations.predictions(
        reynolds, prandtl, hydraulic_diameter(bank.section), view.starts_at + view.length / 2
    )


def _total(budget: Mapping[str, float]) -> float:
    return math.hypot(*budget.values())


def _details(bank: Bank, view: BankView, tube: TubeResult) -> dict[str, Figure]:
    if tube.problem:
        return {}
    details: dict[str, Figure] = {
        "model_fits": tube.fits,
        "reduced_chi_square": tube.chi_square,
        "misfit": tube.misfit,
        "gain_std": tube.gain.std if tube.gain else None,
        "h_rig_std_w_m2k": _total(tube.h_budget),
    }
    if rate := tube.capacity_rate:
        details |= {"capacity_rate_w_k": rate.value, "capacity_rate_std_w_k": rate.std}
        details["flow_model"] = "developed" if tube.entrance_length is None else "developing"
    if tube.flow and bank.fluid:
        details["flow_rig_std_kg_s"] = _total(tube.rate_budget) / bank.fluid.heat_capacity
    if tube.entrance_length is not None:
        details["entrance_length_mm"] = tube.entrance_length * 1e3
    if place := tube.step_at:
        name = "dry_out" if tube.dry_out else "h_step"
        details |= {f"{name}_mm": place.value * 1e3, f"{name}_std_mm": place.std * 1e3, "h_step_ratio": tube.step_ratio}
    reynolds, nusselt = _numbers(bank, tube)
    details |= {"reynolds": reynolds, "nusselt": nusselt}
    for name, prediction in _predictions(bank, view, reynolds).items() if reynolds else ():
        details |= {f"nusselt_{name}": prediction.nusselt, f"{name}_in_range": prediction.in_range}
    return details


def _summary(bank: Bank, options: PeriodicSettings, found: BankResult) -> dict[str, Figure]:
    offset, common = found.clock_offset_s, found.common_gain
    summary: dict[str, Figure] = {
        "regime": found.regime,
        "frequency_hz": found.frequency_hz,
        "clock_offset_s": offset.value if offset else options.clock_offset_s,
        "clock_offset_std_s": offset.std if offset else None,
        "clock_offset_source": "estimated" if options.clock_offset_s is None else "rig",
        "common_gain": common.value if common else None,
        "noise_k": found.noise_k,
        "prandtl": bank.fluid.prandtl if bank.fluid else None,
    }
    if isinstance(bank.section, Multiport) and found.regime:
        summary["wall_model"] = "cell" if found.two_dimensional else "slab"
    hs = [(tube.h.value, tube.h_budget) for tube in found.tubes if tube.h]
    rates = [(tube.capacity_rate.value, tube.rate_budget) for tube in found.tubes if tube.capacity_rate]
    flows = [tube.flow.value for tube in found.tubes if tube.flow]
    summary["h_median_w_m2k"] = float(np.median([h for h, _ in hs])) if hs else None
    summary["flow_median_kg_s"] = float(np.median(flows)) if flows else None
    summary["flow_total_kg_s"] = sum(flows) if len(flows) == len(found.tubes) else None
    flowing = not all(tube.blocked for tube in found.tubes if tube.h)
    for name, pairs in (("h", hs), ("flow", rates if flowing else [])):
        values = np.array([value for value, _ in pairs])
        summary[f"{name}_variation"] = variation(values) if len(values) > 1 else None
        summary[f"{name}_uniformity"] = uniformity(values) if len(values) > 1 else None
        for source in pairs[0][1] if pairs else ():
            shares = [budget[source] / value for value, budget in pairs]
            summary[f"{name}_budget_{source}"] = float(np.median(shares))
    return summary


def _plots(bank: Bank, view: BankView, found: BankResult) -> Iterator[Plot]:
    if not (curves := found.curves):
        return
    times, measured, fitted = curves.in_time()
    some = slice(None, None, math.ceil(len(times) / _MOST_POINTS))
    places = curves.positions * 1e3
    pairs = (
        ("Wall temperature in time", "Time, s", "Rise, K", times[some], measured[:, some], fitted[:, some]),
        ("Response along the tube", _POSITION, "Response, K rms", places, *curves.along()),
        ("h along the tube", _POSITION, "h, W/m²K", places, curves.h_local, curves.h_fitted()),
    )
    numbers = {tube.name: _numbers(bank, tube) for tube in found.tubes if not tube.blocked}
    points = {name: (re, nu) for name, (re, nu) in numbers.items() if re and nu}
    lines = _correlations(bank, view, [re for re, _ in points.values()]) if points else ()
    if points:
        reynolds, nusselt = np.array(list(points.values())).T
        everyone = curve("Measured", reynolds, nusselt, "points")
        yield Plot("Nu against Re", "Re", "Nu", (everyone, *lines), axes="log")
    for number, tube in enumerate(found.tubes):
        if tube.problem:
            continue
        for title, x_label, y_label, x, data, model in pairs:
            both = curve("Measured", x, data[number], "points"), curve("Fitted", x, model[number])
            yield Plot(title, x_label, y_label, both, tube.name)
        if point := points.get(tube.name):
            own = Series("Measured", point[:1], point[1:], "points")
            yield Plot("Nu against Re", "Re", "Nu", (own, *lines), tube.name, "log")


def _correlations(bank: Bank, view: BankView, measured: list[float]) -> tuple[Series, ...]:
    """Each correlation around the measured Reynolds numbers, within its own range only."""
    numbers = np.geomspace(min(measured) / 3, max(measured) * 3, 24)
    table = [_predictions(bank, view, number) for number in numbers.tolist()]
    lines = []
    for name in table[0]:
        values = np.array([row[name].nusselt if row[name].in_range else math.nan for row in table])
        if (holds := np.isfinite(values)).sum() > 1:
            lines.append(curve(name.replace("_", "-").title(), numbers[holds], values[holds], "dashed"))
    return tuple(lines)
