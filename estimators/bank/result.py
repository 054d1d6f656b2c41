"""What a fit of the bank model finds for each tube, whichever method drove it."""

import contextlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from ..inputs import Array, UnusableError
from ..value import Value
from .fit import FitState
from .parameters import Column, Tie
from .uncertainty import Uncertainty

FlowModel = Literal["laminar", "developed", "developing"]
"""Resolved laminar ports, or a lump whose h is constant or falls along an entrance."""
UNCONVERGED = "the fit did not converge"
_LEAST_STEP = 0.05  # of log h; a smaller one only mends the model
_DRY_OUT_RATIO = 0.7
"""A fall of h to less than this share, in a fluid that may boil, is a dry-out."""
_WIDEST = 0.4
"""The relative uncertainty past which a value says nothing, unless it is a flow that is surely slow."""


@dataclass(frozen=True)
class TubeResult:
    """One tube, in SI units. With a `problem` nothing else is known.

    `h` is the mean over the view, `capacity_rate` is ṁc, and `gain` is against the bank's. `chi_square` is per degree
    of freedom, and `misfit` is what the fit leaves beyond noise, as a fraction of the signal. A tube is `reliable` if
    the model `fits` it and the tubes that fins join it to, and it has not `changed` within the window.
    Positions are from the upstream electrode or the inlet.
    The budgets give the standard uncertainty that each of the rig's tolerances adds.
    """

    name: str
    h: Value | None = None
    flow: Value | None = None
    capacity_rate: Value | None = None
    gain: Value | None = None
    blocked: bool = False
    fits: bool = False
    chi_square: float | None = None
    misfit: float | None = None
    entrance_length: float | None = None
    step_at: Value | None = None
    step_ratio: float | None = None
    dry_out: bool = False
    h_budget: Mapping[str, float] = field(default_factory=dict)
    rate_budget: Mapping[str, float] = field(default_factory=dict)
    problem: str | None = None
    flow_model: FlowModel | None = None
    reliable: bool = False
    pass_number: int = 0
    changed: bool = False


@contextlib.contextmanager
def solvable() -> Iterator[None]:
    """Turns a singular system into the reason why there is no result."""
    try:
        with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
            yield
    except np.linalg.LinAlgError as error:
        raise UnusableError(f"the fit's equations are singular ({error}): these data do not determine it") from error


def variation(values: Array) -> float:
    """The coefficient of variation: the standard deviation over the mean.

    >>> variation(np.array([1.0, 3.0]))
    0.5
    """
    return float(np.std(values) / np.mean(values))


def uniformity(values: Array) -> float:
    """1 - Σ|x - mean| / (2 N mean). One dead tube in 40 leaves it at 0.975.

    >>> round(uniformity(np.array([0.0] + [1.0] * 39)), 3)
    0.975
    """
    return float(1 - np.mean(np.abs(values - np.mean(values))) / (2 * np.mean(values)))


def tube_result(name: str, tube: int, state: FitState, known: Uncertainty, fluid_tolerance: float) -> TubeResult:
    """One row of a fit, in the units of its result."""
    if known.unconverged[tube]:
        return TubeResult(name, problem=UNCONVERGED)
    model, x = state.problem.model, state.x[tube]
    bank, ties, stds = model.bank, state.problem.ties[tube], known.parameters[tube]
    h, rate = np.exp(state.reported[tube]).tolist()
    (h_std, _), (h_common, rate_common) = known.relative[tube].tolist(), known.common[tube].tolist()
    capacity_rate = flow = None
    rate_budget = {}
    rate_std = float(known.rate_std[tube])
    # A fast flow that barely warms has no upper bound. A slow one is still known to be slow.
    if not bank.boiling and (rate_std < _WIDEST * rate or rate < h * bank.wetted_area):
        capacity_rate = Value(rate, rate_std, min(rate * rate_common, rate_std))
        rate_budget = {key: rate * float(effect[tube, 1]) for key, effect in known.budget.items()}
        if fluid := bank.fluid:
            flow = Value(*(each / fluid.heat_capacity for each in (rate, rate_std, capacity_rate.common)))
            rate_budget |= {"fluid_heat_capacity": rate * fluid_tolerance} if fluid_tolerance else {}
    gain = float(np.exp(x[Column.GAIN] + x[Column.SHARE]))
    has_gain = ties[[Column.GAIN, Column.SHARE]].any()
    stepped, ratio = abs(x[Column.DROP]) > _LEAST_STEP, float(np.exp(x[Column.DROP]))
    place_std = float(np.ptp(model.edges) * np.hypot(stds[Column.PLACE], 1 / (4 * (len(model.edges) - 1))))
    developing = ties[Column.ENTRANCE] != Tie.FIXED
    return TubeResult(
        name,
        h=Value(h, h * h_std, h * h_common),
        flow=flow,
        capacity_rate=capacity_rate,
        gain=Value(gain, gain * float(np.hypot(stds[Column.GAIN], stds[Column.SHARE]))) if has_gain else None,
        blocked=bool(known.at_rest[tube]),
        fits=not known.misfit.fails[tube],
        chi_square=float(known.misfit.chi_square[tube]),
        misfit=float(known.misfit.share[tube]),
        entrance_length=float(model.entrance_length(state.x)[tube]) if developing else None,
        step_at=Value(float(model.step_position(state.x)[tube]), place_std) if stepped else None,
        step_ratio=ratio if stepped else None,
        dry_out=bool(stepped and ratio < _DRY_OUT_RATIO and (bank.boiling or not bank.fluid)),
        h_budget={key: h * float(effect[tube, 0]) for key, effect in known.budget.items()},
        rate_budget=rate_budget,
        flow_model="laminar" if x[Column.LAMINAR] else "developing" if developing else "developed",
        reliable=not known.unreliable[tube],
        pass_number=0 if model.passes is None else int(model.passes[tube]),
    )


def misfit_warnings(tubes: Sequence[TubeResult], advice: str) -> list[str]:
    """A sentence on the tubes that no model fits, if there are any."""
    if not (poor := [tube for tube in tubes if tube.chi_square is not None and not tube.fits]):
        return []
    return [
        f"No model fits {', '.join(tube.name for tube in poor)}: up to {max(tube.misfit or 0 for tube in poor):.1%} "
        f"of the signal is unexplained, so the uncertainties are widened and no such tube can pass. {advice}"
    ]
