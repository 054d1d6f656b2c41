"""Detecting the start and the end of a heating period from the power samples."""

from collections import deque
from typing import Literal

import numpy as np

from ...stream.messages import Samples
from ..rig.operation import PartsTable
from .window import channels_of

_LEAD_IN_NS = 1_000_000_000


class HeatingDetector:
    """Heating `starts` at the first power above the threshold after a gap, and is `over` once a gap has passed."""

    def __init__(self, table: PartsTable) -> None:
        self._threshold_w, self._gap_ns = table.heating_above_w, round(table.gap_s * 1e9)
        self._quiet_since_ns: int | None = None
        self._armed = False
        self.on = False
        self.started_ns = 0
        self.lead_in: deque[Samples] = deque(maxlen=1000)
        """The last second's unheated samples, which show an estimator the switching on."""

    def see(self, samples: Samples) -> Literal["starts", "over"] | None:
        """Take samples, and return the transition in them, if there is one."""
        power = channels_of(samples).get("power_w")
        if power is None or not (valid := np.isfinite(power)).any():
            return None
        times_ns = samples.times_ns[valid]
        heated = times_ns[np.abs(power[valid]) > self._threshold_w]
        quiet_since_ns = int(times_ns[0]) if self._quiet_since_ns is None else self._quiet_since_ns
        if not len(heated):
            self._quiet_since_ns = quiet_since_ns
            self.lead_in.append(samples)
            while times_ns[-1] - self.lead_in[0].times_ns[-1] > _LEAD_IN_NS:
                self.lead_in.popleft()
            if self._armed or times_ns[-1] - quiet_since_ns < self._gap_ns:
                return None
            was_on, self.on, self._armed = self.on, False, True
            return "over" if was_on else None
        starts = self._armed or heated[0] - quiet_since_ns >= self._gap_ns
        self._quiet_since_ns, self._armed, self.on = int(heated[-1]), False, True
        if starts:
            self.started_ns = int(heated[0])
            return "starts"
        self.lead_in.clear()
        return None
