"""Fits the model to the observations: damped Gauss-Newton over the whole bank at once."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..inputs import Array
from .model import PHYSICAL, Column, Field, Model
from .observations import Observations

FIXED, OWN, SHARED = 0, 1, 2
"""How a parameter is tied: not fitted, fitted for its tube, or fitted as one value for all that share it."""
_TAIL = 20.0
_STIFFNESS = 1e10
_ENOUGH = 0.05  # of χ²: a fifth of a standard deviation
_ENOUGH_A_TUBE = 0.005


@dataclass(frozen=True)
class Problem:
    """What is fitted. `ties`, `centre` and `spread` are [tube, column]; the last two are the prior.

    Columns past `Column`'s own are the flicker in each component. `anchor` weighs the tubes whose mean gain is the
    bank's. `stride` is the longest step of each column, and `low` and `high` are its bounds.
    """

    model: Model
    seen: Observations
    ties: Array
    centre: Array
    spread: Array
    anchor: Array
    low: Array
    high: Array
    stride: Array

    def tied(self, column: Column, tie: int, tubes: Array | slice = slice(None)) -> "Problem":
        """The same problem with one column of some tubes tied another way."""
        ties = self.ties.copy()
        ties[tubes, column] = tie
        return replace(self, ties=ties)

    @cached_property
    def slots(self) -> Array:
        """Each parameter's place among the fitted ones. The fixed all go to one spare place at the end."""
        own, shared = self.ties == OWN, (self.ties == SHARED).any(axis=0)
        slots = np.where(own, np.cumsum(own).reshape(own.shape) - 1, own.sum() + np.cumsum(shared) - 1)
        return np.where(self.ties == FIXED, own.sum() + shared.sum(), slots)

    @cached_property
    def size(self) -> int:
        """How many parameters are fitted."""
        return int(np.sum(self.ties == OWN) + (self.ties == SHARED).any(axis=0).sum())

    @cached_property
    def precision(self) -> Array:
        """The prior's weight, with that of a shared parameter split among its tubes."""
        sharers = np.where(self.ties == SHARED, np.sum(self.ties == SHARED, axis=0), 1)
        return (self.ties != FIXED) / (self.spread**2 * sharers)

    @cached_property
    def freedom(self) -> Array:
        """Each tube's degrees of freedom."""
        data = np.count_nonzero(self.seen.weights, axis=1) * self.seen.values.shape[-1]
        return np.maximum(data - np.sum(self.ties == OWN, axis=1), 1)

    def gathered(self, values: Array, slots: Array | None = None) -> Array:
        """Values summed into the places of the fitted parameters."""
        slots = self.slots if slots is None else slots
        return np.bincount(slots.ravel(), values.ravel(), self.size + 1)[:-1]

    def scattered(self, values: Array) -> Array:
        """A value for each fitted parameter, laid out as [tube, column], with 0 for the fixed."""
        return np.append(values, 0.0)[self.slots]


