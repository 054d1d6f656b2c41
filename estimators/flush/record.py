"""The flush method's rolling record of frames, and the window around its latest step."""

import copy
import math
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ..bank.geometry import Bank, BankView, CoreView, ProbeView
from ..bank.layouts import camera_layout
from ..bank.profiler import Profiler
from ..bank.regions import RegionLayout
from ..bank.warm_start import WarmStart
from ..inputs import Array, Picture
from ..lockin.screen import Break, FrameScreen
from ..lockin.series import BinnedSeries
from .analysis import FlushResult
from .probes import ProbeLayout
from .snapshot import FlushSnapshot
from .steps import LEAST_STEP_K, Step, find_steps, level_of

if TYPE_CHECKING:
    from ..bank.core_layout import CoreLayout

_BINS = 20
_CAMERA_TIME_BINS, _PROBE_TIME_BINS = 320, 32_768
_KEPT, _LOOK_EVERY = 1.5, 0.2  # windows
_LEAD_IN, _SETTLED = 2.0, 50.0  # rise times
_FROZEN_S = 3.0
NO_STEP = f"no step of the inlet's temperature has been seen: the walls must change by {LEAST_STEP_K:g} K or more"


class Record:
    """The rolling history of frames of one shape, and the last step that has rolled out of it."""

    def __init__(
        self, bank: Bank, view: BankView | CoreView | ProbeView, shape: tuple[int, ...], window_s: float
    ) -> None:
        self.shape, self._window_s, self._layout = shape, window_s, _layout_of(bank, view, shape)
        if isinstance(self._layout, ProbeLayout):
            self._source, time_bins = _Probes(self._layout.order), _PROBE_TIME_BINS
        else:
            self._source, time_bins = _Camera(Profiler(self._layout.boxes()), math.prod(shape)), _CAMERA_TIME_BINS
        self._series = BinnedSeries(self._source.size, time_bins, _KEPT * window_s)
        self._held: FlushSnapshot | None = None
        self.fitted: tuple[FlushSnapshot, FlushResult] | None = None
        """The last fit. It is kept here so that one which ends after a reset cannot stand for the new data."""
        self.warm_start = WarmStart()
        self._look_s = self.last_s = -math.inf

    def add(self, picture: Picture) -> None:
        self.last_s = picture.time_s
        for time_s, row, segment in self._source.rows(picture):
            self._series.add(np.array([time_s]), row[None], segment)
        if self.last_s >= max(self._look_s, self._series.first_s + self._window_s):
            self._look_s = self.last_s + _LOOK_EVERY * self._window_s
            self._held = self._latest() or self._held

    def frozen(self) -> "Record":
        """A copy that later frames do not change. Finding the step in it is left to the thread that fits."""
        then = copy.copy(self)
        then._series, then._source = self._series.snapshot(), self._source.frozen()
        return then

    def snapshot(self) -> FlushSnapshot:
        found = self._latest() or self._held
        if not found:
            found = FlushSnapshot(self._layout, self._series.bins(), np.zeros(0), self.shape, math.nan, problem=NO_STEP)
        warnings = self._source.warnings(found.step_at_s)
        if (age_s := self.last_s - found.step_at_s) > _KEPT * self._window_s:
            warnings += (f"These values are from the last step, which came {age_s:.0f} s ago.",)
        if isinstance(self._source, _Camera) and _FROZEN_S < (still_s := self.last_s - self._series.last_s) < math.inf:
            found = replace(found, problem=f"the picture has been frozen or blank for {still_s:.1f} s")
        return replace(found, warnings=warnings)

    def _latest(self) -> FlushSnapshot | None:
        """The latest step that has passed, or the first while it is under way. None if the held one is later."""
        bins, probes = self._series.bins(), isinstance(self._layout, ProbeLayout)
        if len(bins) < 2:
            return None
        steps = find_steps(bins.times_s, level_of(bins, slice(1) if probes else slice(None)))
        if self._held:  # What is left of a step whose start has rolled out is not a new one.
            steps = [step for step in steps if step.onset_s > self._held.step_at_s + step.rise_s]
            steps = [step for step in steps if step.onset_s > bins.times_s[0] + step.rise_s]
        # Nor is a part that was still settling when the data began, once a step follows.
        passed = [step for step in steps if step.passed and step.onset_s > bins.times_s[0] + step.rise_s / 4]
        if not (chosen := passed or (steps if not self._held else [])):
            return None
        first = chosen[-1]
        later = [step.onset_s - step.rise_s / 4 for step in steps if step.onset_s > first.onset_s]
        if probes:  # Their steps are slow, and a record of several is worth fitting whole.
            first, later = _first_of_run(steps, self._window_s), []
        end_s = min(first.onset_s + self._window_s, *later, _end_of_run(steps if probes else [first]))
        window = bins[(bins.times_s >= first.onset_s - _LEAD_IN * first.rise_s) & (bins.times_s <= end_s)]
        return FlushSnapshot(self._layout, window, self._source.pixels, self.shape, first.onset_s)


class _Camera:
    """Frames to rows: screened, and averaged over the layout's boxes."""

    def __init__(self, profiler: Profiler, pixels: int) -> None:
        self._profiler, self._screen, self.size, self._segment = profiler, FrameScreen(pixels), profiler.size, 0

    def frozen(self) -> "_Camera":
        then = copy.copy(self)
        then._profiler, then._screen = self._profiler.snapshot(), self._screen.snapshot()
        return then

    @property
    def pixels(self) -> Array:
        return self._profiler.pixels

    def rows(self, picture: Picture) -> list[tuple[float, Array, int]]:
        rows = []
        for frame in self._screen.admit(picture):
            self._segment += frame.after is Break.PAUSE
            row = self._profiler.reduce(frame, picture.values.shape, picture.kelvin_per_count)
            rows.append((frame.time_s, row, self._segment))
        return rows

    def warnings(self, since_s: float) -> tuple[str, ...]:
        return self._screen.warnings(since_s)


class _Probes:
    """Rows of probes, put in order from the inlet on."""

    def __init__(self, order: Array) -> None:
        self._order, self.size, self.pixels = order, len(order), np.ones(len(order))

    def frozen(self) -> "_Probes":
        return self

    def rows(self, picture: Picture) -> list[tuple[float, Array, int]]:
        return [(picture.time_s, picture.kelvin().ravel()[self._order], 0)]

    def warnings(self, since_s: float) -> tuple[str, ...]:
        return ()


def _layout_of(
    bank: Bank, view: BankView | CoreView | ProbeView, shape: tuple[int, ...]
) -> "RegionLayout | CoreLayout | ProbeLayout":
    if not isinstance(view, ProbeView):
        return camera_layout(bank, view, shape, _BINS)
    if math.prod(shape) != len(view.positions):
        raise ValueError(f"a frame has {math.prod(shape)} values, and there are {len(view.positions)} positions")
    return ProbeLayout(view)


def _first_of_run(steps: list[Step], window_s: float) -> Step:
    """The first of the last steps that follow each other before the tube has long been at rest."""
    first = steps[-1]
    for step in steps[-2::-1]:
        if first.onset_s - step.onset_s > _SETTLED * step.rise_s or steps[-1].onset_s - step.onset_s > window_s / 2:
            break
        first = step
    return first


def _end_of_run(steps: list[Step]) -> float:
    return steps[-1].onset_s + _SETTLED * steps[-1].rise_s
