"""The interface of a measuring method: a `[method]` table that builds a `Measurer` and a simulated scene."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Generic, TypeVar

from ...estimators.inputs import Estimator
from ..measurement import Measurement
from ..rig import Rig
from ..rig.method_table import MethodTable

if TYPE_CHECKING:
    from ...drivers.simulator.scene import Scene

Found = TypeVar("Found")


@dataclass(frozen=True)
class Measurer(Generic[Found]):
    """An estimator, and the function that converts its result to a `Measurement`.

    `deferred`, if there is one, takes a snapshot and gives the function that fits it, in any thread.
    """

    estimator: Estimator[Found]
    describe: Callable[[Found], Measurement]
    deferred: Callable[[], Callable[[], Found]] | None = None

    def measure(self) -> Measurement:
        """The measurement over the present window."""
        return self.describe(self.estimator.result())

    def measure_later(self) -> Callable[[], Measurement]:
        """A function that gives the measurement over the present window. With no snapshots, it is made now."""
        if self.deferred is None:
            measurement = self.measure()
            return lambda: measurement
        fit = self.deferred()
        return lambda: self.describe(fit())


class Method(MethodTable):
    """A `[method]` table that builds its estimator and its simulated scene. Each kind subclasses it."""

    def check(self, rig: Rig) -> None:
        """Raise `InputError` if the rest of the rig lacks what this method needs. Runs when the rig is read."""

    def measurer(self, rig: Rig, shape: tuple[int, int]) -> Measurer[Any]:
        """A measurer for frames of this shape, in which the rig's regions are known to lie."""
        raise NotImplementedError

    def warm_up(self) -> None:
        """Compile or load the kernels, so that the first frame is not kept waiting."""

    def scene(self, rig: Rig) -> "Scene":
        """The simulated physics behind `driver = "simulator"`."""
        raise NotImplementedError


def method_of(rig: Rig) -> Method:
    """The rig's method. The rig knows it only as a table, and every kind in `rig.kinds` is a `Method`."""
    assert isinstance(rig.method, Method)
    return rig.method
