"""Morozov's discrepancy principle: the λ at which the residual is as large as the noise."""

import math
from dataclasses import dataclass
from functools import cache, partial

import numpy as np
from scipy.optimize import brentq

from ..inputs import Array
from .basis import Basis

_CLASSES = 1024
_SPAN = 1e-18  # of strengths; weaker modes share the last class
_TRIALS = 128  # values of λ that bracket the root
_LEAST_NOISE_K = 1e-5


@dataclass(frozen=True)
class Regularisation:
    """λ in K m²/W, the noise that it was matched to and the rms residual that it leaves, both in K."""

    weight: float
    noise: float
    residual: float


@dataclass(frozen=True)
class Pooled:
    """A spectrum's squares, summed by class of strength and by mode along the tube."""

    by_class: Array
    by_column: Array

    def __add__(self, other: "Pooled") -> "Pooled":
        return Pooled(self.by_class + other.by_class, self.by_column + other.by_column)


class Discrepancy:
    """Finds λ for spectra in one basis.

    Modes are pooled into classes of nearly equal strength. One pass over the spectrum then serves the whole root
    search, which is so cheap that it needs no memory of the last λ.
    """

    def __init__(self, basis: Basis) -> None:
        strongest = float(basis.strength.ravel()[1:].max())
        logs = np.log(np.clip(basis.strength.ravel(), strongest * _SPAN, strongest))
        classes = ((logs - logs.min()) / np.ptp(logs) * (_CLASSES - 1)).astype(np.intp)
        self._basis = basis
        # Along a row, runs of modes share a class, and summing those first is quicker than sorting each mode.
        self._starts = np.flatnonzero(np.diff(classes.reshape(basis.strength.shape), prepend=-1))
        self._classes = classes[self._starts]
        copies = np.broadcast_to(basis.copies, basis.strength.shape).flatten()
        copies[0] = 0
        counts = np.bincount(classes, copies, _CLASSES)
        self._used = counts > 0
        self._counts = counts[self._used]
        self._strengths = np.exp(np.bincount(classes, copies * logs, _CLASSES)[self._used] / self._counts)
        self._squares = self._strengths**2
        self._trials = np.linspace(math.log(self._strengths[0] / 1e3), math.log(strongest * 1e3), _TRIALS)
        self._rejected = (1 + self._squares * np.exp(-2 * self._trials)[:, None]) ** -2.0

    def pool(self, spectrum: Array, first: int = 0) -> Pooled:
        """Of a spectrum's rows, which begin with row `first` of the whole."""
        squares = np.square(np.real(spectrum))
        squares += np.square(np.imag(spectrum))
        squares[self._basis.copies[first : first + len(spectrum), 0] == 1] /= 2  # All others count twice.
        if first == 0:
            squares[0, 0] = 0
        offset = first * squares.shape[1]
        runs = slice(*np.searchsorted(self._starts, (offset, offset + squares.size)))
        sums = np.add.reduceat(squares.ravel(), self._starts[runs] - offset)
        return Pooled(2 * np.bincount(self._classes[runs], sums, _CLASSES)[self._used], 2 * squares.sum(axis=0))

    def choose(self, pooled: Pooled, seen: int, noise: float | None, exact: bool) -> Regularisation:
        """λ for a map of which `seen` cells are data and the rest smooth filling.

        An error of 1% in the noise moves λ a long way. So unless `noise` is to be taken as `exact`, it gives way
        to the level of the modes that the wall cannot pass, which also holds the camera's fixed pattern. Only
        noise that is far from white, as in a smoothed picture, shows less there; then `noise` stands.
        """
        power = pooled.by_class
        match = partial(self._match, power / seen, np.sqrt(self._rejected @ power / seen))
        if noise is not None and exact:
            return match(noise)

        counts, powers = np.cumsum(self._counts), np.cumsum(power)
        levels = np.sqrt(powers / counts * counts[-1] / seen)
        fewest, half = np.searchsorted(counts, (counts[-1] / 5, counts[-1] / 2))
        choice = match(levels[last := half])
        for _ in range(3):
            blocked = max(fewest, min(np.searchsorted(self._strengths, choice.weight / 10) - 1, len(levels) - 2))
            if blocked == last:
                break
            choice = match(levels[last := blocked])

        # Unwrapping moves noise into the low modes round the tube, but leaves it white along the tube.
        columns = self._basis.shape[1]
        first = min(max(self._basis.reach(choice.weight / 10)[1], columns // 4), columns * 4 // 5)
        along = math.sqrt(pooled.by_column[first:].sum() / (columns - first) * columns / seen)
        along *= 1 - math.sqrt(0.5 / seen * first / (columns - first))  # less its own sampling error
        if along > choice.noise:
            choice = match(along)
        if noise is not None and choice.noise < 0.8 * noise:
            return match(noise)
        return choice

    def _match(self, power: Array, residuals: Array, noise: float) -> Regularisation:
        """`power` is each class's share of the mean square, and `residuals` are those that the trials leave."""
        noise = max(float(noise), _LEAST_NOISE_K)

        @cache
        def excess(log_weight: float) -> float:
            square = math.exp(2 * log_weight)
            return square * math.sqrt(power @ np.reciprocal(np.square(self._squares + square))) - noise

        above = min(max(int(np.searchsorted(residuals, noise)), 1), _TRIALS - 1)
        low, high = self._trials[above - 1 : above + 1].tolist()
        if excess(high) <= 0:
            root = high
        elif excess(low) >= 0:
            root = low
        else:
            root = float(brentq(excess, low, high, xtol=1e-4))  # pyright: ignore[reportArgumentType]
        return Regularisation(math.exp(root), noise, excess(root) + noise)
