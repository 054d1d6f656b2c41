"""What disturbs a bank: Joule heating, or a change of the inlet's temperature."""

from dataclasses import dataclass
from typing import ClassVar, Protocol

import numpy as np

from ..inputs import Array
from .parameters import Column

_TAIL_TIME_SCALES = 2.0


class BankDrive(Protocol):
    """The input of the bank model, per unit of its waveform."""

    tails: ClassVar[bool]
    """Whether the tubes run on past both ends of `Bank.heated_length`."""

    def heat(self, x: Array) -> Array:
        """Each tube's heating in W, spread evenly over its length."""
        ...

    def inlet(self, x: Array, nodes: Array) -> Array:
        """The temperature of the fluid that enters, as [tube, node]."""
        ...


@dataclass(frozen=True)
class JouleHeating:
    """One watt in the whole bank, of which each tube takes its fraction in `shares`."""

    shares: Array
    tails: ClassVar[bool] = True

    def heat(self, x: Array) -> Array:
        return self.shares * np.exp(x[:, Column.SHARE])

    def inlet(self, x: Array, nodes: Array) -> Array:
        return np.zeros((len(x), len(nodes)), complex)


@dataclass(frozen=True)
class InletTemperature:
    """One kelvin in the supply, which reaches each tube through a delay and a first-order lag of its own.

    A share of it may come through a further lag, of a few times `time_scale_s`.
    """

    time_scale_s: float
    tails: ClassVar[bool] = False

    def heat(self, x: Array) -> Array:
        return np.zeros(len(x))

    def inlet(self, x: Array, nodes: Array) -> Array:
        delay, smear, tail = (x[:, column, None] for column in (Column.DELAY, Column.SMEAR, Column.TAIL))
        late = 1 / (1 + _TAIL_TIME_SCALES * self.time_scale_s * nodes)
        return np.exp(-delay * nodes) / (1 + smear * nodes) * (1 + tail * (late - 1))
