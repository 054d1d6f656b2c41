"""The periodic method's fit: a pure function from a snapshot to each tube's h and flow."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from ..bank.drives import joule_heating
from ..bank.fit import FitState
from ..bank.geometry import Bank, Tolerances
from ..bank.hypotheses import Finding, ModelChoice
from ..bank.model import BankModel
from ..bank.parameters import Column, Tie
from ..bank.profiles import TOO_FEW_PIXELS, Profiles
from ..bank.result import TubeResult, misfit_warnings, solvable, tube_result
from ..bank.sections import MultiportInTwoDimensions
from ..bank.uncertainty import ModelError, Sensitivity, Uncertainty, assess
from ..bank.warm_start import WarmStart
from ..inputs import UnusableError
from ..lockin.power import varies
from ..lockin.series import Bins
from ..value import Value
from .courses import PowerCourses, Regime
from .curves import Curves
from .observations import Projections
from .projecting import CHANGED, FINS_FLOOR, MODEL_FLOOR, bank_mean, observe, rough_offset
from .selection import carried_on, select_model
from .settings import PeriodicSettings
from .snapshot import HeatedWindow, PeriodicSnapshot
from .start import LONGEST_LEAD_S

if TYPE_CHECKING:
    from ..placing.core import Placement

_MODEL_ERROR = ModelError(
    own=(0.001, 0.001), common=(0.002, 0.002), laminar=(0.008, 0.008), misfit=(0.05, 0.45), per_misfit=(12.0, 0.0)
)
"""The flow shows only as a slope along the tube, which a wrong model can mimic: a misfit leaves it very rough."""
_FINS_ERROR = (0.01, 0.04)
"""Of h and of flow, alike in all tubes: what fins lose to the air looks much like more flow."""
_UPSTREAM_ERROR = replace(_MODEL_ERROR, common=(0.024, 0.022))
"""Where clamps or the inlet's temperature are fitted: the model has only a sketch of what lies upstream."""
_LEAST_SIGNAL = 8.0  # standard deviations
_GAIN_RANGE, _GAIN_WARNING = (0.2, 5.0), 0.1
_RIPPLE = 0.025
"""The scatter of the gain along a placed tube, as its axis crosses from one line of pixels to the next."""
_UNEVEN = 0.01
"""The same along a region, as a turned tube leaves it. A fit from rest has timing enough to allow for that."""
_SWAMPING_K = 2.0
_WHOLE_PERIOD = 0.95
_LEAST_TRUST, _LEAST_SWING = 0.2, 0.01


@dataclass(frozen=True)
class BankResult:
    """The bank over one window. `clock_offset_s` is the meter's clock less the camera's.

    `common_gain` is None where it was taken as 1. `curves` gives maps and curves. `two_dimensional` says that a
    multiport tube's wall was solved as such, and `unsettled` that the part was not at rest when the heating began.
    `findings` lists the hypotheses that were tried, and `placement` says
    where a core was found.
    """

    tubes: tuple[TubeResult, ...]
    window_s: float = 0.0
    regime: Regime | None = None
    frequency_hz: float | None = None
    clock_offset_s: Value | None = None
    common_gain: Value | None = None
    noise_k: float | None = None
    warnings: tuple[str, ...] = ()
    curves: Curves | None = None
    two_dimensional: bool = False
    unsettled: bool = False
    findings: tuple[Finding, ...] = ()
    placement: "Placement | None" = None


def analyse(
    snapshot: PeriodicSnapshot, bank: Bank, options: PeriodicSettings, earlier: WarmStart | None = None
) -> BankResult:
    """Fit a snapshot. Data that cannot give a result give every tube the reason."""
    try:
        window = HeatedWindow(snapshot, options.clock_offset_s or 0.0)
        fit = _Fit(snapshot, bank, options, earlier or WarmStart())
        if not window.is_steady:
            try:
                found = fit.result(*window.transient(), window.notes)
                if not _mostly_fits(found) and not found.unsettled:
                    found = max(found, fit.result(*window.transient(), window.notes, unsettled=True), key=_mostly_fits)
                if window.periods < _WHOLE_PERIOD or _mostly_fits(found):
                    return found
            except UnusableError:
                if window.periods < _WHOLE_PERIOD:
                    raise
        return fit.result(*window.steady(), window.notes)
    except UnusableError as reason:
        window_s = float(np.ptp(snapshot.profiles.times_s)) if len(snapshot.profiles) else 0.0
        found = unmeasured(snapshot.layout.names, str(reason))
        return replace(found, window_s=window_s, frequency_hz=snapshot.frequency_hz)


def unmeasured(names: tuple[str, ...], reason: str) -> BankResult:
    """The result that gives every tube the reason why there is none."""
    return BankResult(tuple(TubeResult(name, problem=reason) for name in names), warnings=(reason,))


