"""Where the periodic fit starts, and its bounds and prior. It has false minima, so the start is found on a grid."""

import math
from dataclasses import replace

import numpy as np

from ..bank.drives import BankDrive
from ..bank.fit import FitState
from ..bank.model import BankModel
from ..bank.parameters import PARAMETERS, Column, Parameter, Tie, blank, flicker_row
from ..bank.problem import Observations, Problem, plain_problem
from ..inputs import Array
from .inlet import Inlet
from .observations import Projections
from .projecting import TRANSIENT_TIME_SCALE_S
from .settings import PeriodicSettings

LONGEST_LEAD_S = 1.0
_GRID_H = np.geomspace(15, 1e5, 34)
_GRID_TRANSFER_UNITS = np.array([0.2, 0.6, 2.0])  # h A / ṁc
_LAMINAR_TRANSFER_UNITS = np.geomspace(0.03, 8.0, 12)  # with the developed h
_GRID_FOULING = np.array([0.03, 0.3, 0.7, 1.3, 2.2])
_GAIN_PENALTY = 0.02
_USUAL_APPROACH = 0.03  # m
_DULL = 0.75  # of the median response
_UNSEEN_ONSET_S = 0.2
"""The prior of the clock offset where only the fit can place the switch-on."""
_TUBE_COLUMNS = np.array([Column.H, Column.RATE, Column.FOULING])


def first_problem(
    model: BankModel, seen: Projections, options: PeriodicSettings, laminar: Array | bool
) -> tuple[Problem, Array]:
    """The plainest problem that the rig allows, with these tubes' ports `laminar`, and its start."""
    power, visible = seen.power, np.asarray(seen.weights.any(axis=1))
    flicker = [flicker_row(seen.flicker)] * (seen.values.shape[-1] if seen.flicker else 0)
    rises = _rises(seen.inlet) if seen.inlet else []
    x = blank(model.bank, len(visible), len(Column) + len(rises) + len(flicker))
    unsettled = bool(seen.inlet and seen.inlet.unsettled)
    model = with_inlet(model, seen) if unsettled else model
    x[:, Column.OFFSET], x[:, Column.PLACE], x[:, Column.LAMINAR] = seen.offset_s, 0.5, laminar
    if unsettled and model.passes is None:
        x[:, Column.APPROACH] = math.log(_USUAL_APPROACH / model.approach)
    for kind in np.unique(x[:, Column.LAMINAR]):
        alike = x[:, Column.LAMINAR] == kind
        x[np.ix_(alike, _TUBE_COLUMNS)] = _grid_search(model, seen, x[alike][0])[alike]
    # Between fins, a dull tube taken for a cold one would chill its neighbours and spoil every fit.
    x, dull = repainted(seen, x, visible & model.joined)
    if model.passes is not None:  # The grid knows nothing of what feeds a later pass.
        later, counts = model.passes > 0, np.bincount(model.passes)
        x[np.ix_(later, _TUBE_COLUMNS)] = np.median(x[np.ix_(~later, _TUBE_COLUMNS)], axis=0)
        x[:, Column.RATE] += np.log(counts[0] / counts[model.passes])
        model = model.fed_throughout(x)
    problem = plain_problem(model, seen, x, 1.0, _own_rows(seen, options), [*rises, *flicker]).freed(Column.GAIN)
    if model.passes is not None:
        problem = problem.freed(Column.DELAY, model.passes > 0).freed(Column.TAIL, model.passes > 0)
    if unsettled:
        problem = problem.tied(seen.inlet_columns, Tie.SHARED)
        x = _with_best_inlet(problem, x, seen.inlet_columns)
        # The decay of a warm part is a flush, which feels all that lies upstream.
        problem = problem.freed(Column.TIGHT_MASS).freed(Column.CLAMP_MASS).freed(Column.CLAMP_HEAT)
        problem = problem.freed(Column.SHADE_1).freed(Column.SHADE_2).freed(Column.SHADE_3)
        problem = problem.freed(Column.APPROACH) if model.passes is None else problem
    if options.clock_offset_s is not None:
        problem = problem.freed(Column.COMMON)
    if options.clock_offset_s is None or power.edge_s:
        problem = problem.freed(Column.OFFSET)
    if power.opening_w:
        problem = problem.freed(Column.LEAD)
    centre = x.copy()
    centre[:, seen.inlet_columns] = 0.0
    centre[:, Column.GAIN], centre[:, Column.OFFSET] = 0.0, options.clock_offset_s or 0.0
    return replace(problem, centre=centre, anchor=(visible & ~dull) / np.sum(visible & ~dull)), x


def _rises(inlet: Inlet) -> list[Parameter]:
    """The rows of the table of parameters for the inlet's waveform."""
    lows, highs = np.where(inlet.signs > 0, 0.0, -math.inf), np.where(inlet.signs < 0, 0.0, math.inf)
    return [
        Parameter("a rise of the inlet's temperature", "K", Tie.FIXED, *figures, math.inf)
        for figures in zip(lows.tolist(), highs.tolist(), inlet.spreads.tolist(), strict=True)
    ]


def with_inlet(model: BankModel, seen: Projections) -> BankModel:
    """The model with further nodes, at which the inlet's temperature drives it."""
    assert seen.inlet
    nodes = np.concatenate([model.nodes, seen.inlet.spline.nodes])
    heated = np.arange(len(nodes)) < len(model.nodes)
    fed = np.broadcast_to(model.drive.kelvins, (len(model.covered), len(model.nodes)))
    kelvins = np.column_stack([fed, np.ones((len(fed), len(seen.inlet.spline.nodes)))])
    return replace(model, nodes=nodes, drive=replace(model.drive, watts=model.drive.watts * heated, kelvins=kelvins))


