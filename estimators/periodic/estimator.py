"""The periodic Joule-heating method: each tube's h and flow from how its wall follows the heating power."""

import math
from dataclasses import replace

import numpy as np

from ..inputs import Array, Picture, Region
from ..lockin import kernels, rolling
from ..lockin.power import LONGEST_SEARCH_S, UnusableError
from ..lockin.screen import Break
from ..lockin.series import BinnedSeries, Bins
from ..materials import Wall
from ..value import Value
from . import drive as drives
from .bank import Bank, BankView, Fins, PeriodicSettings
from .choice import Choice, choose
from .curves import Curves
from .fit import FIXED
from .model import Column, Model
from .observations import CHANGED, Observations, bank_mean, observe, rough_offset
from .profiles import Profiler
from .result import BankResult, TubeResult, tube_result
from .sections import MultiportInTwoDimensions, Slab
from .start import LONGEST_LEAD_S, blank
from .uncertainty import Spread, assess

MOST_PERIODS = 100
BINS, BOILING_BINS = 30, 60
STEADY_PERIODS = 1.5
_LEAST_FRAMES, _LEAST_HEATED_S = 6, 0.4
_LEAST_SIGNAL = 8.0  # standard deviations
_GAIN_RANGE = (0.2, 5.0)
_SWAMPING_K = 2.0


