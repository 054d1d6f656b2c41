"""Where the flush fit starts: each tube's flow from the speed of its front, and the waveform from the first to move."""

import math
from dataclasses import dataclass, replace

import numpy as np

from .. import correlations
from ..bank.drives import inlet_temperature
from ..bank.geometry import Bank
from ..bank.parameters import WATER_CAPACITY, Column, Parameter, Tie, blank, flicker_row, rate_scale
from ..bank.problem import Problem, plain_problem
from ..bank.profiles import Profiles
from ..bank.sections import hydraulic_diameter
from ..bank.waveform import Waveform, warped, waveform
from ..inputs import Array, UnusableError
from .histories import Histories
from .observations import Fronts

SILENT_LENGTH = 1 / 3
"""A tube is silent if less than this share of it has been reached."""
_SILENT = 0.08
"""A place whose signal is under this share of the usual one has not been reached."""
_LEAST_SIGNAL = 30.0  # standard deviations
_CAMERA_KNOTS, _PROBE_KNOTS = 18, 48
_BEFORE = np.array([4.0, 2.5, 1.5, 0.8, 0.35])
"""Knots before the data, in transit times, for tubes that were not at rest when those began."""
_AHEAD = np.array([0.15, 0.4])
"""The inlet is ahead of the leading wall by about this, in rise times."""
_LEAST_DELAY = 0.1  # rise times
_AT_REST = 0.002
_CAMERA_SHARPEST, _PROBE_SHARPEST = 0.22, 0.08
_LATEST = 2.0  # times the latest arrival
_ENOUGH = 0.4
"""Of χ², for each tube. The model's own errors are several times the noise's, so the optimum need not be exact."""
_LATER_FOULING = 0.3
"""A later pass's smeared front says so little of its fouling that the prior must keep it to what is usual."""
_LEADER_SPREAD = 0.01  # time scales
_FIRST_SMEAR, _FIRST_FOULING = 0.2, 0.01
_FIRST_HEADER = 0.1  # of the wall's heat capacity
_RESTING = 0.003  # of the usual flow
_SPREAD_OF_FLOWS = 4.0
BACKWARDS = (
    "the front runs against the tubes' direction of flow: check flow_towards, the corners' order or positions_mm"
)


@dataclass(frozen=True)
class FirstLook:
    """What the fronts show without a model. `arrivals[tube, bin]` are the times of half the change.

    `transits` are each tube's time for the length, and `entries` the arrivals at its inlet. `silent` tubes were not
    reached. `lead` is the history of the places that moved first, and `step_k` its range.
    """

    arrivals: Array
    transits: Array
    entries: Array
    silent: Array
    lead: Array
    lead_s: float
    rise_s: float

    @property
    def transit_s(self) -> float:
        """The usual tube's."""
        return float(np.median(self.transits[~self.silent]))

    @property
    def time_scale_s(self) -> float:
        """The time in which things happen."""
        return max(self.transit_s, self.rise_s)

    @property
    def step_k(self) -> float:
        """The apparent size of the step."""
        return float(self.lead[np.argmax(np.abs(self.lead))])


def arrival_times(times_s: Array, series: Array) -> Array:
    """When each history, given as [time, ...], first made half of its last great swing. NaN if it made none."""
    flat = series.reshape(len(series), -1)
    mean = np.nanmean(flat, axis=1)
    low, high = int(np.argmin(mean)), int(np.argmax(mean))
    first = min(low, high)
    swing = (flat[first:] - flat[first]) * (1 if high > low else -1)
    half = swing.max(axis=0) / 2
    after = np.maximum(np.argmax(swing >= half, axis=0), 1)
    columns, times = np.arange(flat.shape[1]), times_s[first:]
    before, now = swing[after - 1, columns], swing[after, columns]
    with np.errstate(invalid="ignore", divide="ignore"):
        found = times[after - 1] + (half - before) / (now - before) * (times[after] - times[after - 1])
    return np.where(half > 0, found, np.nan).reshape(series.shape[1:])


