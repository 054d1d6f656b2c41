"""The bank's equations in the Laplace domain, by Gaussian elimination over cells along the tubes.

In each cell the wall's mean temperature θ exchanges heat with the cells beside it, with the fluid's modes, which are
marched downstream, and through fins with the neighbouring tubes. A lump is one mode.

Nodes are solved a batch at a time, as `Lanes`. A solution is an array of those, as [tube, batch, cell, 2]: θ, and the
heat flow into the fluid per metre.
"""

from typing import NamedTuple

import numpy as np

from ..inputs import Array
from ..kernel_cache import inner_kernel
from . import lanes
from .lanes import inverse, kernel, read, squared, write, zero

MEAN, FLUX = range(2)
_PIVOT, _FROM_FLUID, _TO_FLUID, _FLUX, _FLUX_FLUID, _CARRY, _WEIGHT, _FROM_WALL = range(8)
"""A cell's factors. The last three are repeated for each mode."""
_RATE, _COUPLING, _UNIFORM = range(3)
_MOST_SWEEPS = 400
_SPREAD_TOLERANCE = 0.03
_NO_TUBES = np.empty((0, 1, 1, 2, 2 * lanes.WIDTH))


class Fluids(NamedTuple):
    """Each tube's fluid, per metre of tube and in SI units.

    `counts` is its number of modes, 1 for a lump, and `kinds` its row of `modes` and `rim`. `modes`, as [kind, 3, mode,
    node], are those of `ReducedPort.modes`; a lump's only rate is its sC. `rim` is that of `ReducedPort`. `resistance`,
    as [tube, cell], lies between the wall and the fluid: a lump's film, or a laminar port's fouling.
    """

    counts: Array
    kinds: Array
    modes: Array
    rim: Array
    capacity_rates: Array
    resistance: Array


class Metal(NamedTuple):
    """The walls, fins and clamps, in cells of these `widths`, with the conductances `links` across their edges.

    Per metre and kelvin, a tube stores and loses `shunt[tube, node]`, and gets `mutual[node]` from each neighbour. A
    clamp takes `clamps[tube, cell]` x `grip[node]`. `inner` is the resistance from θ to the wetted face. `turned` marks
    the tubes that flow against the first: their cells are in their own order, so the cells must then be symmetric.
    """

    widths: Array
    links: Array
    shunt: Array
    mutual: Array
    clamps: Array
    grip: Array
    inner: Array
    turned: Array


class Sources(NamedTuple):
    """A cell is heated by `watts[tube, node]` x `shares[tube, cell]`, and the fluid enters at `inlet[tube, node]`."""

    watts: Array
    shares: Array
    inlet: Array


class Binning(NamedTuple):
    """A bin is the sum of `weights[bin, cell]` over the cells from `spans[bin, 0]` to before `spans[bin, 1]`.

    What is summed is `parts[MEAN, node]` x θ + `parts[FLUX, node]` x the heat flow.
    """

    weights: Array
    spans: Array
    parts: Array