class PeriodicEstimator:
    """Takes frames and the channel `power_w`, and fits the whole bank to the present window.

    From the switch-on it fits the transient. After one and a half periods it passes over to the steady fit, which
    needs to know nothing of the start.
    """

    def __init__(self, bank: Bank, view: BankView, options: PeriodicSettings | None = None) -> None:
        self._bank, self._view, self._options = bank, view, options or PeriodicSettings()
        if view.starts_at + view.length > bank.heated_length + max(view.pixel_size, 0.01 * bank.heated_length):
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
        self._begin()

    def _begin(self) -> None:
        self._profiler = Profiler(self._view, BOILING_BINS if self._bank.boiling else BINS)
        time_bins = max(400, round(40 * self._options.window_periods))
        self._series = BinnedSeries(self._profiler.covered.size, time_bins, LONGEST_SEARCH_S)
        self._segment = 0
        self._shape: tuple[int, ...] = ()
        self._last_s = -math.inf

    def add_samples(self, channel: str, times_s: Array, values: Array) -> None:
        """Take readings of `power_w`, the whole bank's. Other channels are ignored."""
        self._lock_in.add_samples(channel, times_s, values)

    def add_frame(self, picture: Picture) -> None:
        """Take one frame. Times must not run backwards."""
        if self._shape and not self._lock_in.continues(picture):
            self._begin()
        passed = self._lock_in.take(picture)
        self._shape, self._last_s = picture.values.shape, picture.time_s
        if frequency_hz := self._lock_in.power.frequency_hz:
            self._series.span_s = self._options.window_periods / frequency_hz
        for frame in passed:
            # A jump may be the heating's own edge, so steps with no pause are left for the fit to find.
            self._segment += frame.after is Break.PAUSE
            profiles = self._profiler.reduce(frame, self._shape) * picture.kelvin_per_count
            self._series.add(np.array([frame.time_s]), profiles[None], self._segment)

    def result(self) -> BankResult:
        """The estimate over the present window."""
        bins = self._series.bins()
        try:
            return self._result(bins)
        except UnusableError as reason:
            tubes = tuple(TubeResult(region.name, problem=str(reason)) for region in self._view.regions)
            window_s = float(np.ptp(bins.times_s)) if len(bins) else 0.0
            return BankResult(tubes, window_s, frequency_hz=self._lock_in.power.frequency_hz, warnings=(str(reason),))

    def _result(self, bins: Bins) -> BankResult:
        if len(bins) < _LEAST_FRAMES:
            raise UnusableError("too few usable frames have come")
        first_s, last_s = float(bins.times_s[0]), self._series.last_s
        if self._last_s - last_s > max(3.0, 10 * float(np.median(np.diff(bins.times_s)))):
            raise UnusableError(f"the picture has been frozen or blank for {self._last_s - last_s:.1f} s")
        offset_s, frequency_hz = self._options.clock_offset_s or 0.0, self._lock_in.power.frequency_hz
        log = self._lock_in.power.covering(first_s + offset_s, last_s + offset_s)
        log = log[log.times_s <= last_s + offset_s + 0.25]
        if len(log) < 4:
            raise UnusableError("the electrical log does not cover the frames: it holds too few readings")
        onset_s, seen = drives.switch_on(log, frequency_hz)
        slack_s = 1.5 * float(np.median(np.diff(log.times_s)))
        covered = bins.times_s + offset_s <= log.times_s[-1] + slack_s
        if not seen:
            covered &= bins.times_s + offset_s >= log.times_s[0] - slack_s
        notes: tuple[str, ...] = ()
        if (late_s := log.times_s[0] - offset_s - first_s) > 2.0 and not seen:
            notes = (f"The electrical log does not cover the first {late_s:.1f} s of frames, which are left out.",)
        bins = bins[covered]
        heated = bins[bins.times_s + offset_s > onset_s - (0.0 if seen else slack_s)]
        if len(heated) < _LEAST_FRAMES or np.ptp(heated.times_s) < _LEAST_HEATED_S:
            raise UnusableError("the heating has only just begun")
        first_s, last_s = heated.times_s[[0, -1]] + offset_s
        periods = (last_s - first_s) * (1 + 1 / len(heated)) * (frequency_hz or 0.0)
        if not frequency_hz or (last_s - onset_s) * frequency_hz < STEADY_PERIODS:
            lead_in = bins[bins.times_s + offset_s > onset_s - 10.0]
            try:
                found = self._fitted(drives.transient(log, onset_s, seen, last_s, frequency_hz), lead_in, notes)
                if periods < 0.95 or np.mean([tube.fits for tube in found.tubes]) >= 0.5:
                    return found
            except UnusableError:
                if periods < 0.95:
                    raise
        return self._fitted(drives.steady(log, onset_s, first_s, last_s, frequency_hz or 0.0), heated, notes)

    def _fitted(self, drive: drives.Drive, bins: Bins, notes: tuple[str, ...]) -> BankResult:
        offset_s = self._options.clock_offset_s
        if offset_s is None:
            offset_s = 0.0 if drive.began_unseen else rough_offset(drive, bins)
        seen, problems = self._observed(drive, bins, offset_s)
        model = Model(self._bank, self._profiler.edges, drive.nodes, self._view.shares, self._profiler.covered)
        choice = choose(model, seen, self._options)
        x = choice.state.x
        if drive.began_unseen and (x[0, Column.LEAD] > LONGEST_LEAD_S or np.median(choice.state.trust) < 0.2):
            wait = "a whole period" if drive.frequency_hz else "two periods"
            steady = drives.varies(drive.lagged[:, -1]) and np.ptp(drive.lagged[:, -1]) > 0.01 * abs(drive.opening_w)
            raise UnusableError(
                f"the heating was already on when the data began, so the fit needs {wait} of it"
                if steady
                else "no excitation: the heating power does not vary, and its switch-on was not seen"
            )
        if abs(x[0, Column.OFFSET] - offset_s) * np.abs(drive.nodes).max() > 1:
            # The components were chosen for another offset, and would pass some of the signal off as noise.
            again, problems = self._observed(drive, bins, float(x[0, Column.OFFSET]))
            choice = choose(model, again, self._options)
        return self._described(choice, assess(choice, self._options.tolerances), problems, notes)

    def _observed(self, drive: drives.Drive, bins: Bins, offset_s: float) -> tuple[Observations, list[str | None]]:
        seen = observe(drive, bins, self._profiler.pixels, offset_s)
        usable, components = np.count_nonzero(seen.weights, axis=1), seen.values.shape[-1]
        pooled = np.sum(seen.values * seen.weights[..., None] ** 2, axis=1)
        variance = np.sum(seen.weights**2, axis=1) * (1 + np.sum(seen.weights**2, axis=1) * seen.flicker**2)
        responds = np.sum(pooled**2, axis=1) > (_LEAST_SIGNAL**2 + components) * variance
        enough = usable >= np.maximum(0.4 * self._profiler.covered.sum(axis=1), 1 if self._bank.boiling else 3)
        problems = [
            "too few of its pixels are usable: they are dead, saturated or stuck, or its region is too short"
            if not has_pixels
            else None
            if has_signal
            else "it shows no response to the heating"
            for has_pixels, has_signal in zip(enough, responds, strict=True)
        ]
        if not np.any(enough & responds):
            if enough.any() and np.ptp(bank_mean(bins)) > _SWAMPING_K:
                raise UnusableError(CHANGED)
            silent = "no excitation: no tube responds to the heating; check the contacts, frame times and clocks"
            raise UnusableError(silent if enough.any() else str(problems[0]))
        return replace(seen, weights=seen.weights * (enough & responds)[:, None]), problems

    def _described(
        self, choice: Choice, spread: Spread, problems: list[str | None], notes: tuple[str, ...]
    ) -> BankResult:
        state = choice.state
        seen, x, stds = state.problem.seen, state.x[0], spread.parameters[0]
        common = None
        if state.problem.ties[0, Column.COMMON] != FIXED:
            common = Value(math.exp(x[Column.COMMON]), math.exp(x[Column.COMMON]) * float(stds[Column.COMMON]))
            if not _GAIN_RANGE[0] < common.value < _GAIN_RANGE[1]:
                raise UnusableError(
                    f"the bank shows {common.value:.3g} times the response that this power should give; "
                    "check the units of the power and of the frames, and the tube's sizes"
                )
        fluid_tolerance = self._options.tolerances.fluid_heat_capacity
        tubes = tuple(
            TubeResult(region.name, problem=problem)
            if problem
            else tube_result(region.name, tube, choice, spread, fluid_tolerance)
            for tube, (region, problem) in enumerate(zip(self._view.regions, problems, strict=True))
        )
        first_s = float(seen.bins.times_s[0])
        screen = self._lock_in.screen
        warnings = (
            *notes,
            *(screen.warnings(first_s) if screen else ()),
            *_warnings(tubes, seen, common, self._options, self._bank.boiling),
        )
        return BankResult(
            tubes,
            float(seen.bins.times_s[-1] - first_s),
            seen.drive.regime,
            seen.drive.frequency_hz,
            Value(float(x[Column.OFFSET]), float(stds[Column.OFFSET])),
            common,
            seen.noise_k,
            warnings,
            Curves(state, self._profiler, self._lock_in, self._shape),
            isinstance(state.problem.model.bank.section, MultiportInTwoDimensions),
        )


