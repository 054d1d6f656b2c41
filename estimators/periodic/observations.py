"""Boils the profiles' history down to a few components a bin, with their noise, and no offsets, steps or drift."""

import math
from dataclasses import dataclass

import numpy as np

from ..inputs import Array
from ..lockin.power import UnusableError
from ..lockin.series import Bins
from .drive import Drive

_MOST_COMPONENTS = 10
CHANGED = "the temperatures no longer follow the heating as they did: check the pump and the inlet temperature"
_MOST_STEPS = 6
_MODEL_FLOOR = 3e-4
"""The model's own error in one bin, as a fraction of the signal there. It matters only for very quiet data."""


@dataclass(frozen=True)
class Observations:
    """`values[tube, bin, component]` are the projections on `basis`, whose columns are orthonormal in time.

    `weights[tube, bin]` are 1 / their standard deviation, 0 where a bin is unusable. `flicker` is the standard
    deviation that all bins share, and `texture` the paint's relative scatter from bin to bin.
    """

    drive: Drive
    bins: Bins
    nuisance: Array
    basis: Array
    values: Array
    weights: Array
    noise_k: float
    flicker: float
    texture: float
    offset_s: float
    steps: int

    def mixing(self, offset_s: float, lead_s: float) -> Array:
        """The matrix from the transfer function at the nodes, as pairs of real numbers, to the components."""
        return self.drive.courses_at(self.bins, offset_s, lead_s).T @ (self.basis * np.sqrt(self.bins.counts)[:, None])

    def whiten(self, values: Array) -> Array:
        """Residuals or derivatives, as [tube, any, bin, component], in standard deviations."""
        values = values * self.weights[:, None, :, None]
        if not self.texture:
            return values
        # Paint scales a bin's signal and leaves its timing alone, so only that one direction is less certain.
        signal = self.values * self.weights[..., None]
        size = np.sum(signal**2, axis=-1, keepdims=True) + 1e-300
        pull = signal * (1 - 1 / np.sqrt(1 + self.texture**2 * size)) / size
        return values - np.einsum("tabk,tbk->tab", values, signal)[..., None] * pull[:, None]


def _span(columns: Array, tolerance: float, most: int | None = None) -> Array:
    """An orthonormal basis of the columns' main directions."""
    sizes, directions = np.linalg.eigh(columns.T @ columns)
    kept = np.flatnonzero(sizes > tolerance**2 * sizes[-1])[::-1][:most]
    return np.linalg.qr(columns @ directions[:, kept])[0]


def _nuisance(drive: Drive, bins: Bins, level: Array, steps: list[float], offset_s: float) -> Array:
    """What the model does not try to explain: offsets, drift, and in the steady state a start long past."""
    times = bins.times_s
    span_s = times[-1] - times[0]
    columns = [bins.segments[:, None] == np.unique(bins.segments), times[:, None] >= np.array(steps)]
    if drive.regime == "steady" and drive.frequency_hz:
        degree = min(1 + int(span_s * drive.frequency_hz / 1.5), 8)
        rates = 2 * np.pi * drive.frequency_hz * np.array([1.0, 2.5, 6.0, 15.0])
        rates = rates[rates * (times[0] + offset_s - drive.onset_s) < 8]
        columns.append(np.exp(-rates * (times[:, None] - times[0])))
    else:
        unheated = times + offset_s < drive.onset_s - 0.3
        degree = int(span_s > 30 or _slopes(times[unheated], level[unheated]))
    columns.append(np.polynomial.legendre.legvander(2 * (times - times[0]) / span_s - 1, degree)[:, 1:])
    return _span(np.column_stack(columns) * np.sqrt(bins.counts)[:, None], 1e-6)


def _slopes(times: Array, level: Array) -> bool:
    if len(times) < 8 or not np.ptp(level):
        return False
    explained = np.corrcoef(times, level)[0, 1] ** 2
    return bool(explained * (len(times) - 2) > 20 * (1 - explained))


def _without(basis: Array, columns: Array) -> Array:
    return columns - basis @ (basis.T @ columns)


