"""Results and events as Arrow batches, the same on the wire and in the store."""

import itertools
from collections.abc import Iterable, Sequence
from typing import Any

import msgspec
import pyarrow as pa

from .results import Event, Result

FORMAT_VERSION = 1
_VERSION = {"tubewatch.format": str(FORMAT_VERSION)}


def _number(name: str, unit: str) -> pa.Field:
    return pa.field(name, pa.float64(), metadata={"unit": unit})


def _time(name: str) -> pa.Field:
    return pa.field(name, pa.int64(), metadata={"unit": "ns"})


def _json(name: str) -> pa.Field:
    return pa.field(name, pa.string(), metadata={"encoding": "json"})


_OF_REGION = [
    pa.field("status", pa.string()),
    *(_number(name, "W/m2K") for name in ("h_w_m2k", "h_std_w_m2k")),
    *(_number(name, "kg/s") for name in ("flow_kg_s", "flow_std_kg_s")),
    *(_number(name, "1") for name in ("h_share", "h_share_std", "flow_share", "flow_share_std")),
    *(_number(name, "W/m2K") for name in ("h_min_w_m2k", "h_max_w_m2k")),
    *(_number(name, "kg/s") for name in ("flow_min_kg_s", "flow_max_kg_s")),
    *(_number(name, "1") for name in ("gain", "margin")),
    pa.field("firm", pa.bool_()),
    pa.field("reason", pa.string()),
]
_OF_RESULT = [
    _time("time_ns"),
    pa.field("part", pa.int64()),
    *(pa.field(name, pa.string()) for name in ("serial", "recipe", "rig", "method", "verdict")),
    pa.field("final", pa.bool_()),
    _number("window_s", "s"),
]
_OF_PART = [pa.field("master", pa.string()), pa.field("retest_of", pa.int64())]

RESULTS = pa.schema(
    [
        *_OF_RESULT,
        pa.field("position", pa.int32()),
        pa.field("region", pa.string()),
        *_OF_REGION,
        *(_json(name) for name in ("details", "summary", "warnings")),
        *_OF_PART,
    ],
    metadata=_VERSION,
)
"""A row per region. `position` counts a result's rows from 0; a result with no regions has one, with a null region."""

EVENTS = pa.schema(
    [
        pa.field("number", pa.int64()),
        _time("time_ns"),
        _time("wall_ns"),
        *(pa.field(name, pa.string()) for name in ("kind", "text", "alarm", "priority", "region", "user")),
        _time("until_ns"),
        pa.field("part", pa.int64()),
        pa.field("serial", pa.string()),
        _json("data"),
    ],
    metadata=_VERSION,
)


def _text(value: Any) -> str:
    return msgspec.json.encode(value).decode()


def results_batch(results: Iterable[Result]) -> pa.RecordBatch:
    """The rows of these results."""
    rows: list[dict[str, Any]] = []
    for result in results:
        shared = {field.name: getattr(result, field.name) for field in (*_OF_RESULT, *_OF_PART)}
        shared |= {"summary": _text(result.summary), "warnings": _text(result.warnings), "position": 0}
        rows += [
            shared | msgspec.structs.asdict(own) | {"position": i, "region": own.name, "details": _text(own.details)}
            for i, own in enumerate(result.regions)
        ] or [shared]
    return pa.RecordBatch.from_pylist(rows, schema=RESULTS)


def results_of(rows: pa.RecordBatch | pa.Table) -> list[Result]:
    """The results that these rows hold."""
    records = rows.to_pylist()
    starts = [i for i, record in enumerate(records) if record["position"] == 0]
    return [_result(records[start:stop]) for start, stop in itertools.pairwise([*starts, len(records)])]


def _result(rows: Sequence[dict[str, Any]]) -> Result:
    regions = [
        _given(row) | {"name": row["region"], "details": msgspec.json.decode(row["details"])}
        for row in rows
        if row["region"] is not None
    ]
    decoded = {key: msgspec.json.decode(rows[0][key]) for key in ("summary", "warnings")}
    return msgspec.convert(_given(rows[0]) | decoded | {"verdict": rows[0]["verdict"], "regions": regions}, Result)


def _given(row: dict[str, Any]) -> dict[str, Any]:
    """A column that a store is too old to have is null, and its field takes its default."""
    return {key: value for key, value in row.items() if value is not None}


def events_batch(events: Iterable[Event]) -> pa.RecordBatch:
    """A row for each event."""
    return pa.RecordBatch.from_pylist([msgspec.structs.asdict(event) for event in events], schema=EVENTS)


def events_of(rows: pa.RecordBatch | pa.Table) -> list[Event]:
    """The events that these rows hold."""
    return msgspec.convert(rows.to_pylist(), list[Event])
