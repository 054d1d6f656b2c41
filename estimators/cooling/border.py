"""Boundary condition on the border of a picture, where one neighbour of each pixel is out of sight.

A border is either the fin's own edge, which no heat crosses, or a cut through the fin, across which the curvature
runs on. Each pixel's heat balance is (Laplacian + rest) / field, and tells the two apart.
"""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from ..inputs import Array

_ALONG = 16
"""Pixels along the border that are averaged when its slope is tested."""
_NEGLIGIBLE = 0.012
"""Where the two readings differ by less than this share of the balance, the quieter one is taken: insulated."""
_DECISIVE = 0.2


def _sides(field: Array) -> list[Array]:
    """Views of a field with its top, bottom, left and right line first."""
    return [field, field[::-1], field.T, field.T[::-1]]


def laplacian_to_border(field: Array, insulated: Sequence[bool]) -> Array:
    """The Laplacian with values on the border too. `insulated` is for the top, bottom, left and right."""
    total = np.zeros_like(field)
    for lines, sums, closed in ((field, total, insulated[:2]), (field.T, total.T, insulated[2:])):
        bend = np.full(lines.shape, np.nan, lines.dtype)
        bend[1:-1] = lines[2:] + lines[:-2] - 2 * lines[1:-1]
        if len(lines) >= 5:
            bend[0] = lines[1] - lines[0] if closed[0] else bend[1]
            bend[-1] = lines[-2] - lines[-1] if closed[1] else bend[-2]
        sums += bend
    return total


def insulated_sides(stretches: Sequence[tuple[Array, Array]], noise: float) -> list[bool]:
    """Which sides are insulated, from the field and the rest over the whole cooling, its early and its late half."""
    field = stretches[0][0]
    if min(field.shape) < 5:
        return [False] * 4
    closed, cut = (
        [_sides((rest + laplacian_to_border(part, [guess] * 4)) / part) for part, rest in stretches]
        for guess in (True, False)
    )
    insulated = []
    for side, lines in enumerate(_sides(field)):
        (whole, early, late), (whole_cut, early_cut, late_cut) = ([b[side][:4, 1:-1] for b in g] for g in (closed, cut))
        # The two readings differ by the slope on the border, whose noise is sqrt(14) times a pixel's.
        by_chance = 2 * noise * (14 / _ALONG) ** 0.5 / max(_size(lines[0]), 1e-30)
        if _size(whole[0] - whole_cut[0]) < max(by_chance, _NEGLIGIBLE * _size(whole[1])):
            insulated.append(True)
        elif (share := _closed_share(late - early, late_cut - early_cut)) is not None:
            insulated.append(share > 0.5)
        else:
            onward = 3 * whole[1] - 3 * whole[2] + whole[3]
            insulated.append(_size(whole[0] - onward) < _size(whole_cut[0] - onward))
    return insulated


def _closed_share(closed: Array, cut: Array) -> float | None:
    """1 for an insulated side and 0 for a cut, or None if the halves of the cooling do not tell.

    h stays the same while conduction grows, so the right reading changes between the halves as the next line does.
    This holds at a leading edge too, where h is too steep to be carried on from inside.
    """
    lever, miss = closed[0] - cut[0], cut[1] - cut[0]
    valid = np.isfinite(lever + miss)
    if np.count_nonzero(valid) < _ALONG:
        return None
    lever, miss = lever[valid], miss[valid]
    weight = ndimage.uniform_filter1d(lever, 2 * _ALONG)
    scale = float(weight @ weight)
    if not scale:
        return None
    share = float(weight @ miss) / scale
    return share if np.std(miss - share * weight) < _DECISIVE * scale**0.5 else None


def _size(line: Array) -> float:
    finite = line[np.isfinite(line)]
    return (
        float(np.sqrt(np.mean(np.convolve(finite, np.ones(_ALONG) / _ALONG, "valid") ** 2))) if finite.size else np.inf
    )