class Equations:
    """The equations of a bank. The first solution eliminates the cells, and later ones only substitute.

    Unless `kept`, the factors never leave the processor's cache, which is faster for a single solution.
    """

    def __init__(self, fluids: Fluids, metal: Metal, kept: bool = True) -> None:
        self.fluids, self.metal, self._kept, self._eliminated = fluids, metal, kept, False
        (tubes, cells), (modes, nodes) = fluids.resistance.shape, fluids.modes.shape[2:]
        self._shape = tubes, -(-nodes // lanes.WIDTH), cells, 2
        self._factors = lanes.empty(tubes * self._shape[1] if kept else 1, cells, _CARRY + 3 * modes)

    def apart(self, sources: Sources, beside: Array | None = None) -> tuple[Array, Array]:
        """The solution between neighbours that are at 0 or as in `beside`, and the mixed outflow as [tube, node]."""
        solution, outflow = lanes.empty(*self._shape), np.empty_like(sources.inlet)
        held, fresh = _NO_TUBES if beside is None else beside, not self._eliminated
        _apart(self.fluids, self.metal, self._factors, fresh, sources, held, self._scratch(), solution, outflow)
        self._eliminated = self._kept
        return solution, outflow

    def joined(self, own: Array, guess: Array, tolerance: float) -> Array:
        """The solution of tubes that pass heat to each other, to a relative change of `tolerance`.

        `own` is that from `apart`, and `guess` is where the iteration starts.
        """
        solution = lanes.empty(*self._shape)
        solution[:] = guess
        _relax(self.fluids.counts, self.metal, self._factors, own, -1, tolerance, self._scratch(), solution)
        return solution

    def spread(self, change: Array, reach: int) -> Array:
        """What fins make of a `change` in each tube alone, found while its neighbours were held.

        Row `k x (2 reach + 1) + reach + i - k` of the result is the effect on tube k of the change in tube i.
        """
        solutions = lanes.empty(len(change) * (2 * reach + 1), *self._shape[1:])
        solutions[:] = 0.0
        solutions[reach :: 2 * reach + 1] = change
        counts, scratch = self.fluids.counts, self._scratch()
        _relax(counts, self.metal, self._factors, change, reach, _SPREAD_TOLERANCE, scratch, solutions)
        return solutions

    def _scratch(self) -> Array:
        """Room for one batch of a solution, followed by the amplitudes of its modes."""
        return lanes.empty(self._shape[2] + self.fluids.modes.shape[2], 2)


def binned(solution: Array, binning: Binning) -> Array:
    """A solution's bins, as [tube, bin, node]."""
    bins = np.empty((len(solution), len(binning.spans), binning.parts.shape[1]), complex)
    _bin(solution, binning.weights, binning.spans, binning.parts, bins)
    return bins


@inner_kernel
def _eliminate(fluids: Fluids, metal: Metal, i: int, batch: int, factors: Array, block: int, work: Array) -> None:
    """Eliminate one tube's cells from upstream to downstream."""
    cells, count, kind, links = metal.widths.shape[0], fluids.counts[i], fluids.kinds[i], metal.links
    inner, shunt, grip = read(metal.inner, (batch,)), read(metal.shunt, (i, batch)), read(metal.grip, (batch,))
    # How each mode's amplitude, on entering a cell, depends on that cell's own θ by conduction upstream.
    for m in range(count):
        write(work, (cells + m, 0), zero())
    ahead = zero()
    for j in range(cells):
        width = metal.widths[j]
        transit, series, exchange = width / fluids.capacity_rates[i], inner + fluids.resistance[i, j], zero()
        if count == 1:
            series, exchange = exchange, inverse(series)
        admittance, inflow = exchange + fluids.rim[kind], zero()
        for m in range(count):
            coupling = read(fluids.modes, (kind, _COUPLING, m, batch)) + exchange
            x = (read(fluids.modes, (kind, _RATE, m, batch)) + exchange) * transit
            # A Padé form of e^-x that goes to 0, as it must in a blocked tube.
            sixth = x * (1 / 6)
            below = inverse(1.0 + x * (2 / 3 + sixth))
            coupled = below * coupling
            weight = (1.0 + sixth) * coupled
            write(factors, (block, j, _CARRY + 3 * m), (1.0 - x * (1 / 3)) * below)
            write(factors, (block, j, _WEIGHT + 3 * m), weight)
            admittance = admittance - coupling * (0.5 + sixth) * coupled * transit
            inflow = inflow + weight * read(work, (cells + m, 0))
        through = inverse(1.0 + series * admittance)
        flux = through * (admittance - inflow)
        stored = (shunt + flux) * width + grip * metal.clamps[i, j]
        pivot = inverse(stored + (links[j] + links[j + 1]) - ahead * links[j])
        write(factors, (block, j, _PIVOT), pivot)
        write(factors, (block, j, _FROM_FLUID), through * width)
        write(factors, (block, j, _TO_FLUID), series * through * transit)
        write(factors, (block, j, _FLUX), flux)
        write(factors, (block, j, _FLUX_FLUID), through)
        face, ahead = (1.0 - series * flux) * transit, pivot * links[j + 1]
        for m in range(count):
            carry, weight = read(factors, (block, j, _CARRY + 3 * m)), read(factors, (block, j, _WEIGHT + 3 * m))
            from_wall = carry * read(work, (cells + m, 0)) + weight * face
            write(factors, (block, j, _FROM_WALL + 3 * m), from_wall)
            write(work, (cells + m, 0), from_wall * ahead)


@inner_kernel
def _substitute(factors: Array, block: int, count: int, links: Array, work: Array) -> None:
    """Turn `work` from each cell's heating and the modes at the inlet into the solution and the modes at the outlet."""
    cells, mean = factors.shape[1], zero()
    for j in range(cells):
        inflow = zero()
        for m in range(count):
            inflow = inflow + read(factors, (block, j, _WEIGHT + 3 * m)) * read(work, (cells + m, 0))
        heat = read(work, (j, MEAN)) + mean * links[j] + read(factors, (block, j, _FROM_FLUID)) * inflow
        mean, returned = heat * read(factors, (block, j, _PIVOT)), read(factors, (block, j, _TO_FLUID)) * inflow
        write(work, (j, MEAN), mean)
        write(work, (j, FLUX), inflow)
        for m in range(count):
            mode = read(factors, (block, j, _CARRY + 3 * m)) * read(work, (cells + m, 0))
            mode = mode + read(factors, (block, j, _WEIGHT + 3 * m)) * returned
            write(work, (cells + m, 0), mode + read(factors, (block, j, _FROM_WALL + 3 * m)) * mean)
    for back in range(cells):
        j = cells - 1 - back
        mean = read(work, (j, MEAN)) + read(factors, (block, j, _PIVOT)) * links[j + 1] * mean
        from_fluid = read(factors, (block, j, _FLUX_FLUID)) * read(work, (j, FLUX))
        write(work, (j, MEAN), mean)
        write(work, (j, FLUX), read(factors, (block, j, _FLUX)) * mean - from_fluid)


@inner_kernel
def _add_neighbour(metal: Metal, solution: Array, row: int, batch: int, opposed: bool, work: Array) -> None:
    """Add to the heating in `work` what comes through fins from the tube in one row of a solution."""
    cells, mutual = metal.widths.shape[0], read(metal.mutual, (batch,))
    for j in range(cells):
        beyond = read(solution, (row, batch, cells - 1 - j if opposed else j, MEAN))
        write(work, (j, MEAN), read(work, (j, MEAN)) + mutual * metal.widths[j] * beyond)


@kernel
def _apart(
    fluids: Fluids,
    metal: Metal,
    factors: Array,
    fresh: bool,
    sources: Sources,
    held: Array,
    work: Array,
    solution: Array,
    outflow: Array,
) -> None:
    tubes, batches, cells = solution.shape[0], solution.shape[1], solution.shape[2]
    for i in range(tubes):
        for batch in range(batches):
            block, count, kind = (i * batches + batch) % factors.shape[0], fluids.counts[i], fluids.kinds[i]
            if fresh:
                _eliminate(fluids, metal, i, batch, factors, block, work)
            watts, inlet = read(sources.watts, (i, batch)), read(sources.inlet, (i, batch))
            for j in range(cells):
                write(work, (j, MEAN), watts * sources.shares[i, j])
            for k in range(i - 1, i + 2, 2):
                if 0 <= k < held.shape[0]:
                    _add_neighbour(metal, held, k, batch, metal.turned[k] != metal.turned[i], work)
            for m in range(count):
                write(work, (cells + m, 0), read(fluids.modes, (kind, _UNIFORM, m, batch)) * inlet)
            _substitute(factors, block, count, metal.links, work)
            for j in range(cells):
                write(solution, (i, batch, j, MEAN), read(work, (j, MEAN)))
                write(solution, (i, batch, j, FLUX), read(work, (j, FLUX)))
            mixed = zero()
            for m in range(count):
                mixed = mixed + read(fluids.modes, (kind, _UNIFORM, m, batch)) * read(work, (cells + m, 0))
            write(outflow, (i, batch), mixed)


@kernel
def _relax(
    counts: Array, metal: Metal, factors: Array, own: Array, reach: int, tolerance: float, work: Array, solution: Array
) -> None:
    """Gauss-Seidel over tubes: for each source as `Equations.spread` says, or with a `reach` of -1 for all at once."""
    tubes, batches, cells = own.shape[0], own.shape[1], own.shape[2]
    together = reach < 0
    for number in range(batches if together else batches * tubes):
        source, batch = (-1, number) if together else (number % tubes, number // tubes)
        first = 0 if together or source < reach else source - reach
        last = tubes if together or source + reach >= tubes else source + reach + 1
        stride, offset = (1, 0) if together else (2 * reach, reach + source)
        for _ in range(_MOST_SWEEPS):
            moved, size = 0.0, 0.0
            for turn in range(last - first):
                # Outwards from the source on one side and then on the other, and the source last.
                i = source + 1 + turn
                if i >= last:
                    i = source if turn == last - first - 1 else last - 2 - turn
                for j in range(cells):
                    write(work, (j, MEAN), zero())
                for k in range(i - 1, i + 2, 2):
                    if first <= k < last:
                        opposed = metal.turned[k] != metal.turned[i]
                        _add_neighbour(metal, solution, k * stride + offset, batch, opposed, work)
                for m in range(counts[i]):
                    write(work, (cells + m, 0), zero())
                _substitute(factors, i * batches + batch, counts[i], metal.links, work)
                row = i * stride + offset
                for j in range(cells):
                    mean, flux = read(work, (j, MEAN)), read(work, (j, FLUX))
                    if together or i == source:
                        mean, flux = mean + read(own, (i, batch, j, MEAN)), flux + read(own, (i, batch, j, FLUX))
                    moved += squared(mean - read(solution, (row, batch, j, MEAN)))
                    size += squared(mean)
                    write(solution, (row, batch, j, MEAN), mean)
                    write(solution, (row, batch, j, FLUX), flux)
            if not moved > tolerance * tolerance * size:
                break


@kernel
def _bin(solution: Array, weights: Array, spans: Array, parts: Array, bins: Array) -> None:
    for i in range(solution.shape[0]):
        for batch in range(solution.shape[1]):
            of_mean, of_flux = read(parts, (MEAN, batch)), read(parts, (FLUX, batch))
            for b in range(spans.shape[0]):
                mean, flux = zero(), zero()
                for j in range(spans[b, 0], spans[b, 1]):
                    mean = mean + read(solution, (i, batch, j, MEAN)) * weights[b, j]
                    flux = flux + read(solution, (i, batch, j, FLUX)) * weights[b, j]
                write(bins, (i, b, batch), of_mean * mean + of_flux * flux)
