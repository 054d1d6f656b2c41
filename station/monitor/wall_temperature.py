"""The part's hottest spot, for the heater's interlock. What cannot be read counts as too hot."""

import numpy as np

from ...estimators.inputs import COLDEST_K, Array
from ...stream.errors import InputError
from ...stream.messages import SECOND_NS, Frame
from ...stream.state import BLIND_S
from ..inspection.window import Window

_WARMED_K = 2.0
_FULL_SCALES = (2**12 - 1, 2**14 - 1)
"""A sensor with fewer bits than its frames clips at one of these, whether or not its driver says so."""


class WallThermometer:
    """Takes the hottest two neighbouring pixels, so that one stuck pixel stops no heater.

    It looks at the span of the regions, where the part was found. If it is to `guard` a limit, it also looks at any
    pixel that has ever warmed, as a part may lie anywhere. A lamp that is always hot is thus left out.
    """

    def __init__(self, guard: bool) -> None:
        self._guard = guard
        self._coolest: Array | None = None

    def hottest_k(self, window: Window, frame: Frame | None, shift: tuple[int, int], now_ns: int) -> float | None:
        """The temperature, or None if it is unknown. `now_ns` is the time of the newest frame, usable or not."""
        if frame is None or now_ns - frame.stamp.time_ns > BLIND_S * SECOND_NS or not window.suits(frame.counts.shape):
            return None
        try:
            kelvin = window.radiometry.picture(frame, 0.0).kelvin()
        except InputError:
            return None
        span, tubes = _masks(window, kelvin.shape, shift)
        raw, unread = frame.counts, ~(kelvin >= COLDEST_K)
        if unread.all():
            return None
        if unread.any():
            # Calibrations rise with the counts. Beside the tubes, fewer counts than any read pixel has is cold.
            kelvin[unread] = np.where((raw < raw[~unread].min()) & ~tubes, -np.inf, np.inf)[unread]
        kelvin[_clipped(frame)] = np.inf
        if (bad := window.radiometry.bad_pixels) is not None:
            kelvin[bad] = -np.inf
        if self._guard:
            span |= self._warmed(kelvin)
        kelvin[~span] = -np.inf
        pairs = np.minimum(kelvin[1:], kelvin[:-1]), np.minimum(kelvin[:, 1:], kelvin[:, :-1])
        pairs = () if window.rig.probe_positions_mm else pairs  # Probes lie far apart, and each speaks for itself.
        peak = max((pair.max() for pair in pairs if pair.size), default=kelvin.max())
        return float(peak) if np.isfinite(peak) else None

    def _warmed(self, kelvin: Array) -> Array:
        if self._coolest is None or self._coolest.shape != kelvin.shape:
            self._coolest = np.full(kelvin.shape, np.inf)
        np.minimum(self._coolest, kelvin, out=self._coolest, where=kelvin > 0)
        return kelvin > self._coolest + _WARMED_K


def _masks(window: Window, shape: tuple[int, ...], shift: tuple[int, int]) -> tuple[Array, Array]:
    """The span of the regions, and the regions themselves. With none, both are the whole picture."""
    regions = window.rig.regions
    span, tubes = np.full(shape, not regions), np.full(shape, not regions)
    if regions:
        boxes = np.maximum(np.array([(region.rows, region.columns) for region in regions]) + np.c_[list(shift)], 0)
        for rows, columns in boxes:
            tubes[slice(*rows), slice(*columns)] = True
        span[boxes[:, 0].min() : boxes[:, 0].max(), boxes[:, 1].min() : boxes[:, 1].max()] = True
    return span, tubes


def _clipped(frame: Frame) -> Array:
    """The saturated pixels. A rig's own calibration curve knows nothing of the camera's ceiling."""
    raw = frame.counts
    ceiling = getattr(frame.calibration, "saturation", None) or np.inf
    if raw.dtype.kind in "ui" and (highest := int(raw.max())) in _FULL_SCALES:
        ceiling = min(ceiling, highest)
    return raw >= ceiling
