"""One connection to a GigE camera, from setting it up to its loss."""

import dataclasses
from collections.abc import Iterator

import numpy as np

from ...stream.calibration import Array, Calibration, Linear
from ...stream.messages import Message
from .. import precise_time
from ..live import Reporter, Unreachable
from ..source import Link
from .clock import RATE_TOLERANCE, DeviceClock
from .connection import Connection, Refused
from .features import apply, read
from .framing import Framer, sparse
from .gige_table import GigeTable
from .shutter import Shutter

DAY_S = 86_400
RECEIVE_S = 0.1
QUEUED_S = 0.001
"""A buffer that comes sooner than this after it is asked for was already waiting."""
SCALE_CHECK_S = 1.0
LEVEL_JUMP = 0.1
"""A change of the whole picture by this fraction may be one of scale, so the camera is asked before it is passed on."""


class Acquisition:
    """Sets a camera up as its table says. Raises `Refused` if it cannot be."""

    def __init__(self, table: GigeTable, camera: Connection, reporter: Reporter) -> None:
        self._table, self._camera, self._reporter = table, camera, reporter
        self._profile = table.profile_for(camera)
        if camera.has("AcquisitionMode"):
            apply(camera, "AcquisitionMode", "Continuous")
        # The rig's features go first, as a change of range may reset the linear mode.
        for feature, value in table.features.items():
            apply(camera, feature, value)
        self._profile.configure(camera, table.kelvin_per_count)
        self._calibration = self._read_calibration()
        self._shape = (int(read(camera, "Height")) - table.telemetry_rows, int(read(camera, "Width")))
        if self._shape[0] < 1:
            raise Refused(f"telemetry_rows = {table.telemetry_rows} leaves nothing of its picture")
        tick_rate_hz = table.tick_rate_hz or camera.tick_rate_hz
        self._clock = DeviceClock(tick_rate_hz) if tick_rate_hz and table.timestamps == "camera" else None
        self._level = 0.0
        self._scale_checked_s = precise_time.monotonic()
        self._shutter: Shutter | None = None
        if table.shutter == "between-parts":
            self._shutter = Shutter(
                camera, self._profile, table.shutter_interval_s, table.shutter_s, precise_time.monotonic()
            )

    def messages(self, link: Link) -> Iterator[Message]:
        """Stream until the station stops. Raises `Unreachable` when the camera falls silent or changes its scale."""
        table, clock = self._table, self._clock
        framer = Framer(self._reporter, self._calibration, self._shape, clock, round(table.latency_ms * 1e6))
        yield self._reporter.notice("info", self._description())
        if clock is None and table.timestamps == "camera":
            yield self._reporter.notice("warning", "the camera declares no clock, so frames are timed by their arrival")
        self._camera.start(table.packet_size)
        heard_s, clock_told = precise_time.monotonic(), False
        while link.wait(0):
            if self._shutter is not None and self._shutter.step(link.state(), precise_time.monotonic()):
                yield from framer.begin_correction()
            asked_s = precise_time.monotonic()
            buffer = self._camera.receive(RECEIVE_S)
            arrived_ns, now_s = precise_time.time_ns(), precise_time.monotonic()
            shutter = self._shutter is not None and self._shutter.closed(now_s)
            if buffer is not None or shutter:  # some cameras send nothing during a correction
                heard_s = now_s
            if buffer is None:
                if now_s - heard_s > table.timeout_s:
                    raise Unreachable(f"no frame for {table.timeout_s:g} s; check cable, firewall and packet_size")
                continue
            if buffer.pixels is not None:
                buffer = dataclasses.replace(buffer, pixels=(picture := self._picture(buffer.pixels)))
                if not shutter:
                    self._check_scale(picture, now_s)
            yield from framer.frames(buffer, arrived_ns, now_s - asked_s < QUEUED_S, shutter)
            if clock is not None and clock.rate_holds and not clock_told:
                clock_told = True
                yield self._reporter.notice("info", _clock_text(clock.offset_s))

    def release(self) -> None:
        """Undo what would harm the camera's next user."""
        if self._shutter is not None:
            self._shutter.release()

    def _read_calibration(self) -> Calibration:
        return self._profile.calibration(self._camera, self._table.kelvin_per_count, self._table.offset_k)

    def _picture(self, pixels: Array) -> Array:
        telemetry = self._table.telemetry_rows
        pixels = pixels[telemetry:] if self._table.telemetry_at == "top" else pixels[: len(pixels) - telemetry]
        if pixels.shape != self._shape:
            raise Refused(f"it sends {pixels.shape[1]} x {pixels.shape[0]} pixels, unlike its Width and Height")
        bits = self._profile.bits
        return np.ascontiguousarray(pixels if bits == 16 else pixels & np.uint16(2**bits - 1))

    def _check_scale(self, picture: Array, now_s: float) -> None:
        # Control is ours alone, but a camera's web page or serial line can still change its mode.
        before, self._level = self._level, float(sparse(picture).sum())
        if abs(self._level - before) > LEVEL_JUMP * before or now_s - self._scale_checked_s > SCALE_CHECK_S:
            self._scale_checked_s = now_s
            if self._read_calibration() != self._calibration:
                raise Unreachable("its scale or emissivity was changed from elsewhere, and is being set up again")

    def _description(self) -> str:
        names = ("DeviceVendorName", "DeviceModelName")
        model = " ".join(str(self._camera.read(name)) for name in names if self._camera.has(name)) or "a camera"
        linear = self._calibration if isinstance(self._calibration, Linear) else None
        scale = (
            f"{linear.kelvin_per_count:g} K per count, emissivity {linear.emissivity:.3g}" if linear else "raw counts"
        )
        return f"connected to {model} at {self._table.address}: profile {self._profile.name}, {scale}"


def _clock_text(offset_s: float) -> str:
    side = "behind" if offset_s > 0 else "ahead of"
    offset = f"is {abs(offset_s):.3f} s {side} this host's" if abs(offset_s) < DAY_S else "has an origin of its own"
    return f"the camera's clock {offset}, which is allowed for; its rate is right within {RATE_TOLERANCE:.0%}"
