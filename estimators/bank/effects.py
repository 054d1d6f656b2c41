"""The hypotheses that both methods try: the model of the ports, the wall in two dimensions, and faults of one tube."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..correlations import LAMINAR_REYNOLDS
from ..inputs import Array
from .fit import FitState, minimise, refit
from .hypotheses import Candidate, Hypothesis, ModelChoice, decide
from .parameters import Column, Tie, rate_scale
from .problem import Problem

_SURELY_TURBULENT = 4000
_LUMP_BIAS = 2.5
"""A lump's fit of a laminar tube can put its flow off by this factor, so its Reynolds number is only a rough guide."""
_LAMINAR_PRIORS = (0.9, 0.3, 1e-9)  # laminar, transitional and turbulent
DECISIVE, _BEYOND_DOUBT = 40.0, 2000.0
"""Differences of two rough fits' costs. Past the second, the worse is not carried on."""
_FAR_WORSE = 3.0  # in χ²
SUSPECT = 10.0
"""The excess of χ² from which a tube's own faults are looked for."""
RARE, UNUSUAL, LIKELY, EVEN = 0.001, 0.03, 0.2, 0.5
"""Prior probabilities."""
_OUTER_LAG_S = 0.015
_STANDS_OUT = 4.0
_LEAST_MIXING = 0.12
_RESTING = 0.01  # of `rate_scale`
_SLOW_TRANSFER_UNITS = 2.0
_LIKE_A_SLAB = 0.002
_CELL_PRIOR = 0.999
_LEAST_STEP_BINS, _STEP_EXPLAINS, _LEAST_WARMTH = 8, 0.3, 0.05
_FIRST_FOULING = 0.05
_LAYER_STEP = 0.04
_LAST_STEPS = 8
_MOST_STAGES, _STAGE_STEPS, _MOST_TUBES = 4, 5, 0.65
_FITS, _PROGRESS = 1.4, 0.7
"""A reduced χ² that needs no easing, and the share of it that a stage may leave if another is to follow."""


def may_be_laminar(state: FitState) -> Array:
    """The tubes whose Reynolds number, as a lump's fit has it, does not rule laminar flow out."""
    reynolds = state.problem.model.bank.reynolds(np.exp(state.x[:, Column.RATE]))
    return np.ones(len(state.x), bool) if reynolds is None else reynolds < _LUMP_BIAS * LAMINAR_REYNOLDS


def laminar_prior(state: FitState) -> Array:
    """The probability that each tube is laminar at its present flow."""
    reynolds = state.problem.model.bank.reynolds(np.exp(state.x[:, Column.RATE]))
    if reynolds is None:
        return np.full(len(state.x), EVEN)
    return np.array(_LAMINAR_PRIORS)[np.searchsorted([LAMINAR_REYNOLDS, _SURELY_TURBULENT], reynolds)]


def choose_ports(
    lumped: FitState,
    laminar: FitState,
    begin: Callable[[FitState], ModelChoice],
    finish: Callable[[ModelChoice], ModelChoice],
) -> ModelChoice:
    """Decide between rough fits with lumps and with laminar ports.

    `begin` fits one in full, with few hypotheses, and `finish` tries the rest. Those can make either model fit the
    other's data, so they are tried on both only if neither fits without them.
    """
    tubes = laminar.x[:, Column.LAMINAR] > 0

    def decided(one: ModelChoice, other: ModelChoice) -> ModelChoice:
        return decide("laminar_ports", one, other, float(np.median(laminar_prior(other.state)[tubes])), tubes)

    if abs(lumped.cost - laminar.cost) > _BEYOND_DOUBT:
        rough = decided(ModelChoice(lumped), ModelChoice(laminar))
        found = finish(replace(first := begin(rough.state), findings=rough.findings + first.findings))
        if rough.state is laminar or np.median(found.state.excess) < SUSPECT:
            return found
        return decided(replace(found, findings=found.findings[1:]), finish(begin(laminar)))  # It may have begun badly.
    pair = begin(lumped), begin(laminar)
    better, worse = sorted(float(np.median(each.state.squares / each.state.problem.freedom)) for each in pair)
    excess = decided(*pair).state.excess
    if excess.max() < SUSPECT or (worse > _FAR_WORSE * better and np.median(excess) > SUSPECT):
        return finish(decided(*pair))
    return decided(*map(finish, pair))


def layered(state: FitState) -> Array:
    """Parameters in which each evenly fouled port's streams are those behind its deposit, to within a small step."""
    x, model = state.x.copy(), state.problem.model
    if model.bank.section.port_aspect:  # Round bores and plates have one temperature all round their rim anyway.
        fouling = x[:, Column.FOULING] * (laminar_tubes(state) & (x[:, Column.DROP] == 0))
        nearest = np.where(fouling > _LAYER_STEP, np.round(fouling / _LAYER_STEP) * _LAYER_STEP, 0.0)
        x[:, Column.LAYER] = np.where(np.abs(fouling - x[:, Column.LAYER]) > _LAYER_STEP, nearest, x[:, Column.LAYER])
    return x


