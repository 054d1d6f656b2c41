"""What lies behind a fit, for the eye: measured against fitted, h along each tube, and the maps."""

from functools import cached_property

import numpy as np

from ..bank.fit import FitState
from ..bank.parameters import Column
from ..bank.profiles import Canvas
from ..bank.regions import RegionLayout
from ..inputs import Array
from ..lockin.maps import LockInWindow
from .observations import Projections

_CORRECTION = (-4.0, 0.8)
"""Bounds on the share by which a place may be cooler than the fit: its h stays within a factor of 5 of the fit's."""


class Curves:
    """Worked out on demand. Arrays are [tube, bin] or [tube, time], NaN where nothing was seen."""

    def __init__(self, state: FitState, seen: Projections, canvas: Canvas, lock_in: LockInWindow) -> None:
        self._state, self._seen, self._canvas, self._lock_in = state, seen, canvas, lock_in
        self._walls, self._shape = seen.predict(state.x, state.field.outer), lock_in.shape
        self._blank = np.where(self._seen.weights > 0, 1.0, np.nan)
        edges = state.problem.model.edges
        self.positions = (edges[1:] + edges[:-1]) / 2

    def along(self) -> tuple[Array, Array]:
        """The rms of the wall's response to the heating in each bin, in kelvin: measured and fitted."""
        scale = self._blank / np.sqrt(self._seen.bins.counts.sum())
        return np.linalg.norm(self._seen.values, axis=-1) * scale, np.linalg.norm(self._walls.fitted, axis=-1) * scale

    def in_time(self) -> tuple[Array, Array, Array]:
        """Times from the window's start, and each tube's mean temperature above its lowest: measured and fitted."""
        seen, x = self._seen, self._state.x
        root = np.sqrt(seen.bins.counts)
        values = seen.bins.values.reshape(len(root), *seen.weights.shape)
        courses = seen.power.courses_at(seen.bins, x[0, Column.OFFSET], x[0, Column.LEAD])
        mixing = courses.T
        if seen.inlet and len(self._state.problem.model.nodes) > len(seen.power.nodes):
            mixing = np.vstack([mixing, seen.inlet.spline.histories(seen.bins, x[0, seen.inlet_columns])])
        model = self._walls.components(self._state.field.outer, mixing).transpose(2, 0, 1)
        used = np.isfinite(values) & (seen.weights > 0)
        with np.errstate(invalid="ignore"):
            left = np.where(used, values - model, 0).sum(axis=2) / used.sum(axis=2)
            fitted = np.sum(model * (seen.weights > 0), axis=2) / np.count_nonzero(seen.weights, axis=1)
        filled = np.where(
            np.isfinite(left), left, np.nan_to_num(left).sum(axis=0) / np.isfinite(left).sum(axis=0).clip(1)
        )
        left -= seen.nuisance @ (seen.nuisance.T @ (filled * root[:, None])) / root[:, None]
        fitted -= fitted.min(axis=0)
        return seen.bins.times_s - seen.bins.times_s[0], (fitted + left).T, fitted.T

    @cached_property
    def _by_h(self) -> Array:
        """The field's derivative by log h. A laminar port's h changes by its fouling."""
        state, laminar = self._state, self._state.x[:, Column.LAMINAR, None, None] > 0
        slopes = state.problem.model.slopes(state.x, state.field, [Column.H, Column.FOULING], far=False)
        by_h, by_fouling = (each[:, 0] for each in slopes)
        if not laminar.any():
            return by_h
        model = state.problem.model
        per_fouling = (
            -model.h_along(state.x, model.edges) * np.exp(state.x[:, Column.FOULING, None]) / model.developed_h
        )
        return np.where(laminar, by_fouling / per_fouling[..., None], by_h)

    def h_fitted(self) -> Array:
        """The fitted model's h in each bin."""
        model = self._state.problem.model
        return model.h_along(self._state.x, model.edges) * self._blank

    @cached_property
    def h_local(self) -> Array:
        """h in each bin from its own temperature, with the fluid's as fitted. Conduction along the wall blurs it."""
        by_h = self._walls.components(self._by_h)
        cooler = np.sum(by_h * (self._seen.values - self._walls.fitted), axis=-1) / (np.sum(by_h**2, axis=-1) + 1e-300)
        return self.h_fitted() / (1 - np.clip(cooler, *_CORRECTION))

    def maps(self) -> dict[str, Array]:
        """h, and in the steady state the lock-in's maps and the amplitude of the flux into the fluid.

        Before the steady state h is the same across a tube, and the flux is that of the last frame.
        """
        state, power = self._state, self._seen.power
        model, offset_s = state.problem.model, state.x[0, Column.OFFSET]
        flux = np.ascontiguousarray(model.flux(state.field)[..., : len(power.nodes)])
        nothing = np.full(self._shape, np.nan, np.float32)
        h, amplitude, lag = self._painted(self.h_local), nothing, nothing
        if power.regime == "transient":
            now = power.courses_at(self._seen.bins[-1:], offset_s, state.x[0, Column.LEAD])[0]
            q = self._painted(flux.view(np.float64) @ now * self._blank)
            return {"h_w_m2k": h, "q_w_m2": q, "amplitude_k": amplitude, "phase_lag_rad": lag}
        node = 1  # the lowest harmonic that the power holds
        omega = power.nodes[node].imag
        found = self._lock_in.lowest_harmonic()
        q = self._painted(np.abs(flux[..., node]) * power.amplitude_w * self._blank)
        if found.problem is None and found.power_amplitude_w:
            # The lag is against the power as it truly was, not as the meter's clock had it.
            amplitude = found.amplitude_k
            lag = (found.phase_lag_rad + np.float32(omega * offset_s + np.pi)) % np.float32(2 * np.pi) - np.float32(
                np.pi
            )
            response = amplitude * np.exp(-1j * lag) / found.power_amplitude_w
            h = h / (1 - np.clip(self._across(response, self._by_h[..., node] * self._walls.gain), *_CORRECTION))
        return {"h_w_m2k": h, "q_w_m2": q, "amplitude_k": amplitude, "phase_lag_rad": lag}

    def _painted(self, values: Array) -> Array:
        return self._canvas.painted(values, self._shape)

    def _across(self, response: Array, by_h: Array) -> Array:
        """How much cooler each pixel is than its line across the tube, in terms of h. NaN for stuck pixels."""
        if not isinstance(layout := self._canvas, RegionLayout):
            return np.zeros(self._shape, np.float32)
        cooler = np.full(self._shape, np.nan, np.float32)
        for tube, slopes in enumerate(by_h):
            pixels, places = layout.lines(response, tube)
            good = np.abs(pixels) > 1e-3 * np.fmax.reduce(np.abs(pixels), axis=1, keepdims=True)
            mean = np.where(good, pixels, 0).sum(axis=1, keepdims=True) / good.sum(axis=1, keepdims=True).clip(1)
            slope = np.interp(places, self.positions, slopes)[:, None]
            layout.lines(cooler, tube)[0][:] = np.where(good, ((pixels - mean) / slope).real, np.nan)
        return cooler
