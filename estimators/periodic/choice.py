"""Lets the data choose the model: the wall, a laminar entrance, a step in h, an uneven current, a common gain."""

import copy
import math
from dataclasses import dataclass, replace

import numpy as np

from ..inputs import Array
from .bank import PeriodicSettings
from .fit import FIXED, OWN, SHARED, Problem, State, minimise
from .model import Column, Model
from .observations import Observations
from .sections import hydraulic_diameter
from .start import first_problem, rate_scale, repainted

_LAMINAR_REYNOLDS = 2300
_CURRENT_ODDS = (1 / 15, 3.0)
"""That a low gain, and a high one, come from the tube's current and not from its paint, before the data speak."""
_ROUGH_SIGNAL = 500.0  # standard deviations, of a whole tube
_LIKE_A_SLAB = 0.002
_ENTRANCE_DOUBT = 0.005
"""The entrance's formula is a rule of thumb: half of what it changes, up to this fraction, stays in doubt."""
_CLEAR = 20.0
"""The fall in χ² for which one more parameter is believed. Chance gives it once in 100,000 times."""


@dataclass(frozen=True)
class Choice:
    """The fit that was chosen, and the variance of log h and log rate, [tube, 2], from doubt about that choice."""

    state: State
    doubt: Array


def choose(model: Model, seen: Observations, options: PeriodicSettings) -> Choice:
    """Fit the plainest model, and add to it what the data ask for."""
    problem, x = first_problem(model, seen, options)
    rough = _roughly(problem, x)
    if np.any(x[:, Column.GAIN]):
        unpowered, x = _unpowered(problem, x)
        if (other := _roughly(unpowered, x)).cost < rough.cost - _CLEAR:
            problem, rough = unpowered, other
    state = minimise(replace(problem, anchor=_anchor(rough)), rough.x, rough.field)
    state = _anchored(_with_cell(state, options.two_dimensional))
    if seen.drive.regime == "transient" and not model.bank.boiling:
        state = _stilled(state)
    doubt = np.zeros((len(x), 2))
    if not model.bank.boiling and options.developing is not False:
        state, doubt = _with_entrance(state, bool(options.developing))
    state, share_doubt = _with_shares(state)
    state = _with_common_gain(state)
    if (settled := _repaired(state, options)) is not state:
        state = _with_common_gain(_anchored(settled))
    return Choice(state, doubt + share_doubt)


def _refit(state: State, problem: Problem, x: Array | None = None, most: int = 25) -> State:
    if x is None and problem.anchor is state.problem.anchor:
        return minimise(problem, state.under(problem), most=most)
    return minimise(problem, state.x if x is None else x, state.field, most)


def _roughly(problem: Problem, x: Array) -> State:
    return minimise(_blunted(problem), x, most=12, enough=0.2 * len(x))


def _unpowered(problem: Problem, x: Array) -> tuple[Problem, Array]:
    """The tubes that start out dull, as lacking current and not paint. Between fins, their neighbours warm them."""
    dull, spread, x = x[:, Column.GAIN] < 0, problem.spread.copy(), x.copy()
    x[dull, Column.SHARE], x[dull, Column.GAIN], spread[dull, Column.SHARE] = 1.5 * x[dull, Column.GAIN], 0.0, 3.0
    problem = replace(problem, spread=spread).tied(Column.SHARE, OWN, dull).tied(Column.GAIN, FIXED, dull)
    return problem.tied(Column.COMMON, SHARED), x


def _blunted(problem: Problem) -> Problem:
    """The strongest components only, as if noisier. Far from the optimum every tube would count as a misfit."""
    seen, ties = problem.seen, problem.ties.copy()
    ties[:, len(Column) :] = FIXED
    signal = np.linalg.norm(seen.values * seen.weights[..., None], axis=(1, 2))
    weights = seen.weights * np.minimum(1, _ROUGH_SIGNAL / (signal[:, None] + 1e-300))
    seen = replace(seen, weights=weights, basis=seen.basis[:, :4], values=seen.values[..., :4].copy(), flicker=0.0)
    return replace(problem, seen=seen, ties=ties)


