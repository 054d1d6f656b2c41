"""An immutable snapshot of the station for the views, and the rule for when its verdict is stale."""

from dataclasses import dataclass

import msgspec

from ..stream.messages import Frame
from ..stream.results import Detail, Result
from ..stream.state import State
from .trend import Trend


@dataclass(frozen=True, eq=False)
class Judged:
    """A part's verdict, and the maps and plots behind it once they have come."""

    result: Result
    detail: Detail | None = None


@dataclass(frozen=True, eq=False)
class Snapshot:
    """`result` and `detail` are of the present part, or None. `silent` says that the heartbeat has stopped.

    `judged` holds the last few parts, newest first. `vitals` is the station's own trend.
    """

    state: State | None = None
    result: Result | None = None
    detail: Detail | None = None
    frame: Frame | None = None
    trend: Trend = ()
    silent: bool = False
    judged: tuple[Judged, ...] = ()
    vitals: Trend = ()

    @property
    def trouble(self) -> str | None:
        """Why no verdict is current, or None if all is well."""
        if self.state is None:
            return "Waiting for the monitor to start."
        if self.silent:
            return "The monitor has stopped answering."
        sources = self.state.health.sources
        faults = [f"{source.name}: {source.fault}" for source in sources if source.fault]
        if self.state.phase == "waiting":
            return " ".join(["Waiting for the first frame.", *faults])
        if self.state.phase == "stalled":
            silent = ["meter" if source.name == "electrical" else source.name for source in sources if source.silent]
            names = " and the ".join(silent) or "sources"
            return " ".join([f"No data is coming from the {names}.", *faults])
        return None

    @property
    def measuring(self) -> bool:
        """Whether a part is in the station and has no verdict yet."""
        part = self.state and self.state.part
        return bool(part and part.verdict is None and not (self.result and self.result.final))

    def current(self) -> Result:
        """The latest result as other systems may take it: `unknown`, with the reason, unless it holds now."""
        method = self.state.layout.method if self.state else ""
        if trouble := self.trouble:
            return Result(method, "unknown", warnings=(trouble,))
        if self.result is None:
            return Result(method, "unknown", warnings=("There is no result yet.",))
        if self.measuring:
            warnings = (*self.result.warnings, "The part is still being measured.")
            return msgspec.structs.replace(self.result, verdict="unknown", warnings=warnings)
        return self.result
