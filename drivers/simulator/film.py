"""The steady heat transfer coefficient of a laminar port, from its cells."""

import functools
from dataclasses import replace

import numpy as np
from scipy.linalg import eigh
from scipy.optimize import brentq

from ...stream.calibration import Array
from .design import Design, Tube
from .ports import Port

_SPREAD_OUT = (np.arange(200) + 0.5) / 200
_LEAST_FACTOR = 1e-6
"""A factor of 0 on h would need an infinite resistance."""


def laminar_tube(design: Design, tube: Tube, factor: float = 1.0) -> Tube:
    """A clean laminar tube with its h, or with `factor` times that: fouled if it is under 1, and mixed if over."""
    h = max(factor, _LEAST_FACTOR) * _mean_h(design, tube)
    if factor < 1:
        fouling = brentq(lambda r: h / _mean_h(design, replace(tube, fouling=r)) - 1, 0.0, 1 / h, xtol=1e-8 / h)
        return replace(tube, h=h, fouling=fouling)
    if factor > 1:
        # h goes as the conductivity to a power from 2/3, at the entrance, to 1.
        most = tube.mixing * (2 * factor) ** 2
        mixing = brentq(lambda m: _mean_h(design, replace(tube, mixing=m)) - h, tube.mixing, most)
        return replace(tube, h=h, mixing=mixing)
    return replace(tube, h=h)


def _mean_h(design: Design, tube: Tube) -> float:
    """The mean of the local h over the view, from places that crowd towards its start, as h has no bound at z = 0."""
    port, (start, stop) = design.port, design.view_of(tube)
    assert port is not None
    conductivity = design.fluid_conductivity * tube.mixing
    at_entrance, decays, weights = _graetz_series(port, conductivity * tube.fouling)
    z, rate = start + (stop - start) * _SPREAD_OUT**3, tube.flow * design.fluid_heat_capacity
    grown = -np.expm1(-np.outer(z * conductivity / rate, decays)) if rate else np.ones((len(z), len(decays)))
    local = conductivity / port.perimeter / (at_entrance + grown @ weights)
    return float(np.average(local, weights=_SPREAD_OUT**2))


@functools.lru_cache(maxsize=8)
def _graetz_series(port: Port, deposit: float) -> tuple[float, Array, Array]:
    """The wall's rise over the bulk under a unit of heat per metre and of conductivity, as a sum over eigenmodes.

    It is the first value at the entrance, and grows by each weight as 1 - exp(-decay z k / ṁ c).
    """
    rim = port.rim(deposit)
    # The wall has one temperature round the port: that at which a unit of heat per metre enters the fluid.
    entering = rim / rim.sum()
    decays, modes = eigh(port.inner + np.diag(rim) - np.outer(rim, entering), np.diag(port.shares))
    # The first mode is the even rise of the bulk.
    return 1 / rim.sum(), decays[1:], (entering @ modes[:, 1:]) ** 2 / decays[1:]
