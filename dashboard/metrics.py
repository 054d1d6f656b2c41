"""The station as Prometheus metrics, worked out at each scrape."""

from collections.abc import Callable, Iterable, Iterator, Sequence

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from .snapshot import Snapshot

Samples = Iterable[tuple[Sequence[str], float | None]]
_OF_TUBES = {
    "h_w_m2k": "Heat transfer coefficient, W/m2K",
    "h_std_w_m2k": "Standard uncertainty of the heat transfer coefficient, W/m2K",
    "flow_kg_s": "Mass flow, kg/s",
    "flow_std_kg_s": "Standard uncertainty of the mass flow, kg/s",
    "flow_share": "Flow as a fraction of the bank's median",
}


def _family(name: str, meaning: str, labels: Sequence[str], samples: Samples) -> Metric:
    kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
    family = kind(f"tubewatch_{name}", meaning, labels=labels)
    for values, sample in samples:
        if sample is not None:
            family.add_metric(values, float(sample))
    return family


def _single(name: str, meaning: str, sample: float | None) -> Metric:
    return _family(name, meaning, (), [((), sample)])


class StationMetrics(Collector):
    """While no verdict is current, `verdict` is `unknown` and the tubes have no samples."""

    def __init__(self, snapshot: Callable[[], Snapshot], pictures: Callable[[], int]) -> None:
        self._snapshot, self._pictures = snapshot, pictures

    def collect(self) -> Iterator[Metric]:
        """All metrics."""
        snapshot = self._snapshot()
        result, state = snapshot.current(), snapshot.state
        yield _single("up", "1 while the monitor answers and data flows", snapshot.trouble is None)
        yield _single("pictures_encoded_total", "Live pictures encoded for viewers", self._pictures())
        verdicts = [((verdict,), result.verdict == verdict) for verdict in ("pass", "fail", "unknown")]
        yield _family("verdict", "1 for the present verdict", ["verdict"], verdicts)
        yield _single("warnings", "Warnings that go with the present verdict", len(result.warnings))
        statuses = [((region.name, region.status), 1) for region in result.regions]
        yield _family("tube_status", "1 for each tube's present status", ["tube", "status"], statuses)
        for key, meaning in _OF_TUBES.items():
            yield _family(f"tube_{key}", meaning, ["tube"], [((r.name,), getattr(r, key)) for r in result.regions])
        if state is None or snapshot.silent:
            return
        tally, health = state.tally, state.health
        parts = [(("pass",), tally.passed), (("fail",), tally.failed), (("unknown",), tally.unknown)]
        yield _family("parts_total", "Parts in the store", ["verdict"], parts)
        active = [alarm.priority for alarm in state.alarms if alarm.active and alarm.shelved_until_ns is None]
        alarms = [((priority,), active.count(priority)) for priority in ("low", "medium", "high")]
        yield _family("alarms_active", "Active alarms that are not shelved", ["priority"], alarms)
        for name, key, meaning in (
            ("source_rate_hz", "rate_hz", "Messages a second"),
            ("source_received_total", "received", "Messages received"),
            ("source_lost_total", "lost", "Messages lost"),
            ("source_bad_total", "bad", "Frames that arrived but could not be used"),
            ("source_silent_seconds", "silent_s", "Time since the last message"),
        ):
            yield _family(name, meaning, ["source"], [((one.name,), getattr(one, key)) for one in health.sources])
        yield _single("malformed_total", "Malformed messages dropped", health.malformed)
        yield _single("latency_seconds", "From a window's last frame to its result", health.latency_s)
        yield _single("clock_offset_seconds", "Offset between the camera's and meter's clocks", health.clock_offset_s)
        yield _single("store_damaged", "Damaged, torn or missing places in the store", health.store.damaged)
        yield _single("disk_days", "Days until the store's disk is full", health.store.disk_days)
        yield _single("disk_free_bytes", "Free space on the store's disk", health.disk_free_bytes)
