"""The periodic method's hypotheses, and the order in which they are tried."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ..bank import effects
from ..bank.effects import EVEN, LIKELY, RARE, UNUSUAL, everywhere, freeing, suspects
from ..bank.fit import FitState, minimise, refit
from ..bank.hypotheses import Candidate, Hypothesis, ModelChoice, consider, consider_best_first, screen
from ..bank.model import BankModel
from ..bank.parameters import Column, Tie
from ..bank.problem import Problem
from ..bank.warm_start import inherited
from ..inputs import Array
from .observations import Projections
from .settings import PeriodicSettings
from .start import first_problem, relative_sizes, repainted, with_inlet

_ROUGH_SIGNAL = 500.0  # standard deviations, of a whole tube
_ROUGH_COMPONENTS, _ROUGH_STEPS, _ROUGH_ENOUGH = 4, 12, 0.2
_ODD_GAIN, _USUAL_GAIN, _OUTLIER_MADS = 0.04, 0.02, 4.5
_SOUND_TRUST = 0.3  # of the median tube's
_CURRENT_PRIORS = (UNUSUAL, 0.6)
"""That a low gain, and a high one, come from the tube's current and not from its paint."""
_DEAD_CONTACT_SPREAD, _DEAD_CONTACT_SHARE = 3.0, 1.5
_COMMON_GAIN_PRIOR = 0.01
_PAINT_BATCH_SPREAD = 0.1
_ENOUGH = 0.05  # of χ², for each tube
_ALLOWANCE = 0.05  # of the degrees of freedom
_WORN_SPREAD, _USUAL_SHARE_SPREAD = 0.15, 0.04
_TYPICAL_RATE = 0.75  # quantile


def select_model(model: BankModel, seen: Projections, options: PeriodicSettings, adjacent: bool) -> ModelChoice:
    """Fit the plainest model, and add to it what the data ask for. `adjacent` tubes may blur into each other."""
    begin, finish, blunt = (
        partial(_begun, seen, options, adjacent),
        partial(_finished, seen, options, adjacent),
        _blunted(seen),
    )

    def rough(laminar: Array | bool) -> FitState:
        problem, x = first_problem(model, seen, options, laminar)
        problem = replace(problem, seen=blunt, ties=problem.ties * (np.arange(x.shape[1]) < seen.inlet_columns.stop))
        return minimise(problem, x, most=_ROUGH_STEPS, enough=_ROUGH_ENOUGH * len(x))

    if options.laminar and not model.bank.boiling:
        return finish(begin(rough(True)))
    lumped = rough(False)
    if model.bank.boiling or not (laminar := effects.may_be_laminar(lumped)).any():
        return finish(begin(lumped))
    # A bank that is mostly laminar is tried as wholly so, as a lump's Reynolds numbers are rough.
    resolved = rough(laminar if laminar.mean() <= 0.5 else True)
    if np.median(effects.laminar_prior(resolved)[laminar]) < RARE:  # Only a torrent fits, which would not be laminar.
        return finish(begin(lumped))
    if _ports_open(model, options):
        return effects.choose_ports(lumped, resolved, begin, finish)
    # A gain or the effects of a bench can make a lump fit laminar ports, with a wrong flow. Alone, its misfit shows.
    return (
        finish(begin(lumped))
        if lumped.cost - resolved.cost < effects.DECISIVE
        else _in_full(seen, options, ModelChoice(lumped))
    )


def carried_on(model: BankModel, seen: Projections, options: PeriodicSettings, earlier: FitState) -> FitState | None:
    """An `earlier` fit's state on the present data. None if those call for another kind of fit."""
    before = earlier.problem.seen
    if not isinstance(before, Projections) or _kind(before) != _kind(seen):
        return None
    problem, x = first_problem(model, seen, options, earlier.x[:, Column.LAMINAR] > 0)
    if earlier.problem.ties[0, before.inlet_columns].any() and not problem.ties[0, seen.inlet_columns].any():
        problem = replace(problem, model=with_inlet(problem.model, seen)).tied(seen.inlet_columns, Tie.SHARED)
    return inherited(earlier, problem, x)