def _mostly_fits(found: BankResult) -> bool:
    return bool(np.mean([tube.fits for tube in found.tubes]) >= 0.5)


def with_uneven_gain(seen: Projections, bank: Bank, core: bool) -> Projections:
    """The data with the scatter of gain from bin to bin that is to be expected, besides what they show."""
    along_regions = _UNEVEN if seen.power.regime == "transient" and not bank.boiling else 0.0
    return replace(seen, texture=math.hypot(seen.texture, _RIPPLE if core else along_regions))


def uncertainty_of(
    selection: ModelChoice, seen: Projections, tolerances: Tolerances, placement: "Placement | None" = None
) -> Uncertainty:
    """A fit's uncertainty, with the tolerances of the gain, the meter and the clocks in its budget."""
    state, sensitivity = selection.state, Sensitivity(selection.state)
    upstream = state.problem.ties[:, seen.inlet_columns].any() or state.problem.ties[:, Column.CLAMP_HEAT].any()
    errors = _UPSTREAM_ERROR if upstream else _MODEL_ERROR
    if state.problem.model.fin_weights is not None:
        errors = replace(errors, common=np.hypot(errors.common, _FINS_ERROR))
    known = assess(selection, sensitivity, errors.placed(placement), tolerances)
    budget = {"gain": tolerances.gain * sensitivity.to_gain(), "power": tolerances.power * sensitivity.to_gain()}
    if tolerances.clock_offset and state.problem.ties[0, Column.OFFSET] == Tie.FIXED:
        x = state.x.copy()
        x[:, Column.OFFSET] += tolerances.clock_offset
        budget["clock_offset"] = sensitivity.to_residual(FitState(state.problem, x, field=state.field).residual)
    return replace(known, budget={name: np.abs(part) for name, part in budget.items() if part.any()} | {**known.budget})


