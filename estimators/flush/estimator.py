"""The flush method: each tube's flow and h from how a step of the inlet's temperature runs along its wall."""

import copy
import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from ..bank.geometry import Bank, BankView, CoreView, ProbeView
from ..bank.layouts import camera_layout
from ..bank.model import warm_up as warm_up_model
from ..bank.profiler import Profiler
from ..bank.regions import RegionLayout
from ..bank.result import TubeResult
from ..bank.warm_start import WarmStart
from ..inputs import Array, Picture, Region
from ..lockin import kernels
from ..lockin.screen import Break, FrameScreen
from ..lockin.series import BinnedSeries
from ..lockin.series import warm_up as warm_up_series
from .analysis import FlushResult, analyse
from .probes import ProbeLayout
from .snapshot import FlushSettings, FlushSnapshot
from .steps import LEAST_STEP_K, Step, find_steps, level_of

if TYPE_CHECKING:
    from ..bank.core_layout import CoreLayout

_BINS = 20
_CAMERA_WINDOW_S, _CAMERA_TIME_BINS = 20.0, 320
_PROBE_WINDOW_S, _PROBE_TIME_BINS = 43_200.0, 32_768
_KEPT, _LOOK_EVERY = 1.5, 0.2  # windows
_LEAD_IN, _SETTLED = 2.0, 50.0  # rise times
_FROZEN_S = 3.0
_NO_STEP = f"no step of the inlet's temperature has been seen: the walls must change by {LEAST_STEP_K:g} K or more"


class FlushEstimator:
    """Takes frames, or rows of probes, and fits the bank to the latest warm or cold step in them.

    A step's result stands until the next step has passed.

    Each of the result's `tubes` has a `problem`, or the `Value`s `h`, `flow` and `capacity_rate`, which are rough
    unless `fits` is true. For a camera, pass a `BankView` or a `CoreView`. Here two sensors lie 10 m apart on a thin
    pipe that carries 0.1 kg/s:

    >>> import numpy as np
    >>> from scipy.stats import ncx2
    >>> from tubewatch.estimators import Bank, Fluid, FlushEstimator, Picture, ProbeView, Round, Wall
    >>> pipe, water = Round(inner_diameter=0.016, outer_diameter=0.018), Fluid(998.2, 4184.0, 0.598, 0.001)
    >>> bank = Bank(pipe, Wall(390.0, 8930.0, 385.0), heated_length=11.0, fluid=water)
    >>> times, places, exchange = np.arange(0, 60, 0.2), np.array([1.0, 11.0]), 2500 * pipe.wetted_perimeter
    >>> since = np.maximum(times[:, None] - 5 - places * water.density * pipe.flow_area / 0.1, 0)
    >>> walls = 293 + 10 * ncx2.cdf(2 * exchange * since / bank.wall_capacity, 2, 2 * exchange * places / (0.1 * 4184))
    >>> estimator = FlushEstimator(bank, ProbeView(positions=(1.0, 11.0)))
    >>> for time_s, row in zip(times, walls):
    ...     estimator.add_frame(Picture(time_s, row[None]))
    >>> print(abs(estimator.result().tubes[0].flow.value - 0.1) < 0.003)
    True
    """

    def __init__(self, bank: Bank, view: BankView | CoreView | ProbeView, options: FlushSettings | None = None) -> None:
        if bank.boiling:
            raise ValueError("a boiling fluid carries no step of temperature")
        if isinstance(view, ProbeView):
            end, self._names = max(view.positions), (view.name,)
        else:
            end, self._names = view.starts_at + view.length, view.names
        self._bank, self._view = replace(bank, heated_length=max(bank.heated_length, end)), view
        self._options = options or FlushSettings()
        self._window_s = self._options.window_s or (
            _PROBE_WINDOW_S if isinstance(view, ProbeView) else _CAMERA_WINDOW_S
        )
        self.reset()

    def reset(self) -> None:
        """Forget all data."""
        self._record: _Record | None = None

    def add_samples(self, channel: str, times_s: Array, values: Array) -> None:
        """Readings of other channels are of no use here."""

    def add_frame(self, picture: Picture) -> None:
        """Take one frame. Times must not run backwards."""
        if not self._record or picture.values.shape != self._record.shape or picture.time_s < self._record.last_s:
            self._record = _Record(self._bank, self._view, picture.values.shape, self._window_s)
        self._record.add(picture)

    def snapshot(self) -> FlushSnapshot | None:
        """The data around the latest step, or None before the first frame. Later data do not change it."""
        return self._record.snapshot() if self._record else None

    def result(self) -> FlushResult:
        """The estimate from the latest step."""
        return self.deferred()()

    def deferred(self) -> Callable[[], FlushResult]:
        """A function that gives the present `result`, in any thread and whatever data come meanwhile."""
        if self._record:
            return partial(self._fit, self._record, self._record.frozen())
        tubes = tuple(TubeResult(name, problem=_NO_STEP) for name in self._names)
        return partial(FlushResult, tubes, warnings=(_NO_STEP,))

    def _fit(self, record: "_Record", then: "_Record") -> FlushResult:
        fitted, snapshot = record.fitted, then.snapshot()
        if not fitted or not _same_data(snapshot, fitted[0]):
            found = analyse(replace(snapshot, warnings=()), self._bank, self._options, record.warm_start)
            record.fitted = fitted = snapshot, found
        found = fitted[1]
        return replace(found, warnings=(*snapshot.warnings, *found.warnings))


class _Record:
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

    def frozen(self) -> "_Record":
        """A copy that later frames do not change. Finding the step in it is left to the thread that fits."""
        then = copy.copy(self)
        then._series, then._source = self._series.snapshot(), self._source.frozen()
        return then

    def snapshot(self) -> FlushSnapshot:
        found = self._latest() or self._held
        if not found:
            found = FlushSnapshot(
                self._layout, self._series.bins(), np.zeros(0), self.shape, math.nan, problem=_NO_STEP
            )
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


def _same_data(one: FlushSnapshot, other: FlushSnapshot) -> bool:
    same_times = np.array_equal(one.bins.times_s, other.bins.times_s)
    return same_times and one.problem == other.problem and np.array_equal(one.pixels, other.pixels)


def warm_up() -> None:
    """Compile or load the kernels."""
    bank, view = warm_up_model(), BankView((Region("tube", (0, 2), (0, 2)),), 0.01, 0.0, "right")
    for kind in kernels.FRAME_TYPES:
        estimator = FlushEstimator(bank, view, FlushSettings(window_s=1000.0))
        for number in range(40):  # Enough for the profiler to begin skipping its surveys.
            estimator.add_frame(Picture(float(number), np.full((2, 2), 100 + number, kind)))
    warm_up_series()