def eased(state: FitState, every_tube: bool = False) -> FitState:
    """A descent from far off, in stages that trust the data only as much as most tubes fit them (graduated
    non-convexity). At full weight the robust cost would be nearly flat, and give tubes up for lost.

    With `every_tube`, the first stage trusts them only as much as the worst tube fits.
    """
    problem, before = state.problem, math.inf
    for share in [1.0] * every_tube + [_MOST_TUBES] * _MOST_STAGES:
        misfit = float(np.quantile((state.squares / problem.freedom)[problem.visible], share))
        if not _FITS < misfit < _PROGRESS * before:
            break
        soft = replace(problem, seen=problem.seen.softened(math.sqrt(misfit)))
        found, before = minimise(soft, state.x, state.field, _STAGE_STEPS), misfit
        problem = replace(problem, model=problem.model.fed(found.x, found.field))
        state = FitState(problem, found.x, found.field)
    return minimise(problem, state.x, state.field)


def settled(selection: ModelChoice) -> ModelChoice:
    """The fit carried on, if its deposits or what feeds its later passes have moved, or it has not converged."""
    state, x = selection.state, layered(selection.state)
    model = state.problem.model.fed(state.x, state.field)
    if model is not state.problem.model or not np.array_equal(x, state.x):
        return selection.moved_to(refit(state, replace(state.problem, model=model), x))
    return selection if state.converged else selection.moved_to(refit(state, state.problem, most=_LAST_STEPS))


def suspects(state: FitState) -> Array:
    """The tubes that do not fit."""
    return state.excess > SUSPECT


def outliers(state: FitState) -> Array:
    """The tubes that do not fit, unless they only share what most of the bank has."""
    usual = np.median(state.excess[state.problem.visible]) if state.problem.visible.sum() > 2 else 0.0
    return state.excess > max(SUSPECT, _STANDS_OUT * usual)


def everywhere(state: FitState) -> Array:
    """All tubes."""
    return np.ones(len(state.x), bool)


def freeing(
    which: Callable[[FitState], Array], prior: float, *columns: Column, least: float = -math.inf
) -> Callable[[FitState], Candidate]:
    """A proposal to fit more columns, as the table of parameters says, for the tubes that `which` picks."""

    def propose(state: FitState) -> Candidate:
        problem, tubes = state.problem, which(state) & (state.problem.ties[:, columns[0]] == Tie.FIXED)
        for column in columns:
            problem = problem.freed(column, tubes)
        return Candidate(problem, tubes, prior, added=columns, least=least)

    return propose


def finned(state: FitState) -> Array:
    """All tubes if fins join them, and else none."""
    return everywhere(state) & state.problem.model.joined


def with_fins_in_view(problem: Problem) -> Problem:
    """The problem with the crosstalk fitted where fins are seen, as it is never known well enough there."""
    if problem.model.fin_weights is None or not problem.model.joined:
        return problem
    # How much of an outer tube's signal is its nose's, and so does not lag as fins do, depends on where it was placed.
    outer = np.array([0, -1])
    problem = problem.freed(Column.PAINT_LAG, outer).with_prior(Column.PAINT_LAG, _OUTER_LAG_S, outer)
    return problem.freed(Column.SPILL).freed(Column.SKEW).freed(Column.TWIST)


def resting(state: FitState, tubes: Array) -> Array:
    """Parameters in which these tubes are like the others, but for their fluid, which is at rest."""
    x = state.x.copy()
    for column in (Column.H, Column.FOULING, Column.GAIN, Column.DELAY, Column.SMEAR):
        x[tubes, column] = np.median(x[:, column] if tubes.all() else x[~tubes, column])
    x[tubes, Column.RATE] = math.log(_RESTING * rate_scale(state.problem.model.bank))
    return x


def _at_rest(state: FitState) -> Candidate:
    """Fluid at rest has false twins: a torrent, and a slow flow whose front has just reached the view."""
    h, rate = state.reported.T
    slow = h - rate > math.log(_SLOW_TRANSFER_UNITS / state.problem.model.bank.wetted_area)
    tubes = (slow | outliers(state)) & state.problem.visible
    return Candidate(state.problem, tubes, UNUSUAL, resting(state, tubes))


def _like_neighbours(state: FitState) -> Candidate:
    """A robust cost can give a tube up in a false minimum. Start it again from the sound tubes beside it."""
    tubes, x, passes = outliers(state), state.x.copy(), state.problem.model.passes
    passes = np.zeros(len(x), int) if passes is None else passes
    sound = ~tubes & state.problem.visible & (state.x[:, Column.RATE] > np.median(state.x[:, Column.RATE]) - 1)
    for tube in np.flatnonzero(tubes):
        peers = np.flatnonzero(sound & (passes == passes[tube]) & (x[:, Column.LAMINAR] == x[tube, Column.LAMINAR]))
        if peers.size:
            nearest, own = peers[np.argsort(np.abs(peers - tube))[:2]], state.problem.ties[tube] == Tie.OWN
            x[tube, own] = state.x[nearest][:, own].mean(axis=0)
        tubes[tube] = bool(peers.size)
    return Candidate(state.problem, tubes, UNUSUAL, x)


