"""The exchanger method on a stream of frames and sensor readings."""

import math
from collections import deque
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from ..inputs import ZERO_CELSIUS_K, Array, Picture, Region
from .balance import Exchanger
from .rating import Demands, Rating, groups_of, rate
from .steadiness import BLOCKS, Levels, SignalBlocks
from .wilson import NusseltFit, fit_nusselt, strays

SIGNALS = ("hot inlet", "hot outlet", "hot flow", "cold inlet", "cold outlet", "cold flow")
MOST_POINTS = 200
_FLOWS = np.array([False, False, True] * 2)
_LAG_BLOCKS = 1  # readings may trail the frames by this much and still count towards an operating point


@dataclass(frozen=True)
class Channel:
    """A sensor's channel, in °C or kg/s. A flow `by_volume` is in m³/s, at its stream's inlet temperature."""

    name: str
    by_volume: bool = False


Source = Region | Channel | float
"""Where a signal comes from. A plain number is a constant, in K or kg/s."""


@dataclass(frozen=True)
class ExchangerSettings:
    """`sources` are in the order of `SIGNALS`. `exponent` is that of Re in the Wilson plot, or None to fit it.

    Steady temperatures move by less than `steady_temperature` K in a window, and flows by less than the share
    `steady_flow`.
    """

    exchanger: Exchanger
    sources: tuple[Source, ...]
    window_s: float = 20.0
    steady_temperature: float = 0.1
    steady_flow: float = 0.02
    exponent: float | None = None
    demands: Demands = Demands()  # noqa: RUF009 (frozen)


@dataclass(frozen=True)
class ExchangerResult:
    """The present `rating`, or the `problem` in its way, and the operating points gathered so far with their fit.

    `signals` are the window's means, NaN where there is none. `picture` is the last frame. `strays` are the
    operating points that lie far off the others' law, and are not among the `points`.
    """

    signals: Array
    window_s: float = 0.0
    rating: Rating | None = None
    problem: str | None = None
    points: tuple[Rating, ...] = ()
    strays: tuple[Rating, ...] = ()
    fit: NusseltFit | None = None
    fit_problem: str | None = None
    picture: Picture | None = None


