"""The forward model for planning: how warm a bank would get, and how well a fit would then know it."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ..bank.drives import joule_heating
from ..bank.geometry import Bank, BankView
from ..bank.model import BankModel
from ..bank.parameters import Column, blank
from ..bank.regions import RegionLayout
from ..bank.result import solvable
from ..inputs import Array, UnusableError
from ..lockin.series import BinnedSeries, Bins
from . import courses
from .analysis import uncertainty_of, with_uneven_gain
from .projecting import observe
from .selection import select_model
from .settings import PeriodicSettings
from .snapshot import TIME_BINS, bins_along, is_steady

_STEADY = np.array([1e-7 + 0j])  # 1/s: slow enough to stand for s = 0, at which the wall's terms are 0/0
_PLACES = 24
_FINNED_TUBES = 4
"""Enough to hold an outer and an inner tube."""


@dataclass(frozen=True)
class Healthy:
    """A tube's mean h in view, its ṁc in W/K (unused if it boils), and its a in h ∝ (1 + a/z)^(1/3).

    With no `h` its ports are laminar and clean, and their h follows from the flow.
    """

    h: float | None
    capacity_rate: float
    entrance_length: float = 0.0


def laminar_h(bank: Bank, view: BankView, capacity_rate: float) -> float:
    """The mean h in view of a tube with clean laminar ports."""
    layout = RegionLayout(view, bins_along(bank))
    model = BankModel(bank, joule_heating(view.shares), layout.edges, _STEADY, layout.covered)
    return float(np.median(model.mean_h(_parameters(model, Healthy(None, capacity_rate)))))


def steady_rise(bank: Bank, view: BankView, tube: Healthy) -> float:
    """The warmest place on a tube's outer wall under steady heating, in K per W of its own power."""
    return float(np.real(_whole_length(bank, view, tube, _STEADY)).max())


def greatest_rise(bank: Bank, view: BankView, tube: Healthy | None, times_s: Array, power_w: Array) -> float:
    """The greatest rise, in K, of a tube that takes this power and starts unheated. With no `tube`, nothing cools it.

    An uncooled wall is the worst that a stopped pump can bring: a tube that has run dry.
    """
    if tube is None:
        return float(np.trapezoid(power_w, times_s) / (bank.wall_capacity * bank.heated_length))
    log = _log(times_s, power_w)
    power = courses.transient(log, times_s[0], True, times_s[-1], None)
    outer = np.ascontiguousarray(_whole_length(bank, view, tube, power.nodes))
    return float(np.max(power.courses_at(log, 0.0) @ outer.view(np.float64).T))


def forecast(
    bank: Bank,
    view: BankView,
    options: PeriodicSettings,
    tube: Healthy,
    times_s: Array,
    power_w: Array,
    noise_k: float,
    seed: int | None = None,
) -> tuple[float, float | None]:
    """The relative standard uncertainties of h and flow that the estimator would report for a bank of such tubes.

    The camera has `noise_k` and takes frames at `times_s`. `power_w` is the whole bank's at those times, and should
    start unheated. An uncertainty that cannot be had is infinite, and a boiling fluid has none of flow.
    Noise lends some weight to false hypotheses, which widens the uncertainty. With a `seed` one draw does so here;
    without, the result is the least to be expected, and varies smoothly with the setting.
    """
    layout = RegionLayout(view, bins_along(bank))
    widths = [np.diff(region.columns if view.vertical else region.rows) for region in view.regions]
    pixels = np.abs(np.diff(layout.cuts)) * np.array(widths) * layout.covered
    options = replace(options, clock_offset_s=None if options.clock_offset_s is None else 0.0)
    try:
        power, log = _windowed(_log(times_s, power_w), options)
        model = BankModel(
            bank, joule_heating(view.shares), layout.edges, power.nodes, layout.covered, tube.capacity_rate or 1.0
        )
        series = BinnedSeries(2 * len(power.nodes), TIME_BINS, math.inf)
        series.add(log.times_s, power.courses_at(log, 0.0))
        bins = series.bins()
        outer = model.solve(_parameters(model, tube)).outer.view(np.float64)
        clean = bins.values @ outer.reshape(pixels.size, -1).T
        noise = noise_k / np.sqrt(bins.counts[:, None] * np.maximum(pixels.ravel(), 1))
        noisy = clean + noise * np.random.default_rng(seed or 0).standard_normal(clean.shape)
        seen = observe(power, replace(bins, values=np.where(pixels.ravel() > 0, noisy, np.nan)), pixels, 0.0)
        seen = with_uneven_gain(seen, bank, core=False)
        if seed is None:
            seen = replace(seen, values=outer @ seen.mixing(0.0, 0.0))
        with solvable():
            known = uncertainty_of(select_model(model, seen, options, len(pixels) > 1), seen, options.tolerances)
    except UnusableError:
        return math.inf, None if bank.boiling else math.inf
    h, rate = np.median(known.relative, axis=0).tolist()
    return h, None if bank.boiling else rate


def _log(times_s: Array, power_w: Array) -> Bins:
    zeros = np.zeros_like(times_s)
    return Bins(times_s, zeros, zeros + 1, zeros, power_w[:, None])


def _windowed(log: Bins, options: PeriodicSettings) -> tuple[courses.PowerCourses, Bins]:
    """The courses that the estimator would fit with, and the part of the log that its window holds."""
    frequency_hz, last_s = options.frequency_hz, log.times_s[-1]
    onset_s, seen = courses.switch_on(log, frequency_hz)
    if not frequency_hz or not is_steady(last_s - onset_s, frequency_hz, from_rest=seen):
        return courses.transient(log, onset_s, seen, last_s, frequency_hz), log
    first_s = max(onset_s, last_s - options.window_periods / frequency_hz)
    return courses.steady(log, onset_s, first_s, last_s, frequency_hz), log[log.times_s >= first_s]


def _parameters(model: BankModel, tube: Healthy) -> Array:
    x = blank(model.bank, len(model.covered))
    x[:, Column.H], x[:, Column.LAMINAR] = math.log(tube.h or 1.0), tube.h is None
    if not model.bank.boiling:
        middle = (model.edges[0] + model.edges[-1]) / 2
        x[:, Column.RATE] = math.log(tube.capacity_rate)
        x[:, Column.ENTRANCE] = tube.entrance_length / (tube.entrance_length + middle)
    return x


def _whole_length(bank: Bank, view: BankView, tube: Healthy, nodes: Array) -> Array:
    """The response from electrode to electrode, as [place, node]: with fins, of outer and of inner tubes."""
    edges = np.linspace(0, bank.heated_length, _PLACES + 1)
    in_view = (edges[1:] > view.starts_at) & (edges[:-1] < view.starts_at + view.length)
    tubes = min(len(view.regions), _FINNED_TUBES) if bank.fins else 1
    covered = np.tile(in_view, (tubes, 1))
    model = BankModel(bank, joule_heating(np.ones(tubes)), edges, nodes, covered, tube.capacity_rate or 1.0)
    return model.solve(_parameters(model, tube)).outer.reshape(-1, len(nodes))
