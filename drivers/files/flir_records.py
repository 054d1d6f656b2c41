"""The camera and image records of FLIR's FFF container."""

import math
import struct
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ...stream.calibration import ZERO_CELSIUS_K, Array, Calibration, Planck
from ...stream.errors import InputError
from .png import PNG_MAGIC, decode_png
from .recording import RAW_COUNTS, check_size, damaged
from .scene_settings import SceneSettings

CAMERA_BYTES = 0x390
PIXELS_AT = 0x20

_CALIBRATION_BYTES = 0x310
_JPEG_MAGIC = b"\xff\xd8\xff"
_SUBTYPE_ORDERS = {1: "big", 2: "little"}


@dataclass(frozen=True)
class CameraRecord:
    """What the camera stored with a frame. `unix_ns` is None where it has no time."""

    calibration: Calibration
    model: str
    unix_ns: int | None
    zone_s: int
    settings: SceneSettings | None = None


def _order(record: bytes) -> str:
    """A record begins with the number 2, in its own byte order."""
    return ">" if record[:2] == b"\0\2" else "<"


def parse_camera(path: Path, record: bytes, given: SceneSettings) -> CameraRecord:
    """The calibration and the time of a frame. The `given` window and air replace the stored ones."""
    if len(record) < _CALIBRATION_BYTES:
        raise damaged(path, f"its camera record has only {len(record)} bytes")
    order = _order(record)
    seconds, milliseconds, west_min = struct.unpack_from(f"{order}IIh", record.ljust(CAMERA_BYTES, b"\0"), 0x384)
    unix_ns = seconds * 10**9 + (milliseconds & 0xFFFF) * 10**6
    model = record[0xD4:0xF4].partition(b"\0")[0].decode("latin-1")
    zone_s = -60 * west_min if abs(west_min) <= 15 * 60 else 0
    stored = _settings(record, order)
    # The surface's own two settings stay with the frame, to be overridden as they are for any camera.
    used = stored.overridden(replace(given, emissivity=None, reflected_temperature_c=None))
    calibration = _calibration(path, record, order, used)
    return CameraRecord(calibration, model, unix_ns or None, zone_s, None if calibration == RAW_COUNTS else stored)


def _settings(record: bytes, order: str) -> SceneSettings:
    emissivity, distance_m, reflected_k, air_k, window_k, window, air, humidity = struct.unpack_from(
        f"{order}8f", record, 0x20
    )
    return SceneSettings(
        emissivity=emissivity,
        reflected_temperature_c=reflected_k - ZERO_CELSIUS_K,
        window_transmission=window or 1.0,
        window_temperature_c=(window_k if window_k > 30 else air_k) - ZERO_CELSIUS_K,
        air_temperature_c=air_k - ZERO_CELSIUS_K,
        distance_m=distance_m,
        relative_humidity=humidity / 100 if humidity > 2 else humidity,  # Some cameras store it in per cent.
        air_transmission=air,
    )


def _calibration(path: Path, record: bytes, order: str, settings: SceneSettings) -> Calibration:
    r1, b, f = struct.unpack_from(f"{order}3f", record, 0x58)
    o, r2 = struct.unpack_from(f"{order}if", record, 0x308)
    if not (r1 and r2 and b):
        return RAW_COUNTS
    emissivity, reflected_c, window, window_c, air_c, distance_m, humidity, air = settings.given().values()
    reflected_k, window_k, air_k = (
        c + ZERO_CELSIUS_K for c in (reflected_c, air_c if window == 1 else window_c, air_c)
    )
    try:
        air = air or air_transmission(distance_m, air_k, humidity, *struct.unpack_from(f"{order}5f", record, 0x70))
    except (OverflowError, ValueError):
        air = math.nan
    temperatures_k = (reflected_k, air_k, window_k)
    sane = (
        all(0 < share <= 1.001 for share in (emissivity, air, window))
        and all(30 < kelvin < 5000 for kelvin in temperatures_k)
        and 0 < r1 < math.inf
        and 0 < r2 < math.inf
        and 100 < b < 20000
        and abs(f) < math.exp(b / max(temperatures_k))
    )
    if not sane:
        raise damaged(path, "its calibration or its emissivity, distance and air settings are impossible")
    return Planck(
        r1=r1,
        r2=r2,
        b=b,
        f=f,
        o=o,
        emissivity=emissivity,
        reflected_k=reflected_k,
        air_k=air_k,
        air_transmission=air,
        window_k=window_k,
        window_transmission=window,
    )


