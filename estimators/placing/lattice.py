"""The coarse placement: a lattice locked to the stripes of tubes and fins, or laid inside the core's outline.

Stripes are demodulated at the nominal pitch. Their phase is `across` but for a whole number, so the phase's steps
from cell to cell give turn, scale, perspective and distortion with no unwrapping.
"""

import numpy as np
from scipy import ndimage

from ..inputs import Array, UnusableError
from .pattern import CorePattern
from .prior import Prior
from .projection import ACROSS, Equations, Projection, cauchy, least_squares
from .response import NOTHING_SEEN, PER_PITCH, Rectified, Response, finite_mean

_FAINTEST_STRIPES = 0.012  # amplitude of the fundamental over the level
_LEAST_COHERENCE = 0.6
_PHASE_STD = 0.1  # pitches, for one cell


def lock_to_stripes(response: Response, pattern: CorePattern, prior: Prior) -> Projection | None:
    """A projection with the bright stripes at whole numbers of `across`, or None if there are no such stripes."""
    grid = response.rectified(prior.nominal, pattern.tubes)
    phasors, level = _demodulated(grid, response, pattern)
    if not phasors.any():
        return None
    centres = np.s_[:, PER_PITCH - 1 : -PER_PITCH : PER_PITCH]
    rows, columns = grid.rows[centres], grid.columns[centres]
    # From here on a phasor's angle is 2π times the true `across` of its cell's centre.
    phasors = phasors * np.exp(2j * np.pi * grid.across[centres[1]])
    size = np.abs(phasors)
    usual = float((size**2).sum() / size.sum())
    phasors = phasors / np.maximum(size, usual)
    projection = prior.nominal
    for stage in ("near steps", "far steps", "phase", "phase", "phase"):
        across, slopes = projection.linearised(rows, columns, ACROSS)
        left = phasors * np.exp(-2j * np.pi * across)
        if stage == "phase":
            offset = np.angle(left.sum()) / (2 * np.pi)
            projection = projection.renumbered(-offset)
            parts = [_phase_equations(slopes, left * np.exp(-2j * np.pi * offset))]
        else:
            along, over = (1, 1) if stage == "near steps" else (6, 3)
            parts = [
                _phase_equations(slopes[along:] - slopes[:-along], left[along:] * left[:-along].conj()),
                _phase_equations(slopes[:, over:] - slopes[:, :-over], left[:, over:] * left[:, :-over].conj()),
            ]
        projection = projection.stepped(least_squares(prior.equations(projection), *parts)[0])
    left = phasors * np.exp(-2j * np.pi * projection.coordinates(rows, columns)[1])
    coherence = left.real.sum() / np.abs(left).sum()
    depth = (size * np.cos(np.angle(left))).sum() / level.sum()
    return projection if coherence > _LEAST_COHERENCE and depth > _FAINTEST_STRIPES else None


def _demodulated(grid: Rectified, response: Response, pattern: CorePattern) -> tuple[Array, Array]:
    """Each cell's complex amplitude at the pitch and its level, on a scale that evens out strong and weak places."""
    envelope = grid.envelope()
    reference = envelope + 3 * response.faintest + 0.03 * envelope.max(axis=1, keepdims=True)
    cells = grid.values.reshape(len(envelope), -1, PER_PITCH)
    window = np.sin(np.pi * (np.arange(2 * PER_PITCH) + 0.5) / (2 * PER_PITCH)) ** 2 / PER_PITCH
    pairs = np.concatenate([cells[:, :-1], cells[:, 1:]], axis=2)
    pairs = pairs / reference[:, PER_PITCH:-1:PER_PITCH, None]
    level = pairs @ window
    usable = level * reference[:, PER_PITCH:-1:PER_PITCH] > 0.5 * response.faintest
    if pattern.has_fins:
        # The outline is a step, which has a phase too. Only cells with fins on both sides are stripes.
        sides = pairs[:, :, :3].mean(axis=2), pairs[:, :, -3:].mean(axis=2)
        usable &= np.minimum(*sides) > 0.3 * level
        usable &= level > 0.2
    phasors = 2 * pairs @ (window * np.exp(2j * np.pi * grid.across[: 2 * PER_PITCH]))
    return np.where(usable, phasors.conj(), 0), np.where(usable, level, 0)


