"""The content of one result's report: findings, pictures, charts, table and uncertainty budget."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from markupsafe import Markup

from ...dashboard import wording
from ...stream.results import FAILING, RegionResult, Result, Status
from ...stream.snapshots import StoredMaps, without_noise_phases
from ...stream.state import Box
from ...stream.store import Store
from ..verdicts.verdict import COVERAGE
from .charts import Mark, profile_chart, tube_chart
from .pictures import map_picture
from .quantities import FLOW, FLOW_SHARE, QUANTITIES, H, Quantity
from .setups import RecordedSetup

_BUDGETS = {"flow_budget_": "Flow", "h_budget_": "h"}
_MOST_DETAIL_COLUMNS = 5


@dataclass(frozen=True)
class ResultSheet:
    """What is shown of a result. `columns` has a cell for each region, `budget` a share for each source."""

    result: Result
    setup: RecordedSetup
    pictures: Mapping[str, Markup]
    pictured_ns: int
    charts: Mapping[str, Markup]
    columns: Mapping[str, Sequence[str]]
    budget: Mapping[str, Mapping[str, float]]
    figures: Sequence[tuple[str, str, str]]
    profiles: Mapping[str, Markup]

    @property
    def findings(self) -> list[tuple[str, str]]:
        """The look and the words of each thing that needs attention, faults first."""
        return [*(("bad", fault) for fault in _faults(self.result)), *(("doubt", w) for w in self.result.warnings)]


def _faults(result: Result) -> list[str]:
    return [wording.explanation(region) for region in result.regions if region.status in FAILING]


def causes(result: Result) -> Sequence[str]:
    """Why a part did not pass."""
    warnings = [text.rstrip(".") for text in result.warnings if not wording.is_for_engineers(text, result.verdict)]
    return () if result.verdict == "pass" else _faults(result) or warnings


def look_of(status: Status) -> str:
    """The CSS class of a status."""
    return "bad" if status in FAILING else "good" if status == "ok" else "doubt"


def sheet_of(store: Store, result: Result, setup: RecordedSetup) -> ResultSheet:
    """Build the sheet of a stored result."""
    regions = result.regions
    budget = {
        name: {key.removeprefix(prefix): share for key, share in result.summary.items() if _adds(prefix, key, share)}
        for prefix, name in _BUDGETS.items()
    }
    summary = {key: value for key, value in result.summary.items() if not key.startswith(tuple(_BUDGETS))}
    snapshot = store.picture(result)
    snapshot = snapshot and replace(snapshot, maps=without_noise_phases(snapshot.maps, result.summary))
    return ResultSheet(
        result=result,
        setup=setup,
        pictures=_pictures(snapshot, result, setup.regions) if snapshot else {},
        pictured_ns=snapshot.time_ns if snapshot else result.time_ns,
        charts=_charts(regions, setup) if len(regions) > 1 else {},
        columns=_columns(regions),
        budget={
            name: {key: float(share or 0) for key, share in shares.items()} for name, shares in budget.items() if shares
        },
        figures=wording.figures(summary | regions[0].details if len(regions) == 1 else summary),
        profiles=_profiles(snapshot, setup.regions) if snapshot else {},
    )


def _adds(prefix: str, key: str, share: object) -> bool:
    return key.startswith(prefix) and isinstance(share, float) and share > 0


def _pictures(snapshot: StoredMaps, result: Result, regions: Sequence[Box]) -> dict[str, Markup]:
    # An earlier picture may not show the fault yet.
    looks = {region.name: look_of(region.status) for region in result.regions if snapshot.time_ns == result.time_ns}
    down, right = (int(result.summary.get(f"shift_{axis}_px") or 0) for axis in ("rows", "columns"))
    # The temperatures are as the camera saw the part; the method's maps are moved back under the regions.
    seen = [
        Box(b.name, (b.rows[0] + down, b.rows[1] + down), (b.columns[0] + right, b.columns[1] + right)) for b in regions
    ]
    return {
        "{}, {}".format(*wording.shown_as(key)): map_picture(
            key, values, snapshot.step, seen if key == "temperature_k" else regions, looks
        )
        for key, values in snapshot.maps.items()
        if np.isfinite(values).any()
    }


def _has(regions: Sequence[RegionResult], quantity: Quantity) -> bool:
    return any(getattr(region, quantity.key) is not None for region in regions)


def _limits(region: RegionResult, quantity: Quantity) -> tuple[float | None, float | None]:
    return (region.h_min_w_m2k, region.h_max_w_m2k) if quantity is H else (region.flow_min_kg_s, region.flow_max_kg_s)


def _charts(regions: Sequence[RegionResult], setup: RecordedSetup) -> dict[str, Markup]:
    charts = {}
    for quantity in (FLOW.suited_to(r.flow_kg_s for r in regions) if _has(regions, FLOW) else FLOW_SHARE, H):
        marks = []
        for region in regions:
            value, reach = getattr(region, quantity.key), COVERAGE * (getattr(region, quantity.std_key) or 0)
            limits = setup.bounds(quantity, region.name) if quantity is FLOW_SHARE else _limits(region, quantity)
            bar = None if value is None else (value - reach, value + reach)
            marks.append(Mark(region.name, value, bar, limits, look_of(region.status)))
        if _has(regions, quantity):
            charts[quantity.label] = tube_chart(quantity.label, marks, quantity.factor)
    return charts


def _profiles(snapshot: StoredMaps, regions: Sequence[Box]) -> dict[str, Markup]:
    """A lock-in's amplitude and phase along each region, or along the picture, averaged across it."""
    charts, step = {}, snapshot.step
    for key in ("amplitude_k", "phase_lag_rad") if "h_w_m2k" not in snapshot.maps else ():
        if (values := snapshot.maps.get(key)) is None:
            continue
        name, unit, factor, _ = wording.shown_as(key)
        boxes = regions or [Box("", (0, step * values.shape[0]), (0, step * values.shape[1]))]
        is_wide, curves = sum(np.ptp(box.columns) - np.ptp(box.rows) for box in boxes) >= 0, {}
        for box in boxes:
            rows, columns = (slice(-(-start // step), -(-stop // step)) for start, stop in (box.rows, box.columns))
            pixels = np.ma.masked_invalid(values[rows, columns] if is_wide else values[rows, columns].T)
            line = np.ma.filled(pixels.mean(axis=0), np.nan) if pixels.size else np.zeros(0)
            curves[box.name] = step * ((columns if is_wide else rows).start + np.arange(len(line))), line * factor
        if any(np.isfinite(line).any() for _, line in curves.values()):
            label = f"{name} profile{'s' * (len(boxes) > 1)}, {unit}, by {'column' if is_wide else 'row'}"
            charts[label] = profile_chart(label, curves)
    return charts


def _columns(regions: Sequence[RegionResult]) -> dict[str, list[str]]:
    columns = {
        q.label: [wording.measured(getattr(r, q.key), getattr(r, q.std_key), q.factor) for r in regions]
        for q in (q.suited_to(region.flow_kg_s for region in regions) for q in QUANTITIES)
        if _has(regions, q)
    }
    if any(region.margin is not None for region in regions):
        columns["Margin, %"] = [wording.NOTHING if r.margin is None else f"{100 * r.margin:+.1f}" for r in regions]
    if columns or len(regions) < 2:
        return columns
    # A method that gives neither h nor flow has figures of its own.
    rows = [
        {", ".join(filter(None, (name, unit))): text for name, text, unit in wording.figures(r.details)}
        for r in regions
    ]
    labels = list(dict.fromkeys(label for row in rows for label in row))[:_MOST_DETAIL_COLUMNS]
    return {label: [row.get(label, wording.NOTHING) for row in rows] for label in labels}
