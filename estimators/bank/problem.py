"""A least-squares problem: the bank model, what was seen, and which parameters are fitted under which prior."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np

from ..inputs import Array
from .model import BankModel
from .parameters import PARAMETERS, Column, Parameter, Tie

_UNSEEN_SPREAD = 0.5
_WILD = 3.0  # times the median tube's χ²


class WallPrediction(Protocol):
    """What the sensors would show of one field. Arrays are [tube, bin, component]; whitened ones are in units of σ."""

    @property
    def fitted(self) -> Array: ...

    @property
    def residual(self) -> Array:
        """Observed less fitted, whitened."""
        ...

    def response(self, outer: Array) -> Array:
        """The whitened change of `fitted` for small changes of the field, given as [tube, any, bin, node]."""
        ...

    def slope(self, column: int) -> Array:
        """The whitened derivative of `fitted` by a parameter that is not one of `MODEL_COLUMNS`."""
        ...

    def drive_errors(self) -> Iterable[Array]:
        """The whitened change of `fitted` for one standard deviation of each independent error of the drive."""
        ...


class Observations(Protocol):
    """One method's data: `values[tube, bin, component]`, and `weights[tube, bin]`, 1 / σ or 0 where unusable."""

    @property
    def values(self) -> Array: ...

    @property
    def weights(self) -> Array: ...

    @property
    def freedom(self) -> Array:
        """How many independent values each tube has."""
        ...

    @property
    def coherence(self) -> float:
        """The share of the whitened noise's variance that the same bin of all tubes has in common."""
        ...

    def softened(self, factor: float) -> "Observations":
        """The same data, with a standard deviation that is this many times as large."""
        ...

    def predict(self, x: Array, outer: Array) -> WallPrediction:
        """What would be seen of the outer walls' field under the parameters `x`."""
        ...