class State:
    """A problem at one set of parameters `x`."""

    def __init__(self, problem: Problem, x: Array, near: Field | None = None, field: Field | None = None) -> None:
        self.problem, self.x = problem, x
        self.field = problem.model.solve(x, near) if field is None else field
        self.mixing = problem.seen.mixing(x[0, Column.OFFSET], x[0, Column.LEAD])
        self.gain = np.exp(x[:, Column.GAIN] + x[:, Column.COMMON])
        self.fitted = self.components(self.field.outer)
        flicker = x[:, None, len(Column) :] if problem.seen.flicker else 0.0
        self.residual = problem.seen.whiten((problem.seen.values - self.fitted - flicker)[:, None])[:, 0]
        self.squares = np.einsum("tbk,tbk->t", self.residual, self.residual)
        # A tube that the model does not fit must not drag the others along, so its cost grows ever more slowly.
        knee = problem.freedom + 2.5 * np.sqrt(2 * problem.freedom)
        self.excess = np.maximum(self.squares - knee, 0)
        self.trust = 1 / (1 + self.excess / _TAIL)
        # The anchor tubes are judged as one. Otherwise it would pay to give one of them up, to free the others' gains.
        pooled = np.where(problem.anchor > 0, problem.anchor @ self.excess, self.excess) / _TAIL + 1e-12
        self.weights = 1 / (1 + pooled)
        away = x - problem.centre
        prior = problem.precision * away**2
        # Paint is usually near the others' but can be anywhere: Student's t, with 4 degrees of freedom.
        self._pull = problem.precision.copy()
        self._pull[:, Column.GAIN] *= 5 / (4 + prior[:, Column.GAIN])
        prior[:, Column.GAIN] = 5 * np.log1p(prior[:, Column.GAIN] / 4)
        self.costs = self.squares - self.excess * (1 - np.log1p(pooled) / pooled) + prior.sum(axis=1)
        self.cost = float(self.costs.sum())
        self._slopes: dict[int, Array] = {}

    def under(self, problem: Problem) -> "State":
        """The same parameters in a problem that differs only in its ties, prior or anchor."""
        state = State(problem, self.x, field=self.field)
        state._slopes = self._slopes
        return state

    def components(self, outer: Array, mixing: Array | None = None) -> Array:
        """What the camera would see of a field, or of its derivatives."""
        mixing = self.mixing if mixing is None else mixing
        mixed = (outer.view(np.float64).reshape(-1, len(mixing)) @ mixing).reshape(*outer.shape[:-1], -1)
        mixed *= self.gain.reshape(-1, *[1] * (outer.ndim - 1))
        return mixed

    def slope(self, column: int) -> Array:
        """The whitened derivatives by one column, as [tube, neighbour, bin x component]."""
        if column not in self._slopes:
            self._differentiate([column])
        return self._slopes[column]

    def _differentiate(self, columns: list[int]) -> None:
        seen, x = self.problem.seen, self.x
        found = {}
        if physical := [Column(column) for column in columns if column in PHYSICAL]:
            slopes = self.components(self.problem.model.slopes(x, self.field, physical))
            found = {int(column): slopes[:, number] for number, column in enumerate(physical)}
        for column in columns:
            if column in (Column.GAIN, Column.COMMON):
                found[column] = self.fitted[:, None]
            elif column in (Column.OFFSET, Column.LEAD):
                now, nudge = x[0, Column.OFFSET : Column.LEAD + 1], np.zeros(2)
                nudge[column - Column.OFFSET] = seen.drive.step_s / 2
                change = (seen.mixing(*(now + nudge)) - seen.mixing(*(now - nudge))) / seen.drive.step_s
                found[column] = self.components(self.field.outer, change)[:, None]
            elif column >= len(Column):
                found[column] = np.zeros_like(self.fitted[:, None])
                found[column][..., column - len(Column)] = 1.0
        self._slopes |= {column: seen.whiten(each).reshape(*each.shape[:2], -1) for column, each in found.items()}

    @cached_property
    def _jacobian(self) -> tuple[Array, Array]:
        """For each tube, the derivatives of its data, and the places of the parameters that they are by."""
        problem, tubes = self.problem, len(self.x)
        columns = np.flatnonzero(problem.ties.any(axis=0)).tolist()
        self._differentiate([column for column in columns if column not in self._slopes])
        places = []
        for column in columns:
            reach = self._slopes[column].shape[1] // 2
            neighbours = np.clip(np.arange(tubes)[:, None] + np.arange(-reach, reach + 1), 0, tubes - 1)
            places.append(problem.slots[neighbours, column])
        return np.concatenate([self._slopes[column] for column in columns], axis=1), np.hstack(places)

    def pull_of(self, residual: Array, trust: Array) -> Array:
        """Jᵀ r of whitened residuals."""
        jacobian, places = self._jacobian
        return self.problem.gathered((jacobian @ residual.reshape(len(trust), -1, 1))[..., 0] * trust[:, None], places)

    def meter_variance(self, covariance: Array, trust: Array) -> Array:
        """The parameters' variance, as [tube, column], from noise in the meter's readings. No residual shows it."""
        seen = self.problem.seen
        if seen.drive.wobble is None:
            return np.zeros(self.x.shape)
        mixings = replace(seen, drive=seen.drive.wobble).mixing(self.x[0, Column.OFFSET], 0.0)
        changes = (self.components(self.field.outer, mixing) for mixing in mixings.reshape(-1, *self.mixing.shape))
        pulls = np.column_stack([self.pull_of(seen.whiten(change[:, None]), trust) for change in changes])
        return self.problem.scattered(np.sum((covariance @ pulls) ** 2, axis=1))

    @cached_property
    def anchor_row(self) -> Array:
        """The constraint on the gains, as a row over the fitted parameters."""
        return self.problem.gathered(self.problem.anchor, self.problem.slots[:, Column.GAIN])

    def normal(self, trust: Array) -> tuple[Array, Array]:
        """The normal matrix and right-hand side, with the prior, for these weights of the tubes."""
        problem, size = self.problem, self.problem.size + 1
        jacobian, places = self._jacobian
        blocks = jacobian @ jacobian.transpose(0, 2, 1) * trust[:, None, None]
        pairs = places[:, :, None] * size + places[:, None, :]
        matrix = np.bincount(pairs.ravel(), blocks.ravel(), size**2).reshape(size, size)[:-1, :-1]
        matrix = matrix + np.diag(problem.gathered(self._pull))
        return matrix, self.pull_of(self.residual, trust) - problem.gathered(self._pull * (self.x - problem.centre))

    def anchored(self, matrix: Array) -> Array:
        """A normal matrix that also holds the anchor tubes' mean gain where it is."""
        return matrix + _STIFFNESS * np.outer(self.anchor_row, self.anchor_row)

    def gain_response(self, covariance: Array) -> Array:
        """How the parameters would move if the anchor tubes' mean log gain were 1, not 0."""
        return self.problem.scattered(covariance @ self.anchor_row * _STIFFNESS)

    def linearised(self, trust: Array | None = None) -> tuple[Array, Array, float]:
        """The covariance, the step to the linear optimum as [tube, column], and the fall of χ² that it promises."""
        matrix, right = self.normal(self.weights if trust is None else trust)
        matrix = self.anchored(matrix)
        scale = 1 / np.sqrt(np.diag(matrix))
        covariance = np.linalg.inv(matrix * np.outer(scale, scale) + 1e-14 * np.eye(len(scale))) * np.outer(
            scale, scale
        )
        step = covariance @ right
        return covariance, self.problem.scattered(step), float(step @ right)