class ExchangerEstimator:
    """Rates an exchanger over a rolling window, and keeps each steady operating point for a Wilson plot."""

    def __init__(self, settings: ExchangerSettings) -> None:
        if len(settings.sources) != len(SIGNALS):
            raise ValueError(f"an exchanger has {len(SIGNALS)} signals: {', '.join(SIGNALS)}")
        self.settings = settings
        self.reset()

    def reset(self) -> None:
        """Forget all data, the operating points too."""
        self._blocks = SignalBlocks(len(SIGNALS), self.settings.window_s)
        self._points: deque[Rating] = deque(maxlen=MOST_POINTS)
        self._held: Array | None = None
        self._first_s = math.inf
        self._picture: Picture | None = None

    def add_frame(self, picture: Picture) -> None:
        """Take one frame. Its time is the clock by which the window rolls."""
        if self._picture:
            if picture.time_s < self._picture.time_s:
                raise ValueError("frame times must not run backwards")
            before, now = self._blocks.number(self._picture.time_s), self._blocks.number(picture.time_s)
            for closed in range(before, min(now, before + BLOCKS)):
                self._gather(closed - _LAG_BLOCKS)
            self._blocks.forget_before(now - BLOCKS - _LAG_BLOCKS)
        self._picture, self._first_s = picture, min(self._first_s, picture.time_s)
        for signal, source in enumerate(self.settings.sources):
            if not isinstance(source, Channel):
                value = _temperature(picture, source) if isinstance(source, Region) else source
                self._blocks.add(signal, np.array([picture.time_s]), np.array([value]))

    def add_samples(self, channel: str, times_s: Array, values: Array) -> None:
        """Take readings of a temperature in °C or of a flow."""
        for signal, source in enumerate(self.settings.sources):
            if isinstance(source, Channel) and source.name == channel:
                offset = 0.0 if _FLOWS[signal] else ZERO_CELSIUS_K
                self._blocks.add(signal, np.asarray(times_s, float), np.asarray(values, float) + offset)

    def result(self) -> ExchangerResult:
        """The rating over the present window, and the Wilson plot so far."""
        if self._picture is None:
            return ExchangerResult(np.full(len(SIGNALS), np.nan), problem="no frame has come")
        last = self._blocks.number(self._picture.time_s)
        levels = self._blocks.levels(last)
        found = self._rate(levels)
        start_s = max(self._first_s, (last - BLOCKS + 1) * self._blocks.block_s)
        result = ExchangerResult(levels.means, self._picture.time_s - start_s, picture=self._picture)
        if isinstance(found, str):
            result = replace(result, problem=found)
        else:
            result = replace(result, rating=found, problem=found.problem)
        return self._with_fit(replace(result, points=tuple(self._points)))

    def _with_fit(self, result: ExchangerResult) -> ExchangerResult:
        groups = groups_of(result.points)
        if np.isnan(groups).any():
            return replace(result, fit_problem="the unknown side's hydraulic diameter and flow section are not given")
        far = strays(*groups.T)
        points, others = tuple(compress(result.points, ~far)), tuple(compress(result.points, far))
        result, (reynolds, prandtl, nusselt) = replace(result, points=points, strays=others), groups[~far].T
        try:
            return replace(result, fit=fit_nusselt(reynolds, prandtl, nusselt, self.settings.exponent))
        except ValueError as error:
            return replace(result, fit_problem=str(error))

    def _allowed(self, means: Array) -> Array:
        return np.where(_FLOWS, self.settings.steady_flow * np.abs(means), self.settings.steady_temperature)

    def _rate(self, levels: Levels) -> Rating | str:
        for name, source, fresh in zip(SIGNALS, self.settings.sources, levels.fresh, strict=True):
            if not fresh:
                origin = f'region "{source.name}"' if isinstance(source, Region) else getattr(source, "name", "")
                return f"there is no usable reading of the {name}, from {origin}"
        if levels.blocks.min() < 2 or levels.blocks.max() < BLOCKS // 2:
            return "it is too early to tell whether the exchanger is steady"
        for signal in np.flatnonzero(levels.changes > self._allowed(levels.means) * levels.blocks.max() / BLOCKS):
            change = levels.changes[signal]
            amount = f"{change / max(abs(levels.means[signal]), change):.0%}" if _FLOWS[signal] else f"{change:.2f} K"
            return f"not steady: the {SIGNALS[signal]} changed by {amount} within the window"
        exchanger, scales = self.settings.exchanger, np.ones(len(SIGNALS))
        try:
            for signal, side in ((2, exchanger.hot), (5, exchanger.cold)):
                if getattr(self.settings.sources[signal], "by_volume", False):
                    scales[signal] = side.fluid(float(levels.means[signal - 2])).density
            return rate(exchanger, levels.means * scales, levels.errors * scales, self.settings.demands)
        except ValueError as error:  # a fluid has no properties at this temperature
            return str(error)

    def _gather(self, last: int) -> None:
        """Keep one operating point for each steady period: its latest window, which is the best settled."""
        levels = self._blocks.levels(last)
        found = self._rate(levels) if levels.blocks.max() == BLOCKS else None
        if not isinstance(found, Rating) or found.h is None:
            return
        if self._held is not None and np.all(np.abs(levels.means - self._held) <= 3 * self._allowed(self._held)):
            self._points.pop()
        else:
            self._held = levels.means
        self._points.append(found)


def _temperature(picture: Picture, region: Region) -> float:
    """The interquartile mean of a region's pixels, which a splash or a stuck pixel does not move."""
    kelvin = replace(picture, values=picture.values[region.box]).kelvin().ravel()
    usable = np.sort(kelvin[np.isfinite(kelvin)])
    if not len(usable) or len(usable) < len(kelvin) / 2:
        return math.nan
    return float(usable[len(usable) // 4 : len(usable) - len(usable) // 4].mean())