def first_look(seen: Histories, profiles: Profiles, length: float) -> FirstLook:
    """Time the front along each tube. Raises `UnusableError` if there is none, or it runs the wrong way."""
    times, places = seen.bins.times_s, profiles.positions
    sizes = np.linalg.norm(seen.values, axis=-1) * seen.usable
    reached = (sizes > _SILENT * np.quantile(sizes[seen.usable], 0.75)) & (sizes > _LEAST_SIGNAL * seen.noise)
    arrivals = np.where(reached, arrival_times(times, seen.series), np.nan)
    silent = np.isfinite(arrivals).sum(axis=1) < max(SILENT_LENGTH * len(places), 2)
    if silent.all():
        raise UnusableError("the step has not run along any tube yet")
    slopes, entries = np.zeros((2, len(arrivals)))
    for tube in np.flatnonzero(~silent):
        known = np.isfinite(arrivals[tube])
        slopes[tube], entries[tube] = np.polyfit(places[known], arrivals[tube, known], 1)
    transits, passes = slopes * length, profiles.pass_numbers
    for number in np.unique(passes[~silent]):
        mine = ~silent & (passes == number)
        if (usual := float(np.median(transits[mine]))) <= 0:
            at_once = -usual < np.median(np.diff(times)) / 2
            raise UnusableError("the tubes changed all at once, so no front can be timed" if at_once else BACKWARDS)
        transits[mine] = np.clip(transits[mine], usual / _SPREAD_OF_FLOWS, usual * _SPREAD_OF_FLOWS)
    leader = int(np.argmin(np.where(silent, np.inf, entries)))
    near = np.flatnonzero(reached[leader])[: 1 if profiles.points else 2]
    lead = seen.series[:, leader, near].mean(axis=1)
    lead = (lead - lead[0]) * np.median(sizes[reached]) / sizes[leader, near].mean()
    pace = np.abs(np.diff(lead)) / np.diff(times)
    width = min(3, len(pace))
    rise_s = float(np.ptp(lead) / np.convolve(pace, np.ones(width) / width, "valid").max())
    return FirstLook(arrivals, transits, entries, silent, lead, float(entries[leader]), rise_s)


