"""Choosing the step, frame rate and time of a flush, by forecasting what its estimator would report."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...estimators.bank.regions import RegionLayout
from ...estimators.flush.forecast import Flushed, forecast, time_needed
from ...estimators.flush.snapshot import FlushSettings
from ...stream.errors import InputError
from ..methods.bank.scene import WATER
from ..methods.bank.scene_tubes import passes_of
from ..methods.bank.wiring import regions_view_of
from ..rig import Rig
from ..rig.fluids import fluid_of
from .expectation import MOST_TUBES, Expectation, bank_of, nose_weight
from .search import bisected

STEPS_K = (1.0, 2.0, 3.0, 5.0, 8.0, 12.0, 20.0)
H_FACTOR = 3.0
"""A flush gives h only through the wall's lag, so h need only be within this many times the precision."""
_BINS = 20
_LEAST_FRAMES, _USUAL_WINDOW_S = 24, 20.0
_HANN_WIDTH = 2 / 3  # of the pitch: the pixels that average noise as well as a core's window does
_LEAST_OF_PASS = 3


@dataclass(frozen=True)
class Flush:
    """A step of the inlet's temperature, warm or cold, and the time from the valve's opening.

    Precisions are relative standard uncertainties. `viscosity_change` is the fraction by which a warm step changes it.
    """

    step_k: float
    frame_rate_hz: float
    time_s: float
    h_precision: float
    flow_precision: float
    met: bool
    viscosity_change: float | None

    @property
    def worst(self) -> float:
        """The uncertainty that is held against the precision. Without h, a flow is still worth having."""
        return max(self.flow_precision, min(self.h_precision, 1.0) / H_FACTOR)


def plan_flush(rig: Rig, expected: Expectation, precision: float) -> Flush | None:
    """The smallest step that gives the precision, at the camera's frame rate or, if that does as well, at half.

    The time lets the front run through every pass and be gone for one more transit, and holds `_LEAST_FRAMES`.
    The precision is that of the worst pass.
    """
    if expected.flow_kg_s is None:
        return None
    bank, tubes = bank_of(rig, "flush"), _tubes(rig, expected)
    options = FlushSettings(flow_model="laminar" if expected.laminar else "lumped")
    time_s = math.ceil(2 * max(time_needed(bank, tubes), _LEAST_FRAMES / expected.frame_rate_hz)) / 2

    def tried(step_k: float, rate_hz: float = expected.frame_rate_hz) -> Flush:
        h, flow = forecast(
            bank=bank,
            options=options,
            tubes=tubes,
            step_k=step_k,
            time_s=time_s,
            rate_hz=rate_hz,
            noise_k=expected.surface_noise_k,
        )
        met = max(flow, h / H_FACTOR) <= precision
        return Flush(
            step_k=step_k,
            frame_rate_hz=rate_hz,
            time_s=time_s,
            h_precision=h,
            flow_precision=flow,
            met=met,
            viscosity_change=_viscosity_change(rig, step_k),
        )

    found, half_hz = bisected(STEPS_K, tried), expected.frame_rate_hz / 2
    if found and found.met and half_hz * time_s >= _LEAST_FRAMES and (slower := tried(found.step_k, half_hz)).met:
        return slower
    return found


def flush_warnings(rig: Rig, flush: Flush | None, precision: float) -> Iterator[str]:
    """What stands between a flush rig and its plan."""
    cure = "A faster or quieter camera, more pixels or paint may help."
    if flush is None:
        yield f"No step gives a measurement. {cure}"
        return
    if not flush.met:
        wanted = f"{precision:.1%} of flow and {H_FACTOR * precision:.1%} of h"
        yield f"No step gives {wanted}; this one comes nearest. {cure}"
    if rig.limits.any and flush.time_s + (rig.valve.delay_s if rig.valve else 0.0) > rig.limits.time_limit_s:
        yield f"A part needs {flush.time_s:g} s after the step: raise time_limit_s under [limits]."
    if flush.time_s > (getattr(rig.method, "window_s", None) or _USUAL_WINDOW_S):
        yield f"The fit would end before the front has passed: raise window_s under [method] to {flush.time_s:g}."


def _tubes(rig: Rig, expected: Expectation) -> Flushed:
    """The rig's tubes, or a few of each pass that stand for them."""
    view, counts = regions_view_of(rig), np.array(passes_of(rig))
    kept = np.minimum(counts, max(MOST_TUBES // len(counts), _LEAST_OF_PASS))
    passes, layout = np.repeat(np.arange(len(counts)), kept), RegionLayout(view, _BINS)
    if rig.core and rig.fins:
        widths = np.full((len(passes), 1), _HANN_WIDTH * rig.core.pitch_mm / 1e3 / view.pixel_size)
    else:
        widths = np.array([np.diff(r.columns if view.vertical else r.rows) for r in view.regions[: len(passes)]])
    pixels = np.abs(np.diff(layout.cuts)) * widths * (1 if rig.core else layout.covered[: len(passes)])
    rate = (expected.flow_kg_s or 0.0) * (fluid_of(rig.required.fluid) or WATER).heat_capacity
    h = None if expected.laminar else expected.h_w_m2k
    rates, fin_share = rate * counts[0] / counts[passes], 1 - nose_weight(rig)
    return Flushed(h, rates, passes, layout.edges, pixels, fin_share=fin_share, core=bool(rig.core))


def _viscosity_change(rig: Rig, step_k: float) -> float | None:
    """None unless the viscosity is looked up, and is known at both temperatures."""
    table = rig.required.fluid
    if table.viscosity_pa_s or table.temperature_c is None:
        return None
    try:
        cold, warm = fluid_of(table), fluid_of(table.model_copy(update={"temperature_c": table.temperature_c + step_k}))
    except InputError:
        return None
    return warm.viscosity / cold.viscosity - 1 if cold and warm else None
