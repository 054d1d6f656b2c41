"""Tells a core from its background in any picture, and fits a quadrilateral to its outline."""

import numpy as np
from scipy import ndimage

from ..inputs import Array, UnusableError
from .response import local_mean

NO_CORE = "no core stands out from the background; warm or cool it, and keep its sides in the picture"
_BORDER_PX = 2
_CALM = 0.06  # of the picture's range
_STRIPS = 24


def contrast_of(picture: Array) -> tuple[Array, float]:
    """How far each pixel differs from a plane through the picture's calm borders, and one pixel's noise."""
    valid = np.isfinite(picture)
    if min(picture.shape) < 4 * _BORDER_PX or valid.mean() < 0.5:
        raise UnusableError(NO_CORE)
    values = np.where(valid, picture, np.nan_to_num(local_mean(picture, 3), nan=float(np.median(picture[valid]))))
    padded = np.pad(values, 1, "reflect")
    around = padded[:-2, 1:-1], padded[2:, 1:-1], padded[1:-1, :-2], padded[1:-1, 2:]
    low, high = np.minimum.reduce(around), np.maximum.reduce(around)
    span = float(np.ptp(np.quantile(values, [0.005, 0.995])))
    values = np.where((values < low - span / 2) | (values > high + span / 2), (low + high) / 2, values)

    sides = [values[:_BORDER_PX], values[-_BORDER_PX:], values[:, :_BORDER_PX].T, values[:, -_BORDER_PX:].T]
    calmest = min(sides, key=np.std)
    noise = max(float(np.abs(np.diff(calmest)).mean()) * 0.89, 1e-4 * span)
    border = np.ones(values.shape, bool)
    border[_BORDER_PX:-_BORDER_PX, _BORDER_PX:-_BORDER_PX] = False
    rows, columns = np.indices(values.shape)
    terms = np.stack([np.ones(values.shape), rows / len(values) - 0.5, columns / len(values.T) - 0.5], axis=-1)
    left = values - np.median(calmest)
    for _ in range(3):
        plain = border & (np.abs(left) <= max(3 * noise + _CALM * span, np.quantile(np.abs(left[border]), 0.1)))
        known = terms[plain]
        left = left - terms @ np.linalg.solve(known.T @ known + 0.05 * np.eye(3), known.T @ left[plain])
    return np.abs(left), noise


def outline_of(contrast: Array, noise: float, faintest: float) -> Array:
    """The (row, column) corners round what stands out: top left, top right, bottom left, bottom right.

    `faintest` is the share of the greatest contrast that still counts.
    """
    smooth = ndimage.uniform_filter(contrast, 3)
    labels = np.zeros(smooth.shape, int)
    ndimage.label(smooth > max(2.5 * noise, faintest * np.quantile(smooth, 0.995)), output=labels)
    areas = np.bincount(labels.ravel())[1:]
    if areas.max(initial=0) < 30:
        raise UnusableError(NO_CORE)
    mask = np.append(False, areas >= 0.2 * areas.max())[labels]
    points = np.argwhere(mask > ndimage.binary_erosion(mask)).astype(float)
    angles = np.radians(np.arange(-45, 45, 0.5))
    downs, rights = np.array([np.cos(angles), np.sin(angles)]), np.array([-np.sin(angles), np.cos(angles)])
    few = points[:: len(points) // 2000 + 1]
    tightest = np.argmin(np.ptp(few @ downs, axis=0) * np.ptp(few @ rights, axis=0))
    axes = np.array([downs[:, tightest], rights[:, tightest]])
    y, x = axes @ points.T
    corners = [
        np.linalg.solve([[1, -level[0]], [-upright[0], 1]], [level[1], upright[1]])
        for level in (_side(x, y, -1), _side(x, y, 1))
        for upright in (_side(y, x, -1), _side(y, x, 1))
    ]
    return np.array(corners) @ axes


def _side(position: Array, height: Array, outwards: int) -> tuple[float, float]:
    """Slope and intercept of a straight side, by a Theil-Sen fit to the outermost point of each strip.

    Points far inside the bounding box are left out: they are gaps between tubes, or places too faint to show.
    """
    from scipy.stats import theilslopes

    strips = ((position - position.min()) / (np.ptp(position) + 1e-6) * _STRIPS).astype(int)
    outermost = np.array(ndimage.maximum_position(outwards * height, strips, np.unique(strips))).ravel()
    position, height = position[outermost], height[outermost]
    near = outwards * height >= (outwards * height).max() - 2 - 0.06 * np.ptp(position)
    if np.ptp(position[near]) < 10:
        return 0.0, float(np.median(height[near]))
    slope = float(np.array(theilslopes(height[near], position[near]))[0])
    return slope, float(np.median(height[near] - slope * position[near]))