def _anchored(state: State) -> State:
    """The fit again, if other tubes should now stand for the bank's gain."""
    anchor = _anchor(state)
    if np.array_equal(anchor, state.problem.anchor):
        return state
    moved = state.under(replace(state.problem, anchor=anchor))
    shift = -(anchor @ state.x[:, Column.GAIN]) * moved.gain_response(moved.linearised()[0])
    return _refit(state, moved.problem, state.x + np.clip(shift, -state.problem.stride, state.problem.stride))


def _anchor(state: State) -> Array:
    """Weights on the tubes whose gain is near the median, leaving out those with odd paint or a poor fit."""
    problem, gains = state.problem, state.x[:, Column.GAIN] + state.x[:, Column.SHARE]
    sound = problem.seen.weights.any(axis=1) & (problem.ties[:, Column.GAIN] == OWN)
    sound &= state.trust >= 0.3 * np.median(state.trust[sound])
    away = np.abs(gains - np.median(gains[sound]))
    usual = sound & (away <= max(4.5 * np.median(away[sound]), 0.02))
    if sound.sum() == 2 and away[sound][0] > 0.04:
        usual = sound & (gains == gains[sound].max())  # paint wears, and seldom improves
    return usual / usual.sum()


def _with_cell(state: State, wanted: bool | None) -> State:
    """A multiport wall in two dimensions, where that differs from a slab and the data do not speak against it."""
    if wanted is False or not (model := state.problem.model.in_two_dimensions(state.x)):
        return state
    cell = State(replace(state.problem, model=model), state.x, state.field)
    alike = np.linalg.norm(cell.fitted - state.fitted) < _LIKE_A_SLAB * np.linalg.norm(state.fitted)
    if not wanted and alike and np.median(state.excess) < _CLEAR:
        return state
    cell = minimise(cell.problem, cell)
    return cell if wanted or cell.cost < state.cost + _CLEAR else state


def _stilled(state: State) -> State:
    """In the first seconds, fluid at rest has a false twin: a slow flow whose cool front has just reached the view."""
    slow = state.x[:, Column.H] - state.x[:, Column.RATE] > math.log(2 / state.problem.model.bank.wetted_area)
    if not slow.any():
        return state
    x = state.x.copy()
    x[slow, Column.RATE] = np.minimum(x[slow, Column.RATE], _resting_rate(state))
    trial = _refit(state, state.problem, x, most=4)
    still = slow & (state.costs - trial.costs > 9)
    return (
        _refit(trial, state.problem, np.where(still[:, None] | (state.problem.ties == SHARED), trial.x, state.x))
        if still.any()
        else state
    )


def _resting_rate(state: State) -> float:
    return math.log(0.01 * rate_scale(state.problem.model.bank))


def _with_entrance(state: State, surely: bool) -> tuple[State, Array]:
    """One entrance for all laminar tubes, if it is likelier than none. The other's odds go into the uncertainty."""
    problem, bank = state.problem, state.problem.model.bank
    rates = np.exp(state.x[:, Column.RATE])
    laminar = np.ones(len(rates), bool)
    if bank.fluid and not surely:
        per_rate = hydraulic_diameter(bank.section) / (bank.section.flow_area * bank.fluid.viscosity)
        laminar = rates / bank.fluid.heat_capacity * per_rate < _LAMINAR_REYNOLDS
    model = copy.copy(problem.model)
    model.reference_rate = float(np.quantile(rates, 0.75))
    plain = state.under(replace(problem, model=model))
    if not laminar.any():
        return plain, np.zeros((len(rates), 2))
    freed = plain.under(plain.problem.tied(Column.ENTRANCE, SHARED, laminar))
    covariance, step, fall = freed.linearised()
    # The variance that the entrance adds to each h and rate is their covariance with it, squared, over its own.
    slot = freed.problem.slots[np.argmax(laminar), Column.ENTRANCE]
    added = (freed.problem.scattered(covariance[slot]) ** 2 / covariance[slot, slot])[:, : Column.RATE + 1]
    # Occam's factor: an entrance can move the flow by half, so data that pin it down far closer speak against it.
    threshold = 4 - 2 * math.log(min(5 * math.sqrt(np.median(added[laminar, Column.RATE])) + 1e-9, 1.0))
    rises = step[np.argmax(laminar), Column.ENTRANCE] > 0
    shift, fall = (step[:, : Column.RATE + 1], fall) if rises else (0.0, -fall)
    if surely or (rises and fall > 2):
        freed = minimise(freed.problem, freed)
        shift, fall = (freed.x - plain.x)[:, : Column.RATE + 1], plain.cost - freed.cost
    if surely:
        return _anchored(freed), np.zeros_like(added)
    odds = 0.5 + 0.5 * math.tanh((fall - threshold) / 4)
    if odds > 0.5:
        return _anchored(freed), (1 - odds) * shift**2 + np.minimum(np.abs(shift) / 2, _ENTRANCE_DOUBT) ** 2
    return plain, odds * (added + shift**2)