def _with_best_inlet(problem: Problem, x: Array, columns: slice) -> Array:
    """The parameters with the inlet's waveform that suits the others best. It enters linearly."""
    state = FitState(problem.tied(slice(None), Tie.FIXED).tied(columns, Tie.SHARED), x)
    return x + state.linearised(np.ones(len(x))).step


def relative_sizes(seen: Observations) -> Array:
    """Each tube's response against the median tube's, or 0 where it was not seen."""
    usable = np.count_nonzero(seen.weights, axis=1)
    sizes = np.sum(np.linalg.norm(seen.values, axis=-1) * (seen.weights > 0), axis=1) / np.maximum(usable, 1)
    return sizes / np.median(sizes[usable > 0])


def repainted(seen: Projections, x: Array, tubes: Array) -> tuple[Array, Array]:
    """Parameters in which the weakly responding among `tubes` are ordinary but for their paint, and which they are."""
    sizes, x = relative_sizes(seen), x.copy()
    dull = tubes & (sizes > 0) & (sizes < _DULL)
    x[np.ix_(dull, _TUBE_COLUMNS)] = np.median(x[np.ix_(~dull, _TUBE_COLUMNS)], axis=0)
    x[dull, Column.GAIN], x[dull, Column.SHARE] = np.log(sizes[dull]), 0.0
    return x, dull


def _own_rows(seen: Projections, options: PeriodicSettings) -> dict[Column, Parameter]:
    """The rows of the table of parameters that depend on the rig and on the power's log."""
    power, offset, lead = seen.power, PARAMETERS[Column.OFFSET], PARAMETERS[Column.LEAD]
    scale_s, lead_s = power.period_s or TRANSIENT_TIME_SCALE_S, min(power.opening_s, LONGEST_LEAD_S) or LONGEST_LEAD_S
    prior_s = _UNSEEN_ONSET_S if power.began_unseen else offset.prior * scale_s
    low_s, high_s = seen.offset_s + offset.low * scale_s, seen.offset_s + offset.high * scale_s
    if options.clock_offset_s is not None:
        prior_s = power.edge_s or prior_s
    return {
        Column.GAIN: replace(PARAMETERS[Column.GAIN], prior=options.gain_spread),
        Column.OFFSET: replace(offset, unit="s", low=low_s, high=high_s, prior=prior_s, stride=offset.stride * scale_s),
        Column.LEAD: replace(lead, low=max(-2 * lead_s, lead.low), high=2 * lead_s, prior=lead_s),
    }


def _grid(model: BankModel, row: Array) -> Array:
    """Copies of a tube's parameters with flows that show as a slope along it. Far from those χ² is flat."""
    area = model.bank.wetted_area
    if row[Column.LAMINAR]:
        fouling, units = (each.ravel() for each in np.meshgrid(_GRID_FOULING, _LAMINAR_TRANSFER_UNITS))
        hs = np.full(len(units), model.developed_h)
    else:
        grids = np.meshgrid(_GRID_H, _GRID_TRANSFER_UNITS[: 1 if model.bank.boiling else None])
        (hs, units), fouling = (each.ravel() for each in grids), 0.0
    trials = np.tile(row, (len(hs), 1))
    trials[:, Column.H], trials[:, Column.FOULING] = np.log(hs), fouling
    if not model.bank.boiling:
        trials[:, Column.RATE] = np.log(hs * area / units)
    return trials


def _grid_search(model: BankModel, seen: Projections, row: Array) -> Array:
    """Each tube's best `_TUBE_COLUMNS` on the grid, with its gain kept near 1."""
    trials = _grid(model, row)
    everywhere = np.ones((len(trials), model.covered.shape[1]), bool)
    shares, heated = model.drive.watts[:, 0], 2 * len(seen.power.nodes)
    drive = BankDrive(model.drive.watts[:1] / shares[0], model.drive.kelvins[:1], electrodes=True)
    outer = (
        replace(model, drive=drive, covered=everywhere, alike=True, passes=None).solve(trials).outer.view(np.float64)
    )
    shapes = outer[..., :heated] @ seen.mixing(row[Column.OFFSET], row[Column.LEAD])
    weights, values = seen.weights**2, seen.values / shares[:, None, None]
    if outer.shape[-1] > heated:
        # Each tube may have an inlet of its own here, and all its usable bins weigh alike.
        inlets = (outer[:, None, :, heated:] @ seen.inlet_courses).reshape(len(trials), len(seen.inlet_courses), -1)
        inlets = np.linalg.qr(inlets.transpose(0, 2, 1))[0]
        flat = shapes.reshape(len(trials), -1, 1)
        shapes = (flat - inlets @ (inlets.transpose(0, 2, 1) @ flat)).reshape(shapes.shape)
        weights = (weights > 0) * 1.0
        by_inlet = np.sum(((values * weights[..., None]).reshape(len(values), -1) @ inlets) ** 2, axis=-1).T
    else:
        by_inlet = 0.0
    cross = (values * weights[..., None]).reshape(len(values), -1) @ shapes.reshape(len(trials), -1).T
    own = weights @ np.sum(shapes**2, axis=-1).T + 1e-300
    total = np.sum(weights * np.sum(values**2, axis=-1), axis=1, keepdims=True) + 1e-300
    gain = np.maximum(cross / own, 1e-6)
    left = (total - by_inlet - gain * cross) / np.min(total - by_inlet + 1e-300, axis=1, keepdims=True)
    found = trials[np.argmin(left + _GAIN_PENALTY * np.log(gain) ** 2, axis=1)][:, _TUBE_COLUMNS]
    unseen = ~seen.weights.any(axis=1)
    found[unseen] = np.median(found[~unseen], axis=0)
    return found
