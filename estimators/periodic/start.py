"""Where the fit starts, and its bounds and prior. The fit has false minima, so the start is found by a search."""

import math

import numpy as np

from ..inputs import Array
from .bank import Bank, PeriodicSettings
from .fit import FIXED, OWN, SHARED, Problem
from .model import WATER_CAPACITY, Column, Model
from .observations import Observations

BOILING_RATE = 1e9
"""W/K: so much that the fluid does not warm."""
_H_RANGE = (1.0, 2e6)
_RATE_RANGE = (1e-4, 1e5)  # of the rate that carries off the tube's own heat capacity in 10 s
_TRANSFER_UNITS = np.array([0.2, 0.6, 2.0])  # h A / ṁc
_DULL = 0.75  # of the median response
LONGEST_LEAD_S = 1.0


def rate_scale(bank: Bank) -> float:
    """The ṁc, in W/K, around which the flow is searched for."""
    return bank.wall.volumetric_capacity * bank.section.metal_area * bank.heated_length / 10


def blank(bank: Bank, tubes: int, columns: int = len(Column)) -> Array:
    """Parameters of plain tubes, but for h and the rate."""
    x = np.zeros((tubes, columns))
    x[:, Column.FILL] = bank.fluid.density * bank.fluid.heat_capacity / WATER_CAPACITY if bank.fluid else 0.7
    x[:, Column.RATE] = math.log(BOILING_RATE)
    return x


def search(model: Model, seen: Observations, x: Array) -> Array:
    """Each tube's best h and rate on a grid, with its gain kept near 1.

    The grid keeps to flows that show as a slope along the tube. Far from them χ² is flat, and a fit would stay there.
    """
    bank = model.bank
    hs, units = np.geomspace(15, 1e5, 34), _TRANSFER_UNITS[: 1 if bank.boiling else None]
    trials = np.repeat(x[:1], len(hs) * len(units), axis=0)
    trials[:, Column.H] = np.log(np.repeat(hs, len(units)))
    if not bank.boiling:
        trials[:, Column.RATE] = np.log(np.outer(hs * bank.wetted_area, 1 / units)).ravel()
    outer = Model(bank, model.edges, model.nodes, np.ones(len(trials)), alike=True).solve(trials).outer
    shapes = outer.view(np.float64) @ seen.mixing(x[0, Column.OFFSET], x[0, Column.LEAD])
    weights, values = seen.weights**2, seen.values / model.shares[:, None, None]
    cross = (values * weights[..., None]).reshape(len(x), -1) @ shapes.reshape(len(trials), -1).T
    own = weights @ np.sum(shapes**2, axis=-1).T + 1e-300
    total = np.sum(weights * np.sum(values**2, axis=-1), axis=1, keepdims=True) + 1e-300
    gain = np.maximum(cross / own, 1e-6)
    best = np.argmin(1 - gain * cross / total + 0.02 * np.log(gain) ** 2, axis=1)
    found = x.copy()
    found[:, : Column.RATE + 1] = trials[best, : Column.RATE + 1]
    unseen = ~seen.weights.any(axis=1)
    found[unseen] = np.median(found[~unseen], axis=0)
    return found


def repainted(seen: Observations, x: Array, tubes: Array) -> tuple[Array, Array]:
    """Parameters in which the weakly responding among `tubes` are ordinary but for their paint, and which they are."""
    usable = np.count_nonzero(seen.weights, axis=1)
    sizes = np.sum(np.linalg.norm(seen.values, axis=-1) * (seen.weights > 0), axis=1) / np.maximum(usable, 1)
    sizes /= np.median(sizes[usable > 0])
    dull, x = tubes & (usable > 0) & (sizes < _DULL), x.copy()
    x[dull, : Column.RATE + 1] = np.median(x[~dull, : Column.RATE + 1], axis=0)
    x[dull, Column.GAIN], x[dull, Column.SHARE] = np.log(sizes[dull]), 0.0
    return x, dull


def first_problem(model: Model, seen: Observations, options: PeriodicSettings) -> tuple[Problem, Array]:
    """The plainest problem that the rig allows, and its start."""
    bank, drive, tubes = model.bank, seen.drive, len(model.shares)
    columns = len(Column) + (seen.values.shape[-1] if seen.flicker else 0)
    x = blank(bank, tubes, columns)
    x[:, Column.OFFSET] = seen.offset_s
    x[:, Column.PLACE] = model.edges.mean()
    x = search(model, seen, x)
    visible = np.count_nonzero(seen.weights, axis=1) > 0
    # Between fins, a dull tube taken for a cold one would chill its neighbours and spoil every fit.
    x, dull = repainted(seen, x, visible & model.joined)
    anchor = (visible & ~dull) / np.sum(visible & ~dull)
    period_s = 1 / drive.frequency_hz if drive.regime == "steady" and drive.frequency_hz else 8.0
    clock_known = options.clock_offset_s is not None
    rates = (math.log(BOILING_RATE),) * 2 if bank.boiling else np.log(rate_scale(bank) * np.array(_RATE_RANGE))
    view = model.edges[-1] - model.edges[0]
    lead_s = min(drive.opening_s, LONGEST_LEAD_S) or LONGEST_LEAD_S
    table = {  # the tie, the prior's spread, the bounds and the longest step
        Column.H: (OWN, 5.0, *np.log(_H_RANGE), 0.7),
        Column.RATE: (FIXED if bank.boiling else OWN, 10.0, *rates, 1.0),
        Column.ENTRANCE: (FIXED, 1.0, 0.0, 0.995, 0.3),
        Column.SHARE: (FIXED, 0.3, -6.0, 2.0, 0.5),
        Column.DROP: (FIXED, 3.0, -7.0, 7.0, 0.7),
        Column.PLACE: (FIXED, view, model.edges[0], model.edges[-1], view / 20),
        Column.TILT: (FIXED, 2.0, -4.0, 4.0, 0.5),
        Column.GAIN: (OWN, options.gain_spread, -6.0, 6.0, 0.4),
        Column.FILL: (FIXED if bank.fluid or bank.boiling else SHARED, 0.5, 0.0, 1.1, 0.4),
        Column.COMMON: (SHARED if clock_known else FIXED, 0.5, -4.0, 4.0, 0.4),
        Column.OFFSET: (
            FIXED if clock_known and not drive.edge_s else SHARED,
            (drive.edge_s or 1.0) if clock_known else period_s / 4,
            *(seen.offset_s + period_s * np.array([-0.3, 0.3])),
            period_s / 25,
        ),
        Column.LEAD: (SHARED if drive.opening_w else FIXED, lead_s, -min(2 * lead_s, 0.2), 2 * lead_s, 0.3),
    }
    rows = [table[column] for column in Column] + [(SHARED, seen.flicker, -np.inf, np.inf, np.inf)] * (
        columns - len(Column)
    )
    ties, spread, low, high, stride = np.array(rows).T
    ties, spread = np.tile(ties.astype(int), (tubes, 1)), np.tile(spread, (tubes, 1))
    # A tube that cannot be seen still passes heat to its neighbours; it is taken to be much like the others.
    spread[~visible, : Column.RATE + 1] = 0.5
    if drive.began_unseen and not clock_known:
        spread[:, Column.OFFSET] = 0.2
    centre = x.copy()
    centre[:, Column.GAIN] = 0.0
    centre[:, Column.OFFSET] = options.clock_offset_s or 0.0
    return Problem(model, seen, ties, centre, spread, anchor, low, high, stride), x
