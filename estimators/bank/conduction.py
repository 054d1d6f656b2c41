"""The bank's equations in the Laplace domain, by Gaussian elimination over cells along the tubes.

In each cell the wall's mean temperature θ exchanges heat with the cells beside it, with the fluid's modes, which are
marched downstream, and through fins with the neighbouring tubes. A lump is one mode. Fields are [tube, cell, node].
"""

from typing import NamedTuple

import numpy as np

from ..inputs import Array
from ..kernel_cache import njit

_PIVOT, _FROM_FLUID, _TO_FLUID, _FLUX, _FLUX_FLUID, _MODES = range(6)
_CARRY, _WEIGHT, _FROM_WALL = range(3)
_MOST_SWEEPS = 400
_SLOPE_TOLERANCE = 0.03
_kernel = njit(cache=True, nogil=True, error_model="numpy", fastmath={"contract", "reassoc"})


class Fluids(NamedTuple):
    """Each tube's fluid, per metre of tube and in SI units.

    `counts` is its number of modes, 1 for a lump. `rates` and `couplings` are λ and b of `ReducedPort.modes`, as
    [tube, mode, node]; a lump's only rate is its sC. `rim` is that of `ReducedPort`. `resistance`, as [tube, cell],
    lies between the wall and the fluid: a lump's film, or a laminar port's fouling.
    """

    counts: Array
    capacity_rates: Array
    rates: Array
    couplings: Array
    rim: Array
    resistance: Array


class Factors(NamedTuple):
    """The eliminated equations, which serve for any drive.

    `links` are the conductances across the cells' edges. `turned` marks the tubes that flow against the first: their
    cells are in their own order, so the cells must then be symmetric.
    """

    values: Array
    counts: Array
    links: Array
    turned: Array


@_kernel
def _over(z: complex) -> complex:
    scale = 1.0 / (z.real * z.real + z.imag * z.imag)
    return complex(z.real * scale, -z.imag * scale)


@_kernel
def _times(z: complex, factor: float) -> complex:
    return complex(z.real * factor, z.imag * factor)


@_kernel
def factorise(widths: Array, links: Array, fluids: Fluids, shunt: Array, inner: Array) -> Array:
    """Eliminate each tube's cells from upstream to downstream, which gives the values of `Factors`.

    `shunt` is each cell's sC with its losses, and `inner` the resistance from θ to the wetted face.
    """
    tubes, cells = fluids.resistance.shape
    nodes, most = inner.size, fluids.counts.max()
    factors = np.empty((tubes, cells, _MODES + 3 * most, nodes), np.complex128)
    # How each mode's amplitude, on entering a cell, depends on that cell's own θ by conduction upstream.
    entering = np.empty((most, nodes), np.complex128)
    series, admittance, inflow, exchange, face, ahead = np.empty((6, nodes), np.complex128)
    for i in range(tubes):
        count = fluids.counts[i]
        entering[:] = 0.0
        ahead[:] = 0.0
        for j in range(cells):
            cell, transit = factors[i, j], widths[j] / fluids.capacity_rates[i]
            for n in range(nodes):
                resistance = fluids.resistance[i, j] + inner[n]
                exchange[n] = _over(resistance) if count == 1 else 0j
                series[n] = 0j if count == 1 else resistance
                admittance[n], inflow[n] = exchange[n] + fluids.rim[i], 0j
            for m in range(count):
                carry, weight = cell[_MODES + 3 * m + _CARRY], cell[_MODES + 3 * m + _WEIGHT]
                rates, couplings, entered = fluids.rates[i, m], fluids.couplings[i, m], entering[m]
                for n in range(nodes):
                    coupling, x = couplings[n] + exchange[n], _times(rates[n] + exchange[n], transit)
                    # A Padé form of e^-x that goes to 0, as it must in a blocked tube.
                    below = _over(1.0 + x * (2 / 3 + _times(x, 1 / 6)))
                    carry[n] = (1.0 - _times(x, 1 / 3)) * below
                    below *= coupling
                    weight[n] = (1.0 + _times(x, 1 / 6)) * below
                    admittance[n] -= _times(coupling * (0.5 + _times(x, 1 / 6)) * below, transit)
                    inflow[n] += weight[n] * entered[n]
            for n in range(nodes):
                through = _over(1.0 + series[n] * admittance[n])
                flux = through * (admittance[n] - inflow[n])
                pivot = _over(
                    shunt[i, j, n] + _times(flux, widths[j]) + (links[j] + links[j + 1]) - links[j] * ahead[n]
                )
                cell[_PIVOT, n], cell[_FLUX, n], cell[_FLUX_FLUID, n] = pivot, flux, through
                cell[_FROM_FLUID, n] = _times(through, widths[j])
                cell[_TO_FLUID, n] = _times(series[n] * through, transit)
                face[n], ahead[n] = _times(1.0 - series[n] * flux, transit), _times(pivot, links[j + 1])
            for m in range(count):
                carry, weight = cell[_MODES + 3 * m + _CARRY], cell[_MODES + 3 * m + _WEIGHT]
                from_wall, entered = cell[_MODES + 3 * m + _FROM_WALL], entering[m]
                for n in range(nodes):
                    from_wall[n] = carry[n] * entered[n] + weight[n] * face[n]
                    entered[n] = from_wall[n] * ahead[n]
    return factors


