"""Terms of a fin's per-pixel heat balance: Biot number, Laplacian, noise estimates and inpainting of bad pixels."""

import numpy as np
from scipy import ndimage

from ..inputs import Array
from .shape import Sheet

BIOT_LIMIT = 0.5
"""Up to here one mode through the thickness describes the fin."""

LAPLACIAN_GAIN = 20**0.5
"""The noise of `laplacian` for unit white noise."""

_LARGEST_HOLE = 30
_SHORTEST_STRIPE = 16
_CROSS = ((-1, 0), (1, 0), (0, -1), (0, 1))


def biot(h: Array | float, thickness: float, conductivity: float) -> Array | float:
    """Biot number h e / 2k of a fin cooled on both faces, in SI units.

    >>> biot(32.0, 0.5e-3, 0.16)
    0.05
    """
    return h * thickness / (2 * conductivity)


def surface_h(beta_squared: Array, sheet: Sheet) -> Array:
    """h = k β tan(β e / 2) of a slab whose temperature varies as cos(β z) through its thickness. β² is in 1/m².

    A thin fin has h = k e β² / 2. That form stands where noise makes β² negative.
    """
    angle = np.clip(np.sqrt(np.maximum(beta_squared, 0)) * sheet.thickness / 2, 1e-8, 1.5)
    return sheet.conductivity * sheet.thickness / 2 * beta_squared * np.tan(angle) / angle


def laplacian(field: Array) -> Array:
    """The five-point Laplacian, per pixel². NaN on the border and beside a NaN."""
    gained = np.full(field.shape, np.nan, field.dtype)
    gained[1:-1, 1:-1] = field[:-2, 1:-1] + field[2:, 1:-1] + field[1:-1, :-2] + field[1:-1, 2:] - 4 * field[1:-1, 1:-1]
    return gained


def typical(values: Array) -> float:
    """The median of the finite values, from some thousands of them. NaN if there is none."""
    finite = values[np.isfinite(values)]
    return float(np.median(finite[:: finite.size // 8000 + 1])) if finite.size else np.nan


def pixel_noise(field: Array) -> float:
    """The white noise on a smooth field, fixed pattern included, from its fourth differences."""
    # The stencil of the squared Laplacian has a norm of 26, and a normal variable's median size is 0.6745.
    noise = typical(np.abs(laplacian(laplacian(field)))) / (26 * 0.6745)
    return noise if np.isfinite(noise) else 0.0


def stripe_noise(field: Array, noise: float) -> float:
    """The noise that each column shares from top to bottom, beyond what white `noise` explains."""
    bends = np.diff(field, 4, axis=1)
    counts = np.isfinite(bends).sum(axis=0)
    long = counts >= _SHORTEST_STRIPE
    if np.count_nonzero(long) < _SHORTEST_STRIPE:
        return 0.0
    spread = typical(np.abs(np.nanmedian(bends[:, long], axis=0))) / (70**0.5 * 0.6745)
    # White noise leaves π/2n of its variance in a median. Twice that is allowed, as the spread is only a sample.
    return max(spread**2 - np.pi * noise**2 / float(np.median(counts[long])), 0.0) ** 0.5


def mended(field: Array, metal: Array) -> Array:
    """Inpainting: the field with each small hole in the metal filled from its rim. All else missing is NaN.

    An error in a bridged pixel only moves heat between its neighbours, so it leaves their sum alone.
    """
    field = np.where(metal, field, np.nan)
    holes = metal & ~np.isfinite(field)
    if not holes.any():
        return field
    labels = np.zeros(field.shape, np.int32)
    ndimage.label(holes, output=labels)
    rows, columns = np.nonzero(holes & (np.bincount(labels.ravel()) <= _LARGEST_HOLE)[labels])
    padded = np.pad(field, 1, constant_values=np.nan)
    for _ in range(60):
        around = np.stack([padded[rows + 1 + down, columns + 1 + right] for down, right in _CROSS])
        # Opposite pairs carry a slope across the hole; a lone neighbour is the last resort.
        pairs = np.stack([around[0] + around[1], around[2] + around[3]]) / 2
        paired = _finite_mean(pairs)
        padded[rows + 1, columns + 1] = np.where(np.isnan(paired), _finite_mean(around), paired)
    return padded[1:-1, 1:-1]


def _finite_mean(stack: Array) -> Array:
    with np.errstate(invalid="ignore"):
        return np.nansum(stack, axis=0) / np.isfinite(stack).sum(axis=0)
