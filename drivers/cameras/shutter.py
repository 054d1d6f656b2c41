"""Scheduling a camera's shutter correction (non-uniformity correction, NUC) outside the measurements."""

import contextlib
import math

from ...stream.state import State
from ..live import Unreachable
from .connection import Connection, Refused, Setting
from .features import apply, plain, read
from .profiles import CameraProfile


class Shutter:
    """Stops the camera's own corrections, and runs one after each part and whenever `interval_s` has passed.

    None is ever begun while a part is measured. Times are seconds on a steady clock.
    """

    def __init__(
        self, camera: Connection, profile: CameraProfile, interval_s: float, duration_s: float, now_s: float
    ) -> None:
        self._camera = camera
        self._command = profile.shutter_command
        self._interval_s, self._duration_s = interval_s, duration_s
        self._due_s = now_s + interval_s
        self._open_again_s = -math.inf
        self._part: int | None = None
        self._measuring = False
        self._before: dict[str, Setting] = {}
        if self._command is not None and not camera.has(self._command):
            raise Refused(f'it has no command {self._command}; set shutter = "camera" to leave the shutter alone')
        for feature, values in profile.shutter_hold.items():
            offered = {plain(entry): entry for entry in camera.entries(feature)}
            # A run that was killed has left the hold in place, so what is found is not always the camera's own.
            self._before[feature] = offered.get("automatic", read(camera, feature))
            apply(camera, feature, next((value for value in values if plain(value) in offered), values[0]))

    def step(self, state: State | None, now_s: float) -> bool:
        """Follow the station, and say whether a correction has just been begun."""
        # Without a heartbeat, a part that was being measured may still be.
        if state is not None:
            self._measuring = state.part is not None and state.part.verdict is None
            if self._measuring and state.part is not None and state.part.number != self._part:
                self._part, self._due_s = state.part.number, now_s
        if self._command is None or self._measuring or now_s < self._due_s or self.closed(now_s):
            return False
        self._camera.execute(self._command)
        self._due_s, self._open_again_s = now_s + self._interval_s, now_s + self._duration_s
        return True

    def closed(self, now_s: float) -> bool:
        """Whether a correction that was asked for may still be under way."""
        return now_s < self._open_again_s

    def release(self) -> None:
        """Hand the shutter back to the camera, if it is still there."""
        with contextlib.suppress(Refused, Unreachable):
            for feature, value in self._before.items() if self._camera.answers() else ():
                self._camera.write(feature, value)
