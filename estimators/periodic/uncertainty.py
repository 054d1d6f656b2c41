"""How far to believe a fit: noise, misfit and model error, and apart from them the rig's own tolerances."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from ..inputs import Array
from .bank import Tolerances
from .choice import Choice
from .fit import FIXED, SHARED, State
from .model import Column, Model

_BOTH = slice(0, Column.RATE + 1)
_OWN_FLOOR = np.array([0.001, 0.001])
_COMMON_FLOOR = np.array([0.002, 0.002])
"""Relative errors of h and of the rate from what the model simplifies: its cells, and the wall's cross-section."""
_ROOM_LOSS_STD = 4.0  # W/m²K
_SMOOTH_ORDERS = 6
_POOR_MISFIT = 0.02
_POOR_STD = 0.3
"""A tube that no model fits is never given more closely than this, so that it cannot pass."""
_NONLINEAR = 0.2
_SURE = 9.0  # χ² of three standard deviations


@dataclass(frozen=True)
class Spread:
    """Uncertainties of a fit. `relative`, `common` and each budget entry are [tube, 2], for h and the rate.

    `rate_std` is in W/K, and sound near zero flow too. `misfit` is the rms of what the fit leaves beyond noise, as a
    fraction of the signal. `parameters` holds every column's standard deviation.
    """

    relative: Array
    common: Array
    rate_std: Array
    at_rest: Array
    parameters: Array
    chi_square: Array
    misfit: Array
    poor: Array
    budget: Mapping[str, Array]


def _inflation(state: State) -> tuple[Array, Array]:
    """By how much each tube's variance must grow to cover its residuals, and their excess over noise."""
    weights, residual = state.problem.seen.weights, state.residual
    bins, components = np.count_nonzero(weights, axis=1), residual.shape[-1]
    orders = min(_SMOOTH_ORDERS, weights.shape[1])
    smooth = np.polynomial.legendre.legvander(np.linspace(-1, 1, weights.shape[1]), orders - 1)
    slow = np.sum((np.linalg.qr(smooth * weights[..., None])[0].transpose(0, 2, 1) @ residual) ** 2, axis=(1, 2))
    slow_count = np.minimum(orders, bins) * components

    def beyond(squares: Array, count: Array) -> Array:
        return np.maximum(squares - count - 3 * np.sqrt(2 * count), 0)

    # What is smooth along the tube looks like a change of h or flow, and as much again may hide in the fit.
    slow_excess, rough_excess = beyond(slow, slow_count), beyond(state.squares - slow, bins * components - slow_count)
    return 1 + slow_excess / 2 + rough_excess / np.maximum(bins, 1), slow_excess + rough_excess


def assess(choice: Choice, tolerances: Tolerances) -> Spread:
    """The uncertainties of the chosen fit."""
    state = choice.state
    problem, model = state.problem, state.problem.model
    inflation, excess = _inflation(state)
    covariance = state.linearised(1 / inflation)[0]
    variance = problem.scattered(np.diag(covariance))
    shared = np.unique(problem.slots[problem.ties == SHARED])
    across = np.vstack([covariance, np.zeros(len(covariance))])[problem.slots[:, _BOTH]][..., shared]
    common = np.sum(across @ np.linalg.pinv(covariance[np.ix_(shared, shared)], 1e-14) * across, axis=-1)

    def moved_by(fitted: Array) -> Array:
        residual = problem.seen.whiten((state.fitted - fitted)[:, None])[:, 0]
        return problem.scattered(covariance @ state.pull_of(residual, 1 / inflation))[:, _BOTH]

    def moved_under(other: Model, x: Array = state.x) -> Array:
        return moved_by(state.components(other.solve(x, state.field).outer))

    per_gain = state.gain_response(covariance)[:, _BOTH]
    anchors, gains = problem.anchor > 0, state.x[:, Column.GAIN]
    scatter = max(np.mean(gains[anchors] ** 2) - 2 * np.mean(variance[anchors, Column.GAIN]), 0) / anchors.sum()
    lossier = model.rebuilt(replace(model.bank, room_loss=model.bank.room_loss + _ROOM_LOSS_STD))
    systematic = choice.doubt + moved_under(lossier) ** 2 + scatter * per_gain**2 + _COMMON_FLOOR**2
    by_meter = state.meter_variance(covariance, 1 / inflation)
    systematic += by_meter[:, _BOTH]
    if cell := model.in_two_dimensions(state.x):
        systematic += (moved_under(cell) / 2) ** 2
    relative = np.sqrt(variance[:, _BOTH] + systematic + _OWN_FLOOR**2)
    visible = np.count_nonzero(problem.seen.weights, axis=1) > 0
    # Only what is alike in all tubes drops out of their ratios.
    common = np.sqrt(np.minimum(common + systematic, np.median((common + systematic)[visible], axis=0)))

    signal = np.sum((problem.seen.values * problem.seen.weights[..., None]) ** 2, axis=(1, 2)) + 1e-300
    misfit = np.sqrt(excess / signal)
    poor = (misfit > _POOR_MISFIT) & (excess > 0.5 * problem.freedom)
    # Fins pass a misfit tube's errors on to its neighbours, in whose own residuals they need not show.
    tainted = np.convolve(poor, np.ones(3))[1:-1] > 0 if model.joined else poor
    relative[tainted] = np.maximum(relative[tainted], _POOR_STD)
    rate_std, at_rest = _rate_std(state, relative[:, Column.RATE], inflation, visible)

    budget = {"gain": tolerances.gain * per_gain, "power": tolerances.power * per_gain}
    if tolerances.clock_offset and problem.ties[0, Column.OFFSET] == FIXED:
        mixing = problem.seen.mixing(state.x[0, Column.OFFSET] + tolerances.clock_offset, state.x[0, Column.LEAD])
        budget["clock_offset"] = moved_by(state.components(state.field.outer, mixing))
    for name, size, other, x in _variants(model, state.x, tolerances):
        budget[name] = size * moved_under(other, x)
    budget = {name: np.abs(effect) for name, effect in budget.items() if effect.any()}
    chi_square = state.squares / problem.freedom
    parameters = np.sqrt(variance + by_meter)
    return Spread(relative, common, rate_std, at_rest & ~tainted, parameters, chi_square, misfit, poor, budget)