def _kind(seen: Projections) -> tuple[object, ...]:
    return seen.power.regime, seen.power.began_unseen, bool(seen.power.opening_w), seen.inlet and seen.inlet.unsettled


def _ports_open(model: BankModel, options: PeriodicSettings) -> bool:
    """Whether the data are to choose the model of the ports."""
    return options.laminar is None and options.developing is None and not model.bank.boiling


def _blunted(seen: Projections) -> Projections:
    """The strongest components only, as if noisier. Far from the optimum every tube would count as a misfit."""
    signal = np.linalg.norm(seen.values * seen.weights[..., None], axis=(1, 2))
    weights = seen.weights * np.minimum(1, _ROUGH_SIGNAL / (signal[:, None] + 1e-300))
    count = None if seen.inlet and seen.inlet.unsettled else min(_ROUGH_COMPONENTS, seen.heated)
    basis, values = seen.basis[:, :count], seen.values[..., :count].copy()
    return replace(seen, weights=weights, basis=basis, values=values, flicker=0.0, coherence=0.0)


def _in_full(
    seen: Projections, options: PeriodicSettings, selection: ModelChoice, bench: Sequence[Hypothesis] = ()
) -> ModelChoice:
    """A rough fit carried on with all the data at their full weight, and with these effects of a `bench`."""
    rough = selection.state
    problem = _stated(rough, options, bool(seen.inlet and seen.inlet.unsettled))
    problem = replace(problem, seen=seen, anchor=_anchor(rough), ties=problem.ties.copy())
    problem.ties[:, seen.inlet_columns.stop :] = Tie.SHARED
    return selection.moved_to(_with_all(bench, FitState(problem, effects.layered(rough), rough.field)))


def _begun(seen: Projections, options: PeriodicSettings, adjacent: bool, rough: FitState) -> ModelChoice:
    """A rough fit carried on in full, with the hypotheses on the tubes' own build."""
    selection = consider(ModelChoice(rough), [_DEAD_CONTACT])
    if seen.inlet and seen.inlet.unsettled:
        bench = _bench_effects(seen, options, rough, adjacent)
    else:  # Fins carry a tube's heat to its neighbours, so uneven current, taken for paint, skews their flows.
        bench = [_UNEVEN_CURRENT] * (rough.problem.model.fin_weights is not None and seen.power.regime == "transient")
    selection = _in_full(seen, options, selection, bench)
    shapes = (
        [] if rough.problem.model.bank.boiling else [effects.AT_REST, *[_ENTRANCE] * (options.developing is not False)]
    )
    selection = consider(selection, [*[effects.WALL_CELL] * (options.two_dimensional is None), *shapes])
    return consider(selection.moved_to(_anchored(selection.state)), [_CURRENT])


def _finished(seen: Projections, options: PeriodicSettings, adjacent: bool, selection: ModelChoice) -> ModelChoice:
    """That fit with the effects of a bench and the faults of single tubes tried."""
    problem, boiling = selection.state.problem, selection.state.problem.model.bank.boiling
    faults = [Hypothesis("dull_paint", partial(_dull_paint, seen), per_tube=True), _OWN_SHARE, effects.STEP_IN_H]
    if boiling:
        faults = [effects.STEP_IN_H, *faults[:-1], _TILT]
    else:
        faults += [_WORN_PAINT, *[_OWN_ENTRANCE] * (options.developing is not False)]
        faults += [effects.OTHER_PORT] * _ports_open(problem.model, options)
    bench = _bench_effects(seen, options, selection.state, adjacent)
    allowance = _ALLOWANCE * float(problem.freedom @ selection.state.weights)
    if seen.power.regime == "steady":  # One frequency cannot rule them out, so they are the rig's to exclude.
        bench = [replace(each, budgeted=True) for each in bench]
        selection = consider_best_first(selection, [_COMMON_GAIN, *bench, _CLAMP_CONTACT], allowance)
    elif boiling:
        selection = consider_best_first(selection, [_COMMON_GAIN, *bench], allowance)
    else:
        selection = _on_a_real_bench(selection, bench, allowance)
    selection = selection.moved_to(_anchored(selection.state))
    selection = consider(selection, [*[effects.MIXING] * (not boiling), _COMMON_GAIN, *faults])
    selection = selection.moved_to(_anchored(selection.state))
    if any(finding.kept for finding in selection.findings if finding.name in {fault.name for fault in faults}):
        selection = consider(selection, [_COMMON_GAIN])
    return effects.settled(selection)


