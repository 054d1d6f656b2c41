"""The placement along the tubes: where each tube's response ends, to a fraction of a block.

Where tubes show as stripes it is the stripes' end that counts, so a header that responds too is not taken for tube.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from ..inputs import Array
from .projection import ALONG, Equations, Projection, cauchy
from .response import Response, finite_mean
from .section import CrossSection

_NEAR, _FAR = 0.1, 0.45  # of the length: an end is sought near its expected place, and then far inwards
_LEAST_STEP = 0.55  # the fall at an end, over the level inside
_OUTSIDE, _INSIDE = 3, 5  # lines fitted to either side
_TRIALS = np.linspace(-2, 2, 41)


@dataclass(frozen=True, eq=False)
class TubeEnd:
    """Points of the picture at which tubes were seen to end. Deviations are in lengths of the core."""

    along: int
    rows: Array
    columns: Array
    stds: Array
    common_std: float

    def equations(self, projection: Projection) -> Equations:
        along, slopes = projection.linearised(self.rows, self.columns, ALONG)
        left = self.along - along
        stds = self.stds / cauchy((left - np.median(left)) / (2 * self.stds))
        whitening = np.linalg.inv(np.linalg.cholesky(np.diag(stds**2) + self.common_std**2))
        return whitening @ slopes, whitening @ left


def find_ends(response: Response, projection: Projection, section: CrossSection) -> list[TubeEnd]:
    """Those of the core's two ends that can be seen."""
    length, pitch = projection.scales(section.pattern.tubes)
    optics_px = np.sqrt(max((section.blur * pitch) ** 2 - response.block[1] ** 2 / 12, 0.04))
    ends = (_end(response, projection, section, end, length, optics_px) for end in (0, 1))
    return [end for end in ends if end is not None]


def _end(
    response: Response, projection: Projection, section: CrossSection, end: int, length: float, optics_px: float
) -> TubeEnd | None:
    tubes, block = section.pattern.tubes, response.block[0]
    axes = np.arange(tubes)
    lines = response.indices(*projection.pixels(np.array([[end], [0.5]]), axes))[0]
    inwards = 1 if lines[1, 0] > lines[0, 0] else -1
    # Fine pictures are searched in coarser steps, so that the windows outreach the blur.
    stride = max(1, int(1.2 * optics_px / block + 0.5))
    near, far = (int(share * length / block / stride) + _INSIDE for share in (_NEAR, _FAR))
    for reach in (near, far):
        steps = np.arange(-near, reach + 1)
        wanted = np.rint(lines[0]).astype(int)[:, None] + inwards * stride * steps
        strength, level = _strengths(response, projection, section, wanted)
        found = _coarse(strength, response.faintest)
        if found is not None:
            break
    else:
        return None
    window = np.clip(found + np.arange(-_OUTSIDE, _INSIDE), 0, len(steps) - 1)
    offset, stds, softness = _fine(strength[:, window], level[:, window], response.noise, optics_px / block, stride)
    good = np.isfinite(offset)
    if not good.any():
        return None
    line = wanted[:, found] + inwards * stride * offset
    along = end + (0.5 - end) * (line - lines[0]) / (lines[1] - lines[0])
    for _ in range(2):
        at = response.indices(*projection.pixels(along, axes))[0]
        along = along + (0.5 - end) * (line - at) / (lines[1] - lines[0])
    rows, columns = projection.pixels(along[good], axes[good])
    unit = block * stride / length
    return TubeEnd(end, rows, columns, stds[good] * unit, float(np.hypot(0.15 / length, (0.04 + softness) * unit)))


def _strengths(response: Response, projection: Projection, section: CrossSection, lines: Array) -> tuple[Array, Array]:
    """How strongly each tube shows in each of its `lines`, and the mean response there. NaN is unseen."""
    tubes, count = section.pattern.tubes, len(response.values)
    first, stop = int(np.clip(lines.min(), 0, count - 1)), int(np.clip(lines.max() + 1, 1, count))
    values = response.values[first:stop]
    across = projection.coordinates(response.rows[first:stop], response.columns[first:stop])[1]
    tube = np.rint(across).astype(int)
    used = np.isfinite(values) & (tube >= 0) & (tube < tubes)
    cell, values = (np.nonzero(used)[0] * tubes + tube[used]), values[used]
    shape = section.basis(across[used])[1][0].sum(axis=0)
    shape /= shape.max(initial=1e-9)
    n, p, pp, y, py = (
        np.bincount(cell, weights, (stop - first) * tubes)
        for weights in (None, shape, shape * shape, values, shape * values)
    )
    n = np.where(n > 0, n, np.nan)
    level, spread = py / np.where(pp > 0.03 * n, pp, np.nan), pp - p * p / n
    is_striped = np.count_nonzero(spread > 0.02 * pp) > 0.7 * np.isfinite(n).sum()
    strength = (py - p * y / n) / np.where(spread > 0.005 * pp, spread, np.nan) if is_striped else level
    index = np.clip(lines - first, 0, stop - first - 1) * tubes + np.arange(tubes)[:, None]
    seen = (lines >= first) & (lines < stop)
    return np.where(seen, strength[index], np.nan), np.where(seen, level[index], np.nan)