def _variants(model: Model, x: Array, tolerances: Tolerances) -> Iterator[tuple[str, float, Model, Array]]:
    """For each stated tolerance, the model with that figure nudged, and how many nudges make the tolerance."""
    bank, wall, edges, nudge = model.bank, model.bank.wall, model.edges, 0.005
    up = 1 + nudge
    banks = {
        "heated_length": replace(bank, heated_length=bank.heated_length * up),
        "channel_size": replace(bank, section=bank.section.scaled(up, 1.0)),
        "wall_thickness": replace(bank, section=bank.section.scaled(1.0, up)),
        "wall_conductivity": replace(bank, wall=replace(wall, conductivity=wall.conductivity * up)),
        "wall_heat_capacity": replace(bank, wall=replace(wall, heat_capacity=wall.heat_capacity * up)),
    }
    views = {"pixel_size": edges[0] + (edges - edges[0]) * up, "view_start": edges + nudge * bank.heated_length}
    for name in (*banks, *views):
        if size := getattr(tolerances, name) / nudge / (bank.heated_length if name == "view_start" else 1.0):
            yield name, size, model.rebuilt(banks.get(name, bank), views.get(name)), x


def _rate_std(state: State, relative: Array, inflation: Array, visible: Array) -> tuple[Array, Array]:
    """The rate's uncertainty, and whether the fluid is at rest.

    A flow too slow to reach the view changes nothing there, so the slope of χ² says nothing about it. Such a tube's
    rate is raised, with h and gain fitted anew, until χ² has risen by three standard deviations.
    """
    problem, rates = state.problem, np.exp(state.x[:, Column.RATE])
    doubtful = visible & (relative > _NONLINEAR) & (problem.ties[:, Column.RATE] != FIXED)
    std = rates * relative
    if not doubtful.any():
        return std, doubtful
    exchange = np.exp(state.x[:, Column.H]) * problem.model.bank.wetted_area
    doubtful &= rates < exchange
    if not doubtful.any():
        return std, doubtful
    low, high = np.log(np.maximum(rates, 1e-3 * exchange)), np.log(10 * exchange)
    top = high
    for _ in range(6):
        middle = (low + high) / 2
        sure = _rise(state, doubtful, middle) > _SURE * inflation
        low, high = np.where(sure, low, middle), np.where(sure, middle, high)
    bounded = doubtful & (high < top)
    reach = np.exp(high)
    std = np.where(bounded, np.maximum((reach - rates) / 3, rates * np.minimum(relative, 0.5)), std)
    std = np.where(doubtful & ~bounded, np.maximum(np.minimum(std, reach), reach / 3), std)
    still = _rise(state, doubtful, np.full(len(rates), problem.low[Column.RATE])) < _SURE * inflation
    return std, bounded & still & (reach < 0.15 * exchange)


def _rise(state: State, tubes: Array, log_rates: Array) -> Array:
    """The rise of these tubes' χ² at other rates, with their own h and gain free, and their neighbours held."""
    problem, x = state.problem, state.x.copy()
    x[tubes, Column.RATE] = log_rates[tubes]
    pull = np.array([1 / math.log(3) ** 2, 1 / problem.spread[0, Column.GAIN] ** 2])
    columns, squares = np.array([Column.H, Column.GAIN]), state.squares
    for _ in range(2):
        trial = State(problem, x, field=problem.model.solve_held(x, state.field))
        by_h = trial.components(problem.model.slopes(x, trial.field, [Column.H], far=False)[:, 0, 0])
        jacobian = problem.seen.whiten(np.stack([by_h, trial.fitted], axis=1)).reshape(len(x), 2, -1)
        away = (x - state.x)[:, columns]
        right = (jacobian @ trial.residual.reshape(len(x), -1, 1))[..., 0] - pull * away
        step = np.linalg.solve(jacobian @ jacobian.transpose(0, 2, 1) + np.diag(pull), right[..., None])[..., 0]
        squares = trial.squares + away**2 @ pull - np.sum(step * right, axis=1)
        x[np.ix_(tubes, columns)] += np.clip(step, -1, 1)[tubes]
    return squares - state.squares
