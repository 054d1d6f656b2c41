"""`kind = "flush"`: each tube's flow and h from a step of the inlet's temperature."""

from functools import partial
from typing import TYPE_CHECKING, Any, Literal

from ....drivers.settings import NotNegative, Positive
from ....estimators.bank.geometry import BankView, CoreView, ProbeView
from ....stream.errors import InputError
from ...rig.core import MOST_TUBES
from ..bank.wiring import bank_of, camera_view_of, check_lengths, regions_view_of, tolerances_of
from ..method import Measurer, Method

if TYPE_CHECKING:
    from ....drivers.simulator.scene import Scene
    from ...rig import Rig

_PAST_THE_VIEW = 1.12


class FlushMethod(Method):
    """The `[method]` table of a flush. `window_s` is the longest time after the step that is fitted."""

    update_s: Positive = 0.5
    """The acquisition time between results."""
    window_s: Positive | None = None
    """The longest time after a step that is fitted: 20 s, or for probes 12 hours."""
    flow_model: Literal["auto", "laminar", "lumped"] = "auto"
    """Choose a lump only if you know that the fluid is mixed."""
    room_loss_w_m2k: NotNegative = 10.0
    """The loss from the tubes' outer faces."""
    fin_loss_w_m2k: NotNegative = 0.0
    """The least loss from the fins' faces."""

    def check(self, rig: "Rig") -> None:
        """The tube, its wall and fluid must be given, and a core, regions or probes must say where it is seen."""
        rig.required.check("tube", "wall_material", "fluid")
        if rig.required.fluid.boiling:
            raise InputError("a boiling fluid carries no step of temperature; flush with a liquid, without boiling")
        if rig.probe_positions_mm:
            _check_probes(rig)
        elif not rig.core:
            _check_regions(rig)

    def measurer(self, rig: "Rig", shape: tuple[int, int]) -> Measurer[Any]:
        """The flush estimator for the rig's tubes."""
        from ....estimators.flush.estimator import FlushEstimator
        from ....estimators.flush.snapshot import FlushSettings
        from .readings import describe

        bank = bank_of(rig, _tube_length(rig), self.room_loss_w_m2k, self.fin_loss_w_m2k)
        settings = FlushSettings(window_s=self.window_s, flow_model=self.flow_model, tolerances=tolerances_of(rig))
        estimator = FlushEstimator(bank, view_of(rig), settings)
        return Measurer(estimator, partial(describe, bank), estimator.deferred)

    def warm_up(self) -> None:
        """Compile or load the kernels, and the libraries that the first result would wait for."""
        from ....estimators.flush.estimator import warm_up
        from . import readings  # noqa: F401

        warm_up()

    def scene(self, rig: "Rig") -> "Scene":
        """Simulated tubes whose inlet steps in temperature."""
        from .scene import flush_scene

        return flush_scene(rig)


def _check_probes(rig: "Rig") -> None:
    if len(rig.probe_positions_mm) < 2:
        raise InputError("the flush method times a front between probes, so camera.positions_mm needs two or more")
    if not rig.has_derived_regions:
        raise InputError("the flush method takes all probes as one tube; remove [[regions]]")


def _check_regions(rig: "Rig") -> None:
    if not 1 <= len(rig.regions) <= MOST_TUBES:
        raise InputError(
            f"the flush method needs [core], or one of [[regions]] for each tube, from 1 to {MOST_TUBES}, or "
            'driver = "probes" under [camera]'
        )
    check_lengths(regions_view_of(rig))


def length_of(rig: "Rig") -> float:
    """The tube's length from its inlet to the end of the view, in metres."""
    view = view_of(rig)
    return max(view.positions) if isinstance(view, ProbeView) else view.starts_at + view.length


def _tube_length(rig: "Rig") -> float:
    """The length that is modelled, in metres. Regions seldom reach the far header, so their tubes run on."""
    if rig.core or rig.probe_positions_mm:
        return length_of(rig)
    stated_mm = rig.required.tube.heated_length_mm
    return max(length_of(rig), stated_mm / 1e3) if stated_mm else _PAST_THE_VIEW * length_of(rig)


def view_of(rig: "Rig") -> BankView | CoreView | ProbeView:
    """Where the rig's tubes lie in the frames."""
    if rig.probe_positions_mm:
        return ProbeView(tuple(position / 1e3 for position in rig.probe_positions_mm), rig.regions[0].name)
    return camera_view_of(rig)
