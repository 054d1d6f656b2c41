"""Alarm conditions: the input of the alarm state machine in `register`."""

from dataclasses import dataclass

from ...stream.results import Priority


@dataclass(frozen=True)
class Abnormal:
    """The alarm's condition holds. It is raised once that has been so for `delay_s`.

    An `occurrence` is news even while the alarm stands, as each rejected part is, and so raises it again.
    """

    alarm: str
    priority: Priority
    text: str
    delay_s: float = 0.0
    region: str | None = None
    occurrence: bool = False


@dataclass(frozen=True)
class Normal:
    """The alarm's condition is gone. It clears once that has been so for `delay_s`."""

    alarm: str
    text: str
    delay_s: float = 0.0


@dataclass(frozen=True)
class Unsure:
    """The condition is unknown: the alarm keeps its state, and its delays restart."""

    alarm: str


Condition = Abnormal | Normal | Unsure
