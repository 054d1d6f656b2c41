"""The bank's equations in the Laplace domain, on cells along the tubes.

In each cell the wall's mean temperature θ exchanges heat with the cells beside it, with the fluid, which is marched
downstream, and through fins with the neighbouring tubes. Arrays are indexed [tube, cell, node].
"""

import numpy as np
from numba import njit

from ..inputs import Array

_PIVOT, _FROM_FLUID, _CARRY, _TO_FLUID, _OUTER, _OUTER_FLUID = range(6)
_MOST_SWEEPS = 400


@njit(cache=True, nogil=True, error_model="numpy")
def _over(z: complex) -> complex:
    scale = 1.0 / (z.real * z.real + z.imag * z.imag)
    return complex(z.real * scale, -z.imag * scale)


@njit(cache=True, nogil=True, error_model="numpy")
def _times(z: complex, factor: float) -> complex:
    return complex(z.real * factor, z.imag * factor)


@njit(cache=True, nogil=True, error_model="numpy")
def factorise(
    widths: Array, links: Array, film: Array, rate: Array, storage: Array, shunt: Array, inner: Array, outer: Array
) -> Array:
    """Eliminate each tube's cells from upstream to downstream. The factors serve for any heat source.

    `links` are conductances across the cells' edges, `film` is hP and `rate` ṁc. `storage` is the fluid's sC, and
    `shunt` the wall's with its losses. `inner` and `outer` are the resistances from θ to the wall's two faces.
    """
    tubes, cells = film.shape
    factors = np.empty((tubes, cells, inner.size, 6), np.complex128)
    for i in range(tubes):
        for j in range(cells):
            resistance, transit = 1.0 / film[i, j], widths[j] / rate[i]
            for n in range(inner.size):
                exchange = _over(resistance + inner[n])
                x = _times(exchange + storage[i, n], transit)
                # A Padé form of e^-x that goes to 0, as it must in a blocked tube.
                below = _over(1.0 + x * (2 / 3 + _times(x, 1 / 6)))
                remains = (1.0 + _times(x, 1 / 6)) * below * exchange
                follows = _times(exchange * (0.5 + _times(x, 1 / 6)) * below, transit)
                cooling = exchange * (1.0 - follows)
                pivot = _times(shunt[i, n] + cooling, widths[j]) + (links[j] + links[j + 1])
                inflow = 0j
                if j:
                    upstream = _times(factors[i, j - 1, n, _PIVOT], links[j])
                    inflow = factors[i, j - 1, n, _TO_FLUID] * upstream
                    pivot -= _times(upstream, links[j]) + _times(remains, widths[j]) * inflow
                carry = (1.0 - _times(x, 1 / 3)) * below
                factors[i, j, n, _PIVOT] = _over(pivot)
                factors[i, j, n, _FROM_FLUID] = _times(remains, widths[j])
                factors[i, j, n, _CARRY] = carry
                factors[i, j, n, _TO_FLUID] = carry * inflow + _times(remains, transit)
                factors[i, j, n, _OUTER] = 1.0 + outer[n] * (cooling - remains * inflow)
                factors[i, j, n, _OUTER_FLUID] = -outer[n] * remains
    return factors


@njit(cache=True, nogil=True, error_model="numpy")
def _solve_tube(factors: Array, links: Array, source: Array, mean: Array, outer: Array) -> None:
    cells, nodes = source.shape
    for n in range(nodes):
        outer[0, n] = 0.0
        mean[0, n] = source[0, n] * factors[0, n, _PIVOT]
    for j in range(1, cells):
        for n in range(nodes):
            fluid = factors[j - 1, n, _CARRY] * outer[j - 1, n] + factors[j - 1, n, _TO_FLUID] * mean[j - 1, n]
            outer[j, n] = fluid
            heat = source[j, n] + _times(mean[j - 1, n], links[j]) + factors[j, n, _FROM_FLUID] * fluid
            mean[j, n] = heat * factors[j, n, _PIVOT]
    for j in range(cells - 1, -1, -1):
        for n in range(nodes):
            if j < cells - 1:
                mean[j, n] += _times(factors[j, n, _PIVOT], links[j + 1]) * mean[j + 1, n]
            outer[j, n] = factors[j, n, _OUTER] * mean[j, n] + factors[j, n, _OUTER_FLUID] * outer[j, n]


