"""A rig's drivers as streams of messages, and the order in which those are taken."""

import dataclasses
import heapq
import time
from collections.abc import Generator, Iterator

from ...drivers.source import Bench, Driver, Link
from ...stream.messages import Frame, Message, Samples, Stamper
from ...stream.state import State
from ..methods.method import method_of
from ..rig import Rig

_SAMPLES_LEAD_NS = 250_000_000


class StandaloneLink:
    """The link of a driver that has no station."""

    def wait(self, seconds: float) -> bool:
        """Sleep, and go on."""
        time.sleep(seconds)
        return True

    def state(self) -> State | None:
        """There is no monitor."""
        return None


def merge_key(message: Message) -> int:
    """The sort key of recorded messages. Samples go a little early, so that power covers the newest frame."""
    return message.stamp.time_ns - (_SAMPLES_LEAD_NS if isinstance(message, Samples) else 0)


def messages_of(rig: Rig, source: str, link: Link, checking: bool = False) -> Generator[Message]:
    """The messages of one of `rig.drivers()`."""
    frequency_hz = getattr(rig.method, "frequency_hz", None)
    bench = Bench(source, rig.camera, frequency_hz, lambda: method_of(rig).scene(rig), checking)
    if source == "camera" and rig.views:
        yield from _views(rig, bench, link)
    else:
        yield from rig.drivers()[source].messages(bench, link)


def recorded_messages(rig: Rig) -> Iterator[Message]:
    """All of a rig's recordings as one stream, in the order in which a monitor takes them."""
    return heapq.merge(*(messages_of(rig, source, StandaloneLink()) for source in rig.drivers()), key=merge_key)


def duration_s(rig: Rig) -> float | None:
    """The length of the camera's recording, where it is known."""
    return (_view_cameras(rig) or [rig.camera])[0].duration_s()


def _view_cameras(rig: Rig) -> list[Driver]:
    return [rig.camera.model_copy(update={"path": view.path}) for view in rig.views]


def _views(rig: Rig, bench: Bench, link: Link) -> Iterator[Message]:
    def one(view: int, camera: Driver) -> Iterator[Message]:
        for message in camera.messages(bench, link):
            yield dataclasses.replace(message, view=view) if isinstance(message, Frame) else message

    stamper = Stamper(bench.source, live=False)
    for message in heapq.merge(*(one(*numbered) for numbered in enumerate(_view_cameras(rig))), key=merge_key):
        yield dataclasses.replace(message, stamp=stamper.stamp(message.stamp.time_ns, message.stamp.flags))
