"""The uncertainty of a flow near zero, by profile likelihood.

A flow too slow to reach the view changes nothing there, so the slope of χ² says nothing about it. Such a tube's rate is
raised, with its other parameters fitted anew, until χ² has risen by three standard deviations.
"""

import math

import numpy as np

from ..inputs import Array
from .fit import FitState
from .parameters import Column, Tie

_NONLINEAR = 0.2
"""The relative uncertainty from which the linearised one is not trusted."""
_SIGMAS = 3.0
_RANGE = (1e-3, 10.0)
"""Where the bound is searched for, as ṁc / hA."""
_AT_REST = 0.15
"""A fluid is at rest if no flow fits as well, and ṁc / hA is surely below this."""
_BISECTIONS, _REFITS = 6, 2
_LEEWAY = math.log(3)
"""How far another parameter may move, at most, as the standard deviation of a prior round its fitted value."""


def rate_uncertainty(state: FitState, relative: Array, inflation: Array) -> tuple[Array, Array]:
    """Each ṁc's standard uncertainty in W/K, given its linearised `relative` one, and whether the fluid is at rest."""
    problem, (h, rates) = state.problem, np.exp(state.reported.T)
    exchange, std = h * problem.model.bank.wetted_area, rates * relative
    doubtful = problem.visible & (((relative > _NONLINEAR) & (rates < exchange)) | (rates < _AT_REST * exchange))
    if not (doubtful := doubtful & (problem.ties[:, Column.RATE] != Tie.FIXED)).any():
        return std, doubtful
    sure = _SIGMAS**2 * inflation
    low, top = np.log(np.maximum(rates, _RANGE[0] * exchange)), np.log(_RANGE[1] * exchange)
    high = top
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        too_fast = _rise(state, doubtful, middle) > sure
        low, high = np.where(too_fast, low, middle), np.where(too_fast, middle, high)
    bounded, reach = doubtful & (high < top), np.exp(high)
    std = np.where(bounded, np.maximum((reach - rates) / _SIGMAS, rates * np.minimum(relative, 1.0)), std)
    std = np.where(doubtful & ~bounded, np.maximum(np.minimum(std, reach), reach / _SIGMAS), std)
    still = _rise(state, doubtful, np.full(len(rates), problem.low[Column.RATE])) < sure
    return std, bounded & still & (reach < _AT_REST * exchange)


def _rise(state: FitState, tubes: Array, log_rates: Array) -> Array:
    """The rise of these tubes' χ² at other rates, with their own parameters free and their neighbours held."""
    problem, x = state.problem, state.x.copy()
    x[tubes, Column.RATE] = log_rates[tubes]
    free = (problem.ties == Tie.OWN) & tubes[:, None]
    free[:, Column.RATE] = False
    columns, squares = np.flatnonzero(free.any(axis=0)), state.squares
    precision = 1 / np.minimum(problem.spread[:, columns], _LEEWAY) ** 2
    for _ in range(_REFITS):
        trial = FitState(problem, x, field=problem.model.solve_held(x, state.field))
        if not columns.size:
            return trial.squares - state.squares
        slopes = trial.own_slopes(columns.tolist(), far=False)
        jacobian = np.concatenate([slopes[column] for column in columns.tolist()], axis=1) * free[:, columns, None]
        away = (x - state.x)[:, columns]
        right = (jacobian @ trial.residual.reshape(len(x), -1, 1))[..., 0] - precision * away
        matrix = jacobian @ jacobian.transpose(0, 2, 1) + precision[..., None] * np.eye(len(columns))
        # A parameter that is pushed against its bound stays there.
        stuck = (x[:, columns] <= problem.low[columns]) & (right < 0)
        matrix += np.eye(len(columns)) * np.where(stuck, 1e12, 0.0)[..., None] * matrix
        step = np.linalg.solve(matrix, right[..., None])[..., 0]
        squares = trial.squares + np.sum(away**2 * precision - step * right, axis=1)
        reach = 2 * problem.stride[columns]
        moved = np.clip(x[:, columns] + np.clip(step, -reach, reach), problem.low[columns], problem.high[columns])
        x[:, columns] = np.where(free[:, columns], moved, x[:, columns])
    return squares - state.squares
