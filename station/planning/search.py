"""Finding the least of some settings that gives a precision, with few forecasts."""

from collections.abc import Callable, Iterable, Sequence
from typing import Protocol, TypeVar

_WORTH_MORE = 0.9
"""Where the precision is out of reach, a greater setting is advised only if it cuts the uncertainty to this share."""


class Forecast(Protocol):
    """What one setting would give. `worst` is the relative uncertainty that is held against the precision."""

    @property
    def met(self) -> bool: ...

    @property
    def worst(self) -> float: ...


F = TypeVar("F", bound=Forecast)
T = TypeVar("T")


def first_met(forecasts: Iterable[F]) -> F | None:
    """The first that meets the precision, or else the one that comes nearest. None if none measures anything."""
    nearest = None
    for forecast in forecasts:
        if forecast.met:
            return forecast
        if forecast.worst < (_WORTH_MORE * nearest.worst if nearest else 1.0):
            nearest = forecast
    return nearest


def bisected(settings: Sequence[T], tried: Callable[[T], F]) -> F | None:
    """The same by bisection, for settings of which each is better than the one before."""
    low, high, forecasts = 0, len(settings), {}
    while low < high:
        middle = (low + high - 1) // 2
        forecasts[middle] = tried(settings[middle])
        low, high = (low, middle) if forecasts[middle].met else (middle + 1, high)
    return first_met(forecasts[index] for index in sorted(forecasts))
