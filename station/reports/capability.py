"""Capability studies, tube by tube: of a recipe's production (Cp, Cpk) and of the gauge on one part (type 1)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from markupsafe import Markup

from ...dashboard import wording
from ...stream.calibration import Array
from ...stream.errors import InputError
from ...stream.queries import PartQuery
from ...stream.results import Result
from ...stream.store import Store
from .charts import Mark, tube_chart
from .indices import CAPABLE, Indices, gauge_indices, process_indices, within_sigma
from .period import Span
from .quantities import QUANTITIES, Quantity
from .reference_values import read_references
from .setups import RecordedSetup, read_setup

MOST_PARTS = 2000
FEWEST_RATED = 25


@dataclass(frozen=True)
class TubeCapability:
    """One tube's figures as text, by heading, and the `index` that it is rated by."""

    name: str
    count: int
    cells: Mapping[str, str]
    index: float | None

    @property
    def index_text(self) -> str:
        """The index, as it is printed."""
        return _index_text(self.index)

    @property
    def look(self) -> str:
        """How its row stands out."""
        return (
            "doubt" if self.index is None or self.count < FEWEST_RATED else "good" if self.index >= CAPABLE else "bad"
        )


@dataclass(frozen=True)
class QuantityCapability:
    """One quantity of all tubes. `index_name` is that of the index that they are rated by."""

    quantity: Quantity
    index_name: str
    tubes: Sequence[TubeCapability]

    @property
    def worst(self) -> TubeCapability:
        """The tube with the lowest index, or one that has none."""
        return min(self.tubes, key=lambda tube: -np.inf if tube.index is None else tube.index)

    @property
    def rating(self) -> tuple[str, str]:
        """In words, and their look. Too little evidence earns no rating."""
        if any(tube.count < FEWEST_RATED for tube in self.tubes):
            return "Too few readings", "doubt"
        if self.worst.index is None:
            return "Not rated", "doubt"
        if self.worst.index < CAPABLE:
            return "Not capable", "bad"
        return ("Repeatable; bias unknown", "doubt") if self.index_name == "Cg" else ("Capable", "good")

    @property
    def chart(self) -> Markup:
        """The index of each tube against its least value."""
        return tube_chart(
            self.index_name, [Mark(t.name, t.index, None, (CAPABLE, None), t.look) for t in self.tubes], 1
        )


@dataclass(frozen=True)
class CapabilityStudy:
    """The `parts` used, oldest first, against the limits of `setup`, the version that judged the last."""

    parts: Sequence[Result]
    setup: RecordedSetup
    findings: Sequence[QuantityCapability]


def process_study(store: Store, recipe: str | None, span: Span) -> CapabilityStudy:
    """A recipe's last parts, failed ones too, each at its first measurement. Master parts are left out."""
    query = PartQuery(recipe=recipe or "", since_ns=span.since_ns, until_ns=span.until_ns, is_master=False)
    firsts: dict[str | None, Result] = {}
    for part in _measured(store, query):
        firsts.setdefault(part.serial, part)
    parts, setup = _of_one_kind(store, list(firsts.values()), wording.recipe_name(recipe))
    findings = [
        QuantityCapability(
            quantity,
            "Lower of Cpk and Ppk",
            [_process_row(quantity, name, own, setup) for name, own in columns.items()],
        )
        for quantity, columns in _readings(parts)
        if any(any(setup.bounds(quantity, name)) for name in columns)
    ]
    return _study(store, parts, setup, findings)


def type_1_study(store: Store, serial: str, span: Span, references: Path | None) -> CapabilityStudy:
    """Every measurement of one part. Without its `references` there is no Cgk."""
    query = PartQuery(serial=serial, since_ns=span.since_ns, until_ns=span.until_ns)
    parts, setup = _of_one_kind(store, _measured(store, query), f'The serial number "{serial}"')
    known = read_references(references, setup.passes or [[r.name for r in parts[-1].regions]]) if references else {}
    findings = []
    for quantity, columns in _readings(parts):
        own = known.get(quantity.key, {})
        widths = {
            name: setup.tolerance(quantity, float(np.mean(v)) if len(v) else 0, name) for name, v in columns.items()
        }
        if any(widths.values()):
            rows = [
                _gauge_row(quantity, name, v, widths[name], own.get(name), bool(own)) for name, v in columns.items()
            ]
            findings.append(QuantityCapability(quantity, "Cgk" if own else "Cg", rows))
    return _study(store, parts, setup, findings)


