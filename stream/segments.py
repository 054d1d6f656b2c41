"""A table on disk: numbered Arrow IPC streams that are only ever appended to, and are read past any damage."""

import contextlib
import functools
import io
import itertools
import os
import time
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import BinaryIO, NamedTuple

import msgspec
import pyarrow as pa

from . import framing
from .atomic import sync_folder, write_atomically
from .damage import Damage
from .errors import InputError
from .tables import FORMATS, TableFormat

SEGMENT_BYTES = 32 * 2**20
_TAIL_BYTES = 2**15
_FRESH_S, _WRITE_S = 2.0, 0.05
_UNREADABLE = (ValueError, TypeError, OSError, EOFError, ArithmeticError, pa.ArrowException, msgspec.DecodeError)


class Batch(NamedTuple):
    """A sound batch in today's columns, and the bytes of its file that it takes."""

    rows: pa.RecordBatch
    start: int
    stop: int


def segment_path(folder: Path, number: int) -> Path:
    """Where the segment with this number lies in a table's folder."""
    return folder / f"{number:08d}.arrows"


def segment_numbers(folder: Path) -> list[int]:
    """The numbers of a table's files, oldest first."""
    try:
        names = os.listdir(folder)  # noqa: PTH208  A year leaves thousands, and this is ten times as quick.
    except (FileNotFoundError, NotADirectoryError):
        return []
    return sorted(int(name[:8]) for name in names if name[8:] == ".arrows" and name[:8].isdecimal())


def segments_in(folder: Path) -> list[Path]:
    """A table's files, oldest first."""
    return [segment_path(folder, number) for number in segment_numbers(folder)]


def name_in_store(path: Path) -> str:
    """A table's file as messages name it."""
    return f"{path.parent.name}/{path.name}"


def open_segment(path: Path) -> BinaryIO:
    """Open a segment for reading. One that this user may not read is not damaged, and must not be passed over."""
    try:
        return path.open("rb")
    except (PermissionError, IsADirectoryError) as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}); check its owner and mode") from error


def scan(path: Path, start: int = 0, size: int | None = None) -> Iterator[Batch | Damage]:
    """A segment's sound batches from byte `start` on, and the damage between them, in the file's order.

    The name of its folder says which table it is of. A batch that is just being written is no damage.
    """
    name = name_in_store(path)
    with contextlib.suppress(FileNotFoundError), open_segment(path) as file:
        size = os.fstat(file.fileno()).st_size if size is None else size
        reader = _SegmentReader(file, FORMATS[path.parent.name], size)
        at = start or reader.first
        lost_from, torn = (0, reader.torn) if not at and size else (None, False)
        while at < size:
            try:
                batch = reader.batch_at(at)
            except _UNREADABLE as error:
                if lost_from is None:
                    lost_from, torn = at, isinstance(error, framing.TornError)
                at = framing.next_prefix(file, at + 1, size)
                continue
            if lost_from is not None:
                only_header = lost_from == 0 and at == framing.next_prefix(file, 1, size)
                yield Damage(name, "header" if only_header else "damaged", lost_from, at)
            lost_from, at = None, batch.stop
            yield batch
        if lost_from is not None and not reader.ends_at(lost_from) and not (torn and _is_growing(file, size)):
            yield Damage(name, "torn" if torn else "damaged", lost_from, size)


def read_batches(path: Path, start: int = 0) -> Iterator[pa.RecordBatch]:
    """The sound batches alone."""
    return (found.rows for found in scan(path, start) if isinstance(found, Batch))


def last_batches(path: Path) -> list[Batch]:
    """A segment's last few sound batches, and at least one if it has any."""
    size = path.stat().st_size
    for reach in (_TAIL_BYTES * 8**n for n in itertools.count()):
        batches = [found for found in scan(path, max(0, size - reach)) if isinstance(found, Batch)]
        if batches or reach >= size:
            return batches
    raise AssertionError


def last_rows(folder: Path) -> pa.Table:
    """The last few rows of a table, found without an index."""
    paths = (segment_path(folder, number) for number in reversed(segment_numbers(folder)))
    batches = next(filter(None, map(last_batches, paths)), [])
    return pa.Table.from_batches([batch.rows for batch in batches], FORMATS[folder.name].schema)


