"""Local quadratic regression of a fin's heat balance, masked to the metal, with a bandwidth chosen from the noise.

The balance reads `drive = ratio x excess` in every pixel, and `drive` holds the Laplacian of a noisy picture.
Round each point, `ratio` is fitted as a quadratic under a Gaussian window that fades out towards every edge.
Summed under a smooth window, a Laplacian's noise cancels; and as the temperature itself is never fitted, its steep
rise at the tube leaves no bias. One width is chosen for the fin, and narrowed where the map shows detail.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import linalg, sparse

from ..inputs import Array
from ..kernel_cache import njit

_TERMS = ((0, 0), (0, 1), (1, 0), (0, 2), (1, 1), (2, 0))
_STEP = 1.3
_NARROWEST = 1.0
_ROUGH, _FINE = 0.02, 0.002
"""The search for a width starts and stops where the noise is these fractions of the ratio."""
_FADE = 0.7
_REFINEMENTS = 2
"""Steps by which the window may narrow where the map has detail."""
_CAUTION = 3.0
"""Detail counts once its power is this many times the noise's."""


@dataclass(frozen=True)
class Smoothed:
    """The fitted ratio, carried on to the metal's edge, and the window's standard deviation in pixels.

    `noise` is what one draw of the picture's noise does to it; `doubt` is what another width does.
    """

    ratio: Array
    noise: Array
    doubt: Array
    width: float


@dataclass(frozen=True)
class _LocalFit:
    """The ratio and its noise at one width. `inside` is the share of each pixel's surroundings that is usable."""

    width: float
    ratio: Array
    noise: Array
    inside: Array


def smooth(
    drive: Array,
    excess: Array,
    draw: Array,
    judged: Array,
    noise_at: Callable[[float], float],
    insulated: Sequence[bool] = (False,) * 4,
) -> Smoothed:
    """Fit the ratio, widening the window until that changes the `judged` pixels by more than their noise explains.

    `draw` is a sample of the noise in `drive`, and `noise_at(width)` roughly the relative noise that a width leaves.
    `insulated` marks the picture's top, bottom, left and right where no heat crosses, and the window need not fade.
    """
    usable = np.isfinite(drive) & (excess > 0)
    fields = np.where(usable, np.stack([excess, drive, np.nan_to_num(draw)]), 0.0).astype(np.float64)
    widest = max(_half_span(usable) / 2, _NARROWEST)

    @cache
    def fit(step: int) -> _LocalFit:
        return _fit(fields, usable, _NARROWEST * _STEP**step, insulated)

    step = 0
    while noise_at(_NARROWEST * _STEP**step) > _ROUGH and _NARROWEST * _STEP ** (step + 2) <= widest:
        step += 1
    while fit(step + 1).width <= widest and _gains_by_widening(fit(step), fit(step + 1), judged):
        step += 1
    ratio, noise = fit(step).ratio, fit(step).noise
    for narrower in range(step - 1, max(step - 1 - _REFINEMENTS, -1), -1):
        narrow, wide = fit(narrower), fit(narrower + 1)
        share = _real_share(narrow, wide, fields[0], judged & usable)
        ratio = ratio + share * np.nan_to_num(narrow.ratio - wide.ratio)
        noise = noise + share * np.nan_to_num(narrow.noise - wide.noise)
    return Smoothed(ratio, noise, fit(step + 1).ratio - fit(step).ratio, fit(step).width)


def _gains_by_widening(narrow: _LocalFit, wide: _LocalFit, judged: Array) -> bool:
    """Noise goes as width^-3 and bias as width^4. Their sum is least where a step moves the map by 1.1 noises."""
    scale = np.abs(wide.ratio[judged]) + 0.1 * _size(wide.ratio[judged]) + 1e-30
    spread = _size(narrow.noise[judged] / scale)
    return spread > _FINE and _size((wide.ratio - narrow.ratio)[judged] / scale) <= 1.1 * spread


def _real_share(narrow: _LocalFit, wide: _LocalFit, excess: Array, judged: Array) -> Array:
    """How much of what the narrower window adds is detail, such as a wake, and not noise: a local Wiener gain."""
    judged = judged & np.isfinite(narrow.ratio + wide.ratio)
    if not judged.any():
        return np.zeros(excess.shape)
    # Noise in the ratio falls with the excess, and rises steeply as the window runs off the metal.
    level = excess * narrow.inside**3
    usual = np.mean(((narrow.noise - wide.noise) * level)[judged] ** 2)
    power = np.where(judged, ((narrow.ratio - wide.ratio) * level) ** 2, 0.0)
    total, weight = (_blurred(field, narrow.width) for field in (power, judged))
    gain = np.clip(1 - _CAUTION * usual * weight / np.maximum(total, 1e-30), 0, 1) * (total > 0)
    # At the very edge the narrow fit is an extrapolation.
    return gain * np.clip((narrow.inside - 0.5) / 0.3, 0, 1)


def _size(values: Array) -> float:
    finite = values[np.isfinite(values)]
    return float(np.sqrt(np.mean(finite**2))) if finite.size else np.nan


