"""Drift detection: EWMA charts of each tube against its own baseline, per recipe, saved in the audit trail."""

import math
import statistics
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field

import msgspec

from ...estimators.drift import Baseline, Change, DriftChart, Overlap, Tuning
from ...stream.results import FAILING, Event, Result
from ..rig.alarms import DriftTable

SMALLEST_BANK = 3
"""Fewer tubes than this have no median worth watching."""

_NO_FLOW_KG_S = 1e-9


class BaselineKey(msgspec.Struct, frozen=True):
    """The key of a series: results are compared only with others of the same key."""

    label: str
    method: str
    recipe: str | None
    by_part: bool


class Saved(msgspec.Struct, frozen=True, tag="baselines"):
    """A series' baselines after `part`, as they are stored in an event's `data`."""

    series: BaselineKey
    part: int | None
    tubes: dict[str, Baseline]
    bank_h: Baseline
    bank_flow: Baseline


@dataclass(frozen=True)
class Drift:
    """How far each tube's h, and the bank's median h and flow, are from their baselines. Absent where unknown."""

    tubes: Mapping[str, Change] = field(default_factory=dict)
    bank_h: Change | None = None
    bank_flow: Change | None = None
    bank_has_baseline: bool = False


class _Charts:
    """The charts of one series."""

    def __init__(self, table: DriftTable, saved: Saved) -> None:
        def tuning(smallest: float) -> Tuning:
            if saved.series.by_part:
                return Tuning(smallest, table.sigmas, table.baseline_parts, table.baseline_parts, outliers=True)
            return Tuning(smallest, table.sigmas, table.baseline_windows)

        self.series, self.part = saved.series, saved.part
        self._tuning = tuning(table.htc_change)
        self._tubes = {name: DriftChart(self._tuning, baseline) for name, baseline in saved.tubes.items()}
        self._bank_h = DriftChart(self._tuning, saved.bank_h)
        self._bank_flow = DriftChart(tuning(table.bank_flow_change), saved.bank_flow)
        self._overlap = Overlap()
        self.saved_stage: tuple[int, int] | None = None

    @property
    def begun(self) -> bool:
        """Whether any result has counted."""
        return bool(self._tubes)

    def stage(self) -> tuple[int, int]:
        """How many charts can judge, and how many have their whole baseline."""
        charts = (*self._tubes.values(), self._bank_h, self._bank_flow)
        return sum(chart.judging for chart in charts), sum(chart.learnt for chart in charts)

    def saved(self) -> Saved:
        tubes = {name: chart.baseline for name, chart in self._tubes.items()}
        return Saved(self.series, self.part, tubes, self._bank_h.baseline, self._bank_flow.baseline)

    def progress(self) -> str:
        learnt = sum(chart.learnt for chart in self._tubes.values())
        return f"complete for {learnt} of {len(self._tubes)} regions" if learnt else "being learnt"

    def add(self, result: Result) -> Drift:
        """A result adds nothing where it has no h, or its window is still filling."""
        self.part = result.part
        nothing = Drift(bank_has_baseline=self._bank_h.judging)
        seen = [
            (region, region.h_w_m2k, region.h_std_w_m2k or 0.0)
            for region in result.regions
            if region.status != "no_data" and region.h_w_m2k and 0 < region.h_w_m2k < math.inf
            # A rejected tube says nothing about the good ones in its position.
            if not (self.series.by_part and region.status in FAILING)
        ]
        if not seen:
            return nothing
        weight = 1.0 if self.series.by_part else self._overlap.weight(result.time_ns / 1e9, result.window_s)
        if not weight:
            return nothing
        tubes = {}
        for region, h, std in seen:
            if region.name not in self._tubes:
                self._tubes[region.name] = DriftChart(self._tuning)
            chart = self._tubes[region.name]
            # A fault is never a baseline, nor is the window in which it began.
            if (region.status in FAILING or region.details.get("changed_in_window")) and not chart.judging:
                continue
            if change := chart.add(h, std, weight):
                tubes[region.name] = change
        flows = [(r.flow_kg_s, r.flow_std_kg_s or 0.0) for r, _, _ in seen if r.flow_kg_s is not None]
        bank_h = _add_median(self._bank_h, [(h, std) for _, h, std in seen], len(result.regions), weight)
        flows = [(max(flow, _NO_FLOW_KG_S), std) for flow, std in flows]
        bank_flow = _add_median(self._bank_flow, flows, len(result.regions), weight)
        return Drift(tubes, bank_h, bank_flow, nothing.bank_has_baseline)


def _add_median(chart: DriftChart, values: list[tuple[float, float]], tubes: int, weight: float) -> Change | None:
    if tubes < SMALLEST_BANK or len(values) <= tubes / 2:
        return None
    return chart.add(statistics.median(v for v, _ in values), statistics.median(s for _, s in values), weight)


class Baselines:
    """The charts of every series under the rig's baseline label."""

    def __init__(self, table: DriftTable, clock: Callable[[], int]) -> None:
        self._table = table
        self._clock = clock
        self._charts: dict[BaselineKey, _Charts] = {}

    def restore(self, event: Event) -> None:
        """Load the baselines stored in this event, if it has any."""
        if event.kind != "notice" or not event.data:
            return
        try:
            saved = msgspec.json.decode(event.data, type=Saved)
        except msgspec.DecodeError:
            return
        charts = self._charts[saved.series] = _Charts(self._table, saved)
        charts.saved_stage = charts.stage()

    def catch_up(self, parts: Iterable[Result]) -> None:
        """Replay the parts that came after their series was last saved."""
        for result in parts:
            charts = self._charts.get(self._series(result))
            if charts and (result.part or 0) > (charts.part or 0):
                charts.add(result)

    def see(self, result: Result) -> tuple[Drift | None, list[Event]]:
        """Add a result. Returns its drift, if it is watched, and an event if the baselines are to be saved."""
        if not self._table.enabled:
            return None, []
        series = self._series(result)
        if series not in self._charts:
            self._charts[series] = _Charts(self._table, Saved(series, None, {}, Baseline(), Baseline()))
        charts = self._charts[series]
        drift = charts.add(result)
        if not charts.begun or charts.stage() == charts.saved_stage:
            return drift, []
        charts.saved_stage = charts.stage()
        text = f"Baselines of h{f' for recipe {series.recipe}' if series.recipe else ''}: {charts.progress()}"
        data = msgspec.json.encode(charts.saved()).decode()
        return drift, [Event("notice", text, result.time_ns, self._clock(), data=data)]

    def _series(self, result: Result) -> BaselineKey:
        return BaselineKey(self._table.baseline, result.method, result.recipe, result.part is not None)
