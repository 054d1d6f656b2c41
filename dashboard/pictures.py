"""The live picture: encoded once for all viewers, and sent to each no faster than it is drawn."""

import asyncio
import contextlib
import io
import json
import math
import time
from dataclasses import replace

import numpy as np
from fastapi import WebSocket, WebSocketDisconnect
from PIL import Image

from ..stream.calibration import Array, Linear, for_display
from ..stream.messages import Frame
from .charts import stretch
from .feed import StationSubscription

_SHORTEST_INTERVAL_S = 0.06
_FRESH_S = 0.015  # A frame that came longer ago is passed over, if the next one comes soon.
_SOON_S = 0.045
_LARGEST_PNG = 40_000  # pixels; above this JPEG's blocks are too small to see, and it is several times quicker
_NARROWING_S = 20.0


def readings(frame: Frame) -> tuple[Array, str]:
    """A frame in °C, or in its own unit if it has no calibration, and that unit."""
    return for_display(frame.counts, frame.calibration)


class Encoder:
    """Turns a camera's frames into grey pictures."""

    def __init__(self) -> None:
        self._range = (0.0, 1.0)
        self._segment: int | None = None
        self._scaled_at = 0.0

    def _scale(self, frame: Frame) -> tuple[float, float, str]:
        """The scale widens at once and narrows slowly, so that heating shows as a change of brightness."""
        every = 1 + 2 * (frame.counts.size // 10_000)
        sample, unit = readings(replace(frame, counts=frame.counts.reshape(1, -1)[:, ::every]))
        finite, now = sample[np.isfinite(sample)], time.monotonic()
        low, high = map(float, np.percentile(finite, [0.2, 99.8])) if finite.size else self._range
        if frame.stamp.segment == self._segment:
            kept = max(0.0, 1 - (now - self._scaled_at) / _NARROWING_S)
            low, high = min(low, low + kept * (self._range[0] - low)), max(high, high + kept * (self._range[1] - high))
        self._range, self._segment, self._scaled_at = (low, max(high, low + 0.2)), frame.stamp.segment, now
        return (*self._range, unit)

    def encode(self, frame: Frame) -> bytes:
        """A line of JSON with the frame's time and the scale, then the image."""
        low, high, unit = self._scale(frame)
        grey = _grey(frame, low, high)
        header = {"time_ms": frame.stamp.time_ns / 1e6, "low": low, "high": high, "unit": unit}
        message = io.BytesIO()
        message.write(json.dumps(header | {"stretch": stretch(grey.shape)}).encode() + b"\n")
        if grey.size <= _LARGEST_PNG:
            Image.fromarray(grey).save(message, "PNG", compress_level=1)
        else:
            Image.fromarray(grey).save(message, "JPEG", quality=85)
        return message.getvalue()


def _grey(frame: Frame, low: float, high: float) -> Array:
    """Black where there is no reading, but white where the camera is saturated."""
    counts = frame.counts
    if counts.dtype == np.uint16 and counts.size > 1 << 16:  # calibrate each count once, not each pixel
        every_count = np.arange(int(counts.max()) + 1, dtype=np.uint16).reshape(-1, 1)
        return _grey(replace(frame, counts=every_count), low, high).ravel().take(counts)
    levels = np.fmin(np.fmax((readings(frame)[0] - low) * (255 / (high - low)), 0), 255)  # fmax turns NaN into 0
    if isinstance(frame.calibration, Linear) and frame.calibration.saturation is not None:
        levels[counts >= frame.calibration.saturation] = 255
    return levels.astype(np.uint8)


class Pictures:
    """The feed's frames as pictures. Nothing is encoded while nobody looks."""

    def __init__(self, feed: StationSubscription) -> None:
        self._feed, self._encoder = feed, Encoder()
        self._lock = asyncio.Lock()
        self._frame: Frame | None = None
        self._encoded = b""
        self._looked_at = -math.inf
        self.encodings = 0

    async def newest(self) -> bytes:
        """The newest picture, which is the same object until there is a newer one. Empty before the first."""
        async with self._lock:
            if time.monotonic() - self._looked_at > _FRESH_S:
                await asyncio.to_thread(self._renew)
                self._looked_at = time.monotonic()
            return self._encoded

    def _renew(self) -> None:
        self._feed.wait_for_frame(_FRESH_S, _SOON_S)
        if (frame := self._feed.frame) is not None and frame is not self._frame:
            self._frame, self._encoded = frame, self._encoder.encode(frame)
            self.encodings += 1

    async def serve(self, socket: WebSocket) -> None:
        """Answer each of a viewer's messages with the next picture, so that none ever waits in a queue."""
        await socket.accept()
        sent, due = b"", 0.0
        with contextlib.suppress(WebSocketDisconnect, RuntimeError):  # RuntimeError: sending after the viewer left
            while (await socket.receive())["type"] == "websocket.receive":
                await asyncio.sleep(due - time.monotonic())
                give_up = time.monotonic() + 1  # an empty answer then shows that both ends are still there
                while (picture := await self.newest()) is sent and time.monotonic() < give_up:
                    await asyncio.sleep(_FRESH_S)
                await socket.send_bytes(b"" if picture is sent else picture)
                sent, due = picture, time.monotonic() + _SHORTEST_INTERVAL_S
