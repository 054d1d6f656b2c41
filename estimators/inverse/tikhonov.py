"""Tikhonov regularisation: a tube's inner heat flux from its outer temperature map (Bozzoli et al., Eq. 1 to 3)."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft

from ..inputs import Array
from .basis import Basis, from_modes, to_modes
from .discrepancy import Discrepancy, Regularisation
from .filling import bridged, fill_arcs, fill_holes
from .wall import HeatedTube

_MOST_ROUNDS = 12
_MOST_END_HARMONICS = 32
_SETTLED = 2e-3  # change of ln λ from one round to the next
_SIGNIFICANT = 4.0  # standard deviations that a slope at the ends must reach to be believed


@dataclass(frozen=True)
class Solution:
    """Maps of the inner flux in W/m² and the inner wall temperature in K, NaN where the outside was not seen.

    `weight` is λ in K m²/W. `noise` is the noise of the map that it was matched to, and `residual` the rms misfit
    that it leaves, both in K. `fitted` is the outer temperature's spectrum after smoothing.
    """

    flux: Array
    inner_temperature: Array
    weight: float
    noise: float
    residual: float
    fitted: Array


class Tikhonov:
    """Minimises |Y - X q - T0|² + λ² |L q|² for maps of one shape.

    Rows go once round the tube, and columns lie `pitch` m apart along it. L is the identity, the gradient or the
    Laplacian for `order` 0, 1 or 2. With `open_ends`, heat that the wall conducts through the ends of the map is
    fitted too, wherever the map shows it; otherwise the ends are insulated. `blur` is the standard deviation
    in m of the camera's Gaussian blur, which is then part of X.

    Put NaN where the tube was not seen. An even map gives the flux of a plain tube:

    >>> import numpy as np
    >>> from tubewatch.estimators import HeatedTube, Tikhonov
    >>> tube = HeatedTube(inner_diameter=0.013, outer_diameter=0.015, heated_length=3.0, conductivity=15.0)
    >>> outer_k = np.random.default_rng(0).normal(301, 0.005, (96, 128))
    >>> solution = Tikhonov(tube, outer_k.shape, pitch=0.5e-3).solve(outer_k, power=3000.0)
    >>> print(np.allclose(solution.flux, tube.plain_flux(3000.0), rtol=0.02))
    True
    """

    def __init__(
        self,
        tube: HeatedTube,
        shape: tuple[int, int],
        pitch: float,
        order: int = 2,
        open_ends: bool = True,
        blur: float = 0.0,
    ) -> None:
        self.basis = Basis(tube, shape, pitch, order, blur)
        self._tube = tube
        self._open_ends = open_ends
        self._discrepancy = Discrepancy(self.basis)
        self._field, self._spectrum = np.empty(shape), np.empty(self.basis.outer.shape, complex)

    def solve(self, outer: Array, power: float, noise: float | None = None, exact: bool = False) -> Solution:
        """Solve for a map in K, with NaN where it was not seen, of a tube heated by `power` W.

        λ makes the rms residual equal to the map's noise. That is measured in the map itself, with `noise` in K as
        a check on it, unless `noise` is to be taken as `exact`.
        """
        basis, outer = self.basis, np.asarray(outer)
        if outer.shape != basis.shape:
            raise ValueError(f"the map has the shape {outer.shape}, and the solver was made for {basis.shape}")
        seen = np.isfinite(outer)
        whole = bool(seen.all())
        if whole:
            level = 0.0
            spectrum, slopes, choice = self._fit_whole(self._to_modes(outer), noise, exact)
        else:
            seen &= (seen.mean(axis=1) >= 0.25)[:, None]  # a row that is mostly missing is an unseen arc
            if not seen.any():
                raise ValueError("too little of the map holds temperatures")
            level = float(outer[seen].mean())
            spectrum, slopes, choice = self._fit_part(np.where(seen, outer - level, np.nan), noise, exact)

        rows, columns = basis.reach(choice.weight * 1e-5)  # the modes beyond add 1e-5 of the noise
        passed = np.s_[:rows, :columns]
        response = basis.outer[passed]
        flux = spectrum[passed] * (response / (response**2 + (choice.weight * basis.penalty[passed]) ** 2))
        inner, fitted = flux * basis.inner[passed], flux * response
        cells = math.sqrt(outer.size)
        plain = self._tube.plain_flux(power)
        mean_flux = plain + float(slopes[0, 0].real) * basis.flux_per_end_slope
        flux[0, 0] = mean_flux * cells
        fitted[0, 0] = spectrum[0, 0] + level * cells
        inner[0, 0] = fitted[0, 0] - self._tube.plain_drop(mean_flux) * cells
        if slopes.any():
            ends = self._through_ends(slopes)
            inner, fitted = _sum(inner, ends), _sum(fitted, ends)
        maps = from_modes(flux, basis.shape), from_modes(inner, basis.shape)
        if not whole:
            for field in maps:
                field[~seen] = np.nan
        return Solution(*maps, choice.weight, choice.noise, choice.residual, fitted)

    def flux_noise(self, solution: Solution) -> float:
        """The rms noise in W/m² that the temperatures' noise leaves in one cell of the flux map."""
        basis = self.basis
        passed = tuple(map(slice, basis.reach(solution.weight / 1e3)))
        gain = basis.outer[passed] / (basis.outer[passed] ** 2 + (solution.weight * basis.penalty[passed]) ** 2)
        return solution.noise * math.sqrt(float((basis.copies[passed[0]] * gain**2).sum()) / solution.flux.size)

    def resolution(self, solution: Solution) -> float:
        """Half the shortest wavelength along the tube, in m, that keeps half of its amplitude."""
        return math.pi / float(self.basis.wavenumber[0, max(self.basis.reach(solution.weight)[1] - 1, 1)])

    def flux_variance(self, solution: Solution) -> Array:
        """Of each mode, in (W/m²)², from noise and from what smoothing may have taken away."""
        basis = self.basis
        variance = basis.copies * solution.noise**2 / (basis.outer**2 + (solution.weight * basis.penalty) ** 2)
        variance[0, 0] = 0
        return variance

    def _to_modes(self, field: Array) -> Array:
        """`to_modes` in memory that is kept: fresh pages for a full frame cost as much as the transform."""
        np.copyto(self._field, field)
        along = np.asarray(fft.dct(self._field, axis=1, norm="ortho", overwrite_x=True))
        return np.fft.rfft(along, axis=0, norm="ortho", out=self._spectrum)

    def _fit_whole(self, data: Array, noise: float | None, exact: bool) -> tuple[Array, Array, Regularisation]:
        """The end slopes touch only the first rows of the spectrum, so the others are pooled once."""
        cells, pool = math.prod(self.basis.shape), self._discrepancy.pool
        split = min(_MOST_END_HARMONICS, len(data))
        head, tail = data[:split].copy(), pool(data[split:], split)
        slopes = np.zeros((1, 2))
        choice = self._discrepancy.choose(pool(head) + tail, cells, noise, exact)
        for _ in range(_MOST_ROUNDS):
            found = self._end_slopes(head, choice)
            if not found.any():
                break
            slopes, last = found, choice
            data[:split] = _sum(head, -self._through_ends(slopes))
            choice = self._discrepancy.choose(pool(data[:split]) + tail, cells, noise, exact)
            if abs(math.log(choice.weight / last.weight)) < 50 * _SETTLED:  # the slopes barely depend on λ
                break
        return data, slopes, choice

    def _fit_part(self, outer: Array, noise: float | None, exact: bool) -> tuple[Array, Array, Regularisation]:
        """Filling, end slopes and λ depend on each other, so they are found in turn until λ settles."""
        basis = self.basis
        seen_rows = np.asarray(~np.isnan(outer).all(axis=1))
        holes = np.isnan(outer) & seen_rows[:, None]
        cells = int(np.isfinite(outer).sum())
        field = bridged(bridged(outer).T).T
        spectrum, slopes = to_modes(field), np.zeros((1, 2))
        choice = self._discrepancy.choose(self._discrepancy.pool(spectrum), cells, noise, exact)
        for _ in range(_MOST_ROUNDS):
            if seen_rows.all():
                data = to_modes(field)
                slopes = self._end_slopes(data, choice)
                spectrum = _sum(data, -self._through_ends(slopes))
            else:
                spectrum, slopes = self._across_arcs(field, seen_rows, choice)
            if holes.any():
                step = np.zeros(basis.shape)
                step[holes] = fill_holes(basis, choice.weight, spectrum, holes, choice.noise * 1e-3)
                field += step
                spectrum = spectrum + to_modes(step)
            last, choice = choice, self._discrepancy.choose(self._discrepancy.pool(spectrum), cells, noise, exact)
            if abs(math.log(choice.weight / last.weight)) < _SETTLED:
                break
        return spectrum, slopes, choice

    def _across_arcs(self, field: Array, seen_rows: Array, choice: Regularisation) -> tuple[Array, Array]:
        """Part of a ring cannot tell the end slopes' harmonics apart, so only an even slope is fitted."""
        basis = self.basis
        spectrum, ring = fill_arcs(basis, choice.weight, field, seen_rows)
        slopes = np.zeros((1, 2))
        if self._open_ends:
            shape = ring * basis.end_shape[0] / math.sqrt(basis.shape[0])
            weighted = basis.copies * basis.rejected(choice.weight) * shape.conj()
            overlap, norm = ((weighted * other).real.sum(axis=0, keepdims=True) for other in (spectrum, shape))
            slopes = _significant(overlap, norm, choice.noise)
            spectrum = spectrum - shape * slopes[0, np.arange(basis.shape[1]) % 2]
        return spectrum, slopes

    def _end_slopes(self, data: Array, choice: Regularisation) -> Array:
        """Sum and difference of the two ends' outward slopes, for each harmonic round the tube that passes."""
        if not self._open_ends:
            return np.zeros((1, 2))
        rows = min(self.basis.reach(choice.weight / 3)[0], _MOST_END_HARMONICS)
        weighted = self.basis.rejected(choice.weight, rows) * self.basis.end_shape[:rows]
        return _significant(weighted * data[:rows], weighted * self.basis.end_shape[:rows], choice.noise)

    def _through_ends(self, slopes: Array) -> Array:
        return self.basis.end_shape[: len(slopes)] * slopes[:, np.arange(self.basis.shape[1]) % 2]


def mean_variance(variance: Array, rows: Array, columns: Array) -> float:
    """The variance of a map's mean over the rows and columns marked, from that of its modes."""
    around = np.abs(np.asarray(fft.rfft(rows / rows.sum(), norm="ortho"))) ** 2
    along = np.asarray(fft.dct(columns / columns.sum(), norm="ortho")) ** 2
    return float(around @ variance @ along)


def _significant(overlap: Array, norm: Array, noise: float) -> Array:
    """Least-squares amplitudes for the even and the odd axial modes of each row, or 0 where noise explains them."""
    overlap, norm = (np.stack([terms[:, 0::2].sum(axis=1), terms[:, 1::2].sum(axis=1)], 1) for terms in (overlap, norm))
    believed = (np.abs(overlap) > _SIGNIFICANT * noise * np.sqrt(norm)).any(axis=1, keepdims=True)
    return np.where(believed, overlap / norm, 0)


def _sum(first: Array, second: Array) -> Array:
    """The sum of two spectra that are truncated at different modes."""
    total = np.zeros(np.maximum(first.shape, second.shape), complex)
    total[: first.shape[0], : first.shape[1]] = first
    total[: second.shape[0], : second.shape[1]] += second
    return total
