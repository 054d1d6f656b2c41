"""A rolling history of each figure, kept on the server so that all viewers see the same trends."""

from collections.abc import Mapping
from dataclasses import dataclass

from ..stream.results import Figure, Result
from ..stream.state import State
from .lone_tube import is_lone_tube
from .wording import TUBE_METHODS, known

POINTS = 600
CHARTED = {"flow_share": "flow_share_std", "h_w_m2k": "h_std_w_m2k"}
"""The figures that are followed for each tube, with their uncertainties."""
_VAGUE = 0.25


@dataclass(frozen=True)
class Point:
    """The numbers of one result, by key and then by region. The region "" is the summary."""

    time_ns: int
    values: Mapping[str, Mapping[str, float]]


Trend = tuple[Point, ...]


def charted(key: str, value: float | None, std: float | None) -> float | None:
    """A value, unless it is too vague to draw without its uncertainty, as a window's first ones may be."""
    return None if value is None or (std or 0) > _VAGUE * (1 if key == "flow_share" else abs(value)) else value


def extended(trend: Trend, result: Result) -> Trend:
    """The trend with one more result. Going back in time, as a replay may, drops what came later."""
    values: dict[str, dict[str, float]] = {}
    of_tubes = result.method in TUBE_METHODS  # Their other figures, such as Pr, are no stand-in for flow and h.
    entries: list[tuple[str, Mapping[str, Figure]]] = [] if of_tubes else [("", result.summary)]
    for region in result.regions:
        own = {key: charted(key, getattr(region, key), getattr(region, std)) for key, std in CHARTED.items()}
        by_details = not of_tubes and region.h_w_m2k is None and region.status != "no_data"
        entries.append((region.name, region.details if by_details else own))
    if is_lone_tube(result):  # It has no median to be set against.
        tube = result.regions[0]
        entries.append((tube.name, {"flow_kg_s": charted("flow_kg_s", tube.flow_kg_s, tube.flow_std_kg_s)}))
    for name, figures in entries:
        for key, value in figures.items():
            if isinstance(value, float) and known(value) is not None:
                values.setdefault(key, {})[name] = value
    earlier = [point for point in trend if point.time_ns < result.time_ns]
    return (*earlier[1 - POINTS :], Point(result.time_ns, values))


def with_vitals(trend: Trend, state: State) -> Trend:
    """The trend with the frame rate and the latency, about once a second."""
    if trend and 0 <= state.wall_ns - trend[-1].time_ns < 1e9:
        return trend
    health = state.health
    rates = {source.name: source.rate_hz for source in health.sources[:1]}
    latency = {} if health.latency_s is None else {"monitor": health.latency_s * 1000}
    return (*trend[1 - POINTS :], Point(state.wall_ns, {"frame_rate_hz": rates, "latency_ms": latency}))
