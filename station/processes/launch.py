"""Messages between the supervisor and its child processes: launch settings down, status lines up."""

from pathlib import Path
from typing import Literal

import msgspec

from ...stream.transport import Addresses
from ..rig import Rig, parse_rig


class Launch(msgspec.Struct, frozen=True):
    """A station's settings. It carries the rig's text, so that a restart is not upset by a half-edited file.

    `speed` None is full speed. `replay` is the store to play, and `stored_rig` the name of its rig, if that is used.
    `began_ns` is when the supervisor started, by which a restarted monitor knows this run's parts.
    """

    rig_path: str
    rig_text: str
    addresses: Addresses
    store: str
    port: int
    speed: float | None = 1.0
    record: bool = False
    replay: str | None = None
    stored_rig: str | None = None
    began_ns: int = 0

    def rig(self) -> Rig:
        """The rig to run."""
        if not self.replay:
            return parse_rig(self.rig_text, Path(self.rig_path))
        if self.stored_rig:
            from ...stream.store import Store
            from ..rig.catalog import stored_rig

            return stored_rig(Store(self.replay), self.stored_rig).without_plant()
        return parse_rig(self.rig_text, Path(self.rig_path)).without_plant()


class StatusLine(msgspec.Struct, frozen=True):
    """A line from a process to its supervisor. `text` is an error's message, or a saved rig's text."""

    kind: Literal["ready", "alive", "error", "progress", "ended", "rig"]
    text: str = ""
    done_s: float = 0.0
    idle_s: float = 0.0
