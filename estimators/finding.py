"""Finds a bank's tubes in pictures, and how far a part sits from its regions.

Tubes are bands of one width along the rows or the columns. They may be warmer or colder than what lies between
them, or both within one bank, so a tube is whatever differs from the background, in level or over time.
"""

import contextlib
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from .inputs import Array, Region, UnusableError
from .peaks import peaks
from .placing.core import CorePattern, Placement
from .placing.search import search

Span = tuple[int, int]

_MAX_FRAMES = 48
_SIGNIFICANT = 6.0  # standard deviations of the noise
_FAINTEST = 0.04  # of the strongest tube's contrast
_SHIFT_SLACK = 0.05  # of the difference between the best and the worst place
_MIN_LENGTH_PX = 4
_THICKEST_FIN_PX = 3


def find_tubes(frames: Array, bare: bool = False) -> tuple[Region, ...]:
    """The tubes in one picture or a stack of them, named T01, T02... from the left or the top. There may be none.

    Values may be in any unit. Frames from across a period of heating tell tubes from gaps most surely.
    A tube that cannot be seen is included if its place in an evenly spaced bank is empty.
    In a finned or turned core, each box lies on its tube at the middle of the length.
    Wide tubes with narrow gaps look like the fins of a core with one tube more, unless they are known to be `bare`.
    """
    straight, core = _straight_tubes(_as_stack(frames)), _core_tubes(np.asarray(frames))
    return straight if bare and straight and len(core) == len(straight) + 1 else max(straight, core, key=len)


