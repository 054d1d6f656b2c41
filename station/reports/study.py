"""A gauge R&R study of parts that were measured repeatedly. Each store is one appraiser."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from markupsafe import Markup

from ...stream.calibration import Array
from ...stream.errors import InputError
from ...stream.results import RegionResult, Result
from ...stream.schemas import results_of
from ...stream.store import Store
from .charts import Mark, tube_chart
from .gauge_rr import Variation, variation
from .period import Span, rows_within
from .quantities import QUANTITIES, Quantity
from .setups import RecordedSetup, read_setup

SPREAD = 6
"""The width of a gauge's scatter, in standard deviations."""

_RATINGS = ((0.10, "Acceptable", "good"), (0.30, "Marginal", "doubt"), (np.inf, "Not acceptable", "bad"))
_FEWEST_REPEATS = 10

Trials = Mapping[str, Sequence[Sequence[Result]]]
"""By serial number, each appraiser's results in the order in which they were taken."""


@dataclass(frozen=True)
class QuantityStudy:
    """The study of one quantity. `stated` is the root mean square of the uncertainties that the station gave.

    `repeats` counts the times that a part was measured again. Its tubes share those, so they add no evidence.
    """

    quantity: Quantity
    shape: tuple[int, ...]
    repeats: int
    variation: Variation
    tolerance: float | None
    stated: float
    unmeasured: int
    surplus: int
    chart: Markup

    @property
    def share(self) -> float | None:
        """The precision-to-tolerance ratio: the gauge's spread over the tolerance."""
        return SPREAD * self.variation.gauge / self.tolerance if self.tolerance else None

    @property
    def rating(self) -> tuple[str, str]:
        """The rating in words, and its CSS class. Too little evidence earns no rating."""
        if self.share is None:
            return "No tolerance", ""
        if self.repeats < _FEWEST_REPEATS:
            return "Too few readings", "doubt"
        if not self.variation.gauge:
            return "Identical readings", "doubt"
        return next((words, look) for most, words, look in _RATINGS if self.share <= most)


@dataclass(frozen=True)
class GaugeStudy:
    """`verdicts` counts those of each serial number."""

    stores: Sequence[Store]
    setups: Sequence[RecordedSetup]
    times_ns: tuple[int, int]
    verdicts: Mapping[str, Counter[str | None]]
    findings: Sequence[QuantityStudy]


def study_of(stores: Sequence[Store], span: Span) -> GaugeStudy:
    """Study the serial numbers that every store has at least twice."""
    names = ", ".join(str(store.folder) for store in stores)
    if len({store.id for store in stores}) < len(stores):
        raise InputError(f"{names}: one store is given twice; give one for each operator or station")
    trials = _trials(stores, span)
    if not trials:
        raise InputError(
            f"{names}: no serial number was measured twice{' in every store' if len(stores) > 1 else ''}; "
            "for a gauge study, measure each part several times under the same serial number"
        )
    used = [(store, part) for each in trials.values() for store, own in zip(stores, each, strict=True) for part in own]
    setups = [read_setup(store, rig) for rig, store in {part.rig: store for store, part in used}.items()]
    findings = [finding for quantity in QUANTITIES if (finding := _finding(quantity, trials, setups))]
    if not findings:
        raise InputError(f"{names}: no tube has two readings of h or flow; see why with: tubewatch report DIR")
    times = [part.time_ns for _, part in used]
    verdicts = {serial: Counter(part.verdict for own in each for part in own) for serial, each in trials.items()}
    return GaugeStudy(stores, setups, (min(times), max(times)), verdicts, findings)


def _trials(stores: Sequence[Store], span: Span) -> Trials:
    counts = [
        Counter(
            serial
            for rows in rows_within(store, "parts", span, masters=True)
            for serial in rows["serial"].filter(rows["position"].to_numpy() == 0).to_pylist()
        )
        for store in stores
    ]
    trials = {serial: [[] for _ in stores] for serial in counts[0] if all(count[serial] > 1 for count in counts)}
    for appraiser, store in enumerate(stores):
        for rows in rows_within(store, "parts", span, masters=True):
            for part in results_of(rows.filter([serial in trials for serial in rows["serial"].to_pylist()])):
                trials[part.serial][appraiser].append(part)
    return trials


def _finding(quantity: Quantity, trials: Trials, setups: Sequence[RecordedSetup]) -> QuantityStudy | None:
    """Each tube of each part is one "part" of the analysis, which needs as many trials of each."""
    items: dict[tuple[str, str], list[list[RegionResult]]] = {}
    unmeasured = 0
    for serial, each in trials.items():
        for appraiser, own in enumerate(each):
            for region in (region for part in own for region in part.regions):
                if getattr(region, quantity.key) is None:
                    unmeasured += 1
                else:
                    items.setdefault((serial, region.name), [[] for _ in each])[appraiser].append(region)
    depths = {item: min(map(len, each)) for item, each in items.items()}
    depth = max(set(depths.values()), key=lambda n: (n - 1) * sum(d >= n for d in depths.values()), default=0)
    if depth < 2:
        return None
    kept = {item: each for item, each in items.items() if depths[item] >= depth}
    values, stds = (
        np.array([[[getattr(r, key) or 0 for r in own[:depth]] for own in each] for each in kept.values()], float)
        for key in (quantity.key, quantity.std_key)
    )
    quantity = quantity.suited_to(values.ravel())
    return QuantityStudy(
        quantity=quantity,
        shape=values.shape,
        repeats=len({serial for serial, _ in kept}) * values.shape[1] * (depth - 1),
        variation=variation(values),
        tolerance=min(
            filter(None, (setup.tolerance(quantity, float(np.median(values))) for setup in setups)), default=None
        ),
        stated=float(np.sqrt(np.mean(stds**2))),
        unmeasured=unmeasured,
        surplus=sum(len(own) for each in items.values() for own in each) - values.size,
        chart=_scatter_chart(quantity, [tube for _, tube in kept], values),
    )


def _scatter_chart(quantity: Quantity, tubes: Sequence[str], values: Array) -> Markup:
    """How far readings lay from their own tube's mean, at each position."""
    offsets: dict[str, list[float]] = defaultdict(list)
    for tube, own in zip(tubes, values, strict=True):
        offsets[tube] += (own - own.mean()).ravel().tolist()
    marks = [Mark(tube, 0.0, (min(own), max(own))) for tube, own in offsets.items()]
    return tube_chart(quantity.label, marks, quantity.factor)
