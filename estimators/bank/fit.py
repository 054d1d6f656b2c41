"""Levenberg-Marquardt fit of the whole bank at once, with a cost that is robust to tubes that do not fit."""

import itertools
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..inputs import Array
from .jacobian import Jacobian, Selection
from .model import Field
from .normal_equations import RIDGE, bounded_step, inverse
from .parameters import MODEL_COLUMNS, NUDGE, Column, Tie
from .problem import Problem

_KNEE = 2.5
"""Standard deviations of χ² above its expectation, past which a tube's cost grows only as a logarithm."""
_TAIL = 20.0
"""The scale of that logarithm, in χ²."""
_GAIN_FREEDOM = 4
"""Paint is usually near the others' but can be anywhere: its prior is Student's t with these degrees of freedom."""
_STIFFNESS = 1e10
_ENOUGH = 0.05  # of χ²: a fifth of a standard deviation
_MOST_STEPS, _MOST_DAMPINGS = 25, 6
_DAMPING_UP, _DAMPING_DOWN, _LEAST_OWN_DAMPING, _LEAST_DAMPING = 10, 5, 1e-3, 1e-5
_BACKTRACK = 0.6
"""A step that failed is also shortened, as light damping does nothing to one that its strides have cut."""
_THROWN, _RETREAT, _MOST_RETREATS = 2.0, 0.3, 3
_BLAMED = 0.1
"""A tube is damped if its cost rose by this share of the greatest rise."""
_CACHE_BYTES = 2**23
_H_COLUMNS = (Column.RATE, Column.FOULING, Column.MIXING, Column.DROP, Column.PLACE, Column.TILT)
"""What a laminar tube's mean h depends on."""


@dataclass(frozen=True)
class Linearisation:
    """The parameters' covariance, the Gauss-Newton step as [tube, column], and the fall of χ² that it promises."""

    covariance: Array
    step: Array
    fall: float


