"""16-bit grey PNG pictures."""

import struct
import zlib
from pathlib import Path

from ...stream.calibration import Array
from .recording import MAX_PIXELS, RAW_COUNTS, Options, Recording, check_size, colour_picture, damaged
from .text import open_bytes

PNG_MAGIC = b"\x89PNG\r\n\x1a\n"


def decode_png(path: Path, data: bytes) -> Array:
    """The counts in a PNG. Its size is checked before it is unpacked."""
    import imagecodecs

    if len(data) < 26:
        raise damaged(path, "its PNG header is cut short")
    columns, rows, bits, colour = struct.unpack_from(">2I2B", data, 16)
    if (bits, colour) != (16, 0):
        raise colour_picture(path, "PNG")
    check_size(path, rows, columns)
    _check_sums(path, data)
    try:
        counts = imagecodecs.png_decode(data)
    except (RuntimeError, ValueError) as error:
        raise damaged(path, "its PNG image cannot be decoded") from error
    return counts.reshape(rows, columns, -1)[:, :, 0]


def _check_sums(path: Path, data: bytes) -> None:
    """The decoder only prints a warning about a wrong checksum, and gives the wrong pixels."""
    start = len(PNG_MAGIC)
    while start + 12 <= len(data) and (kind := data[start + 4 : start + 8]) != b"IEND":
        end = start + 8 + int.from_bytes(data[start : start + 4], "big")
        if kind in (b"IHDR", b"IDAT") and zlib.crc32(data[start + 4 : end]).to_bytes(4, "big") != data[end : end + 4]:
            raise damaged(path, "its PNG image fails its checksum")
        start = end + 4


def open_png(path: Path, options: Options) -> Recording:
    """One frame of counts."""
    with open_bytes(path) as file:
        counts = decode_png(path, file.read(4 * MAX_PIXELS))
    shape = counts.shape[0], counts.shape[1]
    return Recording(path, "PNG", 1, shape, lambda indices: ((counts.copy(), RAW_COUNTS) for _ in indices))
