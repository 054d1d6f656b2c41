"""Which tubes are faulty, in which parts, and when."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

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
    extra_tubes: int = 0
    shift_px: tuple[float, float] = (0.0, 0.0)

    def strikes(self, part: int) -> bool:
        """Whether this part has the fault at any time."""
        return not self.parts or any(self._recurs(first, part) for first in self.parts)

    def strength(self, time_s: float, part: int) -> float:
        """From 0, absent, to 1, fully there."""
        since_s = time_s - self.from_s
        if not self.strikes(part):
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
    """How banks differ from the drawing, in which `tubes` are. Faults come on top of an even scatter.

    That is ± `spread` of h and flow, and ± `current_spread` of the shares of the current. The h of a laminar tube
    follows from its flow and the design. The first pass sets the total flow, and each later one divides that.
    """

    design: Design
    tubes: tuple[Tube, ...]
    faults: tuple[Fault, ...] = ()
    spread: float = 0.0
    h_flow_exponent: float = 0.0
    seed: int = 0
    current_spread: float = 0.0

    def strengths(self, time_s: float, part: int) -> tuple[float, ...]:
        """The strength of each fault."""
        return tuple(fault.strength(time_s, part) for fault in self.faults)

    def truth(self, part: int = 1, time_s: float = 0.0) -> tuple[Tube, ...]:
        """The tubes of a part at a time since the start of the run."""
        tubes = self._scattered(part)
        for fault, strength in zip(self.faults, self.strengths(time_s, part), strict=True):
            if strength:
                hit = fault.tubes or [tube.name for tube in tubes]
                tubes = [self._spoilt(tube, fault, strength) if tube.name in hit else tube for tube in tubes]
        tubes = [
            self._spoilt(tube, Fault(flow=factor), 1.0) for tube, factor in zip(tubes, continuity(tubes), strict=True)
        ]
        return tuple(laminar_tube(self.design, tube, tube.h) if tube.laminar else tube for tube in tubes)

    def shift(self, part: int) -> tuple[float, float]:
        """By how many rows and columns its faults move a part."""
        shifts = [fault.shift_px for fault in self.faults if fault.strikes(part)]
        return sum(rows for rows, _ in shifts), sum(columns for _, columns in shifts)

    def _scattered(self, part: int) -> list[Tube]:
        count = len(self.tubes) + sum(fault.extra_tubes for fault in self.faults if fault.strikes(part))
        extra = (replace(self.tubes[-1], name=f"T{index + 1:02}") for index in range(len(self.tubes), count))
        scatter = 1 + self.spread * np.random.default_rng([self.seed, 2, part]).uniform(-1, 1, (count, 2))
        currents = 1 + self.current_spread * np.random.default_rng([self.seed, 5, part]).uniform(-1, 1, count)
        drawn = zip([*self.tubes[:count], *extra], scatter.tolist(), currents.tolist(), strict=True)
        # Until its flow is settled, a laminar tube's h holds only the faults' factor.
        return [
            replace(tube, h=1.0 if tube.laminar else tube.h * h, flow=tube.flow * flow, current=tube.current * current)
            for tube, (h, flow), current in drawn
        ]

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


def continuity(tubes: Sequence[Tube]) -> list[float]:
    """The factor on each tube's flow that gives every pass the total of the first. A blocked pass stops them all."""
    passes = [tube.in_pass for tube in tubes]
    totals = np.bincount(passes, [tube.flow for tube in tubes])
    return (totals[0] / totals[passes]).tolist() if totals.all() else [0.0] * len(tubes)
