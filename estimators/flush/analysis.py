"""The flush method's fit: a pure function from a snapshot to each tube's flow and h."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from ..bank.geometry import Bank
from ..bank.hypotheses import Finding
from ..bank.profiles import TOO_FEW_PIXELS, Profiles
from ..bank.result import TubeResult, misfit_warnings, solvable, tube_result
from ..bank.uncertainty import ModelError, Sensitivity, assess
from ..bank.warm_start import WarmStart
from ..inputs import Array, UnusableError
from ..value import Value
from .curves import FlushCurves
from .histories import Histories, histories_of
from .observations import Fronts
from .selection import carried_on, select_model
from .snapshot import FlushSettings, FlushSnapshot
from .start import SILENT_LENGTH, FirstLook, first_look, waveform_for
from .steps import after_settling, level_of, past_steepest

if TYPE_CHECKING:
    from ..placing.core import Placement

_CAMERA_ERROR = ModelError(
    own=(0.01, 0.005), common=(0.02, 0.018), laminar=(0.03, 0.01), misfit=(0.3, 0.08), per_misfit=(10.0, 5.0)
)
_PROBE_ERROR = ModelError(
    own=(0.0, 0.0), common=(0.3, 0.025), laminar=(0.0, 0.01), misfit=(0.5, 0.05), per_misfit=(10.0, 2.0)
)
"""Probes lag by an unknown time, which looks like a lower h. If they differ in that, it also moves the flow."""
_UPSTREAM_BINS = 4
_WIDEST_H = 0.6
_UNDER_WAY_ERROR, _PASSED = 0.15, 0.7
"""Until its front has been gone for this many transit times, a slow tube and a fouled one look much alike."""
_OUTER_ERROR = 0.015
"""An outer tube has fins on one side only, so errors in those do not cancel."""
_SETTLING_ERROR = 0.025
"""Of all flows alike, where the part had not settled before the step."""
_REGIONS_ERROR = (0.055, 0.015)
"""Of h and of flow, alike in all tubes: regions do not follow a part's tilt, and seldom show its inlet."""
_SURELY_BLOCKED, _LONG_GONE = 0.5, 1.5  # transit times
_ON_ITS_WAY = "the step is still on its way along the tubes"


@dataclass(frozen=True)
class FlushResult:
    """The bank after one step, which began at `step_at_s` and looked `step_k` in size.

    `curves` gives maps and curves, `findings` lists the hypotheses that were tried, and `placement` says where a core
    was found.
    """

    tubes: tuple[TubeResult, ...]
    window_s: float = 0.0
    step_at_s: float | None = None
    step_k: float | None = None
    noise_k: float | None = None
    warnings: tuple[str, ...] = ()
    curves: FlushCurves | None = None
    findings: tuple[Finding, ...] = ()
    placement: "Placement | None" = None


def analyse(
    snapshot: FlushSnapshot, bank: Bank, options: FlushSettings, earlier: WarmStart | None = None
) -> FlushResult:
    """Fit a snapshot. Data that cannot give a result give every tube the reason."""
    window_s = float(np.ptp(snapshot.bins.times_s)) if len(snapshot.bins) else 0.0
    try:
        if snapshot.problem:
            raise UnusableError(snapshot.problem)
        with solvable():
            found = _fit(snapshot, bank, options, earlier or WarmStart())
    except UnusableError as reason:
        tubes = tuple(TubeResult(name, problem=str(reason)) for name in snapshot.layout.names)
        found = FlushResult(tubes, warnings=(str(reason),))
    return replace(found, window_s=window_s, warnings=(*snapshot.warnings, *found.warnings))