def bank_mean(bins: Bins) -> Array:
    """The bank's mean temperature, over the bins that are hardly ever missing."""
    missing = np.isnan(bins.values)
    if not missing.any():
        return bins.values.mean(axis=1)
    gaps = missing.sum(axis=0)
    values = bins.values[:, gaps <= np.quantile(gaps, 0.25)]
    if np.isnan(values).all():
        raise UnusableError("no pixel of any region is usable")
    seen = np.isfinite(values)
    return np.nansum(values, axis=1) / np.maximum(seen.sum(axis=1), 1)


def rough_offset(drive: Drive, bins: Bins) -> float:
    """The smallest clock offset at which one lag explains the bank's mean temperature about as well as at any."""
    level = bank_mean(bins)
    reach = 0.25 / drive.frequency_hz if drive.regime == "steady" and drive.frequency_hz else 2.0
    offsets = reach * np.array([0, *(sign * size for size in np.geomspace(0.015, 1, 12) for sign in (1, -1))])
    root = np.sqrt(bins.counts)
    nuisance = _nuisance(drive, bins, level, [], 0.0)
    level = _without(nuisance, level * root)
    left = np.empty(len(offsets))
    for number, offset in enumerate(offsets):
        lags = _without(nuisance, drive.lags_at(bins, offset) * root[:, None])
        left[number] = level @ level - np.max(np.maximum(level @ lags, 0) ** 2 / (np.sum(lags**2, axis=0) + 1e-300))
    return float(offsets[np.argmax(left <= 1.5 * left.min() + 0.01 * (level @ level))])


