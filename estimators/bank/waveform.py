"""Quadratic spline of the unknown inlet temperature, and the walls' response to it by numerical Laplace inversion.

A wall's temperature history is its transfer function times the spline's Laplace transform, inverted as a damped
Fourier series. That needs hundreds of frequencies, but the transfer functions of tubes are so alike that a dozen of
those, the nodes, fix the rest (empirical interpolation: Barrault, Maday, Nguyen and Patera).
"""

from dataclasses import dataclass

import numpy as np

from ..inputs import Array
from ..lockin.series import Bins

_FREQUENCIES = 256  # the series has from half to four times as many terms
_PERIOD, _DAMPING = 1.5, 6.0
"""The series' period over the record's length, and its damping over one period, as a logarithm."""
_MEMBERS = 28  # mean delays in the training set of transfer functions
_WIDTHS = (1.0, 2.5, 6.0)  # multiples of the sharpest
_TOLERANCE = 3e-4  # relative rms residual of that set, at which no more nodes are picked
_MOST_NODES = 40
_RIDGE = 1e-6  # the pseudo-inverse's relative cut-off for singular values
_BUSY_POWER = 0.7
_EVEN_SHARE = 0.2
"""The share of knots that are spread evenly, and do not follow the activity."""


@dataclass(frozen=True)
class Waveform:
    """Spline basis for the inlet temperature, with the linear maps from transfer functions to wall temperatures.

    The spline starts from 0, and its slope is linear between `knots`, in s. It has one coefficient for each inner
    knot: the rise about that knot, in K. `spectra[coefficient, frequency]` are the Laplace transforms of unit rises.

    `frequencies` are the series' Laplace variables s, in 1/s, and `nodes` those at which the bank model is solved.
    `interpolation[2 * node, frequency]` extends a transfer function from the nodes to all frequencies. It takes real
    and imaginary parts interleaved, as `.view(np.float64)` gives them.
    """

    knots: Array
    nodes: Array
    frequencies: Array
    interpolation: Array
    spectra: Array

    def courses(self, bins: Bins, basis: Array) -> Array:
        """Each coefficient's unit response, projected on `basis[time, component]` over the time bins `bins`.

        The result is [coefficient, 2 * node, component]. Contract its middle axis with a wall's transfer function.
        """
        inverse = self._inverse(bins) @ basis
        terms = (self.spectra[:, None] * self.interpolation).reshape(-1, len(inverse))
        return np.real(terms @ inverse).reshape(len(self.spectra), len(self.interpolation), -1)

    def histories(self, bins: Bins, rises: Array) -> Array:
        """The matrix [2 * node, time] from a transfer function to the wall's rise in K, for coefficients `rises`."""
        return np.real(rises @ self.spectra * self.interpolation @ self._inverse(bins))

    def _inverse(self, bins: Bins) -> Array:
        """The terms of the Fourier series, averaged over each bin of time."""
        s = self.frequencies[:, None]
        terms = np.exp(s * (bins.times_s - self.knots[0])) * np.sinc(np.imag(s) * bins.spread_s * np.sqrt(3) / np.pi)
        terms[0] /= 2
        return terms * (np.imag(self.frequencies[1]) / np.pi)


def waveform(knots: Array, end_s: float, rise_s: float, latest_s: float, sharpest: float) -> Waveform:
    """Build the spline basis on `knots`, in s, and choose its interpolation nodes, for a record that ends at `end_s`.

    The nodes hold for an inlet that changes in no less than about `rise_s`, and for impulse responses of the walls
    whose mean delay is up to `latest_s` and whose standard deviation is at least `sharpest` times that delay.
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
    """Interpolation nodes, as indices of `family`'s columns, by pivoted Gram-Schmidt on real and imaginary parts."""
    left, chosen = np.ascontiguousarray(family).view(np.float64).copy(), []
    enough = _TOLERANCE**2 * np.sum(left**2)
    while len(chosen) < _MOST_NODES and (sizes := np.sum(left**2, axis=0)).sum() > enough:
        chosen.append(int(np.argmax(sizes.reshape(-1, 2).sum(axis=1))))
        for column in (2 * chosen[-1], 2 * chosen[-1] + 1):
            if (size := left[:, column] @ left[:, column]) > 0:
                left -= np.outer(left[:, column], left[:, column] @ left / size)
    return sorted(chosen)


def warped(times_s: Array, signals: Array) -> Array:
    """Monotonic time warp from 0 to 1, steep where `signals[time, any]` change fast. Knots are spaced evenly in it."""
    steps, reach = np.diff(times_s), min(3, (len(times_s) - 1) // 2)
    padded = np.pad(signals, ((reach, reach), (0, 0)), "edge")
    spans = np.pad(times_s, reach, "edge")
    speed = np.abs(padded[2 * reach + 1 :] - padded[: -2 * reach - 1]).mean(axis=1)
    speed /= spans[2 * reach + 1 :] - spans[: -2 * reach - 1]
    busy = speed**_BUSY_POWER * steps + 1e-300
    return np.cumsum([0.0, *(_EVEN_SHARE * steps / steps.sum() + (1 - _EVEN_SHARE) * busy / busy.sum())])