def _coarse(strength: Array, faintest: float) -> int | None:
    """The first line inside the sharpest rise from nothing, taking all tubes together."""
    top = np.abs(np.nan_to_num(strength)).max(axis=1, keepdims=True)
    weights = 1 / (top + 0.1 * top.max() + 5 * faintest)
    profile, least = finite_mean(strength * weights, 0), faintest * float(weights.mean())
    windows = np.lib.stride_tricks.sliding_window_view(np.r_[np.full(3, np.nan), profile, np.full(3, np.nan)], 7)
    outside, inside = finite_mean(windows[:, :2], 1), windows[:, 4:6].mean(axis=1)
    outside = np.where(np.isnan(outside), windows[:, 2], outside)
    # A strap across the core makes a step too, but there the tubes go on beyond it.
    outside = np.where(np.isnan(outside), np.nan, np.fmax.accumulate(outside))
    is_end = (inside - outside > _LEAST_STEP * inside) & (inside - np.maximum(outside, 0) > least)
    sharp = (windows[:, 3:5].mean(axis=1) - finite_mean(windows[:, 1:3], 1)) / np.sqrt(np.abs(inside) + least)
    sharp = np.where(is_end & np.isfinite(sharp), sharp, 0)
    return int(sharp.argmax()) if sharp.max() > 0 else None


def _fine(strength: Array, level: Array, noise: float, optics: float, stride: int) -> tuple[Array, Array, float]:
    """Each tube's end in steps from the window's first inner line, its deviation, and an error common to all.

    A blurred step times a straight line is fitted at trial places. The common error is large where the response
    dwindles towards the end, as beside a clamp, since the end is then not where the response stops.
    """
    at = np.arange(-_OUTSIDE, _INSIDE)
    edge = _block_step((at - (_TRIALS[:, None] - 0.5)) * stride, optics)
    seen = np.isfinite(strength)
    values, weights = np.where(seen, strength, 0), seen.astype(float)
    height = np.nan_to_num(finite_mean(level[:, _OUTSIDE + 1 :], 1))
    a, b, c = (weights @ (edge**2 * (at - 2) ** power).T for power in (0, 1, 2))
    a, c = a + 1e-9, c + 0.5  # A slight preference for a level response.
    p, q = values @ edge.T, values @ (edge * (at - 2)).T
    middle, slope = (c * p - b * q) / (a * c - b * b), (a * q - b * p) / (a * c - b * b)
    cost = (values**2).sum(axis=1, keepdims=True) - middle * p - slope * q
    good = (height > 4 * noise) & (seen[:, :_OUTSIDE].any(axis=1)) & (seen[:, _OUTSIDE:].sum(axis=1) >= _INSIDE - 1)
    good &= height > 0.05 * height.max()
    if not good.any():
        return np.full(len(good), np.nan), np.ones(len(good)), 0.0
    height = np.maximum(height, noise)
    scatter = float(np.sqrt(np.median(np.maximum(cost.min(axis=1), 0)[good] / height[good] ** 2) / 3))
    variance = (max(scatter, 0.03) * height) ** 2 + noise**2
    likelihood = np.exp((cost.min(axis=1, keepdims=True) - cost) / (2 * variance[:, None]))
    likelihood /= likelihood.sum(axis=1, keepdims=True)
    offset = likelihood @ _TRIALS
    stds = np.sqrt((likelihood * (_TRIALS - offset[:, None]) ** 2).sum(axis=1) + 0.05**2)
    dwindling = float(np.median(((likelihood * slope).sum(axis=1) / height)[good]))
    return np.where(good, offset - 0.5, np.nan), stds, 10 * max(dwindling - 0.05, 0)


def _block_step(distance: Array, blur: float) -> Array:
    """The mean over a block of a blurred unit step that lies `distance` blocks before its centre."""

    def integral(x: Array) -> Array:
        return x * special.ndtr(x / blur) + blur * np.exp(-np.minimum((x / blur) ** 2, 100) / 2) / np.sqrt(2 * np.pi)

    return integral(distance + 0.5) - integral(distance - 0.5)
