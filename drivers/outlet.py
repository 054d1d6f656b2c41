"""A driver's ZeroMQ publishers: the feed to the monitor, and the preview for viewers."""

import time
from typing import Self

from ..stream.messages import Frame, Message, Quality
from ..stream.transport import Keys, Publisher

_PREVIEW_GAP_S = 0.035
_LIVE_QUEUE = 128
_FILE_QUEUE = 16


class Preview(Publisher):
    """A thinned copy of the frames for viewers, on a socket of its own so that none of them can hold up the monitor."""

    def __init__(self, address: str, keys: Keys | None = None) -> None:
        super().__init__(address, keys, queue=2)
        self._latest: Frame | None = None
        self._due = 0.0

    def show(self, message: Message) -> None:
        """Pass a frame on, unless one has just gone out."""
        if isinstance(message, Frame) and message.view == 0 and Quality.INCOMPLETE not in message.stamp.flags:
            self._latest = message
            if (now := time.monotonic()) >= self._due:
                self._due = now + _PREVIEW_GAP_S
                self.send(message)

    def greet(self) -> None:
        """Give the last frame to a viewer who joined while the stream stands still."""
        if self.joined() and self._latest:
            self.send(self._latest)


class Outlet:
    """A driver's feed to the monitor, and for a camera its preview."""

    def __init__(self, feed: str, preview: str | None = None, keys: Keys | None = None, live: bool = True) -> None:
        self.feed = Publisher(feed, keys, lossless=not live, queue=_LIVE_QUEUE if live else _FILE_QUEUE)
        try:
            self.preview = Preview(preview, keys) if preview else None
        except BaseException:
            self.feed.close()
            raise

    def send(self, message: Message) -> bool:
        """Send a copy. False means that a recording's reader is not ready for it: try again."""
        sent = self.feed.send(message)
        if sent and self.preview:
            self.preview.show(message)
        return sent

    def close(self) -> None:
        """Close, after a moment for what is queued."""
        self.feed.close(linger_s=0.5)
        if self.preview:
            self.preview.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
