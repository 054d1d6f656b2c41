"""A production line: banks that come, are heated or flushed until they are judged, and go."""

import math
from collections.abc import Mapping

from ...stream.calibration import Array
from ...stream.state import State
from .bank_scene import BankRig, BankScene
from .design import Tube


class LineScene:
    """Parts, numbered as the monitor numbers them, with at least `gap_s` of a cool bank between two heatings.

    With `on_request` a part is heated when the monitor starts one; otherwise the line moves on by itself and the
    monitor notices the heating. Heating ends `stays_s` after the verdict, or after `heating_limit_s`. A line that is
    never told of a monitor, as in a recording, heats part after part for that long. A part lies at rest for `rest_s`
    first. In a flush, the opening of the valve takes the place of the heating.
    """

    def __init__(
        self, rig: BankRig, on_request: bool, gap_s: float, heating_limit_s: float, rest_s: float, stays_s: float = 0.0
    ) -> None:
        self.rig, self._rest_s, self._stays_s = rig, rest_s, stays_s
        self._leaves_s = math.inf
        self._on_request, self._gap_s, self._limit_s = on_request, gap_s, heating_limit_s
        self._scene = BankScene(rig, math.inf)
        self._time_s = self._cool_since_s = 0.0
        self._heated = 0
        self._followed = False

    def truth(self) -> tuple[Tube, ...]:
        """The tubes of the part in view."""
        return self._scene.truth()

    def follow(self, state: State | None, seen_s: float | None) -> None:
        """Switch the heating as the monitor's state asks."""
        self._followed = True
        if state is None or not state.layout.by_part:
            return
        part = state.part
        measuring = part.number if part and part.verdict is None else None
        if self._heating():
            if part and part.number >= self._heated and measuring != self._heated:
                self._leaves_s = min(self._leaves_s, self._time_s + self._stays_s)
                if measuring is not None or self._time_s >= self._leaves_s:
                    self._unload()
        elif self._on_request:
            if measuring is not None and measuring != self._heated:
                self._heat(measuring)
        # The next number is only sure once the monitor has seen all of the last heating, and is done with it.
        # A part that a request has named waits for this very heating, but no part is heated twice.
        elif measuring != self._heated and seen_s is not None and seen_s >= self._cool_since_s:
            tally = state.tally
            self._heat(measuring or max(part.number if part else 0, tally.passed + tally.failed + tally.unknown) + 1)

    def advance(self, time_s: float) -> None:
        """Step to this time."""
        self._time_s = time_s
        if time_s - self._scene.starts_s >= self._limit_s:
            self._unload()
        if not self._followed and not self._heating() and time_s > self._cool_since_s + self._gap_s / 2:
            self._heat(self._heated + 1)
        self._scene.advance(time_s)

    def picture(self) -> Array:
        """The picture in kelvin."""
        return self._scene.picture()

    def readings(self) -> Mapping[str, float]:
        """What the meters read."""
        return self._scene.readings()

    def _heating(self) -> bool:
        return math.isfinite(self._scene.starts_s)

    def _heat(self, number: int) -> None:
        # A part lies cool in its place for a moment before it is heated, however late it was asked for.
        starts_s = max(self._cool_since_s + self._gap_s, self._time_s + self._rest_s)
        snapshots = self.rig.history(starts_s, number, self._time_s)
        self._scene, self._heated = BankScene(self.rig, starts_s, number, snapshots), number

    def _unload(self) -> None:
        self._scene, self._cool_since_s = BankScene(self.rig, math.inf, self._heated + 1), self._time_s
        self._leaves_s = math.inf
