"""InfraTec .irb stills and sequences."""

import struct
from collections import deque
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import BinaryIO

import numpy as np

from ...stream.calibration import Array, Calibration, Linear, Lookup
from ...stream.errors import InputError
from .clock import DAY_NS, ClockReading
from .packed import read_at
from .recording import Image, Options, Recording, check_size, damaged, torn
from .text import open_bytes

_ENTRY_BYTES = 32
_MAX_ENTRIES = 1_000_000
_IMAGE, _DIRECTORY = 1, 4
_PIXELS_AT = 1728
_PLAIN, _RUNS, _DIFFERENCES = 0, 1, 2
_UNIX_DAY = 25569  # Days count from 1899-12-30.
_SHORT_CODES, _EXTRA_BITS = 192, 11


def _images(path: Path, file: BinaryIO) -> tuple[list[tuple[int, int]], tuple[str, ...]]:
    """Each image's offset and size. In a sequence, each directory ends by pointing to the next."""
    size = file.seek(0, 2)
    first, count = struct.unpack("<2I", read_at(path, file, 25, 8))
    directories, images, cut = deque([(first, count)]), {}, None
    budget = size // _ENTRY_BYTES
    while directories:
        offset, count = directories.popleft()
        if count > _MAX_ENTRIES or (budget := budget - count) < 0:
            raise damaged(path, "its directories claim more entries than it can hold")
        entries = read_at(path, file, offset, count * _ENTRY_BYTES)
        for kind, start, length in struct.iter_unpack("<I8x2I12x", entries):
            if kind == _IMAGE and start + length > size:
                cut = min(start, cut or start)
            elif kind == _IMAGE and length > _PIXELS_AT:
                images[start] = length
            elif kind == _DIRECTORY and offset < start <= size - length:
                directories.append((start, length // _ENTRY_BYTES))
            elif kind == _DIRECTORY and offset < start < size:
                cut = min(start, cut or start)
    warnings = (torn(path, f"byte {cut}", len(images)),) if cut is not None else ()
    if not images:
        raise InputError(f"{path} holds no thermal image that we can find. Export it as ASCII from IRBIS.")
    return list(images.items()), warnings


def _format(path: Path, header: bytes) -> tuple[int, tuple[int, int]]:
    depth, compression, columns, rows = struct.unpack_from("<4H", header)
    shape = check_size(path, rows, columns)
    if depth != 2 or compression > _DIFFERENCES:
        raise InputError(
            f"{path} has {depth} bytes a pixel and compression {compression}, which we do not read. "
            "Export it as ASCII from IRBIS."
        )
    return compression, shape


def _calibration(path: Path, header: bytes, compression: int) -> Calibration:
    emissivity, _, reflected_k = struct.unpack_from("<3f", header, 24)
    if not (0 < emissivity <= 1 and 30 < reflected_k < 5000):
        emissivity, reflected_k = 1.0, None
    if compression == _DIFFERENCES:
        return Linear(0.01, emissivity=emissivity, reflected_k=reflected_k)
    kelvin = struct.unpack_from("<256f", header, 60)
    if not all(abs(value) < 1e4 for value in kelvin) or min(kelvin) == max(kelvin):
        raise damaged(path, "its table of temperatures is impossible")
    return Lookup(tuple(256.0 * index for index in range(256)), kelvin, emissivity, reflected_k)


def _from_runs(data: bytes, pixels: int) -> Array:
    """Run-length decoding: all the low bytes, then the high bytes as pairs of a count and a value."""
    low, rest = np.frombuffer(data[:pixels], np.uint8), np.frombuffer(data[pixels:], np.uint8)
    runs = rest[: len(rest) // 2 * 2].reshape(-1, 2)
    runs = runs[: np.searchsorted(np.cumsum(runs[:, 0], dtype=np.int64), pixels) + 1]
    high = np.repeat(runs[:, 1], runs[:, 0])[:pixels].astype(np.uint16)
    return high << 8 | low[: len(high)]


def _from_differences(data: bytes, pixels: int) -> Array:
    """Delta decoding: the first pixel, then each one's step in 8 or 19 bits, the lowest of which is the sign."""
    words = np.frombuffer(data[: len(data) // 2 * 2], "<u2").tolist()
    codes, held, bits = [], 0, 0
    for word in words[1:]:
        held, bits = (held & ((1 << bits) - 1)) << 16 | word, bits + 16
        while bits >= 8:
            code = held >> (bits - 8) & 0xFF
            if code < _SHORT_CODES:
                bits -= 8
            elif bits >= 8 + _EXTRA_BITS:
                bits -= 8 + _EXTRA_BITS
                code = (held >> bits & 0x7FFFF) - (_SHORT_CODES << _EXTRA_BITS) + _SHORT_CODES
            else:
                break
            codes.append(code)
    signed = np.array(codes[: pixels - 1], np.int64)
    return np.cumsum(np.r_[words[:1], np.where(signed & 1, -(signed >> 1), signed >> 1)]).astype(np.uint16)


def _image(path: Path, file: BinaryIO, offset: int, length: int) -> Image:
    header = read_at(path, file, offset, _PIXELS_AT)
    compression, shape = _format(path, header)
    pixels = shape[0] * shape[1]
    data = read_at(path, file, offset + _PIXELS_AT, min(length - _PIXELS_AT, 3 * pixels + 4))
    if compression == _PLAIN:
        counts = np.frombuffer(data, "<u2", min(pixels, len(data) // 2))
    else:
        counts = (_from_runs if compression == _RUNS else _from_differences)(data, pixels)
    if len(counts) < pixels:
        raise damaged(path, f"the image at byte {offset} has {len(counts)} of its {pixels} pixels")
    return counts.reshape(shape), _calibration(path, header, compression)


def open_irb(path: Path, options: Options) -> Recording:
    """All the images in a file."""
    with open_bytes(path) as file:
        images, warnings = _images(path, file)
        header = read_at(path, file, images[0][0], _PIXELS_AT)
        days = np.array([struct.unpack("<d", read_at(path, file, offset + 1624, 8))[0] for offset, _ in images])
    compression, shape = _format(path, header)
    if compression == _DIFFERENCES:
        warnings += (f"{path.name} is taken to be in steps of 0.01 K, which is unconfirmed. Check a pixel in IRBIS.",)

    def read(indices: Iterable[int]) -> Iterator[Image]:
        with open_bytes(path) as file:
            for index in indices:
                yield _image(path, file, *images[index])

    times_ns, start = None, None
    if ((days > _UNIX_DAY) & (days < 3 * _UNIX_DAY)).all():
        clock_ns = np.rint((days - _UNIX_DAY) * (DAY_NS // 10**4)).astype(np.int64) * 10**4
        times_ns, start = clock_ns - clock_ns[0], ClockReading.from_unix(int(clock_ns[0]), None)
    details = {"camera": header[1226:1238].partition(b"\0")[0].decode("latin-1")}
    return Recording(
        path=path,
        format="InfraTec IRB",
        count=len(images),
        shape=shape,
        read=read,
        times_ns=times_ns,
        start=start,
        warnings=warnings,
        details=details,
    )
