"""Export of stored tables as CSV or Parquet."""

import csv
import functools
import io
from collections.abc import Iterable
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, BinaryIO, TextIO

import pyarrow as pa

from .atomic import atomic_file
from .errors import InputError
from .results import YEAR_2000_NS

_ROW_GROUP = 65_536


def as_text_cell(value: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    risky = isinstance(value, str) and (value.lstrip()[:1] in tuple("=+-@") or value[:1] in ("\t", "\r"))
    return f"'{value}" if risky else value


@functools.lru_cache(maxsize=4)
def iso_time(time_ns: int | None) -> str | None:
    """Local time in ISO 8601, to the millisecond and with its offset from UTC. A recording's own seconds have none."""
    if time_ns is None or time_ns < YEAR_2000_NS:
        return None
    moment = datetime.fromtimestamp(time_ns // 10**9, UTC).replace(microsecond=time_ns % 10**9 // 1000)
    return moment.astimezone().isoformat(timespec="milliseconds")


def write_csv(batches: Iterable[pa.RecordBatch], schema: pa.Schema, file: TextIO) -> int:
    """Write a header and rows, and return the number of rows. Each time in nanoseconds is repeated in ISO 8601."""
    times = [field.name for field in schema if field.name.endswith("_ns") and field.type == pa.int64()]
    writer = csv.writer(file)
    writer.writerow([*schema.names, *(f"{name.removesuffix('_ns')}_iso" for name in times)])
    count = 0
    for batch in batches:
        columns = [map(as_text_cell, column.to_pylist()) for column in batch.columns]
        writer.writerows(zip(*columns, *(map(iso_time, batch[name].to_pylist()) for name in times), strict=True))
        count += len(batch)
    return count


def export(batches: Iterable[pa.RecordBatch], schema: pa.Schema, path: Path) -> int:
    """Write `.parquet` or `.csv`, under its name only once it is whole. Returns the number of rows."""
    kind = path.suffix.lower()
    if kind not in (".parquet", ".csv"):
        raise InputError(f"{path}: cannot export as {kind or 'that'}; end the name in .parquet or .csv")
    try:
        with atomic_file(path) as file:
            if kind == ".parquet":
                return _write_parquet(batches, schema, file)
            with io.TextIOWrapper(file, encoding="utf-8-sig", newline="") as text:
                return write_csv(batches, schema, text)
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror or error}); choose another place") from error


def _write_parquet(batches: Iterable[pa.RecordBatch], schema: pa.Schema, file: BinaryIO) -> int:
    import pyarrow.parquet as pq

    group: list[pa.RecordBatch] = []
    count = written = 0
    with pq.ParquetWriter(file, schema, compression="zstd") as writer:
        for batch in batches:
            group.append(batch)
            count += len(batch)
            if count - written >= _ROW_GROUP or len(group) >= 1000:
                writer.write_table(pa.Table.from_batches(group, schema))
                group, written = [], count
        writer.write_table(pa.Table.from_batches(group, schema))
    return count
