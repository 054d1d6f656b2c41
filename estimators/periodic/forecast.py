"""The forward model for planning: what a bank would show, and how well a fit would then know it."""

import numpy as np

from ..inputs import Array
from .bank import Bank
from .model import Column, Model
from .start import blank

_STEADY = 1e-7  # 1/s: slow enough to stand for s = 0, at which the wall's terms are 0/0


def response(bank: Bank, h: float, capacity_rate: float, frequency_hz: float, edges: Array) -> Array:
    """The outer wall's complex amplitude, in K per W of one tube's power, between `edges` along the tube.

    Edges are in m from the upstream electrode. A frequency of 0 gives the steady rise. `capacity_rate` is ṁc in W/K,
    and is not used for a boiling fluid. With fins, the tube lies between others like it.
    """
    x = blank(bank, 1)
    x[:, Column.H] = np.log(h)
    if not bank.boiling:
        x[:, Column.RATE] = np.log(max(capacity_rate, 1e-9))
    node = np.array([2j * np.pi * frequency_hz or _STEADY + 0j])
    return Model(bank, np.asarray(edges, float), node, np.ones(1), alike=True).solve(x).outer[0, :, 0]
