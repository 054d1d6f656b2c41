"""MATLAB files of versions 5 to 7. SciPy reads a variable only whole, and a film may be larger than memory."""

import math
import struct
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import BinaryIO

import numpy as np

from ...stream.calibration import Array
from .containers import Stored, open_arrays
from .packed import read_at
from .recording import Options, Recording, damaged
from .stacks import Bytes, Stack, stored_frames
from .text import open_bytes

_HEADER_BYTES = 128
_MATRIX, _COMPRESSED = 14, 15
_STRUCT = 2
_COMPLEX_OR_LOGICAL = 0x0A00
# Values may be stored in a smaller type than their class.
_STORAGE = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_CLASSES = {6: "f8", 7: "f4", 8: "i1", 9: "u1", 10: "i2", 11: "u2", 12: "i4", 13: "u4", 14: "i8", 15: "u8"}
_PIECE_BYTES = 1 << 20
_MAX_DEPTH = 4


class _Inflated:
    """A zlib stream as a file. To seek backwards it starts again."""

    def __init__(self, path: Path, file: BinaryIO, start: int) -> None:
        self._path, self._file, self._start = path, file, start
        self._rewind()

    def _rewind(self) -> None:
        self._file.seek(self._start)
        self._inflater, self._position = zlib.decompressobj(), 0

    def seek(self, offset: int) -> int:
        if offset < self._position:
            self._rewind()
        while self._position < offset and self.read(min(offset - self._position, _PIECE_BYTES)):
            pass
        return self._position

    def read(self, size: int) -> bytes:
        pieces = []
        while size and not self._inflater.eof:
            packed = self._inflater.unconsumed_tail or self._file.read(1 << 16)
            try:
                pieces.append(self._inflater.decompress(packed, size))
            except zlib.error as error:
                raise damaged(self._path, "a variable cannot be unpacked") from error
            if not packed and not pieces[-1]:
                break
            size -= len(pieces[-1])
            self._position += len(pieces[-1])
        return b"".join(pieces)

    def check_after(self, offset: int) -> None:
        """If reading has come this far, go on to the checksum at the end: a spoilt stream unpacks to wrong values."""
        if self._position >= offset:
            while self.read(_PIECE_BYTES):
                pass
            if not self._inflater.eof:
                raise damaged(self._path, "a variable is cut short")


class _Variable:
    """One of a file's top-level elements, which is packed or not."""

    def __init__(self, path: Path, order: str, start: int, is_packed: bool) -> None:
        self._path, self._order, self._start, self._is_packed = path, order, start, is_packed

    def arrays(self, file: BinaryIO) -> Iterator[tuple[str, Stored]]:
        """The variable if it is numeric, or the numeric fields of a structure."""
        return self._matrix(self._stream(file), 8 if self._is_packed else self._start, "", 0)

    def _stream(self, file: BinaryIO) -> Bytes:
        return _Inflated(self._path, file, self._start) if self._is_packed else file

    def _tag(self, stream: Bytes, at: int) -> tuple[int, int, int, int]:
        """An element's type and size, where its data begins, and where the next element does."""
        stream.seek(at)
        kind = self._integer(stream)
        if kind >> 16:
            return kind & 0xFFFF, kind >> 16, at + 4, at + 8
        size = self._integer(stream)
        return kind, size, at + 8, at + 8 + -(-size // 8) * 8

    def _integer(self, stream: Bytes) -> int:
        if len(data := stream.read(4)) < 4:
            raise damaged(self._path, "a variable is cut short")
        return struct.unpack(f"{self._order}I", data)[0]

    def _element(self, stream: Bytes, at: int) -> tuple[bytes, int]:
        _, size, _, following = self._tag(stream, at)
        return stream.read(min(size, _PIECE_BYTES)), following

    def _integers(self, data: bytes) -> tuple[int, ...]:
        return struct.unpack_from(f"{self._order}{len(data) // 4}I", data) or (0,)

    def _matrix(self, stream: Bytes, at: int, field: str, depth: int) -> Iterator[tuple[str, Stored]]:
        data, at = self._element(stream, at)
        flags = self._integers(data)[0]
        if flags & 0xFF not in (_STRUCT, *_CLASSES) or flags & _COMPLEX_OR_LOGICAL:
            return
        data, at = self._element(stream, at)
        shape = self._integers(data[:64])
        data, at = self._element(stream, at)
        name = field or data.decode("latin-1")
        if flags & 0xFF != _STRUCT:
            kind, size, offset, _ = self._tag(stream, at)
            if kind not in _STORAGE or size != math.prod(shape) * np.dtype(_STORAGE[kind]).itemsize:
                raise damaged(self._path, f"the values of {name!r} do not fill its shape {shape}")
            if name:
                yield name, self._stored(shape, np.dtype(self._order + _STORAGE[kind]), _CLASSES[flags & 0xFF], offset)
        elif math.prod(shape) == 1 and depth < _MAX_DEPTH:
            data, at = self._element(stream, at)
            width = max(self._integers(data)[0], 1)
            names, at = self._element(stream, at)
            for first in range(0, len(names), width):
                _, size, start, at = self._tag(stream, at)
                own = names[first : first + width].partition(b"\0")[0].decode("latin-1")
                yield from self._matrix(stream, start, f"{name}/{own}", depth + 1) if size else ()

    def _stored(self, shape: tuple[int, ...], storage: np.dtype, kind: str, offset: int) -> Stored:
        def frames(stack: Stack, indices: Iterable[int]) -> Iterator[Array]:
            with open_bytes(self._path) as file:
                stream = self._stream(file)
                for values in stored_frames(
                    path=self._path,
                    file=stream,
                    offset=offset,
                    dtype=storage,
                    fortran=True,
                    stack=stack,
                    indices=indices,
                ):
                    if isinstance(stream, _Inflated):
                        stream.check_after(offset + math.prod(shape) * storage.itemsize)
                    with np.errstate(all="ignore"):
                        converted = values.astype(kind)
                    yield converted

        return Stored(shape, np.dtype(kind), frames)


def open_mat(path: Path, options: Options) -> Recording:
    """The frames among a file's variables. As is usual in MATLAB, they are rows by columns by frames."""
    arrays: dict[str, Stored] = {}
    with open_bytes(path) as file:
        order = ">" if read_at(path, file, _HEADER_BYTES - 2, 2) == b"MI" else "<"
        at, end = _HEADER_BYTES, file.seek(0, 2)
        while at + 8 <= end:
            kind, size = struct.unpack(f"{order}2I", read_at(path, file, at, 8))
            if kind not in (_MATRIX, _COMPRESSED) or at + 8 + size > end:
                raise damaged(path, f"the variable at byte {at} is cut short or unreadable")
            arrays.update(_Variable(path, order, at + 8, kind == _COMPRESSED).arrays(file) if size else ())
            at += 8 + size
    return open_arrays(path, "MATLAB", arrays, options, "last")