class FitState:
    """A problem at one set of parameters `x`. `converged` says that `minimise` found no more to gain here.

    Per tube, `squares` is χ², `excess` what of it lies beyond chance, and `costs` its part of the `cost`.
    """

    def __init__(self, problem: Problem, x: Array, near: Field | None = None, field: Field | None = None) -> None:
        self.x, self.field = x, problem.model.solve(x, near) if field is None else field
        self.prediction = problem.seen.predict(x, self.field.outer)
        self.residual = problem.decorrelated(self.prediction.residual, robust=True)
        self.squares = np.einsum("tbk,tbk->t", self.residual, self.residual)
        self._jacobian, self._drive_pulls, self._h_slopes = Jacobian(len(x)), dict[bytes, Array](), dict[int, Array]()
        self._of_the_point = tuple(vars(self))
        """The attributes that do not depend on the problem's ties, prior or anchor."""
        self._weigh(problem)

    def _weigh(self, problem: Problem) -> None:
        """Set all that depends on the ties, the prior and the anchor."""
        self.problem, self.converged, x = problem, False, self.x
        self.excess = np.maximum(self.squares - problem.freedom - _KNEE * np.sqrt(2 * problem.freedom), 0)
        self.trust = 1 / (1 + self.excess / _TAIL)
        # The anchor tubes are judged as one. Otherwise it would pay to give one of them up, to free the others' gains.
        pooled = np.where(problem.anchor > 0, problem.anchor @ self.excess, self.excess) / _TAIL + 1e-12
        self.weights = 1 / (1 + pooled)
        prior = problem.precision * (x - problem.centre) ** 2
        self._prior_weights = problem.precision.copy()
        self._prior_weights[:, Column.GAIN] *= (_GAIN_FREEDOM + 1) / (_GAIN_FREEDOM + prior[:, Column.GAIN])
        prior[:, Column.GAIN] = (_GAIN_FREEDOM + 1) * np.log1p(prior[:, Column.GAIN] / _GAIN_FREEDOM)
        within = self.squares - self.excess + prior.sum(axis=1)
        self.costs = within + self.excess * np.log1p(pooled) / pooled
        self.own_costs = within + _TAIL * np.log1p(self.excess / _TAIL)
        """The tubes' costs if each is judged alone."""
        self.cost = float(self.costs.sum())

    def under(self, problem: Problem) -> "FitState":
        """The same parameters in a problem that differs only in its ties, prior or anchor."""
        state = object.__new__(FitState)
        shared = (*self._of_the_point, "_of_the_point", "reported")
        vars(state).update({name: value for name, value in vars(self).items() if name in shared})
        state._weigh(problem)
        return state

    @cached_property
    def reported(self) -> Array:
        """What is reported of each tube, as [tube, 2]: the logarithms of its mean h and of its ṁc."""
        return np.column_stack([np.log(self.problem.model.mean_h(self.x)), self.x[:, Column.RATE]])

    def reported_by(self, changes: Array) -> Array:
        """How `reported` moves with small changes of the fitted parameters, from [parameter, any] to [tube, 2, any]."""
        places, slopes = self._reported_terms
        return slopes @ changes[places]

    @cached_property
    def _reported_terms(self) -> tuple[Array, Array]:
        """The places of the few parameters that move each tube's `reported`, and its slopes as [tube, 2, those]."""
        problem, laminar = self.problem, self.x[:, Column.LAMINAR] > 0
        slopes = np.zeros((len(self.x), 2, 1 + len(_H_COLUMNS)))
        slopes[:, 0, 0] = slopes[:, 1, 1 + _H_COLUMNS.index(Column.RATE)] = 1.0
        for number, column in enumerate(_H_COLUMNS, 1):
            if problem.ties[laminar, column].any():
                slopes[:, 0, number] = self._h_slope(column)
        places = problem.slots.take((Column.H, *_H_COLUMNS), axis=1)
        return np.minimum(places, problem.size - 1), slopes * (places < problem.size)[:, None]

    def _h_slope(self, column: Column) -> Array:
        if column not in self._h_slopes:
            nudged = self.x.copy()
            nudged[:, column] += NUDGE
            self._h_slopes[column] = (np.log(self.problem.model.mean_h(nudged)) - self.reported[:, 0]) / NUDGE
        return self._h_slopes[column]

    def reported_change(self, step: Array) -> Array:
        """How `reported` moves with a small step of the parameters, given as [tube, column]."""
        moved = np.zeros(self.problem.size + 1)
        moved[self.problem.slots] = step
        return self.reported_by(moved[:, None])[..., 0]

    def reported_variance(self, covariance: Array) -> Array:
        """The variance of `reported` for this covariance of the fitted parameters."""
        places, slopes = self._reported_terms
        return np.sum(slopes @ covariance[places[:, :, None], places[:, None]] * slopes, axis=-1)

    def own_slopes(self, columns: list[int], far: bool) -> dict[int, Array]:
        """The whitened derivatives by some columns, as [tube, neighbour, bin x component]."""
        return {column: each.reshape(*each.shape[:2], -1) for column, each in self._slopes(columns, far).items()}

    def _slopes(self, columns: list[int], far: bool) -> dict[int, Array]:
        found = {column: self.prediction.slope(column)[:, None] for column in columns if column not in MODEL_COLUMNS}
        if physical := [Column(column) for column in columns if column in MODEL_COLUMNS]:
            slopes = self.problem.model.slopes(self.x, self.field, physical, far, self.problem.shared)
            found |= dict(zip(map(int, physical), self._responses(slopes), strict=True))
        return found

    def _responses(self, slopes: list[Array]) -> list[Array]:
        """A small bank's columns go through in one call. A large one's would then not stay in the cache."""
        if sum(each.nbytes for each in slopes) > _CACHE_BYTES:
            return [self.prediction.response(each) for each in slopes]
        together = self.prediction.response(np.concatenate(slopes, axis=1))
        ends = itertools.accumulate(each.shape[1] for each in slopes)
        return [together[:, end - each.shape[1] : end] for each, end in zip(slopes, ends, strict=True)]

    @cached_property
    def _selection(self) -> Selection:
        problem = self.problem
        keys = [(column, column in problem.shared) for column in np.flatnonzero(problem.ties.any(axis=0)).tolist()]
        if fresh := self._slopes([key[0] for key in keys if key not in self._jacobian], far=True):
            self._jacobian.add({(column, column in problem.shared): slopes for column, slopes in fresh.items()})
        return self._jacobian.select(problem.slots, keys)

    def gradient(self, residual: Array, weights: Array) -> Array:
        """Jᵀ W r of whitened residuals, with a weight for each tube."""
        weighted = self.problem.decorrelated(residual * weights[:, None, None])
        return self._jacobian.times(self._selection, weighted.reshape(1, len(weights), -1), self.problem.size)[0]

    def drive_covariance(self, covariance: Array, weights: Array) -> Array:
        """The parameters' covariance from errors in the measured drive. No residual shows those."""
        if (key := weights.tobytes()) not in self._drive_pulls:
            changes = np.reshape(list(self.prediction.drive_errors()), (-1, *self.residual.shape))
            weighted = self.problem.decorrelated(self.problem.decorrelated(changes) * weights[:, None, None])
            self._drive_pulls[key] = weighted.reshape(-1, len(weights), self.residual[0].size)
        moved = covariance @ self._jacobian.times(self._selection, self._drive_pulls[key], self.problem.size).T
        return moved @ moved.T

    @cached_property
    def _anchor_row(self) -> Array:
        """The constraint on the gains, as a row over the fitted parameters."""
        return self.problem.gathered(self.problem.anchor, self.problem.slots[:, Column.GAIN])

    def normal(self, weights: Array) -> tuple[Array, Array]:
        """The normal matrix and right-hand side, with the prior, for these weights of the tubes."""
        problem = self.problem
        matrix = self._jacobian.normal(self._selection, weights, problem.size)
        if coherence := problem.seen.coherence:
            seen, share = problem.common_share
            summed = self._jacobian.summed(self._selection, np.sqrt(weights), problem.size)
            summed *= np.repeat(np.sqrt(share * (2 - share * seen.sum(axis=0))), self.residual.shape[-1])
            matrix -= summed @ summed.T
            matrix *= 1 / (1 - coherence)
        matrix.flat[:: problem.size + 1] += problem.gathered(self._prior_weights)
        prior = problem.gathered(self._prior_weights * (self.x - problem.centre))
        if not np.isfinite(matrix).all():
            raise np.linalg.LinAlgError("the normal matrix is not finite")
        return matrix, self.gradient(self.residual, weights) - prior

    def anchored(self, matrix: Array) -> Array:
        """A normal matrix that also holds the anchor tubes' mean gain where it is."""
        if not len(places := self._anchor_row.nonzero()[0]):
            return matrix
        row, matrix = self._anchor_row[places], matrix.copy()
        matrix[places[:, None], places] += _STIFFNESS * (row[:, None] * row)
        return matrix

    def gain_response(self, covariance: Array) -> Array:
        """How the parameters would move if the anchor tubes' mean log gain were 1, not 0."""
        return self.problem.scattered(covariance @ self._anchor_row * _STIFFNESS)

    def linearised(self, weights: Array | None = None) -> Linearisation:
        """The linear problem here. Its step respects the bounds; its covariance does not."""
        matrix, right = self.normal(self.weights if weights is None else weights)
        constrained = self.anchored(matrix)
        step = bounded_step(constrained, RIDGE * constrained.diagonal(), right, *_limits(self, math.inf))
        return Linearisation(inverse(constrained), self.problem.scattered(step), float(step @ right))


