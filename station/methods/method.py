"""What a method is to the station: a `[method]` table that builds a gauge, whose measurements all look alike."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar, Generic, TypeVar

from ...drivers.settings import Positive, Table
from ...estimators.inputs import Array, Estimator
from ...estimators.value import Value
from ...stream.results import Figure, Plot

if TYPE_CHECKING:
    from ...drivers.simulator.scene import Scene
    from ..rig import Rig

Found = TypeVar("Found")


@dataclass(frozen=True)
class Reading:
    """One region before it is judged. With a `problem`, which says why in words, it is `no_data`.

    `capacity_rate` is ṁ c in W/K, and stands in for the flow where the fluid is unknown.
    `gain` is the surface's response against what the model expects: 1 for good paint and a fair share of current.
    `blocked` says that the fluid is surely at rest: the tube is then `starved`, whatever its neighbours get.
    """

    name: str
    h: Value | None = None
    flow: Value | None = None
    capacity_rate: Value | None = None
    gain: Value | None = None
    problem: str | None = None
    blocked: bool = False
    details: Mapping[str, Figure] = field(default_factory=dict)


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


@dataclass(frozen=True)
class Gauge(Generic[Found]):
    """An estimator, and the function that puts its result in the station's terms."""

    estimator: Estimator[Found]
    describe: Callable[[Found], Measurement]

    def measure(self) -> Measurement:
        """The measurement over the present window."""
        return self.describe(self.estimator.result())


class Method(Table):
    """The `[method]` table. Each kind subclasses it. `update_s` is the acquisition time between results."""

    kind: str
    update_s: Positive = 1.0

    sharpens: ClassVar[bool] = True
    """Whether frames are deconvolved where the rig states a blur."""

    def check(self, rig: "Rig") -> None:
        """Raise `InputError` if the rest of the rig lacks what this method needs. Runs when the rig is read."""

    def gauge(self, rig: "Rig", shape: tuple[int, int]) -> Gauge[Any]:
        """A gauge for frames of this shape, in which the rig's regions are known to lie."""
        raise NotImplementedError

    def warm_up(self) -> None:
        """Compile or load the kernels, so that the first frame is not kept waiting."""

    def scene(self, rig: "Rig") -> "Scene":
        """The simulated physics behind `driver = "simulator"`."""
        raise NotImplementedError
