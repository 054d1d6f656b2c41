"""Which tubes are faulty, in which parts, and when."""

from dataclasses import dataclass, replace

import numpy as np

from ...stream.calibration import Array
from .design import Design, Tube
from .film import laminar_tube

_RAMP_STEPS = 100
"""A ramp is a stair, as each change makes the solver factorise its matrix again."""
_LEAST_FLOW = 0.05
"""Below this share of its flow a tube's h falls no further: still fluid conducts too."""


@dataclass(frozen=True)
class Fault:
    """Factors on some tubes, or with none named on all. The fields are those of `[[simulator.faults]]`, in SI."""

    tubes: tuple[str, ...] = ()
    flow: float = 1.0
    h: float = 1.0
    paint: float = 1.0
    current: float = 1.0
    dry_out: float | None = None
    from_s: float = 0.0
    until_s: float | None = None
    ramp_s: float = 0.0
    repeat_s: float | None = None
    parts: tuple[int, ...] = ()
    repeat_parts: int | None = None

    def strength(self, time_s: float, part: int) -> float:
        """From 0, absent, to 1, fully there."""
        since_s = time_s - self.from_s
        if self.parts and not any(self._recurs(first, part) for first in self.parts):
            return 0.0
        if since_s < 0:
            # What is there from the start was also there during any heating before the first frame.
            return float(self.from_s == 0 and self.ramp_s == 0)
        if self.repeat_s:
            since_s %= self.repeat_s
        if self.until_s is not None and since_s >= self.until_s - self.from_s:
            return 0.0
        return min(round(_RAMP_STEPS * since_s / self.ramp_s) / _RAMP_STEPS, 1.0) if self.ramp_s else 1.0

    def _recurs(self, first: int, part: int) -> bool:
        return part == first or (
            self.repeat_parts is not None and part > first and not (part - first) % self.repeat_parts
        )


@dataclass(frozen=True)
class Production:
    """How banks differ from the drawing: h and flow scatter evenly by ± `spread`, and faults come on top.

    The h of a laminar tube follows from its flow and the design. Paint is duller by up to `patchy_paint`, in patches
    that are about `paint_patch` metres long.
    """

    design: Design
    tubes: tuple[Tube, ...]
    faults: tuple[Fault, ...] = ()
    spread: float = 0.0
    h_flow_exponent: float = 0.0
    misplace_px: float = 0.0
    seed: int = 0
    patchy_paint: float = 0.0
    paint_patch: float = 0.03

    def strengths(self, time_s: float, part: int) -> tuple[float, ...]:
        """The strength of each fault."""
        return tuple(fault.strength(time_s, part) for fault in self.faults)

    def truth(self, part: int = 1, time_s: float = 0.0) -> tuple[Tube, ...]:
        """The tubes of a part at a time since the start of the run."""
        scatter = 1 + self.spread * np.random.default_rng([self.seed, 2, part]).uniform(-1, 1, (len(self.tubes), 2))
        pairs = zip(self.tubes, scatter.tolist(), strict=True)
        # Until its flow is settled, a laminar tube's h holds only the faults' factor.
        tubes = [
            replace(tube, h=1.0 if tube.laminar else tube.h * h, flow=tube.flow * flow) for tube, (h, flow) in pairs
        ]
        for fault, strength in zip(self.faults, self.strengths(time_s, part), strict=True):
            if strength:
                hit = fault.tubes or [tube.name for tube in tubes]
                tubes = [self._spoilt(tube, fault, strength) if tube.name in hit else tube for tube in tubes]
        return tuple(laminar_tube(self.design, tube, tube.h) if tube.laminar else tube for tube in tubes)

    def shift(self, part: int) -> tuple[int, int]:
        """How many whole rows and columns a part sits from its regions."""
        most = int(self.misplace_px)
        rows, columns = np.random.default_rng([self.seed, 3, part]).integers(-most, most + 1, 2).tolist()
        return rows, columns

    def offset(self, part: int) -> Array:
        """How many rows and columns, fractions included, a core sits from its corners."""
        return self.misplace_px * np.random.default_rng([self.seed, 3, part]).uniform(-1, 1, 2)

    def patches(self, part: int, z: Array) -> Array:
        """The gain of each tube's paint at these places along it."""
        knots = np.arange(z[0], z[-1] + self.paint_patch, self.paint_patch)
        dullness = np.random.default_rng([self.seed, 4, part]).random((len(self.tubes), len(knots)))
        return 1 - self.patchy_paint * np.array([np.interp(z, knots, row) for row in dullness])

    def _spoilt(self, tube: Tube, fault: Fault, strength: float) -> Tube:
        flow, h, paint, current = (1 + (f - 1) * strength for f in (fault.flow, fault.h, fault.paint, fault.current))
        return replace(
            tube,
            flow=tube.flow * flow,
            h=tube.h * h * (1.0 if tube.laminar else max(flow, _LEAST_FLOW) ** self.h_flow_exponent),
            paint=tube.paint * paint,
            current=tube.current * current,
            dry_out=tube.dry_out if fault.dry_out is None else fault.dry_out,
        )
