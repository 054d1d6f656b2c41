"""The simulated bank of a flush rig: no current, and a step of the inlet's temperature."""

import math
from dataclasses import replace
from typing import TYPE_CHECKING

from ....drivers.instruments.valve import ValveSequencer
from ....drivers.simulator.bank_scene import BankRig, BankScene
from ....drivers.simulator.history import Drive
from ....drivers.simulator.inlet import InletStep
from ....drivers.simulator.line import LineScene
from ....drivers.simulator.valve_line import ValveLineScene
from ....stream.errors import InputError
from ...rig.simulator import SimulatorTable
from ..bank.scene import line_scene, on_bench, tube_length
from ..bank.scene_tubes import design_of, production_of
from ..bank.scene_views import view_of

if TYPE_CHECKING:
    from ...rig import Rig

_SHORTEST_STEP_S, _LONGEST_STEP_S = 0.02, 0.25


def flush_scene(rig: "Rig") -> BankScene | LineScene | ValveLineScene:
    """One bank, or for a rig with `[parts]` a line of them, which follows its `[valve]` if it has one."""
    if rig.valve:
        if getattr(rig.camera, "speed", 1) != 1:
            raise InputError("[valve] is worked by the wall clock; remove speed under [camera]")
        return ValveLineScene(flush_rig(rig), ValveSequencer(rig.valve))
    opens_s = rig.simulator.valve_opens_s
    if rig.parts is None:
        return BankScene(flush_rig(rig), opens_s)
    if opens_s < 0:
        raise InputError("with [parts], valve_opens_s under [simulator] counts from a part's start; give 0 or more")
    return line_scene(rig, flush_rig(rig), opens_s)


def flush_rig(rig: "Rig") -> BankRig:
    """The rig in the simulator's terms. `.production.truth(part)` gives the true values of any part's tubes."""
    if rig.fluid and rig.fluid.boiling:
        raise InputError("a boiling fluid carries no step of temperature; remove boiling under [fluid]")
    view = view_of(rig)
    design = replace(design_of(rig, tube_length(rig, view), view.span()), tails=False)
    between_frames = 1 / (getattr(rig.camera, "frame_rate_hz", None) or math.inf)
    step_s = rig.simulator.step_s or min(max(_SHORTEST_STEP_S, between_frames / 2), _LONGEST_STEP_S)
    drive = Drive(inlet=_inlet(rig.simulator), alternate=rig.simulator.alternate_steps)
    return on_bench(rig, production_of(rig, design), view, step_s, drive)


def _inlet(table: SimulatorTable) -> InletStep:
    return InletStep(
        size_k=table.inlet_step_k,
        open_s=None if table.valve_closes_s is None else table.valve_closes_s - table.valve_opens_s,
        repeat_s=table.valve_repeat_s,
        valve_lag_s=table.valve_lag_s,
        hose_lag_s=table.hose_lag_s,
        header_delay_s=table.header_delay_s,
        header_lag_s=table.header_lag_s,
    )
