"""The tables of a store, and their columns in each released format."""

from collections.abc import Callable
from dataclasses import dataclass

import pyarrow as pa

from .schemas import EVENTS, RESULTS, events_of, results_of
from .snapshots import PICTURES, snapshot_of
from .summaries import SUMMARIES

RAW = pa.schema([("time_ns", pa.int64()), ("topic", pa.binary()), ("header", pa.binary()), ("data", pa.binary())])


@dataclass(frozen=True, eq=False)
class TableFormat:
    """A table's columns now, and in format 1.

    Format 1 has no checksums, so a batch of it counts as sound if `check` raises nothing.
    """

    schema: pa.Schema
    first: pa.Schema
    check: Callable[[pa.RecordBatch], object] = lambda batch: None

    def guess(self, columns: int) -> pa.Schema | None:
        """The schema of a file that has lost its own. Columns are only ever added, so their number tells."""
        return next((schema for schema in (self.first, self.schema) if len(schema) == columns), None)

    def conform(self, batch: pa.RecordBatch) -> pa.RecordBatch:
        """The batch in today's columns. Those that it lacks are null."""
        if batch.schema.names == self.schema.names:
            return batch.replace_schema_metadata(self.schema.metadata)
        own = dict(zip(batch.schema.names, batch.columns, strict=True))
        columns = [own[f.name] if f.name in own else pa.nulls(len(batch), f.type) for f in self.schema]
        return pa.RecordBatch.from_arrays(columns, schema=self.schema)


def _only(schema: pa.Schema, names: str) -> pa.Schema:
    return pa.schema([schema.field(name) for name in names.split()], {"tubewatch.format": "1"})


def _check_results(batch: pa.RecordBatch) -> None:
    if batch["time_ns"].null_count or sum(len(each.regions) or 1 for each in results_of(batch)) != len(batch):
        raise ValueError("rows that belong to no result")


def _check_parts(batch: pa.RecordBatch) -> None:
    if batch["part"].null_count:
        raise ValueError("a verdict of no part")
    _check_results(batch)


def _check_raw(batch: pa.RecordBatch) -> None:
    if len(batch) != 1 or any(column.null_count for column in batch.columns):
        raise ValueError("not one whole message")


_RESULTS_1 = _only(
    RESULTS,
    """time_ns part serial recipe rig method verdict final window_s position region status h_w_m2k h_std_w_m2k
    flow_kg_s flow_std_kg_s h_share h_share_std flow_share flow_share_std h_min_w_m2k h_max_w_m2k flow_min_kg_s
    flow_max_kg_s gain margin firm reason details summary warnings""",
)
_EVENTS_1 = _only(EVENTS, "number time_ns wall_ns kind text alarm priority region user until_ns part serial data")

FORMATS = {
    "parts": TableFormat(RESULTS, _RESULTS_1, _check_parts),
    "events": TableFormat(EVENTS, _EVENTS_1, events_of),
    "results": TableFormat(RESULTS, _RESULTS_1, _check_results),
    "summaries": TableFormat(SUMMARIES, SUMMARIES),
    "pictures": TableFormat(PICTURES, PICTURES, snapshot_of),
    "raw": TableFormat(RAW, RAW, _check_raw),
}
"""By the name of the table's folder."""