def _wall_cell(state: FitState) -> Candidate | None:
    if not (model := state.problem.model.in_two_dimensions(state.x)):
        return None
    problem, slab = replace(state.problem, model=model), state.prediction.fitted
    change = FitState(problem, state.x, state.field).prediction.fitted - slab
    if np.linalg.norm(change) < _LIKE_A_SLAB * np.linalg.norm(slab) and np.median(state.excess) < SUSPECT:
        return None
    return Candidate(problem, np.ones(len(state.x), bool), _CELL_PRIOR)


def _other_port(state: FitState) -> Candidate:
    """One tube may be turbulent or mixed in a laminar bank, or starved into laminar flow in a turbulent one."""
    model, laminar, prior = state.problem.model, state.x[:, Column.LAMINAR] > 0, laminar_prior(state)
    tubes = (outliers(state) & (laminar | may_be_laminar(state))) | (laminar & (prior < EVEN))
    tubes &= tubes.sum() <= max(len(tubes) / 2, 1)  # The model of most tubes has been decided already.
    x, h = state.x.copy(), model.mean_h(state.x)
    x[tubes, Column.LAMINAR], x[tubes, Column.H] = ~laminar[tubes], np.log(h[tubes])
    x[tubes, Column.FOULING] = np.maximum(np.log(model.developed_h / h[tubes]), _FIRST_FOULING)
    unlike = np.where(laminar, 1 - prior, np.maximum(prior, UNUSUAL))
    problem = state.problem.with_ports(x)
    for column in (Column.MIXING, Column.ENTRANCE):  # A tube that joins a shared parameter takes its value.
        if (sharing := state.problem.ties[:, column] == Tie.SHARED).any():
            x[:, column] = state.x[sharing, column][0]
    return Candidate(problem, tubes, np.where(unlike < 1 - UNUSUAL, UNUSUAL * unlike, unlike), x)


def _step_in_h(state: FitState) -> Candidate:
    """Start a step where one, beside a straight line, best explains how warm each bin is against the fit."""
    seen, fitted, model = state.problem.seen, state.prediction.fitted, state.problem.model
    warmth = np.sum(seen.values * fitted, axis=-1) / (np.sum(fitted**2, axis=-1) + 1e-300)
    x, stepped = state.x.copy(), np.zeros(len(warmth), bool)
    for tube in np.flatnonzero(outliers(state)):
        bins = np.flatnonzero(seen.weights[tube])
        if len(bins) < _LEAST_STEP_BINS:
            continue
        line = np.linalg.qr(np.vander(bins, 1 if model.bank.boiling else 2))[0]
        steps = np.tril(np.ones((len(bins), len(bins))))[:, 1:]
        steps, level = steps - line @ (line.T @ steps), np.log(np.maximum(warmth[tube, bins], _LEAST_WARMTH))
        level -= line @ (line.T @ level)
        heights = level @ steps / np.sum(steps**2, axis=0)
        best = int(np.argmax(heights * (level @ steps)))
        if heights[best] * (level @ steps[:, best]) > _STEP_EXPLAINS * (level @ level):
            place = (model.edges[bins[best + 1]] - model.edges[0]) / np.ptp(model.edges)
            x[tube, Column.PLACE], x[tube, Column.DROP], stepped[tube] = place, -heights[best], True
            x[tube, Column.FOULING] = max(x[tube, Column.FOULING], x[tube, Column.DROP])
    problem = state.problem.freed(Column.DROP, stepped).freed(Column.PLACE, stepped)
    return Candidate(problem, stepped, RARE, x, (Column.DROP, Column.PLACE))


def laminar_tubes(state: FitState) -> Array:
    """The tubes whose ports are resolved."""
    return state.x[:, Column.LAMINAR] > 0


WALL_CELL = Hypothesis("wall_in_two_dimensions", _wall_cell)
MIXING = Hypothesis("mixing", freeing(laminar_tubes, UNUSUAL, Column.MIXING, least=_LEAST_MIXING))
FORCED_AIR = Hypothesis("forced_air", freeing(finned, LIKELY, Column.AIR))
CROSSTALK = Hypothesis("crosstalk", freeing(everywhere, LIKELY, Column.SPILL, Column.SKEW, Column.TWIST))
AT_REST = Hypothesis("fluid_at_rest", _at_rest, per_tube=True)
FRESH_START = Hypothesis("fresh_start", _like_neighbours, per_tube=True)
OTHER_PORT = Hypothesis("other_port_model", _other_port, per_tube=True)
STEP_IN_H = Hypothesis("step_in_h", _step_in_h, per_tube=True)
