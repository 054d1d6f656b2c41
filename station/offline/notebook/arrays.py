"""NumPy arrays as a camera's and a meter's messages."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ....drivers.files.log import BATCH_NS
from ....drivers.files.timing import MAX_SECONDS
from ....estimators.inputs import COLDEST_K
from ....stream.calibration import ZERO_CELSIUS_K, Array, Linear
from ....stream.errors import InputError
from ....stream.messages import SECOND_NS, Frame, Message, Samples, Stamper
from ...rig import Rig

_HOTTEST_K = 3500.0


def _times_ns(times_s: ArrayLike, count: int, what: str) -> Array:
    seconds = np.asarray(times_s)
    if seconds.dtype.kind not in "uif" or seconds.shape != (count,):
        raise InputError(f"the times of the {what} must be {count} numbers of seconds, one for each")
    if not (np.abs(seconds) < MAX_SECONDS).all() or not (np.diff(seconds.astype(float)) > 0).all():
        raise InputError(f"the times of the {what} must be finite, and rise from each to the next")
    return np.rint(seconds.astype(float) * SECOND_NS).astype(np.int64)


def frame_messages(kelvin: ArrayLike, times_s: ArrayLike | None, rig: Rig) -> Iterator[Message]:
    """Frames of surface temperatures, which are not corrected again. The arrays are checked at once."""
    camera, probes = rig.camera, len(rig.probe_positions_mm)
    frames = np.ma.filled(kelvin.astype(float), np.nan) if isinstance(kelvin, np.ma.MaskedArray) else np.asarray(kelvin)
    if probes and frames.ndim in (1, 2):
        frames = frames.reshape(-1, 1, frames.shape[-1])
    frames = frames[None] if frames.ndim == 2 else frames
    if (
        frames.ndim != 3
        or not frames.size
        or frames.dtype.kind not in "uif"
        or (probes and frames.shape[1:] != (1, probes))
    ):
        wanted = f"readings by {probes} probes" if probes else "frames by rows by columns"
        raise InputError(f"frames must be numbers in an array of {wanted}, not of shape {np.shape(kelvin)}")
    known = frames[0][np.isfinite(frames[0])]
    if known.size and not COLDEST_K < (middle := float(np.median(known))) < _HOTTEST_K:
        raise InputError(f"frames must be in kelvin, and the first one's median is {middle:g}; to °C, add 273.15")
    if rig.views or camera.calibration:
        raise InputError("[[views]] and camera.calibration are for files; with arrays, remove them from the rig")
    times: Any = times_s
    if times is None:
        rate_hz = getattr(camera, "frame_rate_hz", None)
        if rate_hz is None and len(frames) > 1:
            raise InputError("frames need their times: give times_s, or frame_rate_hz under [camera]")
        times = np.arange(len(frames)) / (rate_hz or 1.0)
    reflected_k = None if camera.reflected_temperature_c is None else camera.reflected_temperature_c + ZERO_CELSIUS_K
    scale, stamper = Linear(emissivity=camera.emissivity or 1.0, reflected_k=reflected_k), Stamper("camera", live=False)
    stamped = zip(_times_ns(times, len(frames), "frames"), frames, strict=True)
    return (Frame(stamper.stamp(time_ns), np.array(frame, np.float64), scale) for time_ns, frame in stamped)


def sample_messages(samples: Mapping[str, Any], source: str) -> Iterator[Message]:
    """Readings in batches, as a log sends them."""
    names = tuple(str(name) for name in samples if name != "time_s")
    if "time_s" not in samples or not names:
        raise InputError('samples need "time_s" and one or more channels, such as "power_w"')
    try:
        values = np.column_stack([np.asarray(samples[name], float) for name in names])
    except ValueError:
        raise InputError("samples must be numbers, equally many in each channel") from None
    times_ns, stamper = _times_ns(samples["time_s"], len(values), "samples"), Stamper(source, live=False)
    batches = np.split(np.arange(len(values)), np.flatnonzero(np.diff(times_ns // BATCH_NS)) + 1)
    return (Samples(stamper.stamp(int(times_ns[at[0]])), names, times_ns[at], values[at]) for at in batches if at.size)
