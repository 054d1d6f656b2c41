"""The flush method's hypotheses, and the order in which they are tried."""

from dataclasses import replace

import numpy as np

from ..bank import effects
from ..bank.effects import EVEN, SUSPECT, UNUSUAL, everywhere, freeing
from ..bank.fit import FitState, minimise
from ..bank.geometry import Bank
from ..bank.hypotheses import Candidate, Hypothesis, ModelChoice, consider, decide
from ..bank.parameters import Column, Tie
from ..bank.profiles import Profiles
from ..bank.warm_start import inherited
from ..bank.waveform import Waveform
from .observations import Fronts
from .start import FirstLook, capacity_rates, first_problem

_BLUNTNESS = 10.0
_ROUGH_STEPS, _ROUGH_ENOUGH = 15, 1.0
_SURELY_TURBULENT, _SURELY_LAMINAR = 6000, 1500
"""Reynolds numbers by the speed of the front, which is good to about a third."""
_LATE = 0.15  # time scales


def select_model(
    bank: Bank, profiles: Profiles, seen: Fronts, spline: Waveform, look: FirstLook, flow_model: str
) -> ModelChoice:
    """Fit the likelier model of the ports, the other too if there is doubt, and add what the data ask for."""

    def fitted(laminar: bool) -> ModelChoice:
        problem, x = first_problem(bank, profiles, seen.blunted(_BLUNTNESS), spline, look, np.array(laminar))
        rough = minimise(problem, x, most=_ROUGH_STEPS, enough=_ROUGH_ENOUGH * len(x))
        return _finished(rough, seen, profiles, flow_model == "auto")

    if flow_model != "auto":
        return fitted(flow_model == "laminar")
    reynolds = bank.reynolds(np.median(capacity_rates(bank, look)[~look.silent]))
    if reynolds is not None and reynolds > _SURELY_TURBULENT:
        return fitted(False)
    laminar = fitted(True)
    fits = np.median(laminar.state.excess) < SUSPECT and not laminar.state.problem.ties[:, Column.MIXING].any()
    if reynolds is not None and reynolds < _SURELY_LAMINAR and fits:
        return laminar
    prior = float(np.median(effects.laminar_prior(laminar.state)))
    return decide("laminar_ports", fitted(False), laminar, prior, everywhere(laminar.state))


def carried_on(
    bank: Bank, profiles: Profiles, seen: Fronts, spline: Waveform, look: FirstLook, earlier: FitState
) -> FitState | None:
    """An `earlier` fit's state on the present data. None if the step has since reached another tube."""
    problem, x = first_problem(bank, profiles, seen, spline, look, earlier.x[:, Column.LAMINAR])
    problem = problem.tied(slice(seen.inlet_columns.stop, None), Tie.SHARED)
    same = np.array_equal(problem.ties[:, Column.DELAY], earlier.problem.ties[:, Column.DELAY])
    if not (state := inherited(earlier, problem, x) if same else None):
        return None
    curved = seen.curved(seen.predict(state.x, state.field.outer))
    return FitState(replace(state.problem, seen=curved), state.x, field=state.field)


def _finished(rough: FitState, seen: Fronts, profiles: Profiles, ports_open: bool) -> ModelChoice:
    """A rough fit carried on with the data at their full weight, and with every hypothesis tried."""
    selection = consider(ModelChoice(rough), [_AT_REST])
    state, many = selection.state, len(rough.x) > 1
    problem = replace(
        state.problem,
        seen=seen.curved(seen.predict(state.x, state.field.outer)),
        model=state.problem.model.fed(state.x, state.field),
    )
    problem, smeared = (
        effects.with_fins_in_view(problem),
        (problem.ties[:, Column.SMEAR] > 0) & (profiles.pass_numbers == 0),
    )
    problem = problem.freed(Column.ASYMMETRY, smeared).freed(Column.TAIL, smeared)
    if not profiles.points:
        problem = problem.freed(Column.CLAMP_LAG).freed(Column.CLAMP_WIDTH)
    problem = problem.tied(slice(seen.inlet_columns.stop, None), Tie.SHARED)
    selection = selection.moved_to(effects.eased(FitState(problem, effects.layered(state), state.field)))
    common = [
        *[_CURVATURE] * (not profiles.points),
        *[effects.CROSSTALK] * profiles.adjacent,
        effects.MIXING,
        effects.WALL_CELL,
    ]
    return effects.settled(consider(selection, [*common, *[effects.OTHER_PORT] * (ports_open and many)]))


def _at_rest(state: FitState) -> Candidate:
    """Between fins a blocked tube warms late and all along at once, as a fast and wholly fouled one would."""
    x, scale_s = state.x, state.problem.model.drive.time_scale_s
    late = x[:, Column.DELAY] + x[:, Column.SMEAR]
    beside = np.pad(late, 1, "reflect")
    odd = (late - np.minimum(beside[:-2], beside[2:])) / scale_s > 3 * _LATE
    odd |= (x[:, Column.FOULING] > 1) | (x[:, Column.RATE] < np.median(x[:, Column.RATE]) - 1)
    tubes = odd & state.problem.visible & state.problem.model.joined
    return Candidate(state.problem, tubes, UNUSUAL, effects.resting(state, tubes))


_CURVATURE = Hypothesis("radiance_curvature", freeing(everywhere, EVEN, Column.CURVATURE))
_AT_REST = Hypothesis("fluid_at_rest", _at_rest, per_tube=True)
