"""Recording the raw stream, in a way that never stops the measurement."""

import time
from pathlib import Path

from ...stream.messages import Message
from ...stream.raw import Control, RawWriter

_RETRY_S = 5.0


class Recorder:
    """Records if there is a quota. When the disk refuses it pauses, and `fault` says why."""

    def __init__(self, folder: Path, quota_bytes: int | None) -> None:
        self._writer = RawWriter(folder, quota_bytes) if quota_bytes else None
        self._retry_at = 0.0
        self.fault: str | None = None

    def add(self, entry: Message | Control) -> None:
        """Record an entry, if there is room."""
        if self._writer is None or (
            self.fault and time.monotonic() < self._retry_at and not isinstance(entry, Control)
        ):
            return
        try:
            self._writer.add(entry)
            self.fault = None
        except OSError as error:
            self.fault = f"raw frames are not being recorded ({error.strerror or error}); free some disk space"
            self._retry_at = time.monotonic() + _RETRY_S

    def close(self) -> None:
        """Close the files."""
        if self._writer:
            self._writer.close()