class _SegmentReader:
    """Decodes the batches of an open segment. `first` is where they begin, or 0 if the header is damaged."""

    def __init__(self, file: BinaryIO, table: TableFormat, size: int) -> None:
        self._file, self._table, self._size = file, table, size
        self._schema, self._checked, self.first, self.torn = None, False, 0, False
        try:
            header = framing.read_frame(file, 0, size)
            schema = _schema_in(header.content)
        except _UNREADABLE as error:
            self.torn = isinstance(error, framing.TornError)
        else:
            # With no checksum, a flipped bit in a column's name would pass for a column that is not there.
            if header.checked or (schema.equals(table.first, check_metadata=True) and not self._overruns(header)):
                self._schema, self._checked, self.first = schema, header.checked, len(header.content)

    def _overruns(self, header: framing.BatchFrame) -> bool:
        """Whether a header claims to be so long that a batch begins within it."""
        at = 0
        while (at := framing.next_prefix(self._file, at + 1, len(header.content) + 7)) < len(header.content):
            with contextlib.suppress(*_UNREADABLE):
                if framing.read_frame(self._file, at, self._size).columns:
                    return True
        return False

    def batch_at(self, start: int) -> Batch:
        frame = framing.read_frame(self._file, start, self._size)
        schema = self._schema or self._table.guess(frame.columns)
        if schema is None or len(schema) != frame.columns or (self._checked and not frame.checked):
            raise framing.FramingError
        rows = pa.ipc.read_record_batch(pa.ipc.read_message(pa.py_buffer(frame.content)), schema)
        if not frame.checked:
            rows.validate(full=True)
        rows = self._table.conform(rows)
        if not len(rows):
            raise framing.FramingError
        if not frame.checked:
            self._table.check(rows)
        return Batch(rows, start, start + len(frame.content))

    def ends_at(self, start: int) -> bool:
        """Whether only the optional end marker follows, as when another program has copied the stream."""
        self._file.seek(start)
        return self._file.read(9) == framing.END_OF_STREAM


@functools.lru_cache(maxsize=16)
def _schema_in(header: bytes) -> pa.Schema:
    return pa.ipc.read_schema(pa.ipc.read_message(pa.py_buffer(header)))


def _is_growing(file: BinaryIO, size: int) -> bool:
    if abs(time.time() - os.fstat(file.fileno()).st_mtime) < _FRESH_S:
        time.sleep(_WRITE_S)
    return os.fstat(file.fileno()).st_size != size


def has_checksums(path: Path) -> bool:
    """Whether a segment is of format 2 or later, as far as its header tells."""
    with contextlib.suppress(*_UNREADABLE), path.open("rb") as file:
        return framing.read_frame(file, 0, path.stat().st_size).checked
    return True


def stream_bytes(batches: Iterable[pa.RecordBatch], compress: bool = True) -> bytes:
    """A whole segment with these batches."""
    messages = [framing.encode(batch, compress) for batch in batches]
    return b"".join([messages[0][0], *(body for _, body in messages)]) if messages else b""


def unused_name(path: Path) -> Path:
    """This path, or if it is taken, one like it. What has been set aside is never overwritten."""
    others = (path.with_stem(f"{path.stem}-{n}") for n in itertools.count(2))
    return next(name for name in itertools.chain([path], others) if not name.exists())


class SegmentWriter:
    """Appends batches, each whole or not at all. `durable` ones are on the disk itself when `append` returns.

    Its files are numbered on from those in the folder, and from `after`. `sizes` has their bytes by number.
    """

    def __init__(
        self,
        folder: Path,
        *,
        after: int = 0,
        durable: bool = False,
        compress: bool = True,
        segment_bytes: int = SEGMENT_BYTES,
    ) -> None:
        self._folder, self._durable, self._compress, self._segment_bytes = folder, durable, compress, segment_bytes
        self._file: io.FileIO | None = None
        self.sizes: dict[int, int] = {}
        if existing := segment_numbers(folder):
            _set_tail_aside(segment_path(folder, existing[-1]))
        # A file that a crash left with no batch is gone by now. Skipping its number would look like a loss.
        self._number = max([after, *segment_numbers(folder)])

    def append(self, batch: pa.RecordBatch) -> None:
        """Raises OSError if the disk refuses; the file is then as it was."""
        if self._file and self._file.tell() >= self._segment_bytes:
            self.close()
        if self._file is None:
            self._folder.mkdir(exist_ok=True)
            self._file = io.FileIO(segment_path(self._folder, self._number + 1), "x")
            self._number += 1
            if self._durable:
                sync_folder(self._folder)
        size = self._file.tell()
        try:
            header, body = framing.encode(batch, self._compress)
            left = memoryview(body if size else header + body)
            while left:
                left = left[self._file.write(left) :]
            if self._durable:
                os.fsync(self._file.fileno())
        except OSError:
            self._file.truncate(size)
            self._file.seek(size)
            raise
        self.sizes[self._number] = self._file.tell()

    def close(self) -> None:
        """Close the open segment. The next batch starts a new one."""
        if self._file:
            file, self._file = self._file, None
            empty = file.tell() == 0
            file.close()
            if empty:
                Path(str(file.name)).unlink(missing_ok=True)
                self._number -= 1


def _set_tail_aside(path: Path) -> None:
    """Move what follows a file's last sound batch to a `.torn` file, so that any Arrow reader opens it."""
    sound = max((batch.stop for batch in last_batches(path)), default=0)
    with path.open("rb") as file:
        file.seek(sound)
        tail = file.read()
    if tail and tail != framing.END_OF_STREAM:
        write_atomically(unused_name(path.with_suffix(".torn")), tail)
        os.truncate(path, sound)
    if not sound:
        path.unlink()
