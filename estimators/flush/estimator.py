"""The flush method: each tube's flow and h from how a step of the inlet's temperature runs along its wall."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ..bank.geometry import Bank, BankView, CoreView, ProbeView
from ..bank.model import warm_up as warm_up_model
from ..bank.result import TubeResult
from ..inputs import Array, Picture, Region
from ..lockin import kernels
from ..lockin.series import warm_up as warm_up_series
from .analysis import FlushResult, analyse
from .record import NO_STEP, Record
from .snapshot import FlushSettings, FlushSnapshot

_CAMERA_WINDOW_S, _PROBE_WINDOW_S = 20.0, 43_200.0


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
        self._record: Record | None = None

    def add_samples(self, channel: str, times_s: Array, values: Array) -> None:
        """Readings of other channels are of no use here."""

    def add_frame(self, picture: Picture) -> None:
        """Take one frame. Times must not run backwards."""
        if not self._record or picture.values.shape != self._record.shape or picture.time_s < self._record.last_s:
            self._record = Record(self._bank, self._view, picture.values.shape, self._window_s)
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
        tubes = tuple(TubeResult(name, problem=NO_STEP) for name in self._names)
        return partial(FlushResult, tubes, warnings=(NO_STEP,))

    def _fit(self, record: Record, then: Record) -> FlushResult:
        fitted, snapshot = record.fitted, then.snapshot()
        if not fitted or not _same_data(snapshot, fitted[0]):
            found = analyse(replace(snapshot, warnings=()), self._bank, self._options, record.warm_start)
            record.fitted = fitted = snapshot, found
        found = fitted[1]
        return replace(found, warnings=(*snapshot.warnings, *found.warnings))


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
