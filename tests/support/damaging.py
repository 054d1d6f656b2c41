"""Small stores in both formats, and harm done to their files."""

import os

import pyarrow as pa

from support.stores import part
from tubewatch.stream.results import Event
from tubewatch.stream.segments import read_batches, segments_in
from tubewatch.stream.store_writer import StoreWriter
from tubewatch.stream.tables import FORMATS


def add_parts(folder, count, **options):
    """Go on with so many parts, as a station does: a start event, then the verdict. Gives their numbers."""
    numbers = []
    with StoreWriter(folder) as writer:
        for _ in range(count):
            number = writer.ledger.part + 1
            writer.add_event(Event("part", "started", number, number, part=number))
            writer.add_result(part(number, **options))
            writer.flush()
            numbers.append(number)
    return numbers


def as_format_one(folder):
    """Rewrite a store with plain pyarrow, as release 1.0 wrote it: fewer columns, no checksums, no ledger."""
    for table in ("parts", "events", "results"):
        for path in segments_in(folder / table):
            schema, sink = FORMATS[table].first, pa.BufferOutputStream()
            with pa.ipc.new_stream(sink, schema, options=pa.ipc.IpcWriteOptions(compression="zstd")) as stream:
                for batch in read_batches(path):
                    stream.write_batch(pa.RecordBatch.from_arrays(batch.select(schema.names).columns, schema=schema))
            path.write_bytes(sink.getvalue().to_pybytes()[:-8])
    for path in (*folder.glob("ledger*"), *folder.glob("index*")):
        path.unlink()
    manifest = folder / "store.json"
    manifest.write_text(manifest.read_text().replace('"format": 2', '"format": 1'))


def message_ends(path):
    """Where the header and each batch end, by pyarrow's own reader."""
    with pa.OSFile(str(path)) as file:
        return [file.tell() for _ in pa.ipc.MessageReader.open_stream(file)]


def flip(path, at, bit=0):
    with path.open("r+b") as file:
        file.seek(at)
        byte = file.read(1)[0]
        file.seek(at)
        file.write(bytes([byte ^ 1 << bit]))
    os.utime(path, (1e9, 1e9))


def cut(path, size):
    """Truncate a file, and have it look long closed."""
    os.truncate(path, size)
    os.utime(path, (1e9, 1e9))


def flip_in_batch(path, index):
    """Spoil the framing of one batch, which format 1 notices too."""
    flip(path, message_ends(path)[index] + 1)
