"""Camera calibration: the Planck curve of counts against temperature, temporal noise (NETD) and bad pixels."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy import ndimage, optimize

from .inputs import Array

LEAST_TEMPERATURES = 3
LEAST_FRAMES = 10
_BEYOND = 0.1
"""The curve is carried this share of its span past the coldest and the hottest point."""
_TABLE_POINTS = 400
_MOST_BAD = 0.05


@dataclass(frozen=True)
class CountsCurve:
    """A table of rising counts and their kelvins, and how far above the curve each reference point lies, in K."""

    counts: Array
    kelvin: Array
    residuals: Array


def fit_counts(counts: Array, kelvin: Array) -> CountsCurve:
    """Fit counts = O + R / (exp(B/T) - F), the usual model of a camera's signal.

    As B goes to 0 it becomes a straight line, so it serves a camera that is linear in temperature too.
    F is 1 unless there are six or more temperatures.
    """
    distinct = np.unique(kelvin).size
    if distinct < LEAST_TEMPERATURES:
        raise ValueError(f"a curve needs {LEAST_TEMPERATURES} or more different temperatures, and there are {distinct}")
    if np.ptp(counts) == 0 or not np.corrcoef(counts, kelvin)[0, 1] > 0.5:
        raise ValueError("the counts do not rise with the temperature")
    margin = _BEYOND * np.ptp(kelvin)
    table = np.linspace(max(kelvin.min() - margin, kelvin.min() / 2), kelvin.max() + margin, _TABLE_POINTS)

    def curve(shape: Array) -> tuple[Array, Array]:
        def signal(at: Array) -> Array:
            # F is written so that the pole stays beyond the table whatever B is.
            top = np.expm1(shape[0] / table[-1])
            return top / (np.expm1(shape[0] / at) + (shape[1] if len(shape) > 1 else 0.0) * top)

        slope = (signal(kelvin + 0.01) - signal(kelvin - 0.01)) / 0.02
        gain, offset = np.polyfit(signal(kelvin), counts, 1, w=1 / slope)
        return offset + gain * signal(table), (offset + gain * signal(kelvin) - counts) / (abs(gain) * slope)

    most_b = min(8000.0, 40 * table[0])
    start = min(np.geomspace(1.0, 0.99 * most_b, 30), key=lambda b: np.sum(curve(np.array([b]))[1] ** 2))
    free = 2 if distinct >= 6 else 1
    bounds = [0.1, -0.9][:free], [most_b, 10.0][:free]
    fit = optimize.least_squares(lambda shape: curve(shape)[1], [start, 0.0][:free], bounds=bounds, x_scale="jac")
    levels, residuals = curve(fit.x)
    if not (np.diff(levels) > 0).all():
        raise ValueError("the counts do not rise with the temperature")
    return CountsCurve(levels, table, residuals)


@dataclass(frozen=True)
class Isothermal:
    """Noise and bad pixels found in a recording of a uniform, steady surface, in its frames' unit.

    `noise` is one pixel's from frame to frame, and `pattern` what stays from pixel to pixel in the mean picture.
    `spread` is the range of that picture without its outer 5%. `bad` is a mask.
    """

    frames: int
    noise: float
    pattern: float
    spread: float
    bad: Array


def survey_isothermal(frames: Iterable[Array]) -> Isothermal:
    """Measure noise and find the pixels that are dead, stuck, noisy or offset. Unusable values are NaN.

    What the whole frame does together, such as a drift or a shutter's step, is not counted as noise. A dead pixel
    has no value in over 10% of the frames. A noisy one has over three times the usual noise, or more in a short
    recording. An offset one is off its neighbours by over eight times both the noise and the usual pattern.
    """
    count, mean, variance, seen = _moments(frames)
    good = seen >= 0.9 * count
    if good.mean() < 0.5:
        raise ValueError("most pixels have no value; the surface may lie outside the camera's or the curve's range")
    usual = float(np.median(variance[good]))
    if usual <= 0:
        raise ValueError("most pixels never change, so the noise is below one count or has been filtered out")
    filled = np.where(good, mean, np.median(mean[good]))
    offset = filled - ndimage.median_filter(filled, 5, mode="nearest")
    pattern = 1.4826 * float(np.median(np.abs(offset[good])))
    # A variance of n frames scatters by sqrt(2/n), and its cube root is close to normal (Wilson and Hilferty).
    limit = max(9.0, (1 + 6 * np.sqrt(2 / (9 * (count - 1)))) ** 3)
    bad = ~good | (variance > limit * usual) | (variance < 1e-3 * usual)
    bad |= np.abs(offset) > max(8 * pattern, 8 * np.sqrt(usual))
    if bad.mean() > _MOST_BAD:
        raise ValueError(f"{bad.mean():.0%} of the pixels stand out, so this is no uniform, steady surface")
    low, high = np.percentile(mean[~bad], [2.5, 97.5])
    return Isothermal(count, float(np.sqrt(variance[~bad].mean())), pattern, float(high - low), bad)


def _moments(frames: Iterable[Array]) -> tuple[int, Array, Array, Array]:
    """The number of frames, and each pixel's mean, variance and number of values, by Welford's updates.

    A pixel that never changes gets no variance, although the frame's level, which is taken out, does change.
    """
    count, last = 0, np.empty(0)
    mean = squares = seen = moved = np.empty(0)
    for frame in frames:
        valid = np.isfinite(frame)
        if not valid.any() or (count and np.array_equal(frame, last, equal_nan=True)):
            continue
        if not count:
            mean, squares, seen, moved = np.zeros((4, *frame.shape))
        else:
            moved += frame != last
        known = valid & (seen > 0)
        if known.any():
            change = (frame - mean)[known]
            low, high = np.percentile(change[:: change.size // 5000 + 1], [5, 95])
            level = np.clip(change, low, high).mean()
        else:
            level = 0.0
        seen += valid
        step = np.where(valid, frame - level - mean, 0.0)
        mean += step / np.maximum(seen, 1)
        squares += step**2 * (1 - 1 / np.maximum(seen, 1))
        count, last = count + 1, frame
    if count < LEAST_FRAMES:
        raise ValueError(f"noise needs {LEAST_FRAMES} or more different frames, and there are {count}")
    return count, mean, np.where(moved > 0, squares / np.maximum(seen - 1, 1), 0.0), seen
