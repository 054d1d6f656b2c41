"""Finding tubes in the picture that have no region, from how much each line along the flow warms or cools."""

import copy
import itertools
import math
from collections.abc import Iterator

import numpy as np

from ...estimators.inputs import Array, Picture
from ...estimators.peaks import peaks
from ..rig import Rig
from ..verdicts.doubts import UNLISTED, Lane, is_upright, lanes_of, pitch_of

_EVERY_S = 0.2
_SAMPLES_ALONG = 48
_FEWEST_PICTURES = 5
_SIGNIFICANT = 12.0  # times the swing that noise gives a line in one step
_EVEN = 0.25  # of the pitch
_VALLEY = 0.25
_LIKE_A_TUBE = 0.4  # of the usual tube's swing above the background's
_LIKE_A_FINNED_TUBE = 0.7  # A side plate warms through its fins too.


class TubeCensus:
    """Keeps each line's lowest and highest temperature. A tube that looks like the background throughout is missed."""

    def __init__(self, rig: Rig) -> None:
        self._lanes = lanes_of(rig) if rig.limits.any and rig.limits.all_tubes else []
        self._upright = bool(self._lanes) and is_upright(rig)
        self._fin_px = rig.fins.height_mm / rig.required.pixel_size_mm if rig.fins and self._lanes else 0.0
        spans = [region.rows if self._upright else region.columns for region in rig.regions] or [(0, 1)]
        first, end = min(first for first, _ in spans), max(end for _, end in spans)
        self._along = slice(first, end, math.ceil((end - first) / _SAMPLES_ALONG))
        self.reset()

    def reset(self) -> None:
        """Forget all pictures."""
        self._due_s, self._count = -math.inf, 0
        self._recent: list[Array] = []
        self._first = self._lowest = self._highest = np.empty(0)
        self._noise_k = math.inf

    def add(self, picture: Picture) -> None:
        """Take a picture in which the part lies on its regions."""
        if not self._lanes or picture.time_s < self._due_s:
            return
        self._due_s, self._count = picture.time_s + _EVERY_S, self._count + 1
        values = picture.values[self._along] if self._upright else picture.values[:, self._along].T
        kelvin = Picture(0.0, values, picture.kelvin_per_count, picture.offset_k, picture.saturation).kelvin()
        seen = np.isfinite(kelvin).sum(axis=0)
        lines = np.where(seen > len(kelvin) / 2, np.nansum(kelvin, axis=0) / np.maximum(seen, 1), np.nan)
        self._recent = [*self._recent[-2:], lines]
        if len(self._recent) == 3:
            steady = np.median(self._recent, axis=0)  # One wild frame leaves no mark.
            self._first = self._first if self._first.size else steady
            self._lowest = np.fmin(self._lowest, steady) if self._lowest.size else steady
            self._highest = np.fmax(self._highest, steady) if self._highest.size else steady
            bend = np.abs(np.diff(self._recent, 2, axis=0))
            if np.isfinite(bend).any():
                self._noise_k = min(self._noise_k, float(np.nanmedian(bend)))

    def snapshot(self) -> "TubeCensus":
        """A copy that later pictures do not change, as `add` replaces its arrays and never writes into them."""
        return copy.copy(self)

    def doubts(self) -> tuple[str, ...]:
        """Why a tube may have been left out."""
        swing = self._highest - self._lowest
        if self._count < _FEWEST_PICTURES or not np.isfinite(swing).any():
            return ()
        swing = np.nan_to_num(swing - np.nanmin(swing))
        usual = float(np.median([swing[lane.first : lane.end].max() for lane in self._lanes]))
        if usual <= _SIGNIFICANT * self._noise_k:
            return ()
        place = next(iter((*self._unclaimed(swing, usual), *self._continuations(swing), *self._idle_tubes())), None)
        line = "column" if self._upright else "row"
        return () if place is None else (f"the tube at {line} {place:.0f} has no region of its own; {UNLISTED}",)

    def _unclaimed(self, swing: Array, usual: float) -> Iterator[float]:
        """Stripes that no region lies on, or that share one, and then places where an even row of them lacks both."""
        least = min(lane.end - lane.first for lane in self._lanes) / 2
        free = list(self._lanes)
        stripes = list(_stripes(swing, usual))
        for first, end in stripes:
            own = [lane for lane in free if _overlap(lane, first, end) >= min(lane.end - lane.first, end - first) / 3]
            free = [lane for lane in free if lane not in own]
            if not own and end - first >= least and not self._may_be_fins(middle := (first + end - 1) / 2):
                yield middle
        steps = np.diff(middles := [(first + end - 1) / 2 for first, end in stripes])
        for before, step in zip(middles, steps, strict=False) if len(steps) > 1 and not self._fin_px else ():
            place = before + step / 2
            if abs(step / steps.min() - 2) < _EVEN and not any(lane.first <= place < lane.end for lane in free):
                yield place

    def _may_be_fins(self, place: float) -> bool:
        """Fins make stripes of their own. A tube between two regions would have a strip of them on either side."""
        before = max((lane.end for lane in self._lanes if lane.end <= place), default=None)
        after = min((lane.first for lane in self._lanes if lane.first >= place), default=None)
        return bool(self._fin_px) and (before is None or after is None or after - before < 2 * self._fin_px)

    def _continuations(self, swing: Array) -> Iterator[float]:
        """Places one pitch past either end of the row that respond as the regions do."""
        if (pitch := pitch_of(self._lanes)) is None:
            return
        usual = np.median([swing[lane.first : lane.end].mean() for lane in self._lanes])
        share = _LIKE_A_FINNED_TUBE if self._fin_px else _LIKE_A_TUBE
        for lane, step in ((self._lanes[0], -round(pitch)), (self._lanes[-1], round(pitch))):
            beside = swing[max(lane.first + step, 0) : max(lane.end + step, 0)]
            if len(beside) > (lane.end - lane.first) / 2 and beside.mean() > share * usual:
                yield lane.middle + step

    def _idle_tubes(self) -> Iterator[float]:
        """Places one pitch past either end that began as the tubes did, unlike the gaps: a flushed, blocked tube."""
        if (pitch := pitch_of(self._lanes)) is None:
            return

        def level(place: float) -> float:
            return float(self._first[round(place)]) if 0 <= round(place) < len(self._first) else math.nan

        tubes = np.array([level(lane.middle) for lane in self._lanes])
        gaps = np.array([level(lane.middle + pitch / 2) for lane in self._lanes[:-1]])
        tube, gap = np.median(tubes), np.median(gaps)
        if not abs(tube - gap) > max(_SIGNIFICANT * self._noise_k, 3 * np.ptp(tubes), 3 * np.ptp(gaps)):
            return
        for lane, step in ((self._lanes[0], -pitch), (self._lanes[-1], pitch)):
            misses = level(lane.middle + step) - tube, level(lane.middle + step / 2) - gap
            if all(abs(miss) < abs(tube - gap) / 4 for miss in misses):
                yield lane.middle + step


def _stripes(swing: Array, usual: float) -> Iterator[tuple[int, int]]:
    """The ranges of lines that stand out between valleys, at half their height."""
    # A blocked tube may swing far more than the others, and its own ripple must not split it in two.
    clipped = np.pad(np.minimum(swing, usual), 1)
    valleys = [0, *(valley.place for valley in peaks(-clipped, _VALLEY * usual)), len(clipped) - 1]
    for left, right in itertools.pairwise(valleys):
        between = clipped[left : right + 1]
        if (peak := between.max()) > _LIKE_A_TUBE * usual:
            high = left - 1 + np.flatnonzero(between > (peak + max(between[0], between[-1])) / 2)
            yield from [(int(high[0]), int(high[-1]) + 1)] if high.size else ()


def _overlap(lane: Lane, first: int, end: int) -> int:
    return min(lane.end, end) - max(lane.first, first)
