"""The recent past of each figure, kept on the server so that all viewers see the same."""

from collections.abc import Mapping
from dataclasses import dataclass

from ..stream.results import Result
from .wording import known

POINTS = 600


@dataclass(frozen=True)
class Point:
    """The numbers of one result, by key and then by region. The region "" is the summary."""

    time_ns: int
    values: Mapping[str, Mapping[str, float]]


Trend = tuple[Point, ...]


def extended(trend: Trend, result: Result) -> Trend:
    """The trend with one more result. Going back in time, as a replay may, drops what came later."""
    values: dict[str, dict[str, float]] = {}
    entries = [("", result.summary)]
    for region in result.regions:
        own = {"h_w_m2k": region.h_w_m2k, "flow_share": region.flow_share}
        entries.append((region.name, region.details if region.h_w_m2k is None and region.status != "no_data" else own))
    for name, figures in entries:
        for key, value in figures.items():
            if isinstance(value, float) and known(value) is not None:
                values.setdefault(key, {})[name] = value
    earlier = [point for point in trend if point.time_ns < result.time_ns]
    return (*earlier[1 - POINTS :], Point(result.time_ns, values))
