"""Counts the tubes on a lattice, and tells which of them is the first."""

import numpy as np
from scipy import ndimage

from ..inputs import Array, UnusableError
from .pattern import CorePattern
from .projection import Projection
from .response import BEYOND, NOTHING_SEEN, PER_PITCH, Rectified, Response, finite_mean

TOO_FAR = "the part lies too far from its place; seat it in the fixture, or correct the core's corners"
OR_SIDE_FINS = (
    "; or it has fins outside its outer tubes, as under a side plate, and such a core cannot be measured: "
    "their heat capacity is not modelled"
)
_SURE_SHIFT = 0.3  # pitches within which the nominal place alone says which tube is which
_STRETCHES = 8
# The most that blur and reflections put beside the core, over the brightest neighbour. A fin would lie nearer.
_GLOW_ON_TUBE, _GLOW_ON_FIN = 0.1, 0.2
_FADED = 0.8  # a fin's outer part over its inner part, where the outer tube is cold


def first_tube(
    grid: Rectified, response: Response, pattern: CorePattern, lattice: Projection, nominal: Projection
) -> tuple[int, int]:
    """The whole number of `across` on the lattice at which the first tube lies, and how many tubes span what responds.

    What is counted is what responds: bare tubes, or the fins between tubes. Places that stay dark at a side are
    taken for blocked tubes only where nothing else fits, so they are judged and never lost.
    """
    inner, outer = _half_cells(grid, pattern)
    levels = finite_mean(np.array([inner, outer]), 0)
    around = ndimage.maximum_filter1d(np.nan_to_num(levels), 5, axis=1)
    glow = _GLOW_ON_FIN if pattern.has_fins else _GLOW_ON_TUBE
    least = np.maximum(response.faintest, np.maximum(glow * around, 0.02 * around.max(axis=1, keepdims=True)))
    seen, lit = np.isfinite(levels).sum(axis=0) > 0, np.flatnonzero((levels > least).sum(axis=0) >= 2)
    if not lit.size:
        raise UnusableError(NOTHING_SEEN)
    start, stop = int(lit[0]), int(lit[-1]) + 1
    found = stop - start + pattern.has_fins
    if found > pattern.tubes:
        or_else = OR_SIDE_FINS if pattern.has_fins and found <= pattern.tubes + 2 else ""
        raise UnusableError(f"the part has {found} tubes or more, but the rig describes {pattern.tubes}{or_else}")
    is_open = [not (0 <= cell < len(seen) and seen[cell]) for cell in (start - 1, stop)]
    for is_unseen, across in zip(is_open, (start - 1, stop + pattern.has_fins), strict=True):
        if (
            is_unseen
            and in_frame(*lattice.pixels(np.linspace(0.1, 0.9, 9), across - BEYOND), lattice.frame_shape).all()
        ):
            raise UnusableError(TOO_FAR)
    candidates = range(stop + pattern.has_fins - pattern.tubes, start + 1)
    middle = (pattern.tubes - 1) / 2
    expected = float(lattice.coordinates(*nominal.pixels(0.5, middle))[1]) - middle + BEYOND
    nearest = min(candidates, key=lambda first: abs(first - expected))
    if found == pattern.tubes and (not all(is_open) or abs(nearest - expected) < _SURE_SHIFT):
        return start - BEYOND, found
    if any(is_open):
        raise UnusableError("the part lies partly outside the picture, or could be placed one tube off")
    sure_shift = _SURE_SHIFT
    if pattern.has_fins:
        # Fins fade towards a blocked tube, but stop short at the core's side, which then tells the tubes apart.
        fades = _fades(inner[:, start], outer[:, start]), _fades(outer[:, stop - 1], inner[:, stop - 1])
        if not any(fades):
            raise UnusableError(f"only {found} tubes respond, but the rig describes {pattern.tubes}")
        if not all(fades):
            nearest, sure_shift = candidates[0 if fades[0] else -1], BEYOND - 1
    if abs(nearest - expected) < sure_shift:
        return nearest - BEYOND, found
    raise UnusableError(
        f"only {found} of {pattern.tubes} tubes respond from side to side, so the part could be placed one tube off: "
        "it has fewer tubes, or an outer one is blocked"
    )


def in_frame(rows: Array, columns: Array, frame_shape: tuple[int, int]) -> Array:
    return (rows >= -0.5) & (rows <= frame_shape[0] - 0.5) & (columns >= -0.5) & (columns <= frame_shape[1] - 0.5)


def _half_cells(grid: Rectified, pattern: CorePattern) -> tuple[Array, Array]:
    """The mean just before and just after the middle of each tube, or of the fin after it, by stretch of the length."""
    half = PER_PITCH // 2
    values = grid.values[:, half:-half] if pattern.has_fins else grid.values
    cells = values.reshape(_STRETCHES, len(values) // _STRETCHES, -1, PER_PITCH)
    return finite_mean(cells[..., half - 2 : half], (1, 3)), finite_mean(cells[..., half : half + 2], (1, 3))


def _fades(outside: Array, inside: Array) -> bool:
    return bool(np.nansum(outside) < _FADED * np.nansum(inside))
