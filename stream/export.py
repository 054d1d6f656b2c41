"""Export of stored tables as CSV or Parquet."""

import csv
import io
from collections.abc import Iterable
from pathlib import Path
from typing import Any, BinaryIO, TextIO

import pyarrow as pa

from .atomic import atomic_file
from .errors import InputError

_ROW_GROUP = 65_536


def as_text_cell(value: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    risky = isinstance(value, str) and (value.lstrip()[:1] in tuple("=+-@") or value[:1] in ("\t", "\r"))
    return f"'{value}" if risky else value


def write_csv(batches: Iterable[pa.RecordBatch], schema: pa.Schema, file: TextIO) -> int:
    """Write a header and rows, and return the number of rows."""
    writer = csv.writer(file)
    writer.writerow(schema.names)
    count = 0
    for batch in batches:
        columns = (map(as_text_cell, column.to_pylist()) for column in batch.columns)
        writer.writerows(zip(*columns, strict=True))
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