def minimise(
    problem: Problem,
    start: Array | FitState,
    near: Field | None = None,
    most: int = _MOST_STEPS,
    enough: float = _ENOUGH,
    nearby: FitState | None = None,
) -> FitState:
    """Descend from `start`. Each tube has its own damping, so that one hard tube does not hold up the rest.

    The derivatives of a state that is `nearby`, on the same data, serve throughout (the chord method). Raises
    `LinAlgError` if the system is singular.
    """
    state = start if isinstance(start, FitState) else FitState(problem, _feasible(problem, start), near)
    damping, overall = np.zeros(len(state.x)), 0.0
    own, enough = problem.ties == Tie.OWN, max(enough, problem.enough * len(state.x))
    for _ in range(most):
        state._jacobian = (nearby or state)._jacobian
        matrix, right = state.normal(state.weights)
        diagonal, matrix, limits = matrix.diagonal(), state.anchored(matrix), _limits(state, problem.stride)
        for attempt in range(_MOST_DAMPINGS):
            added = diagonal * (overall + problem.gathered(damping[:, None] * own))
            step = bounded_step(matrix, added, right, *limits) * _BACKTRACK**attempt
            if 0 <= step @ right < enough:
                state.converged = not attempt
                return state
            trial = _stepped(state, problem.scattered(step))
            if trial.cost < state.cost:
                break
            rise = trial.costs - state.costs
            worse = rise > max(_BLAMED * np.max(rise), enough / len(rise))
            damping[worse] = _DAMPING_UP * damping[worse] + _LEAST_OWN_DAMPING
            overall = _DAMPING_UP * overall + _LEAST_DAMPING
        else:
            return state
        gained, state = state.cost - trial.cost, trial
        damping, overall = damping / _DAMPING_DOWN, overall / _DAMPING_DOWN
        if gained < enough:
            state.converged = not attempt
            break
    state._jacobian = (nearby or state)._jacobian
    return state