def _with_shares(state: State) -> tuple[State, Array]:
    """Put each odd gain down to paint or to current. With fins it matters, as only current warms the neighbours."""
    problem, gains = state.problem, state.x[:, Column.GAIN]
    unseen = ~problem.seen.weights.any(axis=1)
    odd = (np.abs(gains) > 0.04) & (problem.anchor == 0) & ~unseen
    doubt = np.zeros((len(gains), 2))
    if not problem.model.joined or not np.any(odd | unseen):
        return state, doubt
    spread = problem.spread.copy()
    spread[odd, Column.GAIN] = spread[odd, Column.SHARE] = 3.0
    freed = state.under(replace(problem, spread=spread).tied(Column.SHARE, OWN, odd))
    covariance, step, _ = freed.linearised()
    current, x = np.zeros_like(odd), state.x.copy()
    for tube in np.flatnonzero(odd):
        slot, gain, share = freed.problem.slots[tube, Column.SHARE], gains[tube], step[tube, Column.SHARE]
        evidence = (share**2 - (share - gain) ** 2) / (2 * covariance[slot, slot])
        odds = 0.5 + 0.5 * math.tanh((evidence + math.log(_CURRENT_ODDS[int(gain > 0)])) / 2)
        shift = freed.problem.scattered(covariance[slot])[:, : Column.RATE + 1] / covariance[slot, slot] * gain
        doubt += min(odds, 1 - odds) * shift**2
        if odds > 0.5:
            current[tube], x[tube, Column.SHARE], x[tube, Column.GAIN] = True, gain, 0.0
    if np.any(current | unseen):
        problem = problem.tied(Column.SHARE, OWN, current | unseen).tied(Column.GAIN, FIXED, current)
        state = _refit(state, problem, x)
    return state, doubt


def _with_common_gain(state: State) -> State:
    """A sharp edge or strong harmonics can tell the bank's gain from the clock offset after all."""
    if state.problem.ties[0, Column.COMMON] != FIXED:
        return state
    freed = state.under(state.problem.tied(Column.COMMON, SHARED))
    covariance, step, fall = freed.linearised()
    if fall < (_CLEAR if state.excess.sum() < _CLEAR else 4) or abs(step[0, Column.COMMON]) < 0.005:
        return state
    if step[0, Column.COMMON] ** 2 < _CLEAR * freed.meter_variance(covariance, freed.weights)[0, Column.COMMON]:
        return state
    freed = minimise(freed.problem, freed)
    return freed if state.cost - freed.cost > _CLEAR else state


