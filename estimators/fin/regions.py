"""Region means of an h map, each with its uncertainty or the reason why there is none."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ..inputs import Array, Region
from ..value import Value

WHOLE_FIN = "fin"
_LEAST_SEEN = 0.8
_NOISIEST = 0.25


@dataclass(frozen=True)
class Survey:
    """A map of h in W/m²K and what is known of its errors.

    `weight` is each pixel's share in a mean. `h` is NaN wherever one of the `gaps`, a reason and its pixels, applies.
    `noise` is one draw of the map's noise, which is alike over `grain` pixels. The mean of `doubt` over a region is
    its model error, and `common` is a relative error that all regions share. `coarse` is the white noise that
    stands for each pixel's correlated noise, if there is any.
    """

    h: Array
    weight: Array
    gaps: tuple[tuple[str, Array], ...]
    noise: Array
    grain: float
    doubt: Array
    common: float
    coarse: Array | None = None


@dataclass(frozen=True)
class RegionMean:
    """The mean h over a region's metal, or the `problem` that there is none. `seen` is the share with a value."""

    name: str
    h: Value | None = None
    problem: str | None = None
    seen: float | None = None


def whole_fin(shape: tuple[int, int]) -> Region:
    """The region that stands for the fin where a rig names none."""
    return Region(WHOLE_FIN, (0, shape[0]), (0, shape[1]))


def gap_warnings(gaps: Iterable[tuple[str, Array]], mapped: Array) -> tuple[str, ...]:
    """A warning for each reason that takes a notable share of the `mapped` pixels."""
    return tuple(
        f"{reason} on {share:.0%} of the map, which has no h there"
        for reason, pixels in gaps
        if (share := np.mean(pixels[mapped])) > 0.005
    )


def region_mean(survey: Survey, region: Region) -> RegionMean:
    """The area mean of h over the metal in a region."""
    box = region.box
    h, weight = survey.h[box], survey.weight[box]
    if not weight.any():
        return RegionMean(region.name, problem="the region holds none of the fin, or only its very edge")
    valid = np.isfinite(h) & (weight > 0)
    shares = weight[valid].astype(np.float64)
    seen = min(float(shares.sum() / weight.sum(dtype=np.float64)), 1.0)
    if seen < _LEAST_SEEN:
        reason = max(survey.gaps, key=lambda gap: weight[gap[1][box]].sum())[0]
        return RegionMean(region.name, problem=f"{reason} on {1 - seen:.0%} of the area", seen=seen)
    shares /= shares.sum()
    values = h[valid]
    mean = float(shares @ values)
    noise = math.sqrt(shares @ np.nan_to_num(survey.noise[box][valid]) ** 2 * min(survey.grain / shares.size, 1))
    if survey.coarse is not None:
        noise = math.hypot(noise, float(np.linalg.norm(shares * np.nan_to_num(survey.coarse[box][valid]))))
    doubt = float(shares @ np.nan_to_num(survey.doubt[box][valid]))
    # What was not seen may lie well off the mean: pixels drop out where h is highest.
    unseen = (1 - seen) * 2 * math.sqrt(shares @ (values - mean) ** 2)
    common = survey.common * abs(mean)
    std = math.hypot(noise, doubt, unseen, common, 0.002 * mean)
    if not std < _NOISIEST * mean:
        problem = f"h cannot be told from noise and model error ({mean:.3g} ± {std:.2g} W/m²K)"
        return RegionMean(region.name, problem=problem, seen=seen)
    return RegionMean(region.name, Value(mean, std, common), seen=seen)