@_kernel
def _solve_tube(factors: Array, count: int, links: Array, heat: Array, modes: Array, mean: Array, flux: Array) -> None:
    """Substitution for one tube. `modes` are the amplitudes at its inlet, and are overwritten."""
    cells, nodes = heat.shape
    for j in range(cells):
        cell, inflow, now, before = factors[j], flux[j], mean[j], mean[j - 1]
        inflow[:] = 0.0
        for m in range(count):
            weight, mode = cell[_MODES + 3 * m + _WEIGHT], modes[m]
            for n in range(nodes):
                inflow[n] += weight[n] * mode[n]
        for n in range(nodes):
            conducted = _times(before[n], links[j]) if j else 0j
            now[n] = (heat[j, n] + conducted + cell[_FROM_FLUID, n] * inflow[n]) * cell[_PIVOT, n]
        for m in range(count):
            carry, weight = cell[_MODES + 3 * m + _CARRY], cell[_MODES + 3 * m + _WEIGHT]
            from_wall, mode, to_fluid = cell[_MODES + 3 * m + _FROM_WALL], modes[m], cell[_TO_FLUID]
            for n in range(nodes):
                mode[n] = carry[n] * mode[n] + weight[n] * (to_fluid[n] * inflow[n]) + from_wall[n] * now[n]
    for j in range(cells - 1, -1, -1):
        for n in range(nodes):
            if j < cells - 1:
                mean[j, n] += _times(factors[j, _PIVOT, n], links[j + 1]) * mean[j + 1, n]
            flux[j, n] = factors[j, _FLUX, n] * mean[j, n] - factors[j, _FLUX_FLUID, n] * flux[j, n]


@_kernel
def solve_apart(factors: Factors, heat: Array, inlet: Array) -> tuple[Array, Array, Array]:
    """θ, the heat flow into the fluid per metre, and the modes' amplitudes at the outlet.

    `heat` is in W a cell, and `inlet` holds the amplitudes at z = 0.
    """
    mean, flux, modes = np.empty_like(heat), np.empty_like(heat), inlet.copy()
    for i in range(len(heat)):
        _solve_tube(factors.values[i], factors.counts[i], factors.links, heat[i], modes[i], mean[i], flux[i])
    return mean, flux, modes


@_kernel
def _relax(
    factors: Factors, mutual: Array, mean: Array, flux: Array, order: Array, own: Array, tolerance: float
) -> None:
    """Gauss-Seidel over tubes. `mean` has an empty tube at each end; `own` is what each would have with no fins."""
    (cells, nodes), turned = mutual.shape, factors.turned
    heat, fresh = np.empty_like(mutual), np.empty_like(mutual)
    modes = np.empty((factors.counts.max(), nodes), np.complex128)
    for _ in range(_MOST_SWEEPS):
        moved, size = 0.0, 0.0
        for i in order:
            for j in range(cells):
                before = mean[i, j if turned[max(i - 1, 0)] == turned[i] else cells - 1 - j]
                after = mean[i + 2, j if turned[min(i + 1, len(turned) - 1)] == turned[i] else cells - 1 - j]
                for n in range(nodes):
                    heat[j, n] = mutual[j, n] * (before[n] + after[n])
            modes[:] = 0.0
            _solve_tube(factors.values[i], int(factors.counts[i]), factors.links, heat, modes, fresh, flux[i])
            for j in range(cells):
                for n in range(nodes):
                    value = fresh[j, n] + own[i, j, n]
                    step = value - mean[i + 1, j, n]
                    moved += step.real**2 + step.imag**2
                    size += value.real**2 + value.imag**2
                    mean[i + 1, j, n] = value
        if not moved > tolerance**2 * size:
            return


@_kernel
def solve_joined(factors: Factors, mutual: Array, own: Array, guess: Array, tolerance: float) -> tuple[Array, Array]:
    """θ of tubes that pass `mutual` x θ to each neighbour, and what that adds to the heat flow into the fluid.

    `own` is θ from `solve_apart`, and `guess` is where the iteration starts. It ends at a relative change
    of `tolerance`.
    """
    tubes, cells, nodes = own.shape
    mean, flux = np.zeros((tubes + 2, cells, nodes), np.complex128), np.empty_like(own)
    mean[1:-1] = guess
    _relax(factors, mutual, mean, flux, np.arange(tubes), own, tolerance)
    return mean[1:-1], flux


@_kernel
def spread(factors: Factors, mutual: Array, outer: Array, change: Array, reach: int) -> Array:
    """What fins add to the outer temperatures when one tube's θ changes by `change` while its neighbours are held.

    `result[k, reach + i - k]` is the effect on tube k of the change in tube i. The outer face is at θ + `outer` x the
    heat flow into the fluid.
    """
    tubes, cells, nodes = change.shape
    result = np.zeros((tubes, 2 * reach + 1, cells, nodes), np.complex128)
    for i in range(tubes):
        first, last = max(i - reach, 0), min(i + reach + 1, tubes)
        own = np.zeros((last - first, cells, nodes), np.complex128)
        mean, flux = np.zeros((last - first + 2, cells, nodes), np.complex128), np.empty_like(own)
        own[i - first] = change[i]
        mean[i - first + 1] = change[i]
        order = np.empty(last - first, np.int64)
        for k in range(i + 1, last):
            order[k - i - 1] = k - first
        for k in range(first, i):
            order[last - 2 - k] = k - first
        order[-1] = i - first
        near = Factors(
            factors.values[first:last], factors.counts[first:last], factors.links, factors.turned[first:last]
        )
        _relax(near, mutual, mean, flux, order, own, _SLOPE_TOLERANCE)
        for k in range(last - first):
            for j in range(cells):
                for n in range(nodes):
                    added = mean[k + 1, j, n] - own[k, j, n] + outer[n] * flux[k, j, n]
                    result[first + k, reach + i - first - k, j, n] = added
    return result