def _repaired(state: State, options: PeriodicSettings) -> State:
    """Try other starts and other shapes of h on the tubes that do not fit."""
    bank = state.problem.model.bank
    entrance = (_own_entrance,) if options.developing is not False else ()
    single_phase = (_at_rest, _repainted, _own_share, *entrance, _stepped)
    for remedy in (_stepped, _repainted, _tilted, _own_share) if bank.boiling else single_phase:
        wanting = state.excess > 0.5 * _CLEAR
        if not wanting.any():
            break
        if (proposal := remedy(state, wanting)) is None:
            continue
        trial = _refit(state, *proposal, most=12)
        helped = wanting & (state.squares - trial.squares > _CLEAR + 0.3 * state.excess)
        # A dry-out or a false minimum may leave a smaller fault behind; any other remedy must cure the tube.
        if remedy not in (_at_rest, _repainted) and not bank.boiling:
            helped &= trial.excess < _CLEAR + 0.1 * state.excess
        if helped.any():
            ties = np.where(helped[:, None], trial.problem.ties, state.problem.ties)
            x = np.where(helped[:, None] | (ties == SHARED), trial.x, state.x)
            state = _refit(trial, replace(state.problem, ties=ties), x)
    return state


def _at_rest(state: State, tubes: Array) -> tuple[Problem, Array] | None:
    """Fluid at rest and a torrent both leave a tube evenly warm, so the search may have picked the wrong one."""
    x = state.x.copy()
    x[tubes, Column.H] = np.median(x[:, Column.H] if tubes.all() else x[~tubes, Column.H])
    x[tubes, Column.RATE] = _resting_rate(state)
    x[tubes, Column.GAIN] = 0.0
    return (state.problem, x) if state.excess.max() > 10 * _CLEAR else None


def _repainted(state: State, tubes: Array) -> tuple[Problem, Array] | None:
    """Very poor paint looks at first like a very well cooled tube. Start again from a tube like the others."""
    x, dull = repainted(state.problem.seen, state.x, tubes)
    return (state.problem, x) if dull.any() else None


def _freed(state: State, tubes: Array, column: Column) -> tuple[Problem, Array] | None:
    """The problem with a column of these tubes freed, if a first step promises to do much for any of them."""
    freed = state.under(state.problem.tied(column, OWN, tubes))
    covariance, step, _ = freed.linearised()
    variance = freed.problem.scattered(np.diag(covariance))[tubes, column]
    return (freed.problem, state.x) if np.any(step[tubes, column] ** 2 > 6 * variance) else None


def _own_share(state: State, tubes: Array) -> tuple[Problem, Array] | None:
    either = state.under(state.problem.tied(Column.GAIN, OWN, tubes))
    return _freed(either, tubes, Column.SHARE) if state.problem.model.joined else None


def _own_entrance(state: State, tubes: Array) -> tuple[Problem, Array] | None:
    return _freed(state, tubes, Column.ENTRANCE)


def _tilted(state: State, tubes: Array) -> tuple[Problem, Array] | None:
    return _freed(state, tubes, Column.TILT)


def _stepped(state: State, tubes: Array) -> tuple[Problem, Array] | None:
    """Start a step in h where one, beside a straight line, best explains how warm each bin is against the fit."""
    seen, edges = state.problem.seen, state.problem.model.edges
    warmth = np.sum(seen.values * state.fitted, axis=-1) / (np.sum(state.fitted**2, axis=-1) + 1e-300)
    x, stepped = state.x.copy(), np.zeros_like(tubes)
    for tube in np.flatnonzero(tubes):
        bins = np.flatnonzero(seen.weights[tube])
        if len(bins) < 8:
            continue
        line = np.linalg.qr(np.vander(bins, 1 if state.problem.model.bank.boiling else 2))[0]
        steps = np.tril(np.ones((len(bins), len(bins))))[:, 1:]
        steps, level = steps - line @ (line.T @ steps), np.log(np.maximum(warmth[tube, bins], 0.05))
        level -= line @ (line.T @ level)
        heights = level @ steps / np.sum(steps**2, axis=0)
        best = int(np.argmax(heights * (level @ steps)))
        if heights[best] * (level @ steps[:, best]) > 0.3 * (level @ level):
            x[tube, Column.PLACE], x[tube, Column.DROP], stepped[tube] = edges[bins[best + 1]], -heights[best], True
    problem = state.problem.tied(Column.DROP, OWN, stepped).tied(Column.PLACE, OWN, stepped)
    return (problem, x) if stepped.any() else None