def _measured(store: Store, query: PartQuery) -> list[Result]:
    return [part for part in store.find_parts(query, MOST_PARTS) if not part.summary.get("aborted")]


def _of_one_kind(store: Store, parts: list[Result], subject: str) -> tuple[list[Result], RecordedSetup]:
    """The parts with the recipe and the tubes of the last, and its rig."""
    kinds = [(part.recipe, {region.name for region in part.regions}) for part in parts]
    parts = [part for part, kind in zip(parts, kinds, strict=True) if kind == kinds[-1]]
    if len(parts) < 2:
        found = wording.count(len(parts), "measurement")
        raise InputError(f"{subject} has {found} in this period, and a study needs {FEWEST_RATED} or more")
    return parts, read_setup(store, parts[-1].rig)


def _study(
    store: Store, parts: list[Result], setup: RecordedSetup, findings: list[QuantityCapability]
) -> CapabilityStudy:
    if not findings:
        raise InputError(
            f"{store.folder}: {setup.problem or 'no measured quantity has limits to set its scatter against'}"
        )
    return CapabilityStudy(parts, setup, findings)


def _readings(parts: Sequence[Result]) -> list[tuple[Quantity, dict[str, Array]]]:
    """For each quantity that was measured, each tube's values in their order."""
    regions = [{region.name: region for region in part.regions} for part in parts]
    found = []
    for quantity in QUANTITIES:
        columns = {name: np.array([getattr(own[name], quantity.key) for own in regions], float) for name in regions[-1]}
        columns = {name: values[np.isfinite(values)] for name, values in columns.items()}
        if any(map(len, columns.values())):
            found.append((quantity.suited_to(np.concatenate(list(columns.values()))), columns))
    return found


def _moments(values: Array) -> tuple[float, float]:
    return (float(values.mean()), float(values.std(ddof=1))) if len(values) > 1 else (np.nan, 0.0)


def _cells(quantity: Quantity, values: Mapping[str, float | None], **indices: Indices) -> dict[str, str]:
    cells = {
        name: wording.number(value and value * quantity.factor, 2 if name[0] in "σsB" else 4)
        for name, value in values.items()
    }
    for name, pair in indices.items():
        cells |= zip((name, f"{name}k"), map(_index_text, pair), strict=True)
    return cells


def _index_text(index: float | None) -> str:
    """Rounded down, so that 1.329 does not read as capable."""
    return wording.NOTHING if index is None else f"{np.floor(100 * index + 1e-9) / 100:.2f}"


def _process_row(quantity: Quantity, name: str, values: Array, setup: RecordedSetup) -> TubeCapability:
    (mean, overall), (low, high) = _moments(values), setup.bounds(quantity, name)
    within = within_sigma(values) if len(values) > 1 else 0.0
    short, long = process_indices(mean, within, low, high), process_indices(mean, overall, low, high)
    figures = {"Lower limit": low, "Upper limit": high, "Mean": mean, "σ within": within, "σ overall": overall}
    # A run of bad parts hardly shows in the moving range, so Cpk alone could call such a tube capable.
    index = None if short.actual is None or long.actual is None else min(short.actual, long.actual)
    return TubeCapability(name, len(values), _cells(quantity, figures, Cp=short, Pp=long), index)


def _gauge_row(
    quantity: Quantity, name: str, values: Array, tolerance: float | None, reference: float | None, with_bias: bool
) -> TubeCapability:
    mean, sigma = _moments(values)
    indices = gauge_indices(mean, sigma, tolerance, reference)
    bias = None if reference is None else mean - reference
    figures = {"Tolerance": tolerance, "Reference": reference, "Mean": mean, "Bias": bias, "s": sigma}
    return TubeCapability(name, len(values), _cells(quantity, figures, Cg=indices), indices[with_bias])