def _held(problem: Problem, x: Array) -> Array:
    x = np.clip(x, problem.low, problem.high)
    x[:, Column.GAIN] -= (problem.anchor @ x[:, Column.GAIN]) * (problem.ties[:, Column.GAIN] == OWN)
    return x


def minimise(
    problem: Problem, start: Array | State, near: Field | None = None, most: int = 25, enough: float = _ENOUGH
) -> State:
    """Descend from `start`. Each tube has its own damping, so that one hard tube does not hold up the rest."""
    state = start if isinstance(start, State) else State(problem, _held(problem, start), near)
    damping, overall = np.zeros(len(state.x)), 0.0
    own, enough = problem.ties == OWN, max(enough, _ENOUGH_A_TUBE * len(state.x))
    for _ in range(most):
        matrix, right = state.normal(state.weights)
        pushed = problem.scattered(right)
        stuck = problem.gathered(((state.x <= problem.low) & (pushed < 0)) | ((state.x >= problem.high) & (pushed > 0)))
        diagonal = np.diag(matrix).copy()
        matrix = state.anchored(matrix) + np.diag(1e12 * diagonal * (stuck > 0))
        for _ in range(6):
            added = diagonal * (overall + problem.gathered(damping[:, None] * own))
            step = _strided(problem, matrix + np.diag(added), right)
            if step @ right < enough:
                return state
            trial = State(problem, _held(problem, state.x + problem.scattered(step)), state.field)
            worse = trial.costs > state.costs + max(0.1 * np.max(trial.costs - state.costs), 0.01)
            if trial.cost < state.cost:
                break
            damping[worse] = 10 * damping[worse] + 1e-3
            overall = 10 * overall + 1e-5
        else:
            return state
        gained, state = state.cost - trial.cost, trial
        damping, overall = damping / 5, overall / 5
        if gained < enough:
            break
    return state


def _strided(problem: Problem, matrix: Array, right: Array) -> Array:
    """The step, in which parameters that would go too far go one stride, and the rest make the best of that."""
    stride = np.empty(problem.size + 1)
    stride[problem.slots] = problem.stride
    stride = stride[:-1]
    step, free = np.zeros_like(right), np.ones(len(right), bool)
    for _ in range(3):
        step[free] = np.linalg.solve(matrix[np.ix_(free, free)], (right - matrix[:, ~free] @ step[~free])[free])
        reach = np.abs(step) / stride
        if reach.max() <= 1:
            break
        free &= reach < max(1.0, math.sqrt(reach.max()))
        step = np.clip(step, -stride, stride)
    return step
