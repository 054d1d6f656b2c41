"""Finds a core with no nominal corners: its outline, the stripes within, and then the full placement."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from ..inputs import Array, UnusableError
from ..peaks import peaks
from .core import Placement, place_near
from .outline import NO_CORE, contrast_of, outline_of
from .pattern import CorePattern
from .prior import Prior
from .projection import Projection

Corners = tuple[tuple[float, float], ...]

_SQUARE = np.array([[0, 0], [1, 0], [0, 1], [1, 1]])
_THRESHOLDS = 0.04, 0.012, 0.25  # of the greatest contrast: the usual, a fading core, a cluttered background
_SLACK = 4.0
_MOST_MISFIT = 0.05
_STRIPS = 8
_NOSE = 0.2  # of the pitch
_FAINTEST_STRIPES = 0.02  # amplitude over the level
_LEAST_PITCH_PX = 2.5
_SLENDER = 6  # a lone tube's length over its width


@dataclass(frozen=True)
class _Stripes:
    """Bright bands that run from the outline's first corner towards its second, in widths of the outline."""

    outline: Array
    first: float
    pitch: float
    count: int
    depth: float

    @property
    def pitch_px(self) -> float:
        return self.pitch * math.dist(self.outline[0], self.outline[2])


def find_core(picture: Array, tubes: int | None = None, finned: bool | None = None) -> tuple[Corners, int]:
    """A core's four corners and its number of tubes, or `UnusableError` with the reason.

    `picture` shows temperature or response, with the core above or below its background. The first tube is taken
    to be the top or the left one, and its inlet at the left or the top. Fins between dull noses look much like bare
    tubes with narrow gaps, so give `tubes` or `finned` where either is known.
    """
    pattern, placement = search(picture, tubes, finned)
    return placement.corners, pattern.tubes


def search(picture: Array, tubes: int | None = None, finned: bool | None = None) -> tuple[CorePattern, Placement]:
    """The kind of core that fits a picture best, and its placement."""
    picture = np.asarray(picture, float)
    if picture.ndim != 2:
        raise ValueError(f"a core is found in one picture, not in an array of {picture.shape}")
    if tubes is not None and tubes < 1:
        raise ValueError(f"a core has at least one tube, not {tubes}")
    contrast, noise = contrast_of(picture)
    reason = NO_CORE
    if tubes is None:
        reason = "the core's tubes cannot be told apart in this picture; warm or cool it, or give their number"
    for faintest in _THRESHOLDS:
        guesses = _guesses(contrast, outline_of(contrast, noise, faintest), tubes)
        guesses = [guess for guess in guesses if finned in (None, guess.finned) or guess.tubes == 1]
        wanted = [guess for guess in guesses if tubes in (None, guess.tubes)]
        if fit := _best(contrast, wanted):
            return fit
        if other := _best(contrast, [guess for guess in guesses if guess not in wanted]):
            reason = f"the picture shows {other[0].tubes} tubes, not {tubes}"
    raise UnusableError(reason)


def _guesses(contrast: Array, outline: Array, tubes: int | None) -> list[CorePattern]:
    shape = (contrast.shape[0], contrast.shape[1])
    outlines = sorted((outline, outline[[0, 2, 1, 3]]), key=lambda corners: -math.dist(corners[0], corners[1]))
    if math.dist(outlines[0][0], outlines[0][2]) < _LEAST_PITCH_PX:
        return []
    strips = [_strips(contrast, each) for each in outlines]
    many = _tube_stripes([found for pair in zip(strips, outlines, strict=True) if (found := _stripes(*pair))])
    striped = [
        guess
        for stripes in (many, _few_stripes(strips[0], outlines[0]))
        if stripes
        for guess in _striped(stripes, shape)
    ]
    return [*striped, *_plain(outlines[0], tubes, shape)]


def _best(contrast: Array, guesses: list[CorePattern]) -> tuple[CorePattern, Placement] | None:
    fits = [fit for guess in guesses if (fit := _refined(contrast, guess)) and fit[1].misfit < _MOST_MISFIT]
    # The finned pattern has more freedom, so it must be clearly better.
    return min(fits, key=lambda fit: (fit[1].misfit + 0.001) * (1.2 if fit[0].finned else 1), default=None)


def _strips(contrast: Array, outline: Array) -> Array:
    """Profiles across an outline at two samples a pixel, each the mean of a stretch of its length, over their level."""
    samples = int(2 * math.dist(outline[0], outline[2]))
    along, across = np.linspace(0.1, 0.9, _STRIPS * 8)[:, None], (np.arange(samples) + 0.5) / samples
    pixels = Projection.through(outline, _SQUARE, (contrast.shape[0], contrast.shape[1])).pixels(along, across)
    strips = ndimage.map_coordinates(contrast, pixels, order=1, mode="nearest").reshape(_STRIPS, -1, samples).mean(1)
    return strips / (strips.mean(axis=1, keepdims=True) + 0.1 * strips.mean() + 1e-300)


def _few_stripes(strips: Array, outline: Array) -> _Stripes | None:
    """Two to four bands, which are too few for a spectrum."""
    profile = np.pad(strips.mean(axis=0), 1)
    found = peaks(profile, 0.12 * profile.max())
    if not 2 <= len(found) <= 4:
        return None
    middles = (np.array([(peak.left + peak.right) / 2 for peak in found]) - 0.5) / (len(profile) - 2)
    return _Stripes(outline, float(middles[0]), float(np.diff(middles).mean()), len(found), 1.0)


