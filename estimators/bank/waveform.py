"""An unknown waveform of the inlet's temperature, and the time courses of the walls that follow it.

The waveform is a quadratic spline. A wall's history is its transfer function times the spline's Laplace transform,
inverted as a damped Fourier series. That needs hundreds of frequencies, but the transfer functions of tubes are so
alike that a dozen of those, the nodes, fix the rest (empirical interpolation: Barrault, Maday, Nguyen and Patera).
"""

from dataclasses import dataclass

import numpy as np

from ..inputs import Array
from ..lockin.series import Bins

_FREQUENCIES = 256
_PERIOD, _DAMPING = 1.5, 6.0
"""The series' period over the record's length, and its damping over one period, as a logarithm."""
_MEMBERS = 28
_WIDTHS = (1.0, 2.5, 6.0)  # multiples of the sharpest
_TOLERANCE = 3e-4
_MOST_NODES = 40
_RIDGE = 1e-6
_BUSY_POWER = 0.7
_EVEN_SHARE = 0.2
"""The share of knots that are spread evenly, and do not follow the activity."""


@dataclass(frozen=True)
class Waveform:
    """A spline whose slope is linear between `knots`, in seconds. Its coefficients are the rises about each knot.

    `courses[coefficient, :, component]` is the matrix from a transfer function at the `nodes`, as pairs of real
    numbers, to the components of the wall's history.
    """

    knots: Array
    nodes: Array
    frequencies: Array
    interpolation: Array
    spectra: Array

    def courses(self, bins: Bins, basis: Array) -> Array:
        """The courses for components that are the columns of `basis`, over the times of `bins`."""
        inverse = self._inverse(bins) @ basis
        terms = (self.spectra[:, None] * self.interpolation).reshape(-1, len(inverse))
        return np.real(terms @ inverse).reshape(len(self.spectra), len(self.interpolation), -1)

    def histories(self, bins: Bins, rises: Array) -> Array:
        """The matrix from a transfer function at the nodes to the wall's history, for these coefficients."""
        return np.real(rises @ self.spectra * self.interpolation @ self._inverse(bins))

    def _inverse(self, bins: Bins) -> Array:
        """The terms of the Fourier series, averaged over each bin of time."""
        s = self.frequencies[:, None]
        terms = np.exp(s * (bins.times_s - self.knots[0])) * np.sinc(np.imag(s) * bins.spread_s * np.sqrt(3) / np.pi)
        terms[0] /= 2
        return terms * (np.imag(self.frequencies[1]) / np.pi)


def waveform(knots: Array, end_s: float, rise_s: float, latest_s: float, sharpest: float) -> Waveform:
    """The spline on these knots, for a record that ends at `end_s`.

    The inlet changes in no less than about `rise_s`. The walls follow it after up to `latest_s`, and their fronts are
    at least `sharpest` times as wide as they are late.
    """
    period_s = _PERIOD * (end_s - knots[0])
    count = int(np.clip(2 * period_s / np.diff(knots).min(), _FREQUENCIES / 2, 4 * _FREQUENCIES))
    s = (_DAMPING + 2j * np.pi * np.arange(count)) / period_s
    ramps = np.exp(-np.outer(knots - knots[0], s)) / s**2
    bends = np.diff(ramps, axis=0) / np.diff(knots)[:, None]
    hats = np.diff(bends, axis=0) / ((knots[2:] - knots[:-2]) / 2)[:, None]
    # The walls' impulse responses are taken to be sums of gamma densities.
    means = np.geomspace(rise_s / 30, latest_s, _MEMBERS)[:, None, None]
    shapes = 1 / (sharpest * np.array(_WIDTHS)[:, None]) ** 2
    family = np.exp(-shapes * np.log1p(s * means / shapes)).reshape(-1, count)
    chosen = _pivots(family * np.abs(s[0] / s / (1 + s * rise_s)))
    at_nodes = np.ascontiguousarray(family[:, chosen]).view(np.float64)
    return Waveform(knots, s[chosen], s, np.linalg.pinv(at_nodes, _RIDGE) @ family, hats / s)


def _pivots(family: Array) -> list[int]:
    """The columns from which real multiples of their real and imaginary parts give all the others, picked greedily."""
    left, chosen = np.ascontiguousarray(family).view(np.float64).copy(), []
    enough = _TOLERANCE**2 * np.sum(left**2)
    while len(chosen) < _MOST_NODES and (sizes := np.sum(left**2, axis=0)).sum() > enough:
        chosen.append(int(np.argmax(sizes.reshape(-1, 2).sum(axis=1))))
        for column in (2 * chosen[-1], 2 * chosen[-1] + 1):
            if (size := left[:, column] @ left[:, column]) > 0:
                left -= np.outer(left[:, column], left[:, column] @ left / size)
    return sorted(chosen)


def warped(times_s: Array, signals: Array) -> Array:
    """A clock from 0 to 1 that runs fast where the `signals`, given as [time, any], change fast."""
    steps, reach = np.diff(times_s), min(3, (len(times_s) - 1) // 2)
    padded = np.pad(signals, ((reach, reach), (0, 0)), "edge")
    spans = np.pad(times_s, reach, "edge")
    speed = np.abs(padded[2 * reach + 1 :] - padded[: -2 * reach - 1]).mean(axis=1)
    speed /= spans[2 * reach + 1 :] - spans[: -2 * reach - 1]
    busy = speed**_BUSY_POWER * steps + 1e-300
    return np.cumsum([0.0, *(_EVEN_SHARE * steps / steps.sum() + (1 - _EVEN_SHARE) * busy / busy.sum())])