@dataclass(frozen=True)
class _Fit:
    snapshot: PeriodicSnapshot
    bank: Bank
    options: PeriodicSettings
    earlier: WarmStart

    def result(self, power: PowerCourses, bins: Bins, notes: tuple[str, ...], unsettled: bool = False) -> BankResult:
        profiles = self.snapshot.layout.profiles(bins, self.snapshot.pixels)
        offset_s = self.options.clock_offset_s
        if offset_s is None:
            offset_s = 0.0 if power.began_unseen else rough_offset(power, profiles.bins)
        model = profiles.model(self.bank, joule_heating(profiles.shares), power.nodes)
        with solvable():
            seen, problems = self._observed(power, profiles, offset_s, unsettled)
            selection = self._selected(model, seen, profiles.adjacent)
            _check_start(selection, power)
            found_s = float(selection.state.x[0, Column.OFFSET])
            if abs(found_s - offset_s) * np.abs(power.nodes).max() > 1:
                # The components were chosen for another offset, and would pass some of the signal off as noise.
                seen, problems = self._observed(power, profiles, found_s, unsettled)
                selection = self._selected(model, seen, profiles.adjacent)
            known = uncertainty_of(selection, seen, self.options.tolerances, profiles.placement)
        state, fluid_tolerance = selection.state, self.options.tolerances.fluid_heat_capacity
        tubes = tuple(
            TubeResult(name, problem=problem) if problem else tube_result(name, tube, state, known, fluid_tolerance)
            for tube, (name, problem) in enumerate(zip(self.snapshot.layout.names, problems, strict=True))
        )
        tubes = tuple(
            replace(each, changed=True, reliable=False) if n in seen.changed else each for n, each in enumerate(tubes)
        )
        common = _common_gain(selection, known)
        return BankResult(
            tubes,
            window_s=float(np.ptp(seen.bins.times_s)),
            regime=power.regime,
            frequency_hz=power.frequency_hz,
            clock_offset_s=Value(float(state.x[0, Column.OFFSET]), float(known.parameters[0, Column.OFFSET])),
            common_gain=common,
            noise_k=seen.noise_k,
            warnings=(*notes, *self.snapshot.warnings, *self._warnings(tubes, seen, common)),
            curves=Curves(state, seen, profiles.canvas, self.snapshot.lock_in),
            two_dimensional=isinstance(state.problem.model.bank.section, MultiportInTwoDimensions),
            unsettled=bool(seen.inlet and seen.inlet.unsettled),
            findings=selection.findings,
            placement=profiles.placement,
        )

    def _selected(self, model: BankModel, seen: Projections, adjacent: bool) -> ModelChoice:
        times, data = seen.bins.times_s, (model, seen, self.options)
        heated_s = max(times[0], seen.power.onset_s - seen.offset_s), times[-1]
        return self.earlier.fitted(heated_s, partial(carried_on, *data), partial(select_model, *data, adjacent))

    def _observed(
        self, power: PowerCourses, profiles: Profiles, offset_s: float, unsettled: bool
    ) -> tuple[Projections, list[str | None]]:
        """The projections, less the tubes that cannot be measured, and the reason for each of those."""
        floor = FINS_FLOOR if profiles.fin_weights is not None else MODEL_FLOOR
        seen = observe(power, profiles.bins, profiles.pixels, offset_s, unsettled, floor)
        seen = with_uneven_gain(seen, self.bank, profiles.whole)
        components = seen.heated
        pooled = np.sum(seen.values[..., :components] * seen.weights[..., None] ** 2, axis=1)
        variance = np.sum(seen.weights**2, axis=1) * (1 + np.sum(seen.weights**2, axis=1) * seen.flicker**2)
        responds = np.sum(pooled**2, axis=1) > (_LEAST_SIGNAL**2 + components) * variance
        enough = profiles.enough(seen.weights, for_flow=not self.bank.boiling)
        problems = [
            TOO_FEW_PIXELS if not has_pixels else None if has_signal else "it shows no response to the heating"
            for has_pixels, has_signal in zip(enough, responds, strict=True)
        ]
        if not np.any(enough & responds):
            if enough.any() and np.ptp(bank_mean(profiles.bins)) > _SWAMPING_K:
                raise UnusableError(CHANGED)
            silent = "no excitation: no tube responds to the heating; check the contacts, frame times and clocks"
            raise UnusableError(silent if enough.any() else str(problems[0]))
        return replace(seen, weights=seen.weights * (enough & responds)[:, None]), problems

    def _warnings(self, tubes: tuple[TubeResult, ...], seen: Projections, common: Value | None) -> list[str]:
        warnings = []
        if breaks := seen.steps + len(np.unique(seen.bins.segments)) - 1:
            warnings.append(f"The picture paused or stepped {breaks} time(s); the offsets were fitted anew each time.")
        if common is None:
            warnings.append(
                "The clock offset between meter and camera was estimated, with the median gain taken as 1. "
                "If the offset is known, set clock_offset_s."
            )
        elif abs(common.value - 1) > max(_GAIN_WARNING, 2 * common.std):
            warnings.append(
                f"The whole bank shows {common.value:.0%} of the expected response. If the cause is not the emissivity "
                "but the camera's scale, the meter, the wall's size or metal, or fins left out of the rig, h and flow "
                "may be off by as much."
            )
        given, found = self.options.frequency_hz, seen.power.frequency_hz
        if given and found and found != given:
            warnings.append(f"The power varies at {found:.4g} Hz, which was used in place of {given:.4g} Hz.")
        warnings += misfit_warnings(tubes, "Check the regions, the direction of flow, the fins and the paint.")
        if changed := ", ".join(tube.name for tube in tubes if tube.changed and not tube.problem):
            warnings.append(f"{changed} changed within the window. The values are means over it, and lag behind.")
        unbounded = [tube.name for tube in tubes if tube.h and not tube.capacity_rate]
        if unbounded and not self.bank.boiling:
            names = ", ".join(unbounded)
            warnings.append(f"The fluid in {names} warms too little along the view for its flow to be had.")
        for tube in tubes:
            if tube.step_at and tube.step_ratio:
                what = "dries out" if tube.dry_out else "has a step in h"
                warnings.append(
                    f"{tube.name} {what} {tube.step_at.value * 1e3:.0f} mm from the upstream electrode: "
                    f"h after it is {tube.step_ratio:.0%} of that before."
                )
        return warnings


def _check_start(selection: ModelChoice, power: PowerCourses) -> None:
    """Refuse a fit from rest of a bank whose heating began well before the data."""
    state = selection.state
    if power.began_unseen and (state.x[0, Column.LEAD] > LONGEST_LEAD_S or np.median(state.trust) < _LEAST_TRUST):
        watts = power.lagged.values[:, -1]
        if not (varies(watts) and np.ptp(watts) > _LEAST_SWING * abs(power.opening_w)):
            raise UnusableError("no excitation: the heating power does not vary, and its switch-on was not seen")
        wait = "a whole period" if power.frequency_hz else "two periods"
        raise UnusableError(f"the heating was already on when the data began, so the fit needs {wait} of it")


def _common_gain(selection: ModelChoice, known: Uncertainty) -> Value | None:
    if selection.state.problem.ties[0, Column.COMMON] == Tie.FIXED:
        return None
    gain = math.exp(selection.state.x[0, Column.COMMON])
    if not _GAIN_RANGE[0] < gain < _GAIN_RANGE[1]:
        raise UnusableError(
            f"the bank shows {gain:.3g} times the response that this power should give; "
            "check the units of the power and of the frames, and the tube's sizes"
        )
    return Value(gain, gain * float(known.parameters[0, Column.COMMON]))
