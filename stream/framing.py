"""Arrow IPC messages as bytes: their framing, and a CRC-32 in their metadata that plain Arrow readers pass over."""

import re
import struct
import zlib
from typing import BinaryIO, NamedTuple

import pyarrow as pa

_CONTINUATION = b"\xff\xff\xff\xff"
END_OF_STREAM = _CONTINUATION + bytes(4)
_MOST_METADATA_BYTES = 2**16
_PREFIX = re.compile(rb"(?=\xff{4}(?!\0\0)..\0\0)", re.DOTALL)
_SEARCHED_BYTES = 2**16
_LABEL, _BLANK = b"crc32:", b"00000000"
_UNSEALED = {"tubewatch.checksum": (_LABEL + _BLANK).decode()}
_RECORD_BATCH = 3


class FramingError(ValueError):
    """Bytes that are no sound message."""


class TornError(FramingError):
    """A message that the file's end cuts short."""


class BatchFrame(NamedTuple):
    """One message. `columns` is 0 for a schema, and `checked` says that it has a checksum, which is right."""

    content: bytes
    columns: int
    checked: bool


def encode(batch: pa.RecordBatch, compress: bool) -> tuple[bytearray, bytearray]:
    """The message of the batch's schema, and that of the batch, each with its checksum."""
    schema, sink = batch.schema.with_metadata((batch.schema.metadata or {}) | _UNSEALED), pa.BufferOutputStream()
    options = pa.ipc.IpcWriteOptions(compression="zstd" if compress else None, use_threads=False)
    with pa.ipc.new_stream(sink, schema, options=options) as stream:
        stream.write_batch(batch, custom_metadata=_UNSEALED)
    whole = memoryview(sink.getvalue())
    schema_bytes = 8 + int.from_bytes(whole[4:8], "little")
    return _sealed(whole[:schema_bytes]), _sealed(whole[schema_bytes : -len(END_OF_STREAM)])


def _sealed(blank: memoryview) -> bytearray:
    message = bytearray(blank)
    at = message.index(_LABEL) + len(_LABEL)
    message[at : at + len(_BLANK)] = b"%08x" % zlib.crc32(message)
    return message


def read_frame(file: BinaryIO, start: int, size: int) -> BatchFrame:
    """The message at byte `start` of a file of this size. No length in it is believed before it is checked."""
    file.seek(start)
    prefix = file.read(min(8, size - start))
    if not _CONTINUATION.startswith(prefix[:4]):
        raise FramingError
    length = int.from_bytes(prefix[4:], "little")
    if len(prefix) == 8 and (length % 8 or not 0 < length < _MOST_METADATA_BYTES):
        raise FramingError
    if start + 8 + length > size:
        raise TornError
    try:
        columns, body_bytes = _layout(file.read(length))
    except struct.error as error:
        raise FramingError from error
    if start + 8 + length + body_bytes > size:
        raise TornError
    file.seek(start)
    content = file.read(8 + length + body_bytes)
    if (at := content.find(_LABEL, 0, 8 + length)) < 0:
        return BatchFrame(content, columns, checked=False)
    view, at = memoryview(content), at + len(_LABEL)
    checksum = zlib.crc32(view[at + len(_BLANK) :], zlib.crc32(content[:at] + _BLANK))
    if content[at : at + len(_BLANK)] != b"%08x" % checksum:
        raise FramingError
    return BatchFrame(content, columns, checked=True)


def read_at(file: BinaryIO, start: int, count: int) -> bytes:
    """Some bytes of a file, or none if the disk cannot read them."""
    try:
        file.seek(start)
        return file.read(count)
    except OSError:
        return b""


def next_prefix(file: BinaryIO, start: int, size: int) -> int:
    """The first byte from `start` on at which a message may begin, or else `size`."""
    for offset in range(start, size, _SEARCHED_BYTES):
        if found := _PREFIX.search(read_at(file, offset, min(_SEARCHED_BYTES + 7, size - offset))):
            return offset + found.start()
    return size


def _layout(metadata: bytes) -> tuple[int, int]:
    """The number of columns and the body's length, from the flatbuffer of Arrow's Message.fbs.

    Arrow's own reader takes a body that is too long, and would so swallow the batches that follow.
    """

    def number(kind: str, at: int) -> int:
        if at < 0:
            raise FramingError
        return struct.unpack_from(kind, metadata, at)[0]

    def field(table: int, slot: int) -> int:
        vtable = table - number("<i", table)
        offset = number("<H", vtable + 4 + 2 * slot) if 4 + 2 * slot < number("<H", vtable) else 0
        return table + offset if offset else -1

    def follow(at: int) -> int:
        return at + number("<I", at)

    message = follow(0)
    if number("<B", field(message, 1)) != _RECORD_BATCH:
        return 0, 0
    batch, body_bytes = follow(field(message, 2)), number("<q", field(message, 3))
    nodes, buffers = follow(field(batch, 1)), follow(field(batch, 2))
    last = buffers + 4 + 16 * (number("<I", buffers) - 1)
    if body_bytes < 0 or body_bytes % 8 or not 0 <= body_bytes - number("<q", last) - number("<q", last + 8) < 8:
        raise FramingError
    return number("<I", nodes), body_bytes
