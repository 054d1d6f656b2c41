"""Individuals control charts of stored results: the values and the limits, for the page and for print alike."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import msgspec
import numpy as np
import pyarrow as pa

from ..stream.calibration import Array
from ..stream.results import FAILING
from . import wording
from .trend import CHARTED, charted

FEWEST_FOR_LIMITS = 8
_RANGE_TO_SIGMA = 1 / 1.128  # d2 for ranges of two
_STDS = CHARTED | {"flow_kg_s": "flow_std_kg_s"}
_OWN_FIGURES = ("amplitude_k", "phase_lag_rad", "peak_amplitude_k")


@dataclass(frozen=True, eq=False)
class TubeRecord:
    """One tube position over time, with up to two figures. `independent` marks results whose windows do not overlap."""

    tube: str
    recipe: str | None
    parts: Sequence[int]
    times_ns: Sequence[int]
    values: Mapping[str, Array]
    failed: Array
    independent: Array


def records_of(rows: pa.Table, only: str | None = None) -> dict[str, TubeRecord]:
    """The record of each tube in stored rows of one recipe. The tube "" is the picture of a rig with no regions."""
    names = rows["region"].fill_null("").to_numpy()
    tubes = [tube for tube in dict.fromkeys(names.tolist()) if only in (None, tube)]
    return {tube: _record(tube, rows.filter(names == tube)) for tube in tubes}


def _record(tube: str, table: pa.Table) -> TubeRecord:
    rows = table.select([*_STDS, *_STDS.values(), "part", "time_ns", "window_s", "status", "recipe"]).to_pylist()
    values = _known({key: [charted(key, row[key], row[std]) for row in rows] for key, std in _STDS.items()})
    if "flow_share" in values:
        values.pop("flow_kg_s", None)
    if not values:  # A method that gives neither has figures of its own.
        figures = [msgspec.json.decode(text or "{}") for text in table["details" if tube else "summary"].to_pylist()]
        values = _known({key: [own.get(key) for own in figures] for key in _OWN_FIGURES})
    independent, covered = np.zeros(len(rows), bool), -np.inf
    for i, row in enumerate(rows):
        if row["part"] or row["time_ns"] - row["window_s"] * 1e9 >= covered:
            independent[i], covered = True, row["time_ns"]
    return TubeRecord(
        tube=tube,
        recipe=rows[-1]["recipe"],
        parts=[row["part"] for row in rows if row["part"]],
        times_ns=[row["time_ns"] for row in rows],
        values=dict(sorted(values.items())[:2]),
        failed=np.array([row["status"] in FAILING for row in rows], bool),
        independent=independent,
    )


def _known(columns: Mapping[str, Sequence[Any]]) -> dict[str, Array]:
    return {key: values for key, own in columns.items() if np.isfinite(values := np.array(own, float)).any()}


def control_limits(values: Array) -> tuple[float, float] | None:
    """Centre and σ of an individuals chart, or None for too few values. One wild part must not widen the limits,
    so moving ranges beyond their own control limit (3.267 times their mean) are left out."""
    finite = values[np.isfinite(values)]
    if finite.size < FEWEST_FOR_LIMITS:
        return None
    ranges = np.abs(np.diff(finite))
    return float(np.median(finite)), float(ranges[ranges <= 3.267 * ranges.mean()].mean() * _RANGE_TO_SIGMA)


@dataclass(frozen=True, eq=False)
class ControlSeries:
    """One figure of a record, in `unit`. `limits` has the lower, the centre and the upper line, by name, or nothing."""

    record: TubeRecord
    name: str
    unit: str
    values: Array
    limits: Mapping[str, float]

    @property
    def title(self) -> str:
        """What it is of."""
        record = self.record
        return (
            self.name + (f" of {record.tube}" if record.tube else "") + (f", {record.recipe}" if record.recipe else "")
        )

    @property
    def beyond(self) -> Array:
        """Where a tube that did not fail lies outside the control limits."""
        low, high = self.limits.get("LCL", -np.inf), self.limits.get("UCL", np.inf)
        return ~self.record.failed & ((self.values < low) | (self.values > high))

    def limit_text(self, name: str) -> str:
        """A line's value, with enough digits to tell it from the others."""
        if not self.limits:
            return wording.NOTHING
        return wording.measured(self.limits[name], (self.limits["UCL"] - self.limits["LCL"]) / 6).partition(" ")[0]


def series_of(record: TubeRecord) -> list[ControlSeries]:
    """A record's charts. The limits, at 3σ, come from independent results in which the tube did not fail."""
    found = []
    for key, stored in record.values.items():
        name, unit, factor, offset = wording.charted_as(key, stored)
        values, lines = stored * factor + offset, {}
        if limits := control_limits(values[record.independent & ~record.failed]):
            centre, sigma = limits
            lines = {"LCL": centre - 3 * sigma, "Centre": centre, "UCL": centre + 3 * sigma}
        found.append(ControlSeries(record, name, unit, values, lines))
    return found