def _on_a_real_bench(selection: ModelChoice, bench: list[Hypothesis], allowance: float) -> ModelChoice:
    """The fit with every effect of a bench, if the data show any, or else as it is.

    They can stand in for each other. Choosing among them would give a wrong result with a small uncertainty.
    """
    selection = consider_best_first(selection, [_COMMON_GAIN], allowance)
    selection, shown = screen(selection, bench, allowance)
    selection = selection.moved_to(_with_all(bench, selection.state)) if shown else selection
    return consider(selection, [effects.FRESH_START, _CLAMP_CONTACT])


def _with_all(bench: Sequence[Hypothesis], state: FitState) -> FitState:
    """The fit carried on with all of these effects."""
    for effect in bench:
        if offer := effect.propose(state):
            same = offer.problem.model is state.problem.model
            state = state.under(offer.problem) if same else FitState(offer.problem, state.x)
    return effects.eased(state, every_tube=bool(bench))


def _stated(rough: FitState, options: PeriodicSettings, unsettled: bool) -> Problem:
    """The problem with what the rig states in place of hypotheses, and with what unseen tubes need."""
    problem, rates = rough.problem, np.exp(rough.x[:, Column.RATE])
    model = replace(problem.model, reference_rate=float(np.quantile(rates, _TYPICAL_RATE)))
    problem = replace(problem, model=(options.two_dimensional and model.in_two_dimensions(rough.x)) or model)
    if options.developing and not model.bank.boiling:
        problem = problem.freed(Column.ENTRANCE, ~effects.laminar_tubes(rough))
    if (effects.laminar_tubes(rough).mean() > 0.5 or unsettled) and options.clock_offset_s is None:
        # A laminar port's h follows from its flow, and a warm part's decay shows h. Either tells the bank's gain from
        # the clock offset.
        problem = problem.freed(Column.COMMON).with_prior(Column.COMMON, _PAINT_BATCH_SPREAD)
    problem = replace(problem, enough=_ENOUGH) if effects.laminar_tubes(rough).any() else problem
    problem = effects.with_fins_in_view(problem)
    return problem.freed(Column.SHARE, ~problem.visible & model.joined)


def _anchored(state: FitState) -> FitState:
    """The fit again, if other tubes should now stand for the bank's gain."""
    anchor = _anchor(state)
    if np.array_equal(anchor, state.problem.anchor):
        return state
    moved = state.under(replace(state.problem, anchor=anchor))
    shift = -(anchor @ state.x[:, Column.GAIN]) * moved.gain_response(moved.linearised().covariance)
    return refit(state, moved.problem, state.x + np.clip(shift, -state.problem.stride, state.problem.stride))


def _anchor(state: FitState) -> Array:
    """Weights on the tubes whose gain is near the median, leaving out those with odd paint or a poor fit."""
    problem, gains = state.problem, state.x[:, Column.GAIN] + state.x[:, Column.SHARE]
    sound = problem.visible & (problem.ties[:, Column.GAIN] == Tie.OWN)
    sound &= state.trust >= _SOUND_TRUST * np.median(state.trust[sound])
    away = np.abs(gains - np.median(gains[sound]))
    usual = sound & (away <= max(_OUTLIER_MADS * np.median(away[sound]), _USUAL_GAIN))
    if sound.sum() == 2 and away[sound][0] > _ODD_GAIN:
        usual = sound & (gains == gains[sound].max())  # paint wears, and seldom improves
    return usual / usual.sum()


