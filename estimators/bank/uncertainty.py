"""A fit's uncertainty: noise, misfit and model error, and apart from them the budget of the rig's own tolerances.

Pairs, as [tube, 2], are relative figures for h and for ṁc.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from ..inputs import Array
from .fit import FitState
from .geometry import Tolerances
from .hypotheses import ModelChoice
from .misfit import Misfit, misfit_of
from .model import BankModel
from .parameters import Column, Tie
from .slow_flow import rate_uncertainty

if TYPE_CHECKING:
    from ..placing.core import Placement

_ROOM_LOSS_STD = 4.0  # W/m²K
_BUDGET_NUDGE = 0.005
_FAR_FROM_OPTIMUM = 0.1


@dataclass(frozen=True)
class ModelError:
    """A method's relative errors of (h, ṁc) that no residual shows.

    `own` differs from tube to tube and `common` does not. `laminar` is added to the latter for resolved ports. Where
    the model does not fit, both `own` and `common` are at least `misfit`, plus `per_misfit` times `Misfit.share`.
    """

    own: tuple[float, float] | Array
    common: tuple[float, float] | Array
    laminar: tuple[float, float]
    misfit: tuple[float, float]
    per_misfit: tuple[float, float] = (0.0, 0.0)

    def placed(self, placement: "Placement | None") -> "ModelError":
        """The same with the uncertainty of a core's length in the picture, which is that of every flow."""
        if placement is None:
            return self
        return replace(self, common=(self.common[0], float(np.hypot(self.common[1], placement.length_std))))


@dataclass(frozen=True)
class Uncertainty:
    """`relative` are standard uncertainties, of which `common` is alike in all tubes.

    `rate_std` is in W/K, and sound near zero flow too. `parameters` holds every column's standard deviation.
    `unreliable` are the tubes that misfit, or that fins join to one. `unconverged` are those that the optimiser left
    more than their uncertainty from the optimum.
    """

    relative: Array
    common: Array
    rate_std: Array
    at_rest: Array
    parameters: Array
    misfit: Misfit
    unreliable: Array
    unconverged: Array
    budget: Mapping[str, Array]


class Sensitivity:
    """How a fit's results follow small changes of its model or its data."""

    def __init__(self, state: FitState) -> None:
        self.state, self.misfit = state, misfit_of(state)
        self.weights = 1 / self.misfit.inflation
        self.covariance = state.linearised(self.weights).covariance

    def to_residual(self, residual: Array) -> Array:
        """The change of the results if the whitened residuals were these."""
        state = self.state
        step = self.covariance @ state.gradient(residual - state.residual, self.weights)
        return state.reported_by(step[:, None])[..., 0]

    def to_model(self, model: BankModel) -> Array:
        """The change of the results under another model."""
        state = self.state
        other = FitState(replace(state.problem, model=model), state.x, state.field)
        return self.to_residual(other.residual) + other.reported - state.reported

    def to_gain(self) -> Array:
        """The change of the results if the anchor tubes' mean log gain were 1, not 0."""
        return self.state.reported_change(self.state.gain_response(self.covariance))