def _bases(drive: Drive, bins: Bins, level: Array, offset_s: float) -> tuple[Array, Array, int]:
    """The nuisance and signal bases, after a search of the bank's mean for steps that came with no pause."""
    root, steps = np.sqrt(bins.counts), []
    lags = drive.lags_at(bins, offset_s) * root[:, None]
    while True:
        nuisance = _nuisance(drive, bins, level, steps, offset_s)
        room = len(bins) - nuisance.shape[1]
        if room < 6:
            raise UnusableError("too few usable frames have come")
        # The wall does not follow the meter's noise, so components that may be no more than that would bias the fit.
        basis = _span(_without(nuisance, lags), max(4e-4, 1.5 * drive.noise), min(_MOST_COMPONENTS, room // 2))
        both = np.column_stack([nuisance, basis])
        left = _without(both, level * root)
        size = np.cumsum(bins.counts) - np.sum(np.cumsum(both * root[:, None], axis=0) ** 2, axis=1)
        explained = np.where(size > 1.0, np.cumsum(left * root) ** 2 / np.maximum(size, 1.0), 0.0)[:-1]
        best = int(np.argmax(explained))
        jump = explained[best] / size[best] if explained[best] else 0.0
        sudden = (left[best + 1] / root[best + 1] - left[best] / root[best]) ** 2 > 0.3 * jump
        telling = explained[best] > max(0.25, 40 / room) * (left @ left) and jump > (0.003 * np.ptp(level)) ** 2
        if len(steps) == _MOST_STEPS or not (sudden and telling):
            return nuisance, basis, len(steps)
        steps.append(bins.times_s[best + 1])


def _regress(bins: Bins, both: Array) -> tuple[Array, Array, Array]:
    """Coefficients, residuals, and each column's share of times seen. Gaps are filled from the fit itself."""
    values = bins.values * np.sqrt(bins.counts)[:, None]
    missing = np.isnan(values)
    seen = 1 - missing.mean(axis=0) if missing.any() else np.ones(values.shape[1])
    values[:, seen < 0.75] = 0.0
    if (gappy := np.flatnonzero((seen >= 0.75) & (seen < 1))).size:
        known = ~missing[:, gappy]
        part = np.where(known, values[:, gappy], 0.0)
        normal = (known.T.astype(float) @ (both[:, :, None] * both[:, None]).reshape(len(both), -1)).reshape(
            len(gappy), both.shape[1], -1
        )
        inverse = np.linalg.inv(normal + 1e-9 * np.eye(both.shape[1]))
        values[:, gappy] = np.where(known, part, both @ (inverse @ (part.T @ both)[..., None])[..., 0].T)
        seen[gappy] = np.minimum(seen[gappy], both.shape[1] / np.trace(inverse, axis1=1, axis2=2))
    terms = both.T @ values
    values -= both @ terms
    return terms, values, seen


def _all_astray(left: Array) -> bool:
    """Whether most of the bank ends far from the fit. That is no passing fault of the camera's, to be left out."""
    typical = np.median(np.abs(left[::4]), axis=0)
    return bool(np.mean(np.abs(left[-3:, typical > 0]).min(axis=0) > 6 * typical[typical > 0]) > 0.6)


def _persistence(left: Array, room: float) -> float:
    """How much the likeness of successive residuals raises the variance of slow components."""
    alike = np.vdot(left[1:], left[:-1]) / (np.vdot(left, left) + 1e-300) + 1 - room / len(left)
    alike = float(np.clip(alike - 2 / math.sqrt(left.size), 0, 0.8))
    return (1 + alike) / (1 - alike)


def _texture(values: Array, weights: Array) -> float:
    """The relative scatter of the signal's size from bin to bin, beyond its noise."""
    size = np.linalg.norm(values, axis=-1)
    good = size * weights > 20
    trusted = good[:, 2:] & good[:, 1:-1] & good[:, :-2]
    if trusted.sum() < 12:
        return 0.0
    bend = np.diff(np.log(np.where(good, size, 1.0)), 2, axis=1)[trusted]
    scatter = (1.4826 * np.median(np.abs(bend - np.median(bend)))) ** 2 / 6
    noise = float(np.median(1 / (size * weights)[good] ** 2))
    return math.sqrt(scatter - noise) if scatter > noise * (1.2 + 12 / math.sqrt(bend.size)) else 0.0


def observe(drive: Drive, bins: Bins, pixels: Array, offset_s: float) -> Observations:
    """Project profiles, in kelvin, on the courses of the power. `pixels[tube, bin]` stand behind each."""
    for second_look in (False, True):
        nuisance, basis, steps = _bases(drive, bins, bank_mean(bins), offset_s)
        both = np.column_stack([nuisance, basis])
        terms, left, seen = _regress(bins, both)
        by_time = np.einsum("tc,tc->t", left, left)
        wild = by_time > np.median(by_time) * (4 + 40 / left.shape[1])
        wild &= by_time > 0.01**2 * np.sum(terms[nuisance.shape[1] :] ** 2) / len(bins)
        if drive.regime == "steady" and wild[-3:].all() and _all_astray(left):
            raise UnusableError(CHANGED)
        if second_look or not 0 < wild.sum() < 0.15 * len(bins):
            break
        bins = bins[~wild]
    room = len(bins) - both.shape[1]
    count = np.maximum(pixels.ravel(), 1)
    usable = (seen >= 0.6) & (np.fmax.reduce(bins.values, axis=0) > np.fmin.reduce(bins.values, axis=0))
    if not usable.any():
        raise UnusableError("no pixel of any region is usable, or none of them changes")
    shared = left @ (count * usable) / np.sum(count * usable)
    left -= shared[:, None]
    own = (
        np.einsum("tc,tc->c", left, left)
        / (room * np.maximum(seen, 0.5))
        * count
        * usable.sum()
        / max(usable.sum() - 1, 1)
    )
    limit = np.median(own[usable]) * (1 + 6 * math.sqrt(2 / room))
    ordinary = usable & (own <= limit)
    pooled = float(own[ordinary].mean())
    stretch = _persistence(left[:, np.flatnonzero(ordinary)[:200]], room)
    variance = np.where(ordinary, pooled, own) * stretch / (count * np.maximum(seen, 0.5))
    values = terms[nuisance.shape[1] :].T.reshape(*pixels.shape, -1)
    variance += _MODEL_FLOOR**2 * np.sum(values**2, axis=-1).ravel() + 1e-14
    weights = (usable / np.sqrt(variance)).reshape(pixels.shape)
    expected = 1 / np.sum(weights**2)
    flicker = shared @ shared / room * _persistence(shared, room)
    flicker = math.sqrt(flicker - expected) if flicker > expected * (1.3 + 4 * math.sqrt(2 / room)) else 0.0
    texture = _texture(values, weights)
    return Observations(
        drive, bins, nuisance, basis, values, weights, math.sqrt(pooled), flicker, texture, offset_s, steps
    )