def _half_span(usable: Array) -> float:
    """Twice the area over the perimeter: about the width of a strip or a ring, and half the side of a square."""
    padded = np.pad(usable, 1)
    edges = np.count_nonzero(padded[1:] != padded[:-1]) + np.count_nonzero(padded[:, 1:] != padded[:, :-1])
    return 2 * np.count_nonzero(usable) / max(edges, 1)


def _fit(fields: Array, usable: Array, width: float, insulated: Sequence[bool]) -> _LocalFit:
    """Wide windows are fitted on a coarser grid, and interpolated."""
    (down, from_rows), (across, from_columns) = (_windows(size, width) for size in usable.shape)
    inside = _blurred(usable, width, insulated)
    window = np.clip((inside - 0.5) / 0.5, 0, None) ** 2

    def moments(field: Array, degree: int) -> Array:
        partials = [np.ascontiguousarray((down[i] @ field).T) for i in range(degree + 1)]
        parts = {(i, j): across[j] @ partials[i] for i in range(degree + 1) for j in range(degree + 1 - i)}
        sums = np.zeros((*parts[0, 0].shape, degree + 1, degree + 1))
        for (i, j), part in parts.items():
            sums[:, :, i, j] = part
        return sums

    excess, drive, draw = fields * window
    ratio, noise = _solve(moments(excess, 4), moments(drive, 2), moments(draw, 2))
    return _LocalFit(width, from_rows @ (from_columns @ ratio).T, from_rows @ (from_columns @ noise).T, inside)


def _blurred(field: Array, width: float, mirrored: Sequence[bool] = (False,) * 4) -> Array:
    rows, columns = _blurring(field.shape[0], width, *mirrored[:2]), _blurring(field.shape[1], width, *mirrored[2:])
    return rows @ field.astype(np.float32) @ columns.T


def _blurring(size: int, width: float, mirror_first: bool, mirror_last: bool) -> Array:
    offsets = np.arange(2 * size + 1, dtype=np.float32) / np.float32(_FADE * width)
    bell = np.where(offsets < 5, np.exp(-(np.minimum(offsets, 5) ** 2) / 2), 0)
    bell /= 2 * bell.sum() - 1
    matrix = linalg.toeplitz(bell[:size])
    image = linalg.hankel(bell[1 : size + 1], bell[size : 2 * size])
    return matrix + mirror_first * image + mirror_last * image[::-1, ::-1]


def _windows(size: int, width: float) -> tuple[list[sparse.csr_array], sparse.csr_array]:
    """Along one axis: the window times each power of the offset, at every node; and the way back to the pixels."""
    nodes = np.linspace(0, size - 1, max(int(np.ceil((size - 1) / max(width / 2, 1))), 1) + 1)
    offsets = (np.arange(size) - nodes[:, None]) / width
    rows, columns = np.nonzero(np.abs(offsets) < 5.5)
    near = offsets[rows, columns]
    bell = np.exp(-(near**2) / 2)
    windows = [sparse.csr_array((bell * near**power, (rows, columns)), shape=offsets.shape) for power in range(5)]
    return windows, sparse.csr_array(np.clip(1 - np.abs(offsets.T) * width / max(nodes[1], 1e-9), 0, None))


@njit(cache=True, nogil=True, error_model="numpy")
def _solve(weights: Array, drive: Array, draw: Array) -> Array:
    """The quadratic's value at each node for both right-hand sides, by elimination. NaN far from any metal."""
    found = np.full((2, weights.shape[0], weights.shape[1]), np.nan)
    system = np.empty((6, 8))
    for x in range(weights.shape[0]):
        for y in range(weights.shape[1]):
            total = weights[x, y, 0, 0]
            if total < 1e-6:
                continue
            for a in range(6):
                i, j = _TERMS[a]
                for b in range(6):
                    system[a, b] = weights[x, y, i + _TERMS[b][0], j + _TERMS[b][1]]
                system[a, 6], system[a, 7] = drive[x, y, i, j], draw[x, y, i, j]
                # Where the data lie to one side, curvature is poorly known; this lets the fit fall back on a plane.
                if a:
                    system[a, a] += total * (0.05 if a > 2 else 1e-4)
            for pivot in range(5, 0, -1):
                for a in range(pivot):
                    factor = system[a, pivot] / system[pivot, pivot]
                    for b in range(8):
                        system[a, b] -= factor * system[pivot, b]
            found[0, x, y], found[1, x, y] = system[0, 6] / system[0, 0], system[0, 7] / system[0, 0]
    return found


def white_noise(shape: tuple[int, ...], seed: int) -> Array:
    """Unit noise that is the same every time, so that a result depends on its data alone."""
    return np.random.default_rng(seed).standard_normal(shape, np.float32)


def warm_up() -> None:
    """Compile or load the kernel."""
    _solve(np.zeros((1, 1, 5, 5)), np.zeros((1, 1, 3, 3)), np.zeros((1, 1, 3, 3)))
