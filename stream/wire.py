"""The wire format, in three ZeroMQ parts: a topic, a versioned MessagePack header, and raw bytes or an Arrow batch."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import msgspec
import numpy as np

from .calibration import Array, Calibration
from .messages import End, Frame, Message, Notice, Quality, Samples, Stamp
from .results import Detail, Event, Plot, Result
from .state import State

WIRE_VERSION = 1
MAX_PAYLOAD_BYTES = 128 * 2**20
MAX_HEADER_BYTES = 16 * 2**20
FRAME_TYPES = frozenset({"|u1", "<u2", "<i2", "<u4", "<i4", "<f4", "<f8"})

Report = Result | Event | State | Detail
"""What the monitor publishes."""

Part = bytes | memoryview


class MalformedError(ValueError):
    """A message that does not follow the wire format."""


class _Header(msgspec.Struct):
    version: int
    source: str
    sequence: int
    segment: int
    time_ns: int
    flags: int
    body: msgspec.Raw

    def stamp(self) -> Stamp:
        if not (0 <= self.sequence < 2**64 and abs(self.time_ns) < 2**63 and 0 <= self.flags < 2**32):
            raise MalformedError("a number in the header is out of range")
        return Stamp(self.source, self.sequence, self.segment, self.time_ns, Quality(self.flags))


class _FrameBody(msgspec.Struct):
    shape: tuple[int, int]
    dtype: str
    calibration: Calibration
    view: int = 0


class _SamplesBody(msgspec.Struct):
    channels: tuple[str, ...]
    rows: int


class _NoticeBody(msgspec.Struct):
    level: str
    text: str


class _DetailBody(msgspec.Struct):
    maps: dict[str, tuple[int, int]]
    plots: tuple[Plot, ...]


_pack = msgspec.msgpack.Encoder(enc_hook=lambda value: value.tolist()).encode  # numpy's scalars and arrays
_unpack_header = msgspec.msgpack.Decoder(_Header).decode
_unpack_frame = msgspec.msgpack.Decoder(_FrameBody).decode


def encode(message: Message) -> list[Part]:
    """The parts of a driver's message."""
    match message:
        case Frame(stamp, counts, calibration, view):
            counts = _portable(counts)
            body = _FrameBody((counts.shape[0], counts.shape[1]), counts.dtype.str, calibration, view)
            return _parts(b"frame", stamp, body, counts.data.cast("B"))
        case Samples(stamp, channels, times_ns, values):
            payload = np.asarray(times_ns, "<i8").tobytes() + np.asarray(values, "<f8").tobytes()
            return _parts(b"samples", stamp, _SamplesBody(channels, len(times_ns)), payload)
        case Notice(stamp, level, text):
            return _parts(b"notice", stamp, _NoticeBody(level, text))
        case End(stamp):
            return _parts(b"end", stamp, None)


def encode_report(report: Report, stamp: Stamp) -> list[Part]:
    """The parts of one of the monitor's messages."""
    from . import schemas  # Drivers never send Arrow, and start sooner without it.

    match report:
        case Result():
            return _parts(b"result", stamp, None, _arrow_bytes(schemas.results_batch([report])))
        case Event():
            return _parts(b"event", stamp, None, _arrow_bytes(schemas.events_batch([report])))
        case State():
            return _parts(b"state", stamp, report)
        case Detail(_, maps, plots):
            body = _DetailBody({name: (a.shape[0], a.shape[1]) for name, a in maps.items()}, plots)
            return _parts(b"detail", stamp, body, b"".join(np.ascontiguousarray(a, "<f4").data for a in maps.values()))


def decode(parts: Sequence[Part]) -> Message | Report:
    """The message in these parts. Arrays are read-only views of them. Raises `MalformedError`."""
    try:
        topic, packed, payload = parts
        if len(packed) > MAX_HEADER_BYTES or len(payload) > MAX_PAYLOAD_BYTES:
            raise MalformedError(f"larger than the limit of {MAX_PAYLOAD_BYTES >> 20} MiB")
        header = _unpack_header(packed)
        if header.version != WIRE_VERSION:
            raise MalformedError(f"wire version {header.version}, where this release reads {WIRE_VERSION}")
        return _READERS[bytes(topic)](header, payload)
    except Exception as error:  # The bytes are anyone's, and three libraries have their own errors for them.
        raise MalformedError(str(error) or type(error).__name__) from error


def _parts(topic: bytes, stamp: Stamp, body: Any, payload: Part = b"") -> list[Part]:
    fields = stamp.source, stamp.sequence, stamp.segment, stamp.time_ns, int(stamp.flags)
    return [topic, _pack(_Header(WIRE_VERSION, *fields, msgspec.Raw(_pack(body)))), payload]


def _portable(counts: Array) -> Array:
    little = counts.dtype.newbyteorder("<")
    return np.ascontiguousarray(counts, little if little.str in FRAME_TYPES else "<f8")


def _arrow_bytes(batch: Any) -> bytes:
    return batch.schema.serialize().to_pybytes() + batch.serialize().to_pybytes()


def _arrow_rows(payload: Part) -> Any:
    import pyarrow as pa

    table = pa.ipc.open_stream(pa.py_buffer(bytes(payload))).read_all()
    table.validate(full=True)
    return table


def _frame(header: _Header, payload: Part) -> Frame:
    body = _unpack_frame(header.body)
    if body.dtype not in FRAME_TYPES or min(body.shape) < 1 or body.view < 0:
        raise MalformedError(f"a frame of type {body.dtype} and shape {body.shape}")
    counts = np.frombuffer(payload, body.dtype).reshape(body.shape)
    counts.flags.writeable = False
    return Frame(header.stamp(), counts, body.calibration, body.view)


def _samples(header: _Header, payload: Part) -> Samples:
    body = msgspec.msgpack.decode(header.body, type=_SamplesBody)
    if body.rows < 1:
        raise MalformedError("samples with no rows")
    values = np.frombuffer(payload, "<f8", offset=8 * body.rows).reshape(body.rows, len(body.channels))
    return Samples(header.stamp(), body.channels, np.frombuffer(payload, "<i8", body.rows), values)


def _notice(header: _Header, _: Part) -> Notice:
    body = msgspec.msgpack.decode(header.body, type=_NoticeBody)
    if body.level not in ("info", "warning", "fault", "cleared"):
        raise MalformedError(f"a notice of level {body.level!r}")
    return Notice(header.stamp(), body.level, body.text)


def _detail(header: _Header, payload: Part) -> Detail:
    body = msgspec.msgpack.decode(header.body, type=_DetailBody)
    ends = np.cumsum([math.prod(shape) for shape in body.maps.values()], dtype=np.int64)
    pieces = np.split(np.frombuffer(payload, "<f4"), ends)
    maps = {name: piece.reshape(shape) for (name, shape), piece in zip(body.maps.items(), pieces, strict=False)}
    return Detail(header.time_ns, maps, body.plots)


def _result(_: _Header, payload: Part) -> Result:
    from .schemas import results_of

    return results_of(_arrow_rows(payload))[0]


def _event(_: _Header, payload: Part) -> Event:
    from .schemas import events_of

    return events_of(_arrow_rows(payload))[0]


_READERS: dict[bytes, Callable[[_Header, Part], Message | Report]] = {
    b"frame": _frame,
    b"samples": _samples,
    b"notice": _notice,
    b"end": lambda header, _: End(header.stamp()),
    b"result": _result,
    b"event": _event,
    b"state": lambda header, _: msgspec.msgpack.decode(header.body, type=State),
    b"detail": _detail,
}