def air_transmission(
    distance_m: float, air_k: float, humidity: float, a1: float, a2: float, b1: float, b2: float, x: float
) -> float:
    """FLIR's model of the air path: two bands, weighed by `x`, each absorbed by dry air and by water vapour."""
    t = air_k - ZERO_CELSIUS_K
    water = math.sqrt(humidity * math.exp(1.5587 + 0.06939 * t - 2.7816e-4 * t**2 + 6.8455e-7 * t**3))
    path = math.sqrt(distance_m)
    return x * math.exp(-path * (a1 + b1 * water)) + (1 - x) * math.exp(-path * (a2 + b2 * water))


def image_shape(path: Path, record: bytes) -> tuple[int, int]:
    """Rows and columns, from the start of an image record."""
    if len(record) < PIXELS_AT:
        raise damaged(path, "an image record has no header")
    columns, rows = struct.unpack_from(f"{_order(record)}2H", record, 2)
    return check_size(path, rows, columns)


def decode_image(path: Path, record: bytes, subtype: int) -> tuple[Array, str | None]:
    """Counts as if they were little-endian, and their true byte order if the file settles it."""
    shape, data = image_shape(path, record), memoryview(record)[PIXELS_AT:]
    size = 2 * math.prod(shape)
    if data[:8] == PNG_MAGIC:
        # PNG is big-endian by its standard, but many cameras fill it with little-endian counts.
        counts, order = decode_png(path, bytes(data)).byteswap(), None
    elif data[:3] == _JPEG_MAGIC and (subtype not in _SUBTYPE_ORDERS or len(data) < size):
        counts, order = _decode_jpeg_ls(path, bytes(data), shape), "little"
    elif len(data) >= size:
        counts = np.frombuffer(data[:size], "<u2").reshape(shape)
        own = "big" if _order(record) == ">" else "little"
        order = own if _SUBTYPE_ORDERS.get(subtype, own) == own else None
    else:
        raise damaged(path, f"an image of {shape[0]} by {shape[1]} pixels has only {len(data)} bytes")
    if counts.shape != shape:
        raise damaged(path, "an image is not of the size that its header gives")
    return counts, order


def _decode_jpeg_ls(path: Path, data: bytes, shape: tuple[int, int]) -> Array:
    import imagecodecs

    start = data.find(b"\xff\xf7", 0, 1024)
    if start < 0 or data[start + 5 : start + 10] != struct.pack(">2HB", *shape, 1) or data[start + 4] <= 8:
        raise damaged(path, "a compressed image is not 16-bit JPEG-LS of the size that its header gives")
    try:
        return imagecodecs.jpegls_decode(data)
    except (RuntimeError, ValueError) as error:
        raise damaged(path, f"a compressed image cannot be decoded ({error})") from None


def smoother_order(path: Path, counts: Array) -> str:
    """The byte order in which neighbouring pixels are alike. The wrong one magnifies small steps 256 times."""
    little, big = (np.abs(np.diff(each.ravel().astype(np.int32))).sum() for each in (counts, counts.byteswap()))
    if max(little, big) <= 3 * min(little, big):
        raise InputError(
            f"{path} does not show in which byte order its pixels are stored. "
            'Give byte_order = "little" or "big" in [camera], or --byte-order.'
        )
    return "little" if little < big else "big"
