"""The periodic Joule-heating method: each tube's h and flow from how its wall follows the heating power."""

from collections.abc import Callable
from functools import partial

import numpy as np

from ..bank.geometry import Bank, BankView, CoreView
from ..bank.layouts import camera_layout
from ..bank.model import warm_up as warm_up_model
from ..bank.profiler import Profiler
from ..bank.warm_start import WarmStart
from ..inputs import Array, Picture, Region
from ..lockin import kernels, rolling
from ..lockin.power import LONGEST_SEARCH_S
from ..lockin.screen import Break
from ..lockin.series import BinnedSeries, Bins
from . import courses
from .analysis import BankResult, analyse, unmeasured
from .settings import PeriodicSettings
from .snapshot import TIME_BINS, TOO_FEW_FRAMES, PeriodicSnapshot, bins_along

MOST_PERIODS = 100
_BINS_A_PERIOD = 40


class PeriodicEstimator:
    """Takes frames and the channel `power_w`, and fits the whole bank to the present window.

    From the switch-on it fits the transient. After a few periods it passes over to the steady fit, which
    needs to know nothing of the start.

    Each of the result's `tubes` has a `problem`, or the `Value`s `h`, `flow`, `capacity_rate` and `gain`, which are
    rough unless `fits` is true. Here a fluid boils in a thin copper tube with h = 3000 W/m²K. For a flow, give the bank
    a `fluid` in place of `boiling`.

    >>> import numpy as np
    >>> from tubewatch.estimators import Bank, BankView, PeriodicSettings, Picture, Region, Round, Wall
    >>> tube, copper = Round(inner_diameter=0.006, outer_diameter=0.007), Wall(390.0, 8930.0, 385.0)
    >>> times, s, noise = np.arange(400) / 4, 2j * np.pi * 0.05, np.random.default_rng(0)
    >>> swing = 20 / 0.3 / (3000 * tube.wetted_perimeter + s * copper.volumetric_capacity * tube.metal_area)
    >>> bank = Bank(tube, copper, heated_length=0.3, boiling=True)
    >>> view = BankView((Region("tube", (0, 40), (0, 6)),), pixel_size=0.003, starts_at=0.09, flow_towards="bottom")
    >>> estimator = PeriodicEstimator(bank, view, PeriodicSettings(frequency_hz=0.05))
    >>> estimator.add_samples("power_w", times, 20 + 20 * np.cos(s.imag * times))
    >>> for time_s in times:
    ...     estimator.add_frame(Picture(time_s, noise.normal(300 + (swing * np.exp(s * time_s)).real, 0.02, (40, 6))))
    >>> print(abs(estimator.result().tubes[0].h.value - 3000) < 30)
    True
    """

    def __init__(self, bank: Bank, view: BankView | CoreView, options: PeriodicSettings | None = None) -> None:
        self._bank, self._view, self._options = bank, view, options or PeriodicSettings()
        slack = max(view.pixel_size if isinstance(view, BankView) else 0.0, 0.01 * bank.heated_length)
        if view.starts_at + view.length > bank.heated_length + slack:
            raise ValueError(
                f"the regions end {(view.starts_at + view.length) * 1e3:.0f} mm from the upstream electrode, past the "
                f"heated length of {bank.heated_length * 1e3:.0f} mm; check the pixel size and where the view starts"
            )
        if self._options.window_periods > MOST_PERIODS:
            raise ValueError(f"window_periods must be at most {MOST_PERIODS}")
        self._lock_in = rolling.LockIn(self._options.frequency_hz, self._options.window_periods, needs_power=True)
        self.reset()

    def reset(self) -> None:
        """Forget all data."""
        self._lock_in.reset()
        self._shape: tuple[int, ...] = ()

    def _start_profiles(self, shape: tuple[int, ...]) -> None:
        self._layout = camera_layout(self._bank, self._view, shape, bins_along(self._bank))
        self._profiler = Profiler(self._layout.boxes())
        time_bins = max(TIME_BINS, round(_BINS_A_PERIOD * self._options.window_periods))
        self._series = BinnedSeries(self._profiler.size, time_bins, LONGEST_SEARCH_S)
        self._segment, self._warm_start = 0, WarmStart()

    def add_samples(self, channel: str, times_s: Array, values: Array) -> None:
        """Take readings of `power_w`, the whole bank's. Other channels are ignored."""
        self._lock_in.add_samples(channel, times_s, values)

    def add_frame(self, picture: Picture) -> None:
        """Take one frame. Times must not run backwards."""
        if not self._shape or not self._lock_in.continues(picture):
            self._start_profiles(picture.values.shape)
        passed = self._lock_in.take(picture)
        self._shape = picture.values.shape
        if frequency_hz := self._lock_in.power.frequency_hz:
            self._series.span_s = self._options.window_periods / frequency_hz
        for frame in passed:
            # A jump may be the heating's own edge, so steps with no pause are left for the fit to find.
            self._segment += frame.after is Break.PAUSE
            profiles = self._profiler.reduce(frame, self._shape, picture.kelvin_per_count)
            self._series.add(np.array([frame.time_s]), profiles[None], self._segment)

    def snapshot(self) -> PeriodicSnapshot | None:
        """The present window, or None before the first frame. Later data do not change it."""
        return self._snapshot_later()() if self._shape else None

    def _snapshot_later(self) -> Callable[[], PeriodicSnapshot]:
        """Gathering the record takes as long as many frames, so it is left to the thread that fits."""
        assert self._lock_in.screen
        series, screen, lock_in = self._series.snapshot(), self._lock_in.screen.snapshot(), self._lock_in.snapshot()
        layout, pixels = self._layout, self._profiler.pixels

        def snapshot() -> PeriodicSnapshot:
            assert lock_in.power is not None
            profiles = series.bins()
            return PeriodicSnapshot(
                layout=layout,
                profiles=profiles,
                pixels=pixels,
                power=lock_in.power,
                frequency_hz=lock_in.frequency_hz,
                last_usable_s=series.last_s,
                last_s=lock_in.last_s,
                lock_in=lock_in,
                warnings=screen.warnings(float(profiles.times_s[0])) if len(profiles) else (),
            )

        return snapshot

    def result(self) -> BankResult:
        """The estimate over the present window."""
        return self.deferred()()

    def deferred(self) -> Callable[[], BankResult]:
        """A function that gives the present `result`, in any thread and whatever data come meanwhile."""
        if self._shape:
            snapshot, earlier = self._snapshot_later(), self._warm_start
            return lambda: analyse(snapshot(), self._bank, self._options, earlier)
        return partial(unmeasured, self._view.names, TOO_FEW_FRAMES)


def warm_up() -> None:
    """Compile or load the kernels."""
    rolling.warm_up()
    bank = warm_up_model()
    view = BankView((Region("tube", (0, 2), (0, 2)),), 0.01, 0.0, "right")
    for kind in kernels.FRAME_TYPES:
        estimator = PeriodicEstimator(bank, view)
        for number in range(40):  # Enough for the profiler to begin skipping its surveys.
            estimator.add_frame(Picture(float(number), np.full((2, 2), 100 + number, kind)))
    times = np.arange(8.0)
    log = Bins(times, times * 0, times * 0 + 1, times * 0, times[:, None] + 1)
    courses.transient(log, 0.0, False, 7.0, None).courses_at(log, 0.0)
