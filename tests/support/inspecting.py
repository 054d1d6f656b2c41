"""A simulated bank, measured by the station's own window and set beside the simulator's truth."""

from dataclasses import dataclass

import numpy as np

from support.banks import WATER, bank, flush
from tubewatch.drivers.simulator.bank import SimulatedBank
from tubewatch.drivers.simulator.design import Design, Tube
from tubewatch.drivers.simulator.inlet import Header, InletStep
from tubewatch.drivers.simulator.sections import round_section
from tubewatch.station.inspection.window import Outcome, Window
from tubewatch.station.methods.method import method_of
from tubewatch.stream.messages import Frame


@dataclass(frozen=True)
class Inspection:
    """An outcome, and the tubes as they truly were."""

    outcome: Outcome
    truth: tuple

    @property
    def result(self):
        return self.outcome.result

    @property
    def statuses(self):
        """The tubes that are not `ok`."""
        return {region.name: region.status for region in self.result.regions if region.status != "ok"}

    def errors(self, quantity):
        """Each tube's relative error in "h" or "flow", and its relative uncertainty. NaN where there is no value."""
        unit = {"h": "w_m2k", "flow": "kg_s"}[quantity]
        found = [(getattr(r, f"{quantity}_{unit}"), getattr(r, f"{quantity}_std_{unit}")) for r in self.result.regions]
        values, stds = np.array(found, float).T
        true = np.array([getattr(tube, quantity) or np.nan for tube in self.truth])
        return values / true - 1, stds / true

    def warns(self, words):
        return any(words in warning for warning in self.result.warnings)


def messages_of(rig, seconds):
    """What a simulator rig's camera and meter send, and the truth at the end."""
    scene = method_of(rig).scene(rig)
    return list(rig.camera.record(scene, seconds)), scene.truth()


def outcome_of(rig, messages):
    window = Window(rig)
    for message in messages:
        (window.add_frame if isinstance(message, Frame) else window.add_samples)(message)
    return window.measure(deciding=True)


def inspect(seconds, told=None, build=bank, **tables):
    """Simulate `build(**tables)`. `told` replaces tables of the rig that the estimator reads."""
    messages, truth = messages_of(build(**tables), seconds)
    return Inspection(outcome_of(build(**tables | (told or {})), messages), truth)


def inspect_flush(seconds, told=None, **tables):
    """The same for `flush(**tables)`."""
    return inspect(seconds, told, flush, **tables)


PIPE = {"shape": "round", "inner_diameter_mm": 52.0, "outer_diameter_mm": 60.0}
PIPE_STEEL = {"conductivity_w_mk": 50.0, "density_kg_m3": 7800.0, "heat_capacity_j_kgk": 480.0}
_PIPE_CELLS = 600
_PIPE_STEPS = 3000


def pipe_walls(
    positions_mm=(0.0, 39000.0),
    flow_kg_s=1.2,
    h_w_m2k=2800.0,
    seconds=240.0,
    *,
    every_s=1.0,
    step_k=20.0,
    opens_s=20.0,
    lag_s=5.0,
    room_loss_w_m2k=0.0,
    section=PIPE,
    wall=PIPE_STEEL,
):
    """Times, and for each the outer wall in °C at each position, as `WATER` at 20 °C steps in a turbulent pipe.

    There is no noise. The pipe goes on a little past the last position.
    """
    positions = np.array(positions_mm) / 1e3
    inner, outer = section["inner_diameter_mm"] / 1e3, section["outer_diameter_mm"] / 1e3
    length, heat_capacity = 1.02 * positions.max(), WATER["heat_capacity_j_kgk"]
    design = Design(
        round_section(inner, outer, (outer - inner) / 16),
        length,
        (0.0, length),
        wall["conductivity_w_mk"],
        wall["density_kg_m3"] * wall["heat_capacity_j_kgk"],
        WATER["density_kg_m3"] * heat_capacity,
        heat_capacity,
        room_loss=room_loss_w_m2k,
        tails=False,
        cells=_PIPE_CELLS,
    )
    step_s = (seconds - opens_s) / _PIPE_STEPS
    pipe = SimulatedBank(design, [Tube("pipe", h_w_m2k, flow_kg_s)], step_s)
    header = Header(InletStep(step_k, hose_lag_s=lag_s), 1, step_s)
    # The inlet lies before the first cell's middle, so the wall is extrapolated there.
    cell = np.clip(np.searchsorted(pipe.z, positions) - 1, 0, len(pipe.z) - 2)
    ahead = (positions - pipe.z[cell]) / (pipe.z[cell + 1] - pipe.z[cell])
    rises = [np.zeros(len(positions))]
    for _ in range(_PIPE_STEPS):
        pipe.step(inlet=header.step())
        surface = pipe.outer()[0]
        rises.append(surface[cell] * (1 - ahead) + surface[cell + 1] * ahead)
    times, stepped = np.arange(0.0, seconds, every_s), opens_s + step_s * np.arange(len(rises))
    return times, 20.0 + np.column_stack([np.interp(times, stepped, rise) for rise in np.transpose(rises)])
