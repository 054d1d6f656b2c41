"""A table on disk: numbered Arrow IPC streams that are only ever appended to."""

import contextlib
import io
import os
from collections.abc import Iterator
from pathlib import Path

import pyarrow as pa

SEGMENT_BYTES = 32 * 2**20


def segments_in(folder: Path) -> list[Path]:
    """A table's files, oldest first."""
    return sorted(path for path in folder.glob("*.arrows") if path.stem.isdigit())


def read_batches(path: Path, start: int = 0) -> Iterator[tuple[pa.RecordBatch, int]]:
    """Each whole batch from byte `start` on, with the offset at which it ends. A torn tail is passed over."""
    with contextlib.suppress(FileNotFoundError), pa.OSFile(str(path)) as file:
        try:
            schema = pa.ipc.read_schema(pa.ipc.read_message(file))
            file.seek(max(start, file.tell()))
            while True:
                yield pa.ipc.read_record_batch(pa.ipc.read_message(file), schema), file.tell()
        except (EOFError, OSError, pa.ArrowException):
            return


class SegmentWriter:
    """Appends batches, each whole or not at all. `durable` ones are on the disk itself when `append` returns."""

    def __init__(
        self, folder: Path, *, durable: bool = False, compress: bool = True, segment_bytes: int = SEGMENT_BYTES
    ) -> None:
        self._folder, self._durable, self._segment_bytes = folder, durable, segment_bytes
        self._options = pa.ipc.IpcWriteOptions(compression="zstd" if compress else None, use_threads=False)
        self._file: io.FileIO | None = None
        existing = segments_in(folder)
        self._number = int(existing[-1].stem) if existing else 0
        if existing:
            _set_torn_tail_aside(existing[-1])

    def append(self, batch: pa.RecordBatch) -> None:
        """Raises OSError if the disk refuses; the file is then as it was."""
        if self._file and self._file.tell() >= self._segment_bytes:
            self.close()
        if self._file is None:
            self._folder.mkdir(exist_ok=True)
            self._file = io.FileIO(self._folder / f"{self._number + 1:08d}.arrows", "x")
            self._number += 1
        size = self._file.tell()
        try:
            left = self._serialized(batch, with_schema=size == 0)
            while left:
                left = left[self._file.write(left) :]
            if self._durable:
                os.fsync(self._file.fileno())
        except OSError:
            self._file.truncate(size)
            self._file.seek(size)
            raise

    def _serialized(self, batch: pa.RecordBatch, with_schema: bool) -> memoryview:
        sink = pa.BufferOutputStream()
        with pa.ipc.new_stream(sink, batch.schema, options=self._options) as stream:
            stream.write_batch(batch)
        whole = memoryview(sink.getvalue())
        schema_bytes = 8 + int.from_bytes(whole[4:8], "little")
        return whole[0 if with_schema else schema_bytes : -8]  # A stream may end without its 8-byte marker.

    def close(self) -> None:
        """Close the open segment. The next batch starts a new one."""
        if self._file:
            file, self._file = self._file, None
            empty = file.tell() == 0
            file.close()
            if empty:
                Path(str(file.name)).unlink(missing_ok=True)


def _set_torn_tail_aside(path: Path) -> None:
    """Cut a crashed writer's file back to its last whole batch, so that any Arrow reader opens it."""
    whole = max((end for _, end in read_batches(path)), default=0)
    with path.open("r+b") as file:
        file.seek(whole)
        if tail := file.read():
            path.with_suffix(".torn").write_bytes(tail)
            file.truncate(whole)
    if whole == 0:
        path.unlink()
