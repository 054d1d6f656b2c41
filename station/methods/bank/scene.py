"""The simulated, electrically heated bank that a rig describes."""

import math
from dataclasses import replace
from typing import TYPE_CHECKING

from ....drivers.simulator.bank_scene import BankRig, BankScene
from ....drivers.simulator.bank_view import CameraView
from ....drivers.simulator.core_view import CoreCameraView
from ....drivers.simulator.design import Design, Tube
from ....drivers.simulator.faults import Production
from ....drivers.simulator.heating import Heating
from ....drivers.simulator.history import Drive
from ....drivers.simulator.line import LineScene
from .scene_tubes import QUICKEST_S, design_of, passes_of, production_of
from .scene_tubes import WATER as WATER
from .scene_views import fixture_of, surfaces_of, view_of

if TYPE_CHECKING:
    from ...rig import Rig

RISE_K = 3.0
"""Where the rig gives no power, the peak is that which would hold the warmest healthy wall this far above the inlet."""
_FREQUENCY_HZ = 0.05
_REST_S = 0.2
"""How long a part of a line lies cool in its place before it is heated."""


def bank_scene(rig: "Rig") -> BankScene | LineScene:
    """One bank, or for a rig with `[parts]` a line of them."""
    table, bank = rig.simulator, bank_rig(rig)
    if rig.parts is None:
        return BankScene(bank, table.heating_starts_s)
    return line_scene(rig, bank, min(table.gap_s / 2, _REST_S))


def line_scene(rig: "Rig", bank: BankRig, rest_s: float) -> LineScene:
    """The line of a rig with `[parts]`, whose banks lie at rest for `rest_s` once they are started."""
    # By default the heating outlasts the monitor's time limit, so that it is the verdict that ends it.
    limit_s = rig.simulator.heating_limit_s or rig.limits.time_limit_s + 2.0
    on_request = rig.required.parts.trigger == "request"
    return LineScene(bank, on_request, rig.simulator.gap_s, limit_s, rest_s, rig.simulator.stays_s)


def bank_rig(rig: "Rig") -> BankRig:
    """The rig in the simulator's terms. `.production.truth(part)` gives the true values of any part's tubes."""
    table, view = rig.simulator, view_of(rig)
    frequency = table.frequency_hz or getattr(rig.method, "frequency_hz", None) or _FREQUENCY_HZ
    length = tube_length(rig, view) if rig.core else rig.required.heated_length_mm / 1e3
    design = design_of(rig, length, view.span(), min(QUICKEST_S, 1 / (2 * math.pi * frequency)))
    # Tubes that end in a header which turns the flow do not go on past the electrodes.
    production = production_of(rig, replace(design, tails=len(passes_of(rig)) == 1))
    peak = _peak_power(design, production.tubes) if table.power_w is None else table.power_w
    heating = Heating(peak, frequency, table.resistance_ohm, table.waveform, table.levels)
    between_frames = 1 / (getattr(rig.camera, "frame_rate_hz", None) or math.inf)
    step = table.step_s or min(0.005 / frequency, max(0.02, between_frames / 2), 0.25)
    return on_bench(rig, production, view, step, Drive(heating))


def tube_length(rig: "Rig", view: CameraView | CoreCameraView) -> float:
    """From the inlet to the end of the view, or the heated length if that is more, in metres."""
    return max(view.span()[1], (rig.required.tube.heated_length_mm or 0.0) / 1e3)


def on_bench(
    rig: "Rig", production: Production, view: CameraView | CoreCameraView, step_s: float, drive: Drive
) -> BankRig:
    """These parts and their drive, with the effects of the bench that `[simulator]` describes."""
    table = rig.simulator
    drive = replace(drive, warm_k=table.arrives_warm_k, cycle_k=table.inlet_cycle_k, cycle_s=table.inlet_cycle_s)
    return BankRig(
        production=production,
        drive=drive,
        step_s=step_s,
        view=view,
        surfaces=surfaces_of(rig),
        fixture=fixture_of(rig),
        flow_meter=table.flow_meter_gain,
    )


def _peak_power(design: Design, tubes: tuple[Tube, ...]) -> float:
    passes = 1 + max(tube.in_pass for tube in tubes)

    def resistance(tube: Tube) -> float:
        film = 1 / (tube.h * design.section.wetted.sum() * design.length)
        return film + (0.0 if design.boiling else passes / (tube.flow * design.fluid_heat_capacity))

    return float(RISE_K * sum(tube.current for tube in tubes) / max(tube.current * resistance(tube) for tube in tubes))
