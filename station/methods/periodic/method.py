"""`kind = "periodic"`: each tube's h and flow from periodic Joule heating."""

from functools import partial
from typing import TYPE_CHECKING, Annotated, Literal

from pydantic import Field

from ....drivers.settings import Fraction, NotNegative, Positive
from ....estimators.bank.geometry import Bank
from ....estimators.periodic.settings import PeriodicSettings
from ....stream.errors import InputError
from ...rig.core import MOST_TUBES
from ..bank import wiring
from ..method import Measurer, Method

if TYPE_CHECKING:
    from ....drivers.simulator.scene import Scene
    from ....estimators.periodic.analysis import BankResult
    from ...rig import Rig


class PeriodicMethod(Method):
    """The `[method]` table of periodic Joule heating. `clock_offset_s` is the meter's clock less the camera's."""

    update_s: Positive = 0.5
    """The acquisition time between results."""
    frequency_hz: Positive | None = None
    """By default found from the power, which must be within 10% of it."""
    window_periods: Annotated[float, Field(ge=1, le=100, strict=True)] = 10.0
    """The longest window."""
    clock_offset_s: Annotated[float, Field(ge=-5, le=5, strict=True)] | None = None
    """The meter's clock less the camera's; by default estimated. Set 0 for a shared clock."""
    flow_model: Literal["auto", "laminar", "lumped", "developed", "developing"] = "auto"
    """The last three are lumps, for a fluid that is known to be mixed."""
    wall_model: Literal["auto", "slab", "cell"] = "auto"
    """A multiport wall's `"cell"` is solved in two dimensions."""
    room_loss_w_m2k: NotNegative = 10.0
    """The loss from the tubes' outer faces."""
    fin_loss_w_m2k: NotNegative = 0.0
    """The loss from the fins' faces."""
    gain_spread: Fraction = 0.1
    """How far one tube's paint is expected to differ from the others'."""

    def check(self, rig: "Rig") -> None:
        """The tube, its wall and fluid, the power and the regions must all be given, and agree."""
        rig.required.check("tube", "wall_material", "fluid", "electrical")
        if not rig.core:
            rig.required.check("pixel_size_mm", "view_starts_at_mm", "heated_length_mm", "flow_towards")
        if not 1 <= len(rig.regions) <= MOST_TUBES:
            raise InputError(
                f"the periodic method needs [core], or one of [[regions]] for each tube, from 1 to {MOST_TUBES}"
            )
        tube = rig.required.tube
        if self.wall_model == "cell" and tube.shape != "multiport":
            raise InputError(f'method.wall_model = "cell" is for multiport tubes; remove it for a {tube.shape} one')
        (_check_core if rig.core else _check_regions)(rig)

    def measurer(self, rig: "Rig", shape: tuple[int, int]) -> Measurer["BankResult"]:
        """The periodic estimator for the rig's bank."""
        from ....estimators.periodic.estimator import PeriodicEstimator
        from .readings import describe

        bank, view, options = bank_of(rig), wiring.camera_view_of(rig), options_of(rig)
        estimator = PeriodicEstimator(bank, view, options)
        return Measurer(estimator, partial(describe, bank, view, options), estimator.deferred)

    def warm_up(self) -> None:
        """Compile or load the kernels, and the libraries that the first result would wait for."""
        from ....estimators.periodic.estimator import warm_up
        from . import readings  # noqa: F401

        warm_up()

    def scene(self, rig: "Rig") -> "Scene":
        """A simulated bank of tubes."""
        from ..bank.scene import bank_scene

        return bank_scene(rig)


def _check_regions(rig: "Rig") -> None:
    view, heated_mm = wiring.regions_view_of(rig), _heated_length_mm(rig)
    end_mm = (view.starts_at + view.length) * 1e3
    if end_mm > heated_mm + max(view.pixel_size * 1e3, 0.01 * heated_mm):
        raise InputError(
            f"the regions end {end_mm:.0f} mm from the upstream electrode, past tube.heated_length_mm = "
            f"{heated_mm:g}; check that, tube.view_starts_at_mm and camera.pixel_size_mm"
        )
    if not rig.required.fluid.boiling:
        wiring.check_lengths(view)


def _check_core(rig: "Rig") -> None:
    view, heated_mm = wiring.camera_view_of(rig), _heated_length_mm(rig)
    spare_mm = heated_mm - (view.starts_at + view.length) * 1e3
    if spare_mm < -0.01 * heated_mm:
        raise InputError(
            f"the core ends {-spare_mm:.0f} mm past tube.heated_length_mm = {heated_mm:g}; check that and "
            "tube.view_starts_at_mm, or leave both out for electrodes at the core's ends"
        )
    if rig.core and len(rig.core.passes) > 1 and abs(spare_mm - view.starts_at * 1e3) > 0.01 * heated_mm:
        raise InputError("a core with passes must lie midway between the electrodes; check tube.view_starts_at_mm")


def _heated_length_mm(rig: "Rig") -> float:
    """A core's electrodes are at its ends unless the rig says otherwise."""
    tube = rig.required.tube
    if rig.core and tube.heated_length_mm is None:
        return rig.core.length_mm + 2 * (tube.view_starts_at_mm or 0.0)
    return rig.required.heated_length_mm


def _method_of(rig: "Rig") -> PeriodicMethod:
    return rig.method if isinstance(rig.method, PeriodicMethod) else PeriodicMethod(kind="periodic")


def bank_of(rig: "Rig") -> Bank:
    """The rig's tubes, in the estimator's terms."""
    method = _method_of(rig)
    return wiring.bank_of(rig, _heated_length_mm(rig) / 1e3, method.room_loss_w_m2k, method.fin_loss_w_m2k)


def options_of(rig: "Rig") -> PeriodicSettings:
    """How the rig wants its bank fitted."""
    method = _method_of(rig)
    return PeriodicSettings(
        frequency_hz=method.frequency_hz,
        window_periods=method.window_periods,
        clock_offset_s=method.clock_offset_s,
        developing={"developed": False, "developing": True}.get(method.flow_model),
        gain_spread=method.gain_spread,
        tolerances=wiring.tolerances_of(rig),
        two_dimensional={"slab": False, "cell": True}.get(method.wall_model),
        laminar={"laminar": True, "lumped": False}.get(method.flow_model),
    )