def _as_current(state: FitState, tubes: Array, factor: float = 1.0) -> tuple[Problem, Array]:
    """The problem and parameters in which these tubes' gains are put down to their current."""
    x = state.x.copy()
    x[tubes, Column.SHARE], x[tubes, Column.GAIN] = factor * x[tubes, Column.GAIN], 0.0
    return state.problem.freed(Column.SHARE, tubes).tied(Column.GAIN, Tie.FIXED, tubes), x


def _dead_contact(state: FitState) -> Candidate:
    """The tubes that start out dull, as lacking current and not paint. Between fins, their neighbours warm them."""
    dull = (state.problem.anchor == 0) & state.problem.visible & (state.x[:, Column.GAIN] < 0)
    problem, x = _as_current(state, dull, _DEAD_CONTACT_SHARE)
    if dull.any() and not dull.all():  # The fit has bent their h and flow to explain what their paint cannot.
        x[dull, : Column.LAYER] = np.median(x[~dull, : Column.LAYER], axis=0)
        x[dull, Column.SHARE] = _DEAD_CONTACT_SHARE * np.log(relative_sizes(state.problem.seen)[dull])
    problem = problem.freed(Column.COMMON)  # The other tubes take the current that these do not.
    return Candidate(problem.with_prior(Column.SHARE, _DEAD_CONTACT_SPREAD, dull), dull, RARE, x)


def _current(state: FitState) -> Candidate:
    """An odd gain as the tube's share of the current. With fins it matters, as only current warms the neighbours."""
    problem, gains = state.problem, state.x[:, Column.GAIN]
    odd = (np.abs(gains) > _ODD_GAIN) & (problem.anchor == 0) & problem.visible & problem.model.joined
    problem, x = _as_current(state, odd)
    return Candidate(problem, odd, np.where(gains > 0, *_CURRENT_PRIORS[::-1]), x)


def _own_share(state: FitState) -> Candidate:
    """Both the paint and the current of a tube are off."""
    ties = state.problem.ties
    tubes = suspects(state) & state.problem.model.joined & ~(ties[:, Column.GAIN] & ties[:, Column.SHARE]).astype(bool)
    problem = state.problem.freed(Column.GAIN, tubes).freed(Column.SHARE, tubes)
    return Candidate(problem, tubes, RARE, added=(Column.SHARE,))


def _dull_paint(seen: Projections, state: FitState) -> Candidate:
    """Very poor paint looks at first like a very well cooled tube. Start again from a tube like the others."""
    x, dull = repainted(seen, state.x, suspects(state) & (state.problem.ties[:, Column.GAIN] == Tie.OWN))
    return Candidate(state.problem, dull, UNUSUAL, x)


def _slow_lumps(state: FitState) -> Array:
    return ~effects.laminar_tubes(state) & (effects.laminar_prior(state) >= EVEN)


def _own_entrance(state: FitState) -> Candidate:
    tubes = suspects(state) & ~effects.laminar_tubes(state)
    return Candidate(state.problem.tied(Column.ENTRANCE, Tie.OWN, tubes), tubes, RARE, added=(Column.ENTRANCE,))


def _unsteady_inlet(seen: Projections, state: FitState) -> Candidate | None:
    if not seen.inlet or state.problem.ties[0, seen.inlet_columns].any():
        return None
    problem = replace(state.problem, model=with_inlet(state.problem.model, seen)).tied(seen.inlet_columns, Tie.SHARED)
    return Candidate(
        problem, everywhere(state), LIKELY, added=tuple(range(seen.inlet_columns.start, seen.inlet_columns.stop))
    )


