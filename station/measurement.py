"""`Measurement`, the common output of all methods: one reading for each region, a summary, maps and plots."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from ..estimators.inputs import Array
from ..estimators.value import Value
from ..stream.results import Figure, Plot


@dataclass(frozen=True)
class Reading:
    """One region before it is judged. With a `problem`, which says why in words, it is `no_data`.

    `capacity_rate` is ṁ c in W/K, and stands in for the flow where the fluid is unknown.
    `gain` is the surface's response against what the model expects: 1 for good paint and a fair share of current.
    `blocked` says that the fluid is surely at rest: the tube is then `starved`, whatever its neighbours get.
    With a `doubt`, which says why in words, it cannot pass, and fails only where it is surely outside a limit.
    It is compared with the median of its own `group`, such as a core's pass.
    """

    name: str
    h: Value | None = None
    flow: Value | None = None
    capacity_rate: Value | None = None
    gain: Value | None = None
    problem: str | None = None
    blocked: bool = False
    details: Mapping[str, Figure] = field(default_factory=dict)
    doubt: str | None = None
    group: int = 0


def _nothing() -> Any:
    return ()


@dataclass(frozen=True)
class Measurement:
    """An estimator's result in the station's terms.

    `window_s` is the span of data behind it. `has_flow` says that flow limits apply. `maps` and `plots` are
    functions, as only viewers and `--maps` need them; they are called before the estimator takes more data.
    """

    readings: tuple[Reading, ...] = ()
    summary: Mapping[str, Figure] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    window_s: float = 0.0
    has_flow: bool = False
    maps: Callable[[], Mapping[str, Array]] = dict
    plots: Callable[[], tuple[Plot, ...]] = _nothing
