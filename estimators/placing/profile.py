"""The fine placement across the tubes: a least-squares fit of their blurred cross-section to every line of elements.

Each tube has a free amplitude in each line, which variable projection removes, so neither fading nor patches of
emissivity move the result. A fin's response runs linearly from one tube's to the next's.
"""

import numpy as np
from scipy import linalg, ndimage, sparse

from ..inputs import Array, UnusableError
from .projection import ACROSS, Equations, Projection, cauchy
from .response import NOTHING_SEEN, Response
from .section import CrossSection

_REACH = 1.0  # pitches fitted beyond the outer axes
_BINS = 6  # per pitch
_FAINTEST_STRIPES = 0.008  # amplitude over the level
_PATCHINESS = 0.05
_CORRELATED = 8  # elements whose errors count as one


class ProfileFit:
    """The elements on a core in up to `lines` lines across it, clear of its ends."""

    def __init__(self, response: Response, projection: Projection, tubes: int, lines: int) -> None:
        length, pitch = projection.scales(tubes)
        chosen = slice(None, None, max(1, int(length / response.block[0] / lines + 0.5)))
        values, rows, columns = response.values[chosen], response.rows[chosen], response.columns[chosen]
        along, across = projection.coordinates(rows, columns)
        inset = min(0.01 + (response.block[0] + 2) / length, 0.3)
        used = np.isfinite(values) & (np.abs(along - 0.5) < 0.5 - inset)
        used &= np.abs(across - (tubes - 1) / 2) < (tubes - 1) / 2 + _REACH
        reach = 2 * int(pitch / response.block[1] * 0.75) + 1
        level = ndimage.maximum_filter1d(np.nan_to_num(values), reach, axis=1)[used]
        self._is_lit = level > 2 * response.faintest
        if self._is_lit.sum() < 12:
            raise UnusableError(NOTHING_SEEN)
        spread = np.hypot(_PATCHINESS * level, response.noise + 0.003 * level.max())
        self._values, self._rows, self._columns = values[used], rows[used], columns[used]
        self._level, self._plain_weights, self._weights = level, 1 / spread, 1 / spread
        self._first = np.nonzero(used)[0] * (tubes + 1)
        self._unknowns = len(values) * (tubes + 1)
        self._across = self._left = np.zeros(len(level))

    def equations(self, projection: Projection, section: CrossSection) -> Equations:
        """Equations for a step of the projection and the cross-section. Each call reweights outliers for the next."""
        across, slopes = projection.linearised(self._rows, self._columns, ACROSS)
        before, basis = section.basis(across)
        basis *= self._weights
        first, size, (one, other) = self._first + before, self._unknowns, basis[0]
        design = sparse.csr_array(
            (basis[0].T.ravel(), np.column_stack([first, first + 1]).ravel(), 2 * np.arange(len(first) + 1)),
            (len(first), size),
        )
        transposed = design.T
        diagonal = np.bincount(first, one * one, size) + np.bincount(first + 1, other * other, size)
        ridge = 1e-4 * self._plain_weights.min() ** 2
        banded = np.array([diagonal * (1 + 1e-9) + ridge, np.bincount(first, one * other, size)])
        values = self._values * self._weights
        amplitudes = linalg.solveh_banded(banded, transposed @ values, lower=True, check_finite=False)
        model = basis[:, 0] * amplitudes[first] + basis[:, 1] * amplitudes[first + 1]
        jacobian = np.column_stack([slopes * model[1][:, None], *model[2:]])
        jacobian -= design @ linalg.solveh_banded(banded, transposed @ jacobian, lower=True, check_finite=False)
        residual = values - model[0]
        self._across, self._left = across, residual / self._weights
        plain = self._left * self._plain_weights
        scatter = max(1.25 * float(np.abs(plain[self._is_lit]).mean()), 0.1)
        self._weights = self._plain_weights * cauchy(plain / scatter / 1.5)
        scale = 1 / (scatter * np.sqrt(_CORRELATED))
        return jacobian * scale, residual * scale

    def misfit(self) -> float:
        """The rms, over the level, of what the last fit left at the same `across` all along the core."""
        total, left = self._binned()
        return float(np.sqrt((left**2 / np.maximum(total, 1e-12)).sum() / total.sum()))

    def has_other_stripes(self) -> bool:
        """Whether the periodogram of what the last fit left has a line at another pitch than the core's."""
        total, left = self._binned()
        pitches = len(total) / _BINS - 2 * _REACH
        cycles = np.fft.rfftfreq(8 * len(left), 1 / _BINS)
        depth = 2 * np.abs(np.fft.rfft(left, 8 * len(left))) / total.sum()
        others = depth[(cycles > 0.55) & (cycles < 1.8) & (np.abs(cycles - 1) > 0.6 / pitches)]
        return pitches > 4 and bool(others.max() > max(_FAINTEST_STRIPES, 4.5 * float(np.median(others))))

    def _binned(self) -> tuple[Array, Array]:
        """The weights, and the weighted residuals over the level, summed along the core."""
        lit = self._is_lit
        bins = np.floor((self._across[lit] - self._across.min()) * _BINS).astype(int)
        weights = (self._level * self._plain_weights)[lit] ** 2
        return np.bincount(bins, weights), np.bincount(bins, weights * self._left[lit] / self._level[lit])