def _stepped(state: FitState, step: Array) -> FitState:
    """The state after a step, of which a tube takes less if it would fit far worse.

    The robust cost hardly feels one tube, which could else be thrown off for the sake of what the others gain.
    """
    problem, own = state.problem, state.problem.ties == Tie.OWN
    trial = FitState(problem, _feasible(problem, state.x + step), state.field)
    for _ in range(_MOST_RETREATS - 1):
        thrown = trial.squares > _THROWN * np.maximum(state.squares, problem.freedom)
        if not 0 < thrown.mean() <= 0.5:
            break
        step = np.where(own & thrown[:, None], _RETREAT * step, step)
        trial = FitState(problem, _feasible(problem, state.x + step), state.field)
    return trial


def refit(state: FitState, problem: Problem, x: Array | None = None, most: int = _MOST_STEPS) -> FitState:
    """Descend on another problem, from `x` or from where `state` is."""
    same = x is None and problem.model is state.problem.model and problem.seen is state.problem.seen
    if same and problem.anchor is state.problem.anchor:
        return minimise(problem, state.under(problem), most=most)
    return minimise(problem, state.x if x is None else x, state.field, most)


def _feasible(problem: Problem, x: Array) -> Array:
    x = np.where(problem.ties == Tie.FIXED, x, np.minimum(np.maximum(x, problem.low), problem.high))
    x[:, Column.GAIN] -= (problem.anchor @ x[:, Column.GAIN]) * (problem.ties[:, Column.GAIN] == Tie.OWN)
    return x


def _limits(state: FitState, stride: Array | float) -> tuple[Array, Array]:
    """The least and the greatest step of each fitted parameter: to its bound, or one stride."""
    problem = state.problem
    lowest, highest = np.empty((2, problem.size + 1))
    lowest[problem.slots] = np.minimum(np.maximum(problem.low - state.x, -stride), 0)
    highest[problem.slots] = np.maximum(np.minimum(problem.high - state.x, stride), 0)
    return lowest[:-1], highest[:-1]