@dataclass(frozen=True, eq=False)
class Problem:
    """`ties`, and the prior's `centre` and `spread`, are [tube, column]. Columns past `Column`'s are the method's own.

    `anchor` weighs the tubes whose mean gain is the bank's. `low` and `high` bound each column, and `stride` is its
    longest step. A fit ends when it gains less than `enough` of χ² for each tube.
    """

    model: BankModel
    seen: Observations
    ties: Array
    centre: Array
    spread: Array
    anchor: Array
    low: Array
    high: Array
    stride: Array
    enough: float = 0.005

    def tied(self, column: int | slice, tie: Tie, tubes: Array | slice = slice(None)) -> "Problem":
        """The same problem with one column of some tubes tied another way."""
        ties = self.ties.copy()
        ties[tubes, column] = tie
        return replace(self, ties=ties)

    def freed(self, column: Column, tubes: Array | slice = slice(None)) -> "Problem":
        """The same problem with one column of some tubes fitted as the table of parameters says."""
        return self.tied(column, PARAMETERS[column].scope, tubes)

    def with_prior(self, column: Column, spread: float, tubes: Array | slice = slice(None)) -> "Problem":
        """The same problem with another standard deviation for one column's prior."""
        spreads = self.spread.copy()
        spreads[tubes, column] = spread
        return replace(self, spread=spreads)

    def with_ports(self, x: Array) -> "Problem":
        """The same problem with a lump's h or a laminar port's fouling fitted, as `Column.LAMINAR` of `x` says."""
        laminar, ties = x[:, Column.LAMINAR] > 0, self.ties.copy()
        ties[:, Column.H] = np.where(laminar, Tie.FIXED, Tie.OWN)
        ties[:, Column.FOULING] = np.where(laminar, Tie.OWN, Tie.FIXED)
        ties[laminar, Column.ENTRANCE] = ties[~laminar, Column.MIXING] = Tie.FIXED
        if not self.model.bank.fluid:
            ties[laminar, Column.MIXING] = Tie.SHARED
        return replace(self, ties=ties)

    @property
    def visible(self) -> Array:
        """Which tubes have data."""
        return np.asarray(self.seen.weights.any(axis=1))

    @cached_property
    def shared(self) -> set[int]:
        """The columns that have one value for all tubes."""
        return set(np.flatnonzero((self.ties == Tie.SHARED).all(axis=0)).tolist())

    @cached_property
    def slots(self) -> Array:
        """Each parameter's place among the fitted ones. The fixed all go to one spare place at the end."""
        own, shared = self.ties == Tie.OWN, (self.ties == Tie.SHARED).any(axis=0)
        slots = np.where(own, np.cumsum(own).reshape(own.shape) - 1, own.sum() + np.cumsum(shared) - 1)
        return np.where(self.ties == Tie.FIXED, own.sum() + shared.sum(), slots)

    @cached_property
    def size(self) -> int:
        """How many parameters are fitted."""
        return int(np.sum(self.ties == Tie.OWN) + (self.ties == Tie.SHARED).any(axis=0).sum())

    @cached_property
    def precision(self) -> Array:
        """The prior's weight, with that of a shared parameter split among its tubes."""
        shared = self.ties == Tie.SHARED
        return (self.ties != Tie.FIXED) / (self.spread**2 * np.where(shared, shared.sum(axis=0), 1))

    @cached_property
    def freedom(self) -> Array:
        """Each tube's degrees of freedom."""
        return np.maximum(self.seen.freedom - np.sum(self.ties == Tie.OWN, axis=1), 1)

    @cached_property
    def common_share(self) -> tuple[Array, Array]:
        """Which bins have data, and for each bin the share of its sum over the tubes that whitening takes from each."""
        seen, coherence = self.seen.weights > 0, self.seen.coherence
        tubes = np.maximum(seen.sum(axis=0), 1)
        return seen, (1 - 1 / np.sqrt(1 + tubes * coherence / (1 - coherence))) / tubes

    def decorrelated(self, residual: Array, robust: bool = False) -> Array:
        """Whitened values, as [..., tube, bin, component], freed of the noise that the tubes have in common.

        If `robust`, a tube that misfits far more than most hardly counts in that. It would pass its misfit on.
        """
        if not self.seen.coherence:
            return residual
        (seen, share), kept = self.common_share, np.sqrt(1 - self.seen.coherence)
        counted = residual
        if robust:
            squares = np.einsum("tbk,tbk->t", residual, residual) + 1e-300
            counted = residual * np.minimum(_WILD * np.median(squares[self.visible]) / squares, 1)[:, None, None]
        return (residual - (seen * share)[..., None] * counted.sum(axis=-3, keepdims=True)) / kept

    def gathered(self, values: Array, slots: Array | None = None) -> Array:
        """Values summed into the places of the fitted parameters."""
        slots = self.slots if slots is None else slots
        return np.bincount(slots.ravel(), values.ravel(), self.size + 1)[:-1]

    def scattered(self, values: Array) -> Array:
        """A value for each fitted parameter, laid out as [tube, column], with 0 for the fixed."""
        return np.append(values, 0.0)[self.slots]


def plain_problem(
    model: BankModel,
    seen: Observations,
    x: Array,
    time_scale_s: float,
    changed: Mapping[Column, Parameter],
    extra: Iterable[Parameter] = (),
) -> Problem:
    """The problem of each tube's h and flow, with its prior centred on `x`.

    `changed` are the rows of the table that the method has other figures for, and `extra` its own columns, which are
    fitted. A tube that cannot be seen still passes heat to its neighbours; it is taken to be much like its start.
    """
    rows = [*({**PARAMETERS, **changed}[column] for column in Column), *extra]
    scales = [time_scale_s if row.unit == "time scales" else 1.0 for row in rows]
    low, high, prior, stride = np.array([(row.low, row.high, row.prior, row.stride) for row in rows]).T * scales
    ties, spread = np.zeros(x.shape, int), np.tile(prior, (len(x), 1))
    ties[:, len(Column) :] = [row.scope for row in rows[len(Column) :]]
    spread[np.ix_(~seen.weights.any(axis=1), np.array([Column.H, Column.RATE, Column.FOULING]))] = _UNSEEN_SPREAD
    problem = Problem(
        model, seen, ties, centre=x.copy(), spread=spread, anchor=np.zeros(len(x)), low=low, high=high, stride=stride
    ).with_ports(x)
    if model.bank.boiling:
        return problem
    return problem.freed(Column.RATE) if model.bank.fluid else problem.freed(Column.RATE).freed(Column.FILL)