def _warnings(
    tubes: tuple[TubeResult, ...], seen: Observations, common: Value | None, options: PeriodicSettings, boiling: bool
) -> list[str]:
    warnings = []
    if breaks := seen.steps + len(np.unique(seen.bins.segments)) - 1:
        warnings.append(f"The picture paused or stepped {breaks} time(s); the offsets were fitted anew each time.")
    if common is None:
        warnings.append(
            "The clock offset between meter and camera was estimated, with the median gain taken as 1. "
            "If the offset is known, set clock_offset_s."
        )
    elif abs(common.value - 1) > max(0.1, 2 * common.std):
        warnings.append(
            f"The whole bank shows {common.value:.0%} of the expected response. If the cause is not the emissivity but "
            "the camera's scale, the meter, the wall's size or metal, or fins left out of the rig, h and flow may be "
            "off by as much."
        )
    given, found = options.frequency_hz, seen.drive.frequency_hz
    if given and found and found != given:
        warnings.append(f"The power varies at {found:.4g} Hz, which was used in place of {given:.4g} Hz.")
    if poor := [tube for tube in tubes if not tube.problem and not tube.fits]:
        warnings.append(
            f"No model fits {', '.join(tube.name for tube in poor)}: up to "
            f"{max(tube.misfit or 0 for tube in poor):.0%} of the signal is unexplained, so the values are rough. "
            "Check the regions, the direction of flow, the fins and the paint."
        )
    if unbounded := [tube.name for tube in tubes if tube.h and not tube.capacity_rate and not boiling]:
        warnings.append(f"The fluid in {', '.join(unbounded)} warms too little along the view for its flow to be had.")
    for tube in tubes:
        if tube.step_at and tube.step_ratio:
            what = "dries out" if tube.dry_out else "has a step in h"
            warnings.append(
                f"{tube.name} {what} {tube.step_at.value * 1e3:.0f} mm from the upstream electrode: "
                f"h after it is {tube.step_ratio:.0%} of that before."
            )
    return warnings


def warm_up() -> None:
    """Compile or load the kernels."""
    rolling.warm_up()
    bank = Bank(Slab(0.01, 0.001, 0.001), Wall(200.0, 2700.0, 900.0), 0.3, fins=Fins(0.01, 1e-4, 1e-3, 0.01))
    view = BankView((Region("tube", (0, 2), (0, 2)),), 0.01, 0.0, "right")
    for kind in kernels.FRAME_TYPES:
        estimator = PeriodicEstimator(bank, view)
        for number in range(40):  # Enough for the profiler to begin skipping its surveys.
            estimator.add_frame(Picture(float(number), np.full((2, 2), 100 + number, kind)))
    model, x = Model(bank, np.array([0.1, 0.2]), np.array([1j, 2j]), np.ones(2)), blank(bank, 2)
    model.slopes(x, model.solve(x), [Column.H])
    MultiportInTwoDimensions(1, 0.002, 0.001, 0.001, 0.001).response(bank.wall, model.nodes)
    times = np.arange(8.0)
    log = Bins(times, times * 0, times * 0 + 1, times * 0, times[:, None] + 1)
    drives.transient(log, 0.0, False, 7.0, None).courses_at(log, 0.0)
