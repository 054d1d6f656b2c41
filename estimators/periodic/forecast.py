"""The forward model for planning: what a bank would show, and how well a fit would then know it."""

import math
from dataclasses import replace

import numpy as np

from ..inputs import Array
from ..lockin.power import UnusableError
from ..lockin.series import Bins, Series
from . import drive as drives
from .bank import Bank, Options, View
from .choice import choose
from .estimator import BINS, BOILING_BINS, STEADY_PERIODS
from .model import Column, Model
from .observations import observe
from .profiles import Profiler
from .start import blank
from .uncertainty import assess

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


def forecast(
    bank: Bank,
    view: View,
    options: Options,
    h: float,
    capacity_rate: float,
    times_s: Array,
    power_w: Array,
    noise_k: float,
) -> tuple[float, float]:
    """The relative standard uncertainties of h and flow that the estimator would report for a healthy bank.

    The camera has `noise_k` and takes frames at `times_s`. `power_w` is the whole bank's at those times, and should
    start unheated. An uncertainty that cannot be had is infinite.
    """
    zeros = np.zeros_like(times_s)
    log = Bins(times_s, zeros, zeros + 1, zeros, power_w[:, None])
    profiler = Profiler(view, BOILING_BINS if bank.boiling else BINS)
    widths = [np.diff(region.columns if view.vertical else region.rows) for region in view.regions]
    pixels = np.abs(np.diff(profiler.cuts)) * np.array(widths) * profiler.covered
    x = blank(bank, len(pixels))
    x[:, Column.H] = np.log(h)
    if not bank.boiling:
        x[:, Column.RATE] = np.log(max(capacity_rate, 1e-9))
    try:
        onset_s, seen = drives.switch_on(log, options.frequency_hz)
        if options.frequency_hz and (times_s[-1] - onset_s) * options.frequency_hz >= STEADY_PERIODS:
            first_s = max(onset_s, times_s[-1] - options.window_periods / options.frequency_hz)
            drive, log = (
                drives.steady(log, onset_s, first_s, times_s[-1], options.frequency_hz),
                log[times_s >= first_s],
            )
        else:
            drive = drives.transient(log, onset_s, seen, times_s[-1], options.frequency_hz)
        model = Model(bank, profiler.edges, drive.nodes, view.shares, profiler.covered)
        series = Series(drive.courses.shape[1], 400, math.inf)
        series.add(log.times_s, drive.courses_at(log, 0.0))
        bins = series.bins()
        clean = bins.values @ model.solve(x).outer.view(np.float64).reshape(pixels.size, -1).T
        noise = noise_k / np.sqrt(bins.counts[:, None] * np.maximum(pixels.ravel(), 1))
        noisy = clean + noise * np.random.default_rng(0).standard_normal(clean.shape)
        observed = observe(drive, replace(bins, values=np.where(pixels.ravel() > 0, noisy, np.nan)), pixels, 0.0)
    except UnusableError:
        return math.inf, math.inf
    options = replace(options, clock_offset_s=None if options.clock_offset_s is None else 0.0)
    h_std, rate_std = np.median(assess(choose(model, observed, options), options.tolerances).relative, axis=0).tolist()
    return h_std, math.inf if bank.boiling else rate_std
