"""What disturbs a bank: Joule heating, a change of the inlet's temperature, or both at different nodes."""

from dataclasses import dataclass

import numpy as np

from ..inputs import Array
from .parameters import INLET_COLUMNS, Column

_USUAL_SKEW = 0.6  # 1 / √tanks
_TAIL_WIDTH = 1.5


@dataclass(frozen=True)
class BankDrive:
    """The input of the bank model, per unit of its waveform, as arrays that broadcast to [tube, node].

    `watts` heat each tube evenly over its length, and `kelvins` are the temperature of its supply. That reaches each
    tube with a delay and a smearing of its own, given in `time_scale_s`. With `electrodes` the tubes run on past
    both ends of `Bank.heated_length`.
    """

    watts: Array
    kelvins: Array
    time_scale_s: float = 1.0
    electrodes: bool = False

    def heat(self, x: Array) -> Array:
        """Each tube's heating in W."""
        return self.watts * np.exp(x[:, Column.SHARE, None])

    def inlet(self, x: Array, nodes: Array) -> Array:
        """The temperature of the fluid that enters each tube."""
        if not np.count_nonzero(columns := x.take(INLET_COLUMNS, axis=1)):
            return self.kelvins + np.zeros((len(x), len(nodes)), complex)
        delay, smear, skew, tail = columns.T[..., None]
        # A shifted gamma density: the residence times of stirred tanks in series, as a header is.
        spread, skew = np.sqrt(np.maximum(smear, 0.0) * self.time_scale_s) * nodes, skew + _USUAL_SKEW
        lagged, fraction = skew * spread, np.square(spread / (_TAIL_WIDTH + spread))
        tanks = np.exp((lagged - np.log1p(lagged)) / skew**2 - delay * nodes)
        return self.kelvins * tanks * (1 + tail * fraction * fraction)


def joule_heating(shares: Array) -> BankDrive:
    """One watt in the whole bank, of which each tube takes its fraction in `shares`."""
    return BankDrive(shares[:, None], np.zeros((1, 1)), electrodes=True)


def inlet_temperature(time_scale_s: float) -> BankDrive:
    """One kelvin in the supply."""
    return BankDrive(np.zeros((1, 1)), np.ones((1, 1)), time_scale_s)
