"""What the periodic method finds."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from ..inputs import Array
from ..value import Value
from .choice import Choice
from .drive import Regime
from .fit import FIXED
from .model import Column
from .uncertainty import Spread

if TYPE_CHECKING:
    from .curves import Curves

_LEAST_STEP = 0.05  # of log h; a smaller one only mends the model
_DRY_OUT_RATIO = 0.7
"""A fall of h to less than this share, in a fluid that may boil, is a dry-out."""


@dataclass(frozen=True)
class TubeResult:
    """One tube, in SI units. With a `problem` nothing else is known.

    `h` is the mean over the view, `capacity_rate` is ṁc, and `gain` is against the bank's. `chi_square` is per degree
    of freedom, and `misfit` is what the fit leaves beyond noise, as a fraction of the signal. Positions are from the
    upstream electrode. The budgets give the standard uncertainty that each of the rig's tolerances adds.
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


@dataclass(frozen=True)
class BankResult:
    """The bank over one window. `clock_offset_s` is the meter's clock less the camera's.

    `common_gain` is None where it was taken as 1. `curves` gives maps and curves, until more data is taken.
    `two_dimensional` says that a multiport tube's wall was solved as such.
    """

    tubes: tuple[TubeResult, ...]
    window_s: float = 0.0
    regime: Regime | None = None
    frequency_hz: float | None = None
    clock_offset_s: Value | None = None
    common_gain: Value | None = None
    noise_k: float | None = None
    warnings: tuple[str, ...] = ()
    curves: "Curves | None" = None
    two_dimensional: bool = False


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


def tube_result(name: str, tube: int, choice: Choice, spread: Spread, fluid_tolerance: float) -> TubeResult:
    """One row of a fit, in the units of its result."""
    problem, x = choice.state.problem, choice.state.x[tube]
    bank, ties, stds = problem.model.bank, problem.ties[tube], spread.parameters[tube]
    h, rate = np.exp(x[: Column.RATE + 1]).tolist()
    (h_std, _), (h_common, rate_common) = spread.relative[tube].tolist(), spread.common[tube].tolist()
    capacity_rate = flow = None
    rate_budget = {}
    rate_std = float(spread.rate_std[tube])
    # A fast flow that barely warms has no upper bound. A slow one is still known to be slow.
    if not bank.boiling and (rate_std < rate / 2 or rate < h * bank.wetted_area):
        capacity_rate = Value(rate, rate_std, min(rate * rate_common, rate_std))
        rate_budget = {key: rate * float(effect[tube, 1]) for key, effect in spread.budget.items()}
        if fluid := bank.fluid:
            flow = Value(*(each / fluid.heat_capacity for each in (rate, rate_std, capacity_rate.common)))
            rate_budget |= {"fluid_heat_capacity": rate * fluid_tolerance} if fluid_tolerance else {}
    gain = float(np.exp(x[Column.GAIN] + x[Column.SHARE]))
    stepped, ratio = abs(x[Column.DROP]) > _LEAST_STEP, float(np.exp(x[Column.DROP]))
    bin_length = float(np.diff(problem.model.edges).mean())
    return TubeResult(
        name,
        Value(h, h * h_std, h * h_common),
        flow,
        capacity_rate,
        Value(gain, gain * float(np.hypot(stds[Column.GAIN], stds[Column.SHARE]))),
        bool(spread.at_rest[tube]),
        not spread.poor[tube],
        float(spread.chi_square[tube]),
        float(spread.misfit[tube]),
        float(problem.model.entrance_length(choice.state.x)[tube]) if ties[Column.ENTRANCE] != FIXED else None,
        Value(float(x[Column.PLACE]), float(np.hypot(stds[Column.PLACE], bin_length / 4))) if stepped else None,
        ratio if stepped else None,
        bool(stepped and ratio < _DRY_OUT_RATIO and (bank.boiling or not bank.fluid)),
        {key: h * float(effect[tube, 0]) for key, effect in spread.budget.items()},
        rate_budget,
    )
