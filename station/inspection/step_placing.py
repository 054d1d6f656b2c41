"""Finding where a flushed part sits, from the stripes that the step of the inlet's temperature draws."""

import numpy as np

from ...estimators.finding import has_contrast, locate
from ...estimators.inputs import Array
from ..rig import Rig
from ..verdicts.doubts import is_upright
from .placing import Shift

_LEAST_CHANGE_K = 0.5
_PASSED = 0.6
"""The front has passed when the tubes' far ends have changed by this share of what their inlet ends have."""


class StepSearch:
    """Finds flushed tubes once a warm or cold front has run along them."""

    def __init__(self, rig: Rig, reach_px: int) -> None:
        self._rig, self._reach_px = rig, reach_px
        self._regions = [table.region() for table in rig.regions]
        self._before: Array | None = None
        self.excited = False

    def look(self, kelvin: Array, heated: bool, last: bool) -> Shift | None:
        """See `Search`. The step is told from the pictures, so `heated` is not used."""
        self._before = kelvin if self._before is None else self._before
        change = np.nan_to_num(kelvin - self._before)
        inlet, outlet = self._end_profiles(change)
        step = inlet[np.argmax(np.abs(inlet))]
        rise = change * np.sign(step)
        if abs(step) < _LEAST_CHANGE_K or not has_contrast(rise):
            return (0, 0) if last else None
        self.excited = True
        if outlet.sum() * np.sign(step) < _PASSED * abs(inlet.sum()):
            if not last:
                return None
            # A front that is still under way would be taken for the tubes' ends, so only the shift across is sought.
            rise = np.broadcast_to(rise.mean(axis=self._along, keepdims=True), rise.shape)
        return locate(rise, self._regions, self._reach_px, is_rise=True)

    @property
    def _along(self) -> int:
        """The picture's axis that the tubes run along."""
        return 0 if is_upright(self._rig) else 1

    def _end_profiles(self, change: Array) -> tuple[Array, Array]:
        """The mean change across the bank in the first and in the last quarter of the regions' length."""
        spans = np.array([(region.rows, region.columns) for region in self._regions])
        along, across = spans[:, self._along], spans[:, 1 - self._along]
        upright = change.T if self._along else change
        bank = upright[along.min() : along.max(), max(across.min() - self._reach_px, 0) : across.max() + self._reach_px]
        bank = bank[::-1] if self._rig.required.flow_towards in ("top", "left") else bank
        quarter = max(len(bank) // 4, 1)
        return bank[:quarter].mean(axis=0), bank[-quarter:].mean(axis=0)
