"""The content of a period's report: yield, most frequent faults, tube positions and alarms."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from markupsafe import Markup

from ...dashboard import wording
from ...stream.calibration import Array
from ...stream.results import FAILING, Event, Status
from .charts import Mark, trend_chart, tube_chart, verdict_chart
from .period import Period, Span
from .quantities import FLOW, FLOW_SHARE, H_SHARE, H
from .setups import RecordedSetup

_MOST_FAULTS = 10
_Z_95 = 1.959964
_UNMEASURED = ("no_data", "undecided")


@dataclass(frozen=True)
class FaultCount:
    """How often a tube, or with `tube` None any tube, had a status."""

    tube: str | None
    status: Status
    count: int


@dataclass(frozen=True)
class PositionTable:
    """The tube positions of one rig. `columns` has a cell for each of `tubes`."""

    setup: RecordedSetup
    tubes: Sequence[str]
    columns: Mapping[str, Sequence[str]]
    spreads: Mapping[str, Markup]
    trends: Mapping[str, Markup]


@dataclass(frozen=True)
class Overview:
    """What is shown of a period. `counts` is by verdict, with "" for none."""

    period: Period
    counts: Counter[str]
    timeline: Markup
    kinds: Sequence[FaultCount]
    faults: Sequence[FaultCount]
    banks: Sequence[PositionTable]
    alarms: Sequence[tuple[Event, int]]

    @property
    def passes(self) -> tuple[int, int]:
        """The serial numbers that passed at their first attempt, and at their last."""
        verdicts = self.period.serials.values()
        return sum(first == "pass" for first, _ in verdicts), sum(last == "pass" for _, last in verdicts)

    @property
    def yield_interval(self) -> tuple[float, float]:
        """The 95% confidence interval of the first-pass yield."""
        return score_interval(self.passes[0], len(self.period.serials))


def score_interval(passed: int, total: int) -> tuple[float, float]:
    """Wilson's 95% interval of a proportion, which also holds near 0 and 1.

    >>> [round(end, 4) for end in score_interval(81, 263)]
    [0.2553, 0.3662]
    """
    middle = (passed + _Z_95**2 / 2) / (total + _Z_95**2)
    half = _Z_95 * math.sqrt(passed * (total - passed) / total + _Z_95**2 / 4) / (total + _Z_95**2)
    return max(0.0, middle - half), min(1.0, middle + half)


def overview_of(period: Period, setups: Sequence[RecordedSetup], events: Sequence[Event], span: Span) -> Overview:
    """Summarise a period. Rigs are kept apart, as their tubes share nothing but a name."""
    verdicts, weights = period.verdicts, period.weights
    kinds: Counter[Status] = Counter()
    faults: Counter[tuple[str, Status]] = Counter()
    for (_, tube, status), count in period.statuses.items():
        if status in FAILING:
            kinds[status] += count
            faults[tube, status] += count
    return Overview(
        period=period,
        counts=Counter({name.decode(): int(weights[verdicts == name].sum()) for name in np.unique(verdicts)}),
        timeline=verdict_chart("Verdicts", period.times_ns, verdicts == b"fail", verdicts == b"unknown", weights),
        kinds=[FaultCount(None, status, count) for status, count in kinds.most_common()],
        faults=[FaultCount(*fault, count) for fault, count in faults.most_common(_MOST_FAULTS)],
        banks=[_bank(period, setup) for setup in setups],
        alarms=_alarms(events, span),
    )


def _alarms(events: Sequence[Event], span: Span) -> list[tuple[Event, int]]:
    """Each alarm's last raising and how often it was raised. All gaps in the data count as one."""
    within = span.holds(np.array([event.time_ns for event in events], np.int64))
    raised = [event for event, inside in zip(events, within, strict=True) if inside and event.kind in ("raised", "gap")]
    last = {event.alarm: event for event in raised}
    return [(last[alarm], count) for alarm, count in Counter(event.alarm for event in raised).most_common()]


def _bank(period: Period, setup: RecordedSetup) -> PositionTable:
    rig = setup.fingerprint
    tubes = list(dict.fromkeys(tube for name, tube, _ in period.statuses if name == rig))
    rows = period.sample.filter(period.sample["rig"].to_numpy() == rig)
    names = rows["region"].to_numpy()
    own = [names == tube for tube in tubes]
    failed, undecided = (
        [sum(period.statuses[rig, tube, status] for status in kinds) for tube in tubes]
        for kinds in (FAILING, _UNMEASURED)
    )
    columns = {"Failed": list(map(str, failed)), "Not judged": list(map(str, undecided))}
    if not (setup.limits.any or setup.problem):
        columns = {"Not measured": columns["Not judged"]}
    flow = FLOW.suited_to(rows[FLOW.key].to_numpy())
    values = {q: rows[q.key].to_numpy() for q in (flow, FLOW_SHARE, H, H_SHARE)}
    measured = [quantity for quantity, column in values.items() if np.isfinite(column).any()]
    for quantity in (flow if flow in measured else FLOW_SHARE, H):
        if quantity in measured:
            shown, stds = values[quantity] * quantity.factor, rows[quantity.std_key].to_numpy() * quantity.factor
            columns[quantity.label] = [wording.number(_median(shown[tube])) for tube in own]
            columns[f"{quantity.name} range, {quantity.unit}"] = [_range_text(shown[tube]) for tube in own]
            columns[f"{quantity.name} uncertainty, {quantity.unit}"] = [
                wording.number(_median(stds[tube]), 2) for tube in own
            ]
    spreads, trends = {}, {}
    # Each chart shows the quantity that is judged: the share of the median, unless the limits are absolute.
    for share, absolute in ((FLOW_SHARE, flow), (H_SHARE, H)):
        order = (share, absolute) if any(setup.bounds(share)) else (absolute, share)
        if quantity := next((quantity for quantity in order if quantity in measured), None):
            limits, label = setup.bounds(quantity), quantity.label
            if period.by_part and len(tubes) > 1:
                marks = [
                    _mark(tube, values[quantity][chosen], setup.bounds(quantity, tube))
                    for tube, chosen in zip(tubes, own, strict=True)
                ]
                spreads[label] = tube_chart(label, marks, quantity.factor)
            else:
                faulty = np.isin(rows["status"].to_numpy(), list(FAILING))
                lines = [limit * quantity.factor for limit in limits if limit and not setup.limits.tubes]
                shown = values[quantity] * quantity.factor
                trends[label] = trend_chart(label, rows["time_ns"].to_numpy(), shown, faulty, lines)
    return PositionTable(setup, tubes, columns, spreads, trends)


def _median(values: Array) -> float | None:
    return float(np.nanmedian(values)) if np.isfinite(values).any() else None


def _range(values: Array) -> tuple[float, float] | None:
    return (float(np.nanmin(values)), float(np.nanmax(values))) if np.isfinite(values).any() else None


def _range_text(values: Array) -> str:
    ends = _range(values)
    return " to ".join(map(wording.number, ends)) if ends else wording.NOTHING


def _mark(tube: str, values: Array, limits: tuple[float | None, float | None]) -> Mark:
    ends = _range(values)
    outside = ends and (ends[0] < (limits[0] or -math.inf) or ends[1] > (limits[1] or math.inf))
    return Mark(tube, _median(values), ends, limits, "bad" if outside else "good" if ends else "doubt")
