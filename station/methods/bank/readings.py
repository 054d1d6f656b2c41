"""A fit of the bank model in the station's terms: readings, the bank's summary, and the plots that methods share."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ....estimators import correlations
from ....estimators.bank.geometry import Bank
from ....estimators.bank.hypotheses import Finding
from ....estimators.bank.result import TubeResult, uniformity, variation
from ....estimators.bank.sections import hydraulic_diameter
from ....estimators.inputs import Array
from ....stream.results import Figure, Plot, Series
from ...measurement import Reading
from ..curves import curve

if TYPE_CHECKING:
    from ....estimators.placing.core import Placement

_MOST_POINTS = 200


class Comparison(NamedTuple):
    """Measured against fitted, each as [tube, point] over `x`."""

    title: str
    x_label: str
    y_label: str
    x: Array
    measured: Array
    fitted: Array


def in_time(times: Array, measured: Array, fitted: Array) -> Comparison:
    """The walls' histories, thinned to what a plot can show."""
    some = slice(None, None, math.ceil(len(times) / _MOST_POINTS))
    return Comparison("Wall temperature in time", "Time, s", "Rise, K", times[some], measured[:, some], fitted[:, some])


def readings_of(bank: Bank, tubes: Sequence[TubeResult], middle: float) -> tuple[Reading, ...]:
    """The tubes as readings to be judged. The correlations are taken at `middle`, in metres along the tube."""
    return tuple(
        Reading(
            name=tube.name,
            h=tube.h,
            flow=tube.flow,
            capacity_rate=tube.capacity_rate,
            gain=tube.gain,
            problem=tube.problem,
            blocked=tube.blocked,
            details=_details(bank, middle, tube),
            doubt=None if tube.reliable or tube.problem else _doubt(tube),
            group=tube.pass_number,
        )
        for tube in tubes
    )


def summary_of(bank: Bank, tubes: Sequence[TubeResult], findings: Sequence[Finding]) -> dict[str, Figure]:
    """Medians, spreads and budgets over the tubes, and how each hypothesis fared."""
    hs = [(tube.h.value, tube.h_budget) for tube in tubes if tube.h]
    rates = [(tube.capacity_rate.value, tube.rate_budget) for tube in tubes if tube.capacity_rate]
    flows = [tube.flow.value for tube in tubes if tube.flow]
    first_pass = [tube.flow for tube in tubes if tube.pass_number == 0]
    summary: dict[str, Figure] = {
        "prandtl": bank.fluid.prandtl if bank.fluid else None,
        "h_median_w_m2k": float(np.median([h for h, _ in hs])) if hs else None,
        "flow_median_kg_s": float(np.median(flows)) if flows else None,
        "flow_total_kg_s": sum(flow.value for flow in first_pass if flow) if all(first_pass) else None,
    }
    flowing = not all(tube.blocked for tube in tubes if tube.capacity_rate)
    for name, pairs in (("h", hs), ("flow", rates if flowing else [])):
        values = np.array([value for value, _ in pairs])
        summary[f"{name}_variation"] = variation(values) if len(values) > 1 else None
        summary[f"{name}_uniformity"] = uniformity(values) if len(values) > 1 else None
        budgeted = [(value, budget) for value, budget in pairs if budget]
        for source in budgeted[0][1] if budgeted else ():
            summary[f"{name}_budget_{source}"] = float(np.median([each[source] / value for value, each in budgeted]))
    for finding in sorted(findings, key=lambda finding: bool(finding.kept)):
        summary[f"hypothesis_{finding.name}"] = _verdict_on(finding, [tube.name for tube in tubes])
    return summary


def placement_summary(placement: "Placement | None") -> dict[str, Figure]:
    """Where a core was found, against its nominal corners. Its corners are a JSON text, as `[core]` lists them."""
    if placement is None:
        return {}
    rows, columns = placement.shift_px
    return {
        "shift_rows_px": rows,
        "shift_columns_px": columns,
        "turn_deg": placement.turn_deg,
        "lens_distortion": placement.distortion,
        "found_corners_px": str(np.round(placement.corners, 1).tolist()),
    }


