"""The steady heat transfer coefficient of a laminar port, from its cells."""

import functools
from dataclasses import replace

import numpy as np
from scipy.optimize import brentq

from ...stream.calibration import Array
from .design import Design, Tube
from .ports import Port

_DISTANCES = np.geomspace(1e-8, 10.0, 250)
"""Values of z / (D Re Pr), from within the cells at the wall to far past the thermal entrance."""
_SPREAD_OUT = (np.arange(200) + 0.5) / 200
_LEAST_FACTOR = 1e-6
"""A factor of 0 on h would need an infinite resistance."""


def laminar_tube(design: Design, tube: Tube, factor: float = 1.0) -> Tube:
    """A clean laminar tube with its h, or with `factor` times that: fouled if it is under 1, and mixed if over."""
    clean = _local_h(design, tube.flow, tube.mixing)
    h = max(factor, _LEAST_FACTOR) * _mean(clean)
    if factor < 1:
        fouling = brentq(lambda r: _mean(1 / (1 / clean + r)) - h, 0.0, 1 / h, xtol=1e-15)
        return replace(tube, h=h, fouling=fouling)
    if factor > 1:
        # h goes as the conductivity to a power from 2/3, at the entrance, to 1.
        most = tube.mixing * (2 * factor) ** 2
        mixing = brentq(lambda m: _mean(_local_h(design, tube.flow, m)) - h, tube.mixing, most)
        return replace(tube, h=h, mixing=mixing)
    return replace(tube, h=h)


def _local_h(design: Design, flow: float, mixing: float) -> Array:
    """h at places in the view that crowd towards its start, as h has no bound at z = 0."""
    port, (start, stop) = design.port, design.view
    assert port is not None
    conductivity, diameter = design.fluid_conductivity * mixing, port.hydraulic_diameter
    graetz_length = flow * design.fluid_heat_capacity * diameter**2 / (conductivity * port.areas.sum())
    z = start + (stop - start) * _SPREAD_OUT**3
    distances = z / graetz_length if flow else np.full_like(z, np.inf)
    return np.interp(np.log(distances), np.log(_DISTANCES), _nusselt(port)) * conductivity / diameter


def _mean(values: Array) -> float:
    return float(values @ _SPREAD_OUT**2 / (_SPREAD_OUT @ _SPREAD_OUT))


@functools.lru_cache(maxsize=8)
def _nusselt(port: Port) -> Array:
    """The local Nusselt number at `_DISTANCES`, marched downstream under even heating by backward differences."""
    diameter = port.hydraulic_diameter
    rates = port.shares * port.areas.sum() / diameter**2
    # The wall has one temperature round the port: that at which a unit of heat per metre enters the fluid.
    entering = port.rim / port.rim.sum()
    conduction = port.conduction - np.outer(port.rim, entering)
    now = before = np.zeros(len(rates))
    steps, found = np.diff(_DISTANCES, prepend=0.0), []
    for step, ratio in zip(steps, np.append(0.0, steps[1:] / steps[:-1]), strict=True):
        stored = rates / step * ((1 + ratio) * now - ratio**2 / (1 + ratio) * before)
        matrix = conduction + np.diag(rates / step * (1 + 2 * ratio) / (1 + ratio))
        before, now = now, np.linalg.solve(matrix, stored + entering)
        wall_above_bulk = 1 / port.rim.sum() + (entering - port.shares) @ now
        found.append(diameter / port.perimeter / wall_above_bulk)
    return np.array(found)
