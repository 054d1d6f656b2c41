"""Publishing frames from one's own program, for `[camera] driver = "external"`."""

import math
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from ..stream.calibration import Calibration, Linear
from ..stream.messages import SECOND_NS, Frame, Quality
from ..stream.transport import Keys
from . import precise_time
from .live import Reporter
from .outlet import Outlet

FEED = "tcp://127.0.0.1:5561"
PREVIEW = "tcp://127.0.0.1:5562"
_FARTHEST_NS = 3600 * SECOND_NS


class FramePublisher:
    """Sends pictures to a station, which may start before or after it. Use it from one thread.

    Temperatures are value x `kelvin_per_count` + `offset_k`, or as another `calibration` says. Values of `saturation`
    and above are unusable. `address` and `preview` are the rig's `[network] camera` and `preview`.
    """

    def __init__(
        self,
        kelvin_per_count: float | None = None,
        *,
        offset_k: float = 0.0,
        saturation: float | None = None,
        calibration: Calibration | None = None,
        address: str = FEED,
        preview: str | None = PREVIEW,
        keys: Keys | None = None,
    ) -> None:
        if calibration is None:
            if kelvin_per_count is None or not 0 < kelvin_per_count < math.inf or not math.isfinite(offset_k):
                raise ValueError("give a kelvin_per_count above 0 (1.0 for pictures in kelvin), or a calibration")
            calibration = Linear(
                float(kelvin_per_count), float(offset_k), None if saturation is None else float(saturation)
            )
        elif kelvin_per_count is not None or offset_k or saturation is not None:
            raise ValueError("a calibration takes the place of kelvin_per_count, offset_k and saturation")
        self._calibration = calibration
        self._reporter = Reporter("camera")
        self._last_ns: int | None = None
        self._outlet = Outlet(address, preview, keys)

    def publish(self, picture: ArrayLike, time_ns: int | None = None, *, lost: int = 0, shutter: bool = False) -> None:
        """Send a copy of a picture of rows by columns, without ever waiting for the station.

        `time_ns` is the Unix time at which it was taken, by default now. `lost` counts the frames that the camera
        dropped since the last. A picture taken during a `shutter` correction is counted and not measured.
        """
        counts = np.asarray(picture)
        if counts.ndim != 2 or counts.size == 0 or counts.dtype.kind not in "uif":
            raise ValueError(f"a picture is a 2-D array of numbers, not {counts.dtype} of shape {counts.shape}")
        if lost < 0:
            raise ValueError("lost cannot be negative")
        if counts.dtype not in (np.uint8, np.uint16, np.int16, np.float32):
            counts = counts.astype(np.float64)
        now_ns = precise_time.time_ns()
        time_ns = now_ns if time_ns is None else int(time_ns)
        if abs(time_ns - now_ns) > _FARTHEST_NS:
            raise ValueError(
                "time_ns must be Unix time in nanoseconds, as from time.time_ns(): meters share that clock"
            )
        if self._reporter.host_clock_was_set() or (self._last_ns is not None and time_ns < self._last_ns):
            self.restart()
        self._last_ns = time_ns
        stamp = self._reporter.stamp(time_ns, Quality.SHUTTER if shutter else Quality.GOOD, int(lost))
        self._outlet.send(Frame(stamp, np.array(counts, order="C"), self._calibration))

    def restart(self) -> None:
        """Say that the camera restarted or corrected its offsets, so that no fit spans the break."""
        self._reporter.restart()

    def close(self) -> None:
        """Close, after a moment for what is queued."""
        self._outlet.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