def _stripes(strips: Array, outline: Array) -> _Stripes | None:
    """The strongest period across an outline, from the spectra of strips, which a lens's bow cannot blur."""
    samples = strips.shape[1]
    width, across = samples / 2, (np.arange(samples) + 0.5) / samples
    profile = strips.mean(axis=0)
    lit = np.flatnonzero(profile > 0.5 * ndimage.maximum_filter1d(profile, 9))
    lit = lit[profile[lit] > 0.1 * profile.max()]
    if len(lit) < 4:
        return None
    inner = slice(lit[0], lit[-1] + 1)
    window = np.sqrt(np.hanning(lit[-1] - lit[0] + 3)[1:-1])
    level = strips[:, inner] @ window / window.sum()
    spectra = np.fft.rfft((strips[:, inner] - level[:, None]) * window, 8 * samples) * 2 / window.sum()
    cycles = np.arange(spectra.shape[1]) / 8
    depth = np.abs(spectra).mean(axis=0) / level.mean()
    is_peak = (depth == ndimage.maximum_filter1d(depth, 9)) & (cycles > 1.3) & (cycles < width / _LEAST_PITCH_PX)
    # Blocked tubes and passes make long waves, whose spectrum falls with the frequency.
    best = int(np.argmax(np.where(is_peak, depth * np.sqrt(cycles), 0)))
    for harmonic in (4, 3, 2):  # Thin bands have harmonics as deep as their fundamental.
        below = np.flatnonzero(is_peak & (np.abs(cycles * harmonic - cycles[best]) < 0.6) & (depth > depth[best]))
        if below.size:
            best = int(below[0])
            break
    around = depth[best // 2 : 2 * best + 1]
    if not is_peak[best] or depth[best] < max(_FAINTEST_STRIPES, 2.5 * float(np.median(around))):
        return None
    pitch = 1 / cycles[best]
    crest = across[lit[0]] - np.angle(spectra[:, best].sum()) / (2 * np.pi) * pitch
    slack = 0.25 * pitch
    first, last = math.ceil((across[lit[0]] - slack - crest) / pitch), (across[lit[-1]] + slack - crest) // pitch
    count = int(last) - first + 1
    return _Stripes(outline, crest + first * pitch, pitch, count, float(depth[best])) if count > 1 else None


def _tube_stripes(found: list[_Stripes]) -> _Stripes | None:
    """Of stripes that cross, those that are tubes. Fins that the camera resolves may be deeper, but are far finer."""
    if len(found) == 2:
        fine, coarse = sorted(found, key=lambda stripes: stripes.pitch_px)
        if coarse.pitch_px > 1.5 * fine.pitch_px and coarse.count > 3 and coarse.depth > 0.25 * fine.depth:
            return coarse
    return max(found, key=lambda stripes: stripes.depth, default=None)


def _corners(outline: Array, first: float, last: float, shape: tuple[int, int]) -> Corners:
    rows, columns = Projection.through(outline, _SQUARE, shape).pixels(_SQUARE[:, 0], np.repeat([first, last], 2))
    return tuple(zip(rows.tolist(), columns.tolist(), strict=True))


def _striped(stripes: _Stripes, shape: tuple[int, int]) -> Iterator[CorePattern]:
    """Bright bands may be bare tubes, painted noses, or the fins between dull noses."""
    first, last = stripes.first, stripes.first + (stripes.count - 1) * stripes.pitch
    on_bands = _corners(stripes.outline, first, last, shape)
    yield CorePattern(stripes.count, on_bands, False, None)
    if max(first, 1 - last) / stripes.pitch < 0.25 + 2.5 / stripes.pitch_px:
        yield CorePattern(stripes.count, on_bands, True, _NOSE)
    between = _corners(stripes.outline, first - stripes.pitch / 2, last + stripes.pitch / 2, shape)
    yield CorePattern(stripes.count + 1, between, True, _NOSE)


def _plain(outline: Array, tubes: int | None, shape: tuple[int, int]) -> Iterator[CorePattern]:
    """With no stripes there is a lone tube, or a painted core whose tubes are taken to run the longer way."""
    length, width = math.dist(outline[0], outline[1]), math.dist(outline[0], outline[2])
    if tubes == 1 or (tubes is None and length > _SLENDER * width):
        yield CorePattern(1, _corners(outline, 0.5, 0.5, shape), False, None, width)
    elif tubes is not None and width > _LEAST_PITCH_PX * tubes:
        inset = _NOSE / 2 / (tubes - 1 + _NOSE) + 1.5 / width
        yield CorePattern(tubes, _corners(outline, inset, 1 - inset, shape), True, _NOSE)


def _refined(contrast: Array, guess: CorePattern) -> tuple[CorePattern, Placement] | None:
    rows, columns = np.abs(np.subtract(guess.corners[1], guess.corners[0]))
    along = max(int(max(rows, columns) / 64), 1) if min(rows, columns) < 0.15 * max(rows, columns) else 1
    block = (along, 1) if rows > columns else (1, along)
    height, width = contrast.shape[0] // block[0], contrast.shape[1] // block[1]
    blocks = contrast[: height * block[0], : width * block[1]].reshape(height, block[0], width, block[1])
    try:
        prior = Prior(guess, (contrast.shape[0], contrast.shape[1]), _SLACK)
        placement = place_near(blocks.mean(axis=(1, 3)), guess, prior, block, (0, 0))
    except (UnusableError, np.linalg.LinAlgError):
        return None
    return replace(guess, corners=placement.corners), placement