def _core_tubes(frames: Array) -> tuple[Region, ...]:
    """The tubes of an evenly spaced core, in the change over the frames or else in their mean."""
    stack = frames.reshape(-1, *frames.shape[-2:])
    stack = stack[:: -(-len(stack) // _MAX_FRAMES)].astype(np.float32)
    stack[~np.isfinite(stack)] = np.nan
    for picture in (stack.std(axis=0), stack.mean(axis=0))[len(stack) < 2 :]:
        with contextlib.suppress(UnusableError):
            return _boxes(*search(picture), picture.shape)
    return ()


def _boxes(pattern: CorePattern, placement: Placement, shape: tuple[int, ...]) -> tuple[Region, ...]:
    axes = np.arange(pattern.tubes)[:, None]
    ends = np.array(placement.pixels(np.array([0, 1]), axes))
    sides = np.array(placement.pixels(0.5, axes + np.array([-0.5, 0.5]) * placement.tube_share))
    along = int(np.ptp(ends[1, 0]) > np.ptp(ends[0, 0]))

    def span(low: float, high: float, axis: int) -> Span:
        """The pixels whose centres lie between two coordinates, or the nearest one."""
        start = int(np.clip(min(np.ceil(low), np.rint((low + high) / 2)), 0, shape[axis] - 1))
        return start, int(np.clip(np.floor(high) + 1, start + 1, shape[axis]))

    length = span(ends[along].min(axis=1).max(), ends[along].max(axis=1).min(), along)
    widths = [span(min(edges), max(edges), 1 - along) for edges in sides[1 - along]]
    boxes = [(width, length) if along else (length, width) for width in widths]
    return tuple(Region(f"T{number:02}", *box) for number, box in enumerate(boxes, 1))


def _straight_tubes(stack: Array) -> tuple[Region, ...]:
    upright, level = _tubes(stack), _tubes(stack.transpose(0, 2, 1))
    strengths = _strength(stack, upright), _strength(stack.transpose(0, 2, 1), level)
    is_upright = strengths[0] >= strengths[1]
    if _are_fins(*((upright, level) if is_upright else (level, upright))) and min(strengths) > _FAINTEST * max(
        strengths
    ):
        is_upright = not is_upright
    spans = upright if is_upright else level
    if not spans:
        return ()
    along = _extent(stack if is_upright else stack.transpose(0, 2, 1), spans)
    boxes = [(along, span) if is_upright else (span, along) for span in spans]
    return tuple(Region(f"T{number:02}", *box) for number, box in enumerate(boxes, 1))


def has_contrast(picture: Array) -> bool:
    """Whether any tube can be made out. If not, it is too early to say where the part is."""
    return bool(_straight_tubes(_as_stack(picture)))


def locate(picture: Array, regions: Sequence[Region], reach_px: int, is_rise: bool = False) -> tuple[int, int] | None:
    """The rows and columns to add to the regions to put them on the tubes, or None if no shift within reach does.

    `picture` may be a stack. A shift along tubes whose ends are out of sight cannot be seen, and is given as 0.
    None is also the answer while the outermost tubes match their background, so ask again with later frames.
    A picture of the rise since heating began is surest: there the tubes are known to be the bright stripes.
    """
    stack = _as_stack(picture)
    if not regions:
        return None
    rows, columns = (np.array([getattr(region, side) for region in regions]) for side in ("rows", "columns"))
    spread = np.ptp(columns.sum(1)) - np.ptp(rows.sum(1))
    is_upright = spread > 0 if spread else np.ptp(rows) >= np.ptp(columns)
    stack, along, across = (stack, rows, columns) if is_upright else (stack.transpose(0, 2, 1), columns, rows)
    if is_rise:
        sideways = _shift_to_warmth(stack[:, along.min() : along.max()], across, reach_px)
        spans = [(start, stop) for start, stop in sorted((across + (sideways or 0)).tolist())]
    else:
        spans = _tubes(stack)
        # More stripes than regions may well be the gaps, with the background on both sides.
        sideways = _shift_across(np.array(spans), across, stack.shape[2], reach_px) if spans else None
        sideways = None if sideways and len(spans) > len(regions) else sideways
    if sideways is None:
        return None
    lengthways = _shift_along(_extent(stack, spans), (int(along.min()), int(along.max())), stack.shape[1])
    if abs(lengthways) > reach_px:
        return None
    return (lengthways, sideways) if is_upright else (sideways, lengthways)


def _as_stack(frames: Array) -> Array:
    """Frames as floats about zero, with each missing or wild pixel replaced from its neighbours."""
    frames = np.asarray(frames)
    if frames.ndim not in (2, 3) or not frames.size:
        raise ValueError(f"tubes are found in a picture or a stack of pictures, not in an array of {frames.shape}")
    frames = frames.reshape(-1, *frames.shape[-2:])
    stack = frames[:: -(-len(frames) // _MAX_FRAMES)].astype(np.float32)
    for frame in stack:
        valid = np.isfinite(frame)
        sample = frame[valid][:: max(1, frame.size // 5000)]
        frame[~valid] = np.median(sample) if sample.size else 0
    stack -= stack[0].mean()
    for frame in stack:
        padded = np.pad(frame, 1, "reflect" if min(frame.shape) > 1 else "edge")
        around = (padded[:-2, 1:-1], padded[2:, 1:-1], padded[1:-1, :-2], padded[1:-1, 2:])
        low, high = np.minimum.reduce(around), np.maximum.reduce(around)
        np.clip(frame, low, high, out=frame)
    return stack


def _noise(stack: Array) -> float:
    """One pixel's noise, from steps along the tubes, which run down the rows here as in all that follows."""
    steps = np.abs(np.diff(stack[:4], axis=1))
    # The ripple of fins is no noise, so the columns that are far rougher than the calm ones are left out.
    roughness = steps.mean(axis=(0, 1))
    calm = np.quantile(roughness[roughness > 0], 0.2) if roughness.any() else 0
    steps = steps[:, :, roughness <= 4 * calm].ravel()
    steps = steps[:: max(1, steps.size // 20011)]
    return max(float(np.mean(np.minimum(steps, np.quantile(steps, 0.9)))) * 1.3, 1e-5 * float(np.ptp(stack[0])), 1e-12)


def _tubes(stack: Array) -> list[Span]:
    """Try each likely background, and keep the one against which most tubes show."""
    if stack.shape[1] < _MIN_LENGTH_PX or stack.shape[2] < 3:
        return []
    noise = _noise(stack)
    profiles = stack.mean(axis=1)
    level = profiles.mean(axis=0)
    best, best_score = [], (False, 0)
    for column in dict.fromkeys((0, len(level) - 1, int(level.argmin()), int(level.argmax()))):
        contrast = np.sqrt(np.mean((profiles - profiles[:, [column]]) ** 2, axis=0))
        spans = _bands(contrast, _SIGNIFICANT * noise * np.sqrt(2 / stack.shape[1]))
        inner = sum(start > 0 and stop < len(level) for start, stop in spans)
        if inner and (score := (not _are_gaps(stack, spans, noise), inner)) > best_score:
            best, best_score = spans, score
    return _completed(best)


def _bands(contrast: Array, least: float) -> list[Span]:
    """Peaks of about one width, measured at half their height. Those that the border cuts are left out."""
    found = peaks(np.r_[0, contrast, 0], max(least, _FAINTEST * float(contrast.max())))
    heights: dict[Span, float] = {}
    for _, height, left, right in sorted(found, key=lambda peak: -peak.prominence):
        start, stop = int(np.ceil(left)) - 1, int(np.floor(right))
        if not any(start < other[1] and other[0] < stop for other in heights):
            heights[start, stop] = height
    inner = [span for span in heights if span[0] > 0 and span[1] < len(contrast)]
    if not inner:
        return []
    widths, weights = np.diff(inner).ravel(), np.sqrt([heights[span] for span in inner])
    order = np.argsort(widths)
    width = widths[order][np.searchsorted(np.cumsum(weights[order]), weights.sum() / 2)]
    return sorted(
        span
        for span in heights
        if abs(span[1] - span[0] - width) <= (max(1, 0.4 * width) if span in inner else 0.1 * width)
    )


def _beside(spans: list[Span], columns: int) -> list[int]:
    """The middle of each gap; or for a lone tube, a column clear of each side."""
    if len(spans) > 1:
        return [(left[1] + right[0] - 1) // 2 for left, right in pairwise(spans)]
    (start, stop), clear = spans[0], (spans[0][1] - spans[0][0]) // 2
    return [max(start - 1 - clear, 0), min(stop + clear, columns - 1)]


def _middles(spans: list[Span]) -> list[int]:
    return [(start + stop - 1) // 2 for start, stop in spans]


def _are_gaps(stack: Array, spans: list[Span], noise: float) -> bool:
    """Heated tubes differ from one another, along their length and over time, more than what is between them."""

    def in_quarters(columns: list[int]) -> Array:
        # Means over long stretches, in which the ripple of fins cancels.
        return np.array([part.mean(axis=1) for part in np.array_split(stack[:, :, columns], _MIN_LENGTH_PX, axis=1)])

    inside, between = in_quarters(_middles(spans)), in_quarters(_beside(spans, stack.shape[2]))
    return bool(between.std() > 1.5 * inside.std() + noise)


def _completed(spans: list[Span]) -> list[Span]:
    """Fill the places of one or two tubes that are missing from an otherwise even row."""
    if len(spans) < 4:
        return spans
    steps = np.diff(np.mean(spans, axis=1))
    pitch = float(np.quantile(steps, 0.4))
    places = np.rint(steps / pitch)
    if np.abs(steps - places * pitch).max() > max(1.0, 0.15 * pitch) or places.max() > 3:
        return spans
    completed = [spans[0]]
    for (left, right), count in zip(pairwise(spans), places.astype(int), strict=True):
        between = np.rint(np.linspace(left, right, max(count, 1) + 1)[1:]).astype(int)
        completed += [(start, stop) for start, stop in between.tolist()]
    return completed


def _strength(stack: Array, spans: list[Span]) -> float:
    """How much the picture changes across these tubes' edges."""
    profiles = stack.mean(axis=1)
    edges = np.array([edge for span in spans for edge in span if 0 < edge < stack.shape[2]], int)
    return float(np.abs(profiles[:, edges] - profiles[:, edges - 1]).sum())


def _are_fins(spans: list[Span], crossing: list[Span]) -> bool:
    """Fins can outweigh their tubes by sheer number. They are thin, and much closer together."""
    if min(len(spans), len(crossing)) < 3:
        return False
    pitch, crossing_pitch = (np.median(np.diff(_middles(bands))) for bands in (spans, crossing))
    return bool(np.median(np.diff(spans)) <= _THICKEST_FIN_PX and 2 * pitch < crossing_pitch)


def _extent(stack: Array, spans: list[Span]) -> Span:
    """The rows between the tubes' ends. Contrast that only fades, as the fluid warms, is not an end."""
    between = np.median(stack[:, :, _beside(spans, stack.shape[2])], axis=2, keepdims=True)
    contrast = np.abs(stack[:, :, _middles(spans)] - between).mean(axis=(0, 2))
    floor, usual = float(contrast.min()), float(np.quantile(contrast, 0.9))

    def margin(contrast: Array) -> int:
        first = int(np.argmax(contrast > floor + 0.15 * (usual - floor)))
        inside, outside = contrast[min(first + 2, len(contrast) - 1)], contrast[max(first - 3, 0)]
        # Where contrast soon falls again, it was a fin that lay at the border.
        if (
            not first
            or contrast[first + 2 : first + 7].min(initial=inside) < 2.5 * outside
            or inside - outside < 0.2 * usual
        ):
            return 0
        return int(np.argmax(contrast > (inside + outside) / 2))

    start, stop = margin(contrast), len(contrast) - margin(contrast[::-1])
    return (start, stop) if stop - start >= _MIN_LENGTH_PX else (0, len(contrast))


def _shift_across(tubes: Array, regions: Array, columns: int, reach_px: int) -> int | None:
    """The shift that leaves least of the regions off the tubes, and the smallest of several such."""
    shifts = range(max(-reach_px - 1, -int(regions.min())), min(reach_px + 1, columns - int(regions.max())) + 1)
    widths = np.minimum(np.diff(regions), np.diff(tubes).T)
    best, least = None, np.inf
    for shift in sorted(shifts, key=abs):
        overlaps = np.minimum(regions[:, 1:] + shift, tubes[:, 1]) - np.maximum(regions[:, :1] + shift, tubes[:, 0])
        off = (1 - np.maximum(overlaps, 0) / widths).min(axis=1)
        if off.max() <= 0.5 and off.mean() < min(least, 0.15):
            best, least = shift, off.mean()
    return best if best is not None and abs(best) <= reach_px else None


def _shift_to_warmth(stack: Array, regions: Array, reach_px: int) -> int | None:
    """The smallest shift that gives the regions as much rise as any does, if they then lie on its peaks."""
    profile = stack.mean(axis=(0, 1), dtype=float)
    widths = np.diff(regions).ravel()
    half_pitch = int(np.median(np.diff(np.sort(regions[:, 0]))) if len(regions) > 1 else 2 * widths[0]) // 2 + 1
    far = reach_px + half_pitch
    sums = np.r_[0, np.cumsum(np.pad(profile, far + half_pitch, constant_values=profile.min()))]
    shifts = np.arange(-far - half_pitch, far + half_pitch + 1)
    edges = regions + (shifts[:, None, None] + far + half_pitch)
    rises = (sums[edges[..., 1]] - sums[edges[..., 0]]) / widths  # By shift and region.
    totals = np.where(np.abs(shifts) <= far, rises.mean(axis=1), np.nan)
    noise = _SIGNIFICANT * _noise(stack) / np.sqrt(stack.shape[1] * widths.sum())
    slack = max(noise, _SHIFT_SLACK * (np.nanmax(totals) - np.nanmin(totals)))
    best = min(np.flatnonzero(totals >= np.nanmax(totals) - slack), key=lambda index: abs(shifts[index]))
    around = rises[best - half_pitch : best + half_pitch + 1]
    # In a part of another pitch, each region would have a shift of its own. The median spares a few dull tubes.
    missed = np.median(around.max(axis=0) - rises[best] - 0.25 * np.ptp(around, axis=0))
    return int(shifts[best]) if abs(shifts[best]) <= reach_px and missed <= noise * np.sqrt(len(regions)) else None


def _shift_along(tubes: Span, regions: Span, rows: int) -> int:
    """The least shift that brings the regions within the tubes' ends, or that centres longer ones on them."""
    lowest, highest = tubes[0] - regions[0], tubes[1] - regions[1]
    shift = int(np.clip(0, lowest, highest)) if lowest <= highest else int((lowest + highest) / 2)
    return int(np.clip(shift, min(-regions[0], 0), max(rows - regions[1], 0)))