def _fit(snapshot: FlushSnapshot, bank: Bank, options: FlushSettings, earlier: WarmStart) -> FlushResult:
    profiles, settling_s = snapshot.layout.profiles(snapshot.bins, snapshot.pixels), None
    if not profiles.points:
        bins, settling_s = after_settling(profiles.bins, _upstream(profiles))
        profiles = replace(profiles, bins=bins)
    histories = histories_of(profiles, settling_s)
    if not (enough := profiles.enough(histories.usable)).any():
        raise UnusableError(_too_few(profiles.points))
    histories = replace(histories, noise=np.where(enough[:, None], histories.noise, np.inf))
    look = first_look(histories, profiles, bank.heated_length)
    since = _since_passed(look, float(histories.bins.times_s[-1]))
    if not profiles.points and since.min() < _LONG_GONE and not _past_the_middle(profiles, snapshot.step_at_s):
        raise UnusableError(_ON_ITS_WAY)
    spline = waveform_for(histories, look, profiles.points)
    seen = Fronts(histories, spline.courses(histories.bins, histories.basis))
    data, span_s = (bank, profiles, seen, spline, look), (histories.bins.times_s[0], histories.bins.times_s[-1])
    selection = earlier.fitted(span_s, partial(carried_on, *data), partial(select_model, *data, options.flow_model))
    errors = _model_error(profiles, np.where(look.silent, np.inf, since), bool(settling_s))
    state, known = selection.state, assess(selection, Sensitivity(selection.state), errors, options.tolerances)
    tubes, vague = [], []
    slowest_seen = float(np.median(np.exp(state.reported[~look.silent, 1]))) * SILENT_LENGTH / (1 + since.min())
    for number, name in enumerate(snapshot.layout.names):
        tube = tube_result(name, number, state, known, options.tolerances.fluid_heat_capacity)
        if not enough[number]:
            tube = TubeResult(name, problem=_too_few(profiles.points))
        elif look.silent[number] and since.min() < _SURELY_BLOCKED:
            tube = TubeResult(name, problem="the step has not reached it yet")
        elif look.silent[number]:
            tube = _blocked(tube, bank, slowest_seen)
        elif tube.h and (tube.blocked or tube.h.std > _WIDEST_H * tube.h.value):
            vague += [] if tube.blocked else [name]
            tube = replace(tube, h=None, h_budget={})
        tubes.append(tube)
    warnings = misfit_warnings(tubes, "Check the tubes' sizes and places, the fins, and that the flow is steady.")
    if vague:
        warnings.append(f"These data do not determine h of {', '.join(vague)}: the wall's lag is too faint in them.")
    if unbounded := [tube.name for tube in tubes if not tube.problem and not tube.capacity_rate]:
        warnings.append(f"The front in {', '.join(unbounded)} could not be timed well enough for a flow.")
    has_h = np.array([tube.h is not None for tube in tubes])
    return FlushResult(
        tuple(tubes),
        step_at_s=snapshot.step_at_s,
        step_k=_apparent_step(histories, look),
        noise_k=histories.noise_k,
        warnings=tuple(warnings),
        curves=FlushCurves(state, seen, spline, profiles, np.isfinite(look.arrivals), has_h, snapshot.shape),
        findings=selection.findings,
        placement=profiles.placement,
    )


def _model_error(profiles: Profiles, since: Array, settling: bool) -> ModelError:
    """The errors that no residual shows, `since` transit times after each tube's front has left it."""
    errors = _PROBE_ERROR if profiles.points else _CAMERA_ERROR.placed(profiles.placement)
    unplaced = not (profiles.points or profiles.whole)
    common = np.hypot(np.hypot(errors.common, np.multiply(_REGIONS_ERROR, unplaced)), (0, _SETTLING_ERROR * settling))
    under_way = _UNDER_WAY_ERROR * np.clip(1 - since / _PASSED, 0, 2)
    outer = np.isin(np.arange(len(since)), (0, len(since) - 1)) * (profiles.fin_weights is not None)
    return replace(errors, common=common, own=np.hypot(errors.own, np.hypot(under_way, _OUTER_ERROR * outer)[:, None]))


def _upstream(profiles: Profiles) -> Array:
    """The columns of the first few bins that were seen of each tube of the first pass."""
    seen = (profiles.pixels > 0) & (profiles.pass_numbers == 0)[:, None]
    return np.flatnonzero(seen & (np.cumsum(seen, axis=1) <= _UPSTREAM_BINS) if seen.any() else ~seen)


def _past_the_middle(profiles: Profiles, onset_s: float) -> bool:
    """Whether the front has passed the middle of the first pass. Until then it seems far faster than it is."""
    seen = (profiles.pixels > 0) & (profiles.pass_numbers == 0)[:, None]
    along = np.cumsum(seen, axis=1) / np.maximum(seen.sum(axis=1, keepdims=True), 1)
    middle = np.flatnonzero(seen & (along > 1 / 3) & (along <= 2 / 3))
    return not middle.size or past_steepest(profiles.bins.times_s, level_of(profiles.bins, middle), onset_s)


def _apparent_step(histories: Histories, look: FirstLook) -> float:
    """The range of the places that changed most, with the step's sign. A dull surface shows less than the true one."""
    ranges = np.ptp(histories.series[:, np.isfinite(look.arrivals)], axis=0)
    return math.copysign(float(np.quantile(ranges, 0.9, method="higher")), look.step_k)


def _blocked(tube: TubeResult, bank: Bank, bound: float) -> TubeResult:
    """A tube that the step never ran along. With a ṁc of `bound` it would have."""
    rate = Value(min(tube.capacity_rate.value, bound / 3) if tube.capacity_rate else 0.0, bound / 3)
    flow = bank.fluid and Value(rate.value / bank.fluid.heat_capacity, rate.std / bank.fluid.heat_capacity)
    return replace(tube, h=None, h_budget={}, flow=flow, capacity_rate=rate, blocked=True, problem=None)


def _since_passed(look: FirstLook, now_s: float) -> Array:
    """How long ago a usual front would have left each tube, in transit times."""
    entries = np.where(look.silent, look.entries[~look.silent].max(), look.entries)
    return (now_s - entries) / look.transit_s - 1


def _too_few(points: bool) -> str:
    return "fewer than two probes give readings that change" if points else TOO_FEW_PIXELS
