"""The live picture: encoded once for all viewers, and sent to each no faster than it is drawn."""

import asyncio
import contextlib
import io
import json
import time

import numpy as np
from fastapi import WebSocket, WebSocketDisconnect
from PIL import Image

from ..stream.calibration import ZERO_CELSIUS_K, Array, Uncalibrated
from ..stream.messages import Frame
from .charts import stretch
from .feed import Feed

SHORTEST_INTERVAL_S = 0.05
_LARGEST_PNG = 40_000  # pixels; above this JPEG's blocks are too small to see, and it is several times quicker
_NARROWING_S = 20.0


def readings(frame: Frame) -> tuple[Array, str]:
    """A frame in °C, or in its own unit if it has no calibration, and that unit."""
    if isinstance(frame.calibration, Uncalibrated):
        return frame.counts.astype(np.float32), frame.calibration.unit
    return frame.calibration.kelvin(frame.counts) - ZERO_CELSIUS_K, "°C"


class Pictures:
    """Grey pictures of the feed's frames. Nothing is encoded while nobody looks."""

    def __init__(self, feed: Feed) -> None:
        self._feed = feed
        self._lock = asyncio.Lock()
        self._frame: Frame | None = None
        self._encoded = b""
        self._encoded_at = 0.0
        self._range: tuple[float, float] | None = None
        self.encodings = 0

    def _scale(self, values: Array, restart: bool) -> tuple[float, float]:
        """The scale widens at once and narrows slowly, so that heating shows as a change of brightness."""
        sample = values.ravel()[:: 1 + 2 * (values.size // 10_000)]
        finite = sample[np.isfinite(sample)]
        low, high = map(float, np.percentile(finite, [0.2, 99.8])) if finite.size else self._range or (0.0, 1.0)
        if self._range and not restart:
            kept = max(0.0, 1 - (time.monotonic() - self._encoded_at) / _NARROWING_S)
            low, high = min(low, low + kept * (self._range[0] - low)), max(high, high + kept * (self._range[1] - high))
        self._range = (low, max(high, low + 0.2))
        return self._range

    def _encode(self, frame: Frame) -> bytes:
        """A line of JSON, then the image."""
        values, unit = readings(frame)
        low, high = self._scale(values, restart=not self._frame or self._frame.stamp.segment != frame.stamp.segment)
        values -= low
        values *= 255 / (high - low)
        grey = np.fmin(np.fmax(values, 0, out=values), 255, out=values).astype(np.uint8)  # fmax turns NaN into 0
        header = {"time_ms": frame.stamp.time_ns / 1e6, "low": low, "high": high, "unit": unit}
        message = io.BytesIO()
        message.write(json.dumps(header | {"stretch": stretch(grey.shape)}).encode() + b"\n")
        if grey.size <= _LARGEST_PNG:
            Image.fromarray(grey).save(message, "PNG", compress_level=1)
        else:
            Image.fromarray(grey).save(message, "JPEG", quality=85)
        self.encodings += 1
        return message.getvalue()

    async def newest(self) -> bytes:
        """The newest picture, which is the same object until there is a newer one. Empty before the first."""
        async with self._lock:
            frame, now = self._feed.frame, time.monotonic()
            if frame is not None and frame is not self._frame and now - self._encoded_at >= SHORTEST_INTERVAL_S:
                self._encoded = await asyncio.to_thread(self._encode, frame)
                self._frame, self._encoded_at = frame, now
            return self._encoded

    async def serve(self, socket: WebSocket) -> None:
        """Answer each of a viewer's messages with the next picture, so that none ever waits in a queue."""
        await socket.accept()
        sent = b""
        with contextlib.suppress(WebSocketDisconnect, RuntimeError):  # RuntimeError: sending after the viewer left
            while (await socket.receive())["type"] == "websocket.receive":
                give_up = time.monotonic() + 1  # an empty answer then shows that both ends are still there
                while (picture := await self.newest()) is sent and time.monotonic() < give_up:
                    await asyncio.sleep(0.01)
                await socket.send_bytes(b"" if picture is sent else picture)
                sent = picture
