"""The Laplacian at a picture's border, where one neighbouring pixel is missing."""

import numpy as np

from ..inputs import Array

_ALONG = 16
"""Pixels along the border that are averaged when its slope is tested."""


def laplacian_to_border(field: Array, rest: Array, noise: float) -> tuple[Array, list[bool]]:
    """The Laplacian with values on the border too, and whether the top, bottom, left and right are insulated.

    A border is either the fin's own edge, which no heat crosses, or a cut through the fin, across which the
    curvature runs on. It is an edge if the field has no slope there, or if that makes the heat balance
    (Laplacian + `rest`) / `field` run on more smoothly from inside.
    """
    bends = []
    for lines in (field, field.T):
        bend = np.full(lines.shape, np.nan, lines.dtype)
        bend[1:-1] = lines[2:] + lines[:-2] - 2 * lines[1:-1]
        bends.append(bend)
    balance = (rest + np.nan_to_num(bends[0]) + np.nan_to_num(bends[1]).T) / field
    insulated = []
    for lines, bend, ratio in ((field, bends[0], balance), (field.T, bends[1], balance.T)):
        for inward in (slice(None), slice(None, None, -1)):
            insulated.append(len(lines) >= 5 and _close(lines[inward], bend[inward], ratio[inward], noise))
    return bends[0] + bends[1].T, insulated


def _close(lines: Array, bend: Array, ratio: Array, noise: float) -> bool:
    """Fill in `bend[0]`, and say whether that side is insulated."""
    mirrored, continued = lines[1] - lines[0], bend[1]
    wanted = (3 * ratio[1] - 3 * ratio[2] + ratio[3] - ratio[0]) * lines[0]
    # The two guesses differ by the slope on the border, whose noise is sqrt(14) times a pixel's.
    level = _size(mirrored - continued) < 2 * noise * (14 / _ALONG) ** 0.5
    insulated = level or _size(mirrored - wanted) < 0.7 * _size(continued - wanted)
    bend[0] = mirrored if insulated else continued
    return insulated


def _size(line: Array) -> float:
    finite = line[np.isfinite(line)]
    return (
        float(np.sqrt(np.mean(np.convolve(finite, np.ones(_ALONG) / _ALONG, "valid") ** 2))) if finite.size else np.inf
    )
