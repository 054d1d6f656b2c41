"""The temperatures of one part, step by step, as its supply or its valve and its faults drive them."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ...stream.calibration import Array
from .bank import SimulatedBank
from .design import Tube
from .faults import Production
from .grid import FIN_CELLS, Grid
from .heating import Heating
from .inlet import Header, InletStep
from .solver import load_kernels


@dataclass(frozen=True)
class Drive:
    """What acts on a part besides its own flow.

    It arrives `warm_k` above its fluid, which swings by ± `cycle_k` with the period `cycle_s`. If steps `alternate`,
    each even part starts where the step ends, and gets the opposite step. With `from_open` every part does.
    """

    heating: Heating | None = None
    inlet: InletStep | None = None
    warm_k: float = 0.0
    cycle_k: float = 0.0
    cycle_s: float = 1.0
    alternate: bool = False
    from_open: bool = False

    def swing(self, time_s: float) -> float:
        """The inlet's departure from its mean."""
        return self.cycle_k * math.sin(2 * math.pi * time_s / self.cycle_s)


@dataclass(frozen=True)
class BankTemperatures:
    """The tubes at one time, and the rises over the fluid's nominal temperature of their surfaces and of the fins."""

    time_s: float
    tubes: tuple[Tube, ...]
    outer: Array
    fins: Array


def history(
    production: Production, drive: Drive, step_s: float, part: int, arrives_s: float, starts_s: float
) -> Iterator[BankTemperatures]:
    """A part whose fluid flows from `arrives_s`, and which is driven from `starts_s`, where a step begins.

    Until the first snapshot nothing changes. With an infinite `starts_s` that is the only one.
    """
    design, inlet, base_k = production.design, drive.inlet, 0.0
    if inlet and (drive.from_open or (drive.alternate and part % 2 == 0)):
        base_k, inlet = inlet.size_k, replace(inlet, size_k=-inlet.size_k)
    strengths, tubes = production.strengths(0.0, part), production.truth(part)
    load_kernels(tubes)
    waits = (drive.warm_k or drive.cycle_k) and arrives_s < starts_s < math.inf
    first = -math.ceil((starts_s - arrives_s) / step_s - 1e-9) if waits else 0
    warm_k, cells = drive.warm_k + drive.swing(min(arrives_s, starts_s)), len(Grid(design).z)
    shapes = (len(tubes), cells), (len(tubes) - 1 if design.fins else 0, cells, FIN_CELLS)
    yield BankTemperatures(starts_s + first * step_s, tubes, *(np.full(shape, base_k + warm_k) for shape in shapes))

    bank, inlets = SimulatedBank(design, tubes, step_s, warm_k), np.zeros(len(tubes))
    fed = sum(tube.in_pass == 0 for tube in tubes)
    header = Header(inlet, fed, step_s) if inlet else None
    for step in itertools.count(first):
        since_s = step * step_s
        middle_s = starts_s + since_s + step_s / 2
        if (now := production.strengths(middle_s, part)) != strengths:
            strengths = now
            bank.change(production.truth(part, middle_s))
        heating = drive.heating if step >= 0 and any(tube.current for tube in bank.tubes) else None
        inlets[:fed] = drive.swing(middle_s) + (header.step() if header and step >= 0 else 0.0)
        bank.step(heating.mean_power(since_s, since_s + step_s) if heating else 0.0, inlets)
        yield BankTemperatures(starts_s + (step + 1) * step_s, bank.tubes, bank.outer() + base_k, bank.fins() + base_k)