def _shares(state: FitState) -> Candidate:
    """Paint scales a warm part's decay and the current does not, so here the two can be told apart in every tube."""
    tubes = state.problem.ties[:, Column.SHARE] == Tie.FIXED
    problem = state.problem.freed(Column.SHARE, tubes).with_prior(Column.SHARE, _USUAL_SHARE_SPREAD, tubes)
    return Candidate(problem, tubes, EVEN, added=(Column.SHARE,))


def _heavily_clamped(state: FitState) -> Array:
    return state.x[:, Column.TIGHT_MASS] + state.x[:, Column.CLAMP_MASS] > 0


def _worn_paint(state: FitState) -> Candidate:
    """One tube's paint fades far more along it than paint usually does."""
    tubes = suspects(state)
    problem = state.problem.freed(Column.FADE, tubes).with_prior(Column.FADE, _WORN_SPREAD, tubes)
    return Candidate(problem, tubes, UNUSUAL, added=(Column.FADE,))


def _bench_effects(seen: Projections, options: PeriodicSettings, state: FitState, adjacent: bool) -> list[Hypothesis]:
    """What a real bench does to all of its tubes."""
    known_offset, unsettled = options.clock_offset_s is not None, bool(seen.inlet and seen.inlet.unsettled)
    if state.problem.model.bank.boiling:  # A change of h along a boiling tube is what is looked for.
        return [_LAG] * known_offset
    return [
        *[_UNEVEN_CURRENT] * unsettled,
        *[_LAG] * (known_offset or seen.power.regime == "transient"),
        Hypothesis("unsteady_inlet", partial(_unsteady_inlet, seen)),
        _FADING,
        _SHADING,
        *[effects.CROSSTALK] * adjacent,
        *[_STAGGER] * (adjacent and not state.problem.model.whole),
        _CLAMPS,
        effects.FORCED_AIR,
        *[_PAINT_LAG] * (len(state.x) > 1),
    ]


_UNEVEN_CURRENT = Hypothesis("shares_of_current", _shares)
_LAG = Hypothesis("detector_lag", freeing(everywhere, EVEN, Column.LAG))
_PAINT_LAG = Hypothesis("uneven_paint_lag", freeing(everywhere, LIKELY, Column.PAINT_LAG))
_FADING = Hypothesis("fading_paint", freeing(everywhere, LIKELY, Column.FADE, Column.BOW))
_SHADING = Hypothesis("shading", freeing(everywhere, LIKELY, Column.SHADE_1, Column.SHADE_2, Column.SHADE_3))
_STAGGER = Hypothesis("turned_regions", freeing(everywhere, LIKELY, Column.STAGGER))
_CLAMPS = Hypothesis("clamps", freeing(everywhere, LIKELY, Column.TIGHT_MASS, Column.CLAMP_MASS, Column.CLAMP_HEAT))
_CLAMP_CONTACT = Hypothesis("clamp_contact", freeing(_heavily_clamped, EVEN, Column.CLAMP_LAG, Column.CLAMP_WIDTH))
_WORN_PAINT = Hypothesis("worn_paint", _worn_paint, per_tube=True)
_DEAD_CONTACT = Hypothesis("dead_contact", _dead_contact, budgeted=True)
"""It is judged on a rough fit, and only finds a better start. `_CURRENT` weighs the doubt."""
_ENTRANCE = Hypothesis("entrance", freeing(_slow_lumps, EVEN, Column.ENTRANCE))
_CURRENT = Hypothesis("uneven_current", _current, per_tube=True)
_COMMON_GAIN = Hypothesis("common_gain", freeing(everywhere, _COMMON_GAIN_PRIOR, Column.COMMON), budgeted=True)
"""A sharp edge or strong harmonics can tell the bank's gain from the clock offset after all."""
_OWN_SHARE = Hypothesis("paint_and_current", _own_share, per_tube=True)
_OWN_ENTRANCE = Hypothesis("own_entrance", _own_entrance, per_tube=True)
_TILT = Hypothesis("tilt_of_h", freeing(suspects, RARE, Column.TILT), per_tube=True)