def _phase_equations(slopes: Array, phasors: Array) -> Equations:
    turns = np.angle(phasors).ravel() / (2 * np.pi)
    weights = np.sqrt(np.abs(phasors)).ravel() * cauchy(2 * turns / _PHASE_STD) / _PHASE_STD
    return slopes.reshape(-1, slopes.shape[-1]) * weights[:, None], turns * weights


def band_width(grid: Rectified, response: Response) -> float:
    """The equivalent width of bare tubes in pitches: the area under their response over its height."""
    cells = np.nan_to_num(grid.values).mean(axis=0).reshape(-1, PER_PITCH)
    return float(np.clip(cells.mean(axis=1).sum() / (cells.max(axis=1).sum() + response.noise), 0.05, 0.95))


def noses_are_bright(grid: Rectified, response: Response, share: float) -> bool:
    """Whether a finned core's bright stripes are its noses. The outline tells, as it runs along an outer tube."""
    envelope = grid.envelope(2 * PER_PITCH)
    profile = np.nan_to_num(finite_mean(grid.values / (envelope + response.faintest + 0.1 * envelope.max()), 0), nan=-1)
    seen = profile > -1
    rise = np.where(seen[2:] & seen[:-2], profile[2:] - profile[:-2], 0)
    vote = 0.0
    for inwards in (1, -1):
        index = int(np.argmax(inwards * rise))
        near = slice(max(index - 1, 0), index + 2)
        weights = np.maximum(inwards * rise[near], 0) + 1e-12
        edge = inwards * np.average(grid.across[1:-1][near], weights=weights)
        if_bright, if_dull = -0.5 * share, 0.5 + 0.35 * share
        vote += weights.max() ** 2 * (np.cos(2 * np.pi * (edge - if_bright)) - np.cos(2 * np.pi * (edge - if_dull)))
    return vote > 0


def fit_outline(response: Response, pattern: CorePattern, prior: Prior, share: float) -> Projection:
    """A projection whose outer tubes run along the sides of what responds."""
    grid = response.rectified(prior.nominal, pattern.tubes)
    envelope = grid.envelope(3)  # Short, so that the dim side of a blocked tube is a side too.
    glow = np.maximum(0.1 * grid.envelope(), 0.04 * envelope.max(axis=1, keepdims=True))
    bright = envelope > np.maximum(2 * response.faintest, glow)
    excess = grid.values - 0.5 * envelope
    lit = ndimage.binary_opening(bright & (excess > 0), np.ones((1, 2), bool))
    stations = np.flatnonzero(lit.any(axis=1))
    if len(stations) < 4:
        raise UnusableError(NOTHING_SEEN)
    last = len(grid.across) - 1
    inner = np.r_[lit[stations].argmax(axis=1), last - lit[stations, ::-1].argmax(axis=1)]
    outwards = np.repeat([-1, 1], len(stations))
    stations, outer = np.tile(stations, 2), np.clip(inner + outwards, 0, last)
    inside, outside = excess[stations, inner], excess[stations, outer]
    seen = outside <= 0
    if min(seen[outwards < 0].sum(), seen[outwards > 0].sum()) < 4:
        raise UnusableError("neither the part's tubes nor both its sides can be made out; is all of it in the picture?")
    part = (inside / np.where(seen, inside - outside, 1))[seen]
    rows, columns = (
        pixels[stations, inner][seen] * (1 - part) + pixels[stations, outer][seen] * part
        for pixels in (grid.rows, grid.columns)
    )
    wanted = np.where(outwards < 0, -share / 2, pattern.tubes - 1 + share / 2)[seen]
    projection = prior.nominal
    for spread in (10, 1, 0.3, 0.1, 0.1):
        across, slopes = projection.linearised(rows, columns, ACROSS)
        weights = cauchy((wanted - across) / spread) / _PHASE_STD
        sides = slopes * weights[:, None], (wanted - across) * weights
        projection = projection.stepped(least_squares(prior.equations(projection), sides)[0])
    return projection