def waveform_for(seen: Histories, look: FirstLook, points: bool) -> Waveform:
    """A spline with its knots close together where the leading places moved fast."""
    times = seen.bins.times_s
    count = min(_PROBE_KNOTS if points else _CAMERA_KNOTS, len(times) // 3)
    ahead = np.interp(times[:, None] + look.rise_s * _AHEAD, times, look.lead)
    knots = np.interp(np.linspace(0, 1, count), warped(times, ahead), times)
    knots = np.append(knots, 2 * knots[-1] - knots[-2])
    opening = seen.series[: max(len(times) // 20, 3)].mean(axis=(1, 2))
    if points or abs(opening[-1] - opening[0]) > _AT_REST * abs(look.step_k):
        knots = np.concatenate([times[0] - _BEFORE * look.transit_s, knots])
    latest_s = _LATEST * (float(np.nanmax(look.arrivals)) - look.lead_s + look.transit_s)
    sharpest = _PROBE_SHARPEST if points else _CAMERA_SHARPEST
    return waveform(knots, float(times[-1]), look.rise_s / 4, latest_s, sharpest)


def tube_capacity(bank: Bank) -> float:
    """The heat capacity of one tube with its fluid and a strip of fins, in J/K."""
    capacity = bank.wall_capacity + blank(bank, 1)[0, Column.FILL] * WATER_CAPACITY * bank.section.flow_area
    if fins := bank.fins:
        capacity += bank.wall.volumetric_capacity * fins.height * fins.thickness * fins.depth / fins.pitch
    return capacity * bank.heated_length


def capacity_rates(bank: Bank, look: FirstLook) -> Array:
    """Each tube's ṁc from its front, whose transit takes about the tube's heat capacity over ṁc."""
    rates = tube_capacity(bank) / np.where(look.silent, look.transit_s / _RESTING, look.transits)
    return np.maximum(rates, _RESTING * rate_scale(bank))


def first_problem(
    bank: Bank, profiles: Profiles, seen: Fronts, spline: Waveform, look: FirstLook, laminar: Array
) -> tuple[Problem, Array]:
    """The plainest problem, with these tubes' ports `laminar`, and its start."""
    scale_s, passes, visible = look.time_scale_s, profiles.pass_numbers, seen.weights.any(axis=1)
    model = profiles.model(bank, inlet_temperature(scale_s), spline.nodes)
    middles = (spline.knots[1:] + spline.knots[:-1]) / 2
    rises = np.diff(np.interp(middles + _AHEAD.mean() * look.rise_s, seen.histories.bins.times_s, look.lead))
    flicker = [flicker_row(seen.histories.flicker)] * (seen.values.shape[-1] if seen.histories.flicker else 0)
    x = blank(bank, len(passes), len(Column) + len(rises) + len(flicker))
    rates = np.where(visible, capacity_rates(bank, look), np.median(capacity_rates(bank, look)))
    x[:, seen.inlet_columns], x[:, Column.RATE], x[:, Column.LAMINAR] = rises, np.log(rates), laminar
    x[:, Column.PLACE], x[:, Column.FOULING] = 0.5, _FIRST_FOULING
    x[:, Column.H] = np.log(np.maximum(_turbulent_h(bank, float(np.median(rates))), model.developed_h))
    step = abs(look.step_k)
    rise = Parameter("a rise of the inlet's temperature", "K", Tie.SHARED, -math.inf, math.inf, step / 4, math.inf)
    if len(x) > 1:
        for number in np.unique(passes):
            if (mine := (passes == number) & ~look.silent).any():
                late = np.where(mine, look.entries, np.median(look.entries[mine])) - look.entries[mine].min()
                x[passes == number, Column.DELAY] = late[passes == number]
        x[:, Column.CLAMP_MASS] = _FIRST_HEADER
        x[:, Column.DELAY] += _LEAST_DELAY * look.rise_s
        x[:, Column.SMEAR] = _FIRST_SMEAR * x[:, Column.DELAY] ** 2 / scale_s
    problem = plain_problem(model, seen, x, scale_s, {}, [rise] * len(rises) + flicker)
    problem = problem.tied(slice(seen.inlet_columns.stop, None), Tie.FIXED)  # A rough fit does not feel it.
    if len(x) > 1:
        problem = problem.freed(Column.DELAY, ~look.silent).freed(Column.SMEAR, ~look.silent)
        # A tube that the step never reached could as well be wholly insulated inside. It is taken to be blocked.
        problem = problem.tied(Column.FOULING, Tie.FIXED, look.silent).tied(Column.H, Tie.FIXED, look.silent)
        # What all tubes share of a delay or a lag belongs to the waveform.
        leader = np.arange(len(x)) == np.argmin(np.where(look.silent, np.inf, look.entries))
        for column in (Column.DELAY, Column.SMEAR):
            problem = problem.with_prior(column, _LEADER_SPREAD * scale_s, leader)
    problem = problem.with_prior(Column.FOULING, _LATER_FOULING, passes > 0)
    if not profiles.points:
        problem = problem.freed(Column.CLAMP_MASS).freed(Column.AIR, model.joined & np.ones(len(x), bool))
    return replace(problem, model=model.fed_throughout(x), enough=_ENOUGH), x


def _turbulent_h(bank: Bank, rate: float) -> float:
    reynolds, diameter = bank.reynolds(np.array(rate)), hydraulic_diameter(bank.section)
    if reynolds is None or not bank.fluid or reynolds < correlations.LAMINAR_REYNOLDS:
        return 0.0
    nusselt = correlations.gnielinski(float(reynolds), bank.fluid.prandtl, diameter, bank.heated_length / 2).nusselt
    return (nusselt or 0.0) * bank.fluid.conductivity / diameter