@njit(cache=True, nogil=True, error_model="numpy")
def solve_apart(factors: Array, links: Array, source: Array) -> tuple[Array, Array]:
    """Mean and outer wall temperatures of tubes that each have their own heat source, in W a cell."""
    mean, outer = np.empty_like(source), np.empty_like(source)
    for i in range(len(source)):
        _solve_tube(factors[i], links, source[i], mean[i], outer[i])
    return mean, outer


@njit(cache=True, nogil=True, error_model="numpy")
def _relax(
    factors: Array, links: Array, mutual: Array, mean: Array, outer: Array, order: Array, own: Array, tolerance: float
) -> None:
    """Gauss-Seidel over tubes. `mean` has an empty tube at each end; `own` is what each would have with no fins."""
    cells, nodes = mutual.shape
    source, fresh = np.empty_like(mutual), np.empty_like(mutual)
    for _ in range(_MOST_SWEEPS):
        moved, size = 0.0, 0.0
        for i in order:
            for j in range(cells):
                for n in range(nodes):
                    source[j, n] = mutual[j, n] * (mean[i, j, n] + mean[i + 2, j, n])
            _solve_tube(factors[i], links, source, fresh, outer[i])
            for j in range(cells):
                for n in range(nodes):
                    value = fresh[j, n] + own[i, j, n]
                    step = value - mean[i + 1, j, n]
                    moved += step.real**2 + step.imag**2
                    size += value.real**2 + value.imag**2
                    mean[i + 1, j, n] = value
        if moved <= tolerance**2 * size:
            return


@njit(cache=True, nogil=True, error_model="numpy")
def solve_joined(factors: Array, links: Array, mutual: Array, source: Array, guess: Array) -> tuple[Array, Array]:
    """The same for tubes that pass `mutual` x θ to each neighbour, from a guess of the mean temperatures."""
    own, own_outer = solve_apart(factors, links, source)
    tubes, cells, nodes = source.shape
    mean, outer = np.zeros((tubes + 2, cells, nodes), np.complex128), np.empty_like(source)
    mean[1:-1] = guess
    _relax(factors, links, mutual, mean, outer, np.arange(tubes), own, 1e-7)
    return mean[1:-1], outer + own_outer


@njit(cache=True, nogil=True, error_model="numpy")
def spread(factors: Array, links: Array, mutual: Array, change: Array, reach: int) -> Array:
    """What fins add to the outer temperatures when one tube's θ changes by `change` while its neighbours are held.

    `result[k, reach + i - k]` is the effect on tube k of the change in tube i.
    """
    tubes, cells, nodes = change.shape
    result = np.zeros((tubes, 2 * reach + 1, cells, nodes), np.complex128)
    for i in range(tubes):
        first, last = max(i - reach, 0), min(i + reach + 1, tubes)
        own = np.zeros((last - first, cells, nodes), np.complex128)
        mean, outer = np.zeros((last - first + 2, cells, nodes), np.complex128), np.empty_like(own)
        own[i - first] = change[i]
        mean[i - first + 1] = change[i]
        order = np.empty(last - first, np.int64)
        for k in range(i + 1, last):
            order[k - i - 1] = k - first
        for k in range(first, i):
            order[last - 2 - k] = k - first
        order[-1] = i - first
        _relax(factors[first:last], links, mutual, mean, outer, order, own, 0.03)
        for k in range(first, last):
            result[k, reach + i - k] = outer[k - first]
    return result