def plots_of(bank: Bank, tubes: Sequence[TubeResult], middle: float, pairs: Sequence[Comparison]) -> Iterator[Plot]:
    """Nu against Re for the bank, and for each tube that and every comparison."""
    numbers = {tube.name: _numbers(bank, tube) for tube in tubes if not tube.blocked}
    points = {name: (re, nu) for name, (re, nu) in numbers.items() if re and nu}
    lines = _correlations(bank, middle, [re for re, _ in points.values()]) if points else ()
    if points:
        reynolds, nusselt = np.array(list(points.values())).T
        everyone = curve("Measured", reynolds, nusselt, "points")
        yield Plot("Nu against Re", "Re", "Nu", (everyone, *lines), axes="log")
    for number, tube in enumerate(tubes):
        if tube.problem:
            continue
        for pair in pairs:
            both = (
                curve("Measured", pair.x, pair.measured[number], "points"),
                curve("Fitted", pair.x, pair.fitted[number]),
            )
            yield Plot(pair.title, pair.x_label, pair.y_label, both, tube.name)
        if point := points.get(tube.name):
            own = Series("Measured", point[:1], point[1:], "points")
            yield Plot("Nu against Re", "Re", "Nu", (own, *lines), tube.name, "log")


def _doubt(tube: TubeResult) -> str:
    if tube.changed:
        return f"{tube.name} cannot pass, as it changed within the window"
    whom = "its neighbour, to which fins join it" if tube.fits else "it"
    return f"{tube.name} cannot pass, as no model fits {whom}"


def _verdict_on(finding: Finding, names: Sequence[str]) -> str:
    def listed(tubes: Sequence[int]) -> str:
        return "all tubes" if len(tubes) == len(names) else ", ".join(names[tube] for tube in tubes)

    outcome = f"kept for {listed(finding.kept)}" if finding.kept else f"rejected for {listed(finding.tried)}"
    return f"{outcome}: χ² falls by {finding.fall:.1f}, log odds {finding.log_odds:.1f}"


def _numbers(bank: Bank, tube: TubeResult) -> tuple[float | None, float | None]:
    """A tube's Reynolds and Nusselt numbers."""
    if not (fluid := bank.fluid):
        return None, None
    diameter = hydraulic_diameter(bank.section)
    reynolds = tube.flow and correlations.reynolds(tube.flow.value, bank.section.flow_area, diameter, fluid.viscosity)
    return reynolds, tube.h and correlations.nusselt(tube.h.value, diameter, fluid.conductivity)


def _predictions(bank: Bank, middle: float, reynolds: float) -> dict[str, correlations.Prediction]:
    prandtl = bank.fluid.prandtl if bank.fluid else math.nan
    return correlations.predictions(reynolds, prandtl, hydraulic_diameter(bank.section), middle)


def _total(budget: Mapping[str, float]) -> float:
    return math.hypot(*budget.values())


def _details(bank: Bank, middle: float, tube: TubeResult) -> dict[str, Figure]:
    if tube.problem:
        return {}
    details: dict[str, Figure] = {
        "model_fits": tube.fits,
        "reduced_chi_square": tube.chi_square,
        "misfit": tube.misfit,
        "gain_std": tube.gain.std if tube.gain else None,
        "h_rig_std_w_m2k": _total(tube.h_budget),
    }
    if tube.changed:
        details["changed_in_window"] = True
    if rate := tube.capacity_rate:
        details |= {"capacity_rate_w_k": rate.value, "capacity_rate_std_w_k": rate.std, "flow_model": tube.flow_model}
    if tube.flow and bank.fluid:
        details["flow_rig_std_kg_s"] = _total(tube.rate_budget) / bank.fluid.heat_capacity
    if tube.entrance_length is not None:
        details["entrance_length_mm"] = tube.entrance_length * 1e3
    if place := tube.step_at:
        name = "dry_out" if tube.dry_out else "h_step"
        details |= {f"{name}_mm": place.value * 1e3, f"{name}_std_mm": place.std * 1e3, "h_step_ratio": tube.step_ratio}
    reynolds, nusselt = _numbers(bank, tube)
    details |= {"reynolds": reynolds, "nusselt": nusselt}
    for name, prediction in _predictions(bank, middle, reynolds).items() if reynolds else ():
        details |= {f"nusselt_{name}": prediction.nusselt, f"{name}_in_range": prediction.in_range}
    return details


def _correlations(bank: Bank, middle: float, measured: list[float]) -> tuple[Series, ...]:
    """Each correlation around the measured Reynolds numbers, within its own range only."""
    numbers = np.geomspace(min(measured) / 3, max(measured) * 3, 24)
    table = [_predictions(bank, middle, number) for number in numbers.tolist()]
    lines = []
    for name in table[0]:
        values = np.array([row[name].nusselt if row[name].in_range else math.nan for row in table])
        if (holds := np.isfinite(values)).sum() > 1:
            lines.append(curve(name.replace("_", "-").title(), numbers[holds], values[holds], "dashed"))
    return tuple(lines)