def assess(selection: ModelChoice, sensitivity: Sensitivity, errors: ModelError, tolerances: Tolerances) -> Uncertainty:
    """The uncertainties of the chosen fit."""
    state, misfit, covariance = selection.state, sensitivity.misfit, sensitivity.covariance
    problem, model = state.problem, state.problem.model
    by_drive = state.drive_covariance(covariance, sensitivity.weights)
    parameters = np.sqrt(problem.scattered(np.maximum(np.diag(covariance + by_drive), 0)))
    lossier = replace(model, bank=replace(model.bank, room_loss=model.bank.room_loss + _ROOM_LOSS_STD))
    systematic = selection.doubt + sensitivity.to_model(lossier) ** 2 + state.reported_variance(by_drive)
    systematic += np.square(errors.common) + np.outer(state.x[:, Column.LAMINAR], np.square(errors.laminar))
    if (anchors := problem.anchor > 0).any():
        gains, noise = state.x[anchors, Column.GAIN], problem.scattered(np.diag(covariance))[anchors, Column.GAIN]
        systematic += max(np.mean(gains**2) - 2 * np.mean(noise), 0) / anchors.sum() * sensitivity.to_gain() ** 2
    if cell := model.in_two_dimensions(state.x):
        systematic += (sensitivity.to_model(cell) / 2) ** 2
    # The optimiser may stop on the floor of a long valley. What is left of the way counts as an error.
    remaining = np.zeros((len(state.x), 2)) if state.converged else state.reported_change(state.linearised().step)
    systematic += np.minimum(remaining**2, _FAR_FROM_OPTIMUM**2)
    variance = state.reported_variance(covariance) + systematic + np.square(errors.own)
    # Only what is alike in all tubes drops out of their ratios.
    common = _through_shared(state, covariance) + systematic
    common = np.minimum(common, np.median(common[problem.visible], axis=0))

    # Fins pass a misfit tube's errors on to its neighbours, in whose own residuals they need not show.
    unreliable = np.convolve(misfit.fails, np.ones(3))[1:-1] > 0 if model.joined else misfit.fails
    least = np.square(errors.misfit + np.outer(misfit.share, errors.per_misfit)) * unreliable[:, None]
    own, common = np.maximum(variance - common, least), np.maximum(common, least * (len(least) > 1))
    relative = np.sqrt(own + common)
    rate_std, at_rest = rate_uncertainty(state, relative[:, 1], misfit.inflation)
    stds = np.column_stack([relative[:, 0], rate_std / np.exp(state.reported[:, 1])])
    unconverged = (np.abs(remaining) > stds).any(axis=1) & ~at_rest
    if not np.isfinite(relative[problem.visible]).all():
        raise np.linalg.LinAlgError("the covariance is not positive")
    budget = {name: np.abs(size * sensitivity.to_model(other)) for name, size, other in _variants(model, tolerances)}
    at_rest &= ~unreliable
    return Uncertainty(
        relative,
        common=np.sqrt(common),
        rate_std=rate_std,
        at_rest=at_rest,
        parameters=parameters,
        misfit=misfit,
        unreliable=unreliable,
        unconverged=unconverged,
        budget=budget,
    )


def _through_shared(state: FitState, covariance: Array) -> Array:
    """The variance of the results that comes from the bank's shared parameters."""
    shared = np.unique(state.problem.slots[state.problem.ties == Tie.SHARED])
    scale = np.sqrt(np.diag(covariance)[shared])
    across = state.reported_by(covariance[:, shared] / scale)
    correlation = covariance[np.ix_(shared, shared)] / np.outer(scale, scale)
    return np.sum(across @ np.linalg.pinv(correlation, 1e-12, hermitian=True) * across, axis=-1)


def _variants(model: BankModel, tolerances: Tolerances) -> Iterator[tuple[str, float, BankModel]]:
    """For each stated tolerance, how many nudges make it, and the model with that figure nudged."""
    bank, wall, edges, up = model.bank, model.bank.wall, model.edges, 1 + _BUDGET_NUDGE
    banks = {
        "heated_length": replace(bank, heated_length=bank.heated_length * up),
        "channel_size": replace(bank, section=bank.section.scaled(up, 1.0)),
        "wall_thickness": replace(bank, section=bank.section.scaled(1.0, up)),
        "wall_conductivity": replace(bank, wall=replace(wall, conductivity=wall.conductivity * up)),
        "wall_heat_capacity": replace(bank, wall=replace(wall, heat_capacity=wall.heat_capacity * up)),
    }
    views = {"pixel_size": edges[0] + (edges - edges[0]) * up, "view_start": edges + _BUDGET_NUDGE * bank.heated_length}
    for name in (*banks, *views):
        size = getattr(tolerances, name) / _BUDGET_NUDGE / (bank.heated_length if name == "view_start" else 1.0)
        if size:
            yield name, size, replace(model, bank=banks.get(name, bank), edges=views.get(name, edges))
