"""The ZeroMQ transport: publish-subscribe for messages, and request-reply to the monitor."""

import contextlib
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import cast

import msgspec
import numpy as np
import zmq

from . import wire
from .messages import End, Frame, Message, Notice, Samples, Stamper
from .requests import Reply, Request
from .sockets import Endpoint, Keys

__all__ = ["Addresses", "Client", "Keys", "Publisher", "Server", "Subscriber"]

# A subscription that matches no topic. It tells a lossless publisher that its one true reader has joined.
_READER = b"\xffreader"
_MOST_WAITING = 100
_COLLECT_EVERY_S = 0.1
_PATIENCE_USED = 0.8  # The rest is for carrying a request out.
# As plain numbers: combining pyzmq's flags takes longer than the calls that they go to.
_MORE, _AT_ONCE, _READABLE = int(zmq.SNDMORE), int(zmq.NOBLOCK), int(zmq.POLLIN)


@dataclass(frozen=True)
class Addresses:
    """Where a station's publishers listen. `feeds` has one address for each driver, the camera's first."""

    results: str
    details: str
    preview: str
    requests: str
    feeds: tuple[str, ...] = ()


class Publisher(Endpoint):
    """Sends to all subscribers. One that is `queue` messages behind misses what follows, unless `lossless`."""

    def __init__(self, address: str, keys: Keys | None = None, *, lossless: bool = False, queue: int = 1000) -> None:
        super().__init__(zmq.XPUB, address, keys, bind=True, queue=queue)
        self.socket.xpub_verbose = 1
        if lossless:
            self.socket.xpub_nodrop = 1
            self.socket.sndtimeo = 100
        self._lossless = lossless
        self._topics: set[bytes] = set()
        self._joined = False
        self._stamper = Stamper("monitor")

    def send(self, message: Message | wire.Report) -> bool:
        """Send a copy. A lossless publisher waits a moment for its reader, and returns False if it must try again."""
        self._listen(0)
        if self._lossless and _READER not in self._topics:
            self._listen(100)
            return False
        if isinstance(message, Frame | Samples | Notice | End):
            parts = wire.encode(message)
        else:
            parts = wire.encode_report(message, self._stamper.stamp(message.time_ns))
        topic, header, payload = parts
        try:
            self.socket.send(topic, _MORE)
            self.socket.send(header, _MORE)
            self.socket.send(payload, copy=not (isinstance(message, Frame) and _is_frozen(message.counts)))
        except zmq.Again:
            return False
        return True

    def watched(self) -> bool:
        """Whether anyone subscribes."""
        self._listen(0)
        return bool(self._topics)

    def joined(self) -> bool:
        """Whether someone has subscribed since the last call."""
        self._listen(0)
        joined, self._joined = self._joined, False
        return joined

    def _listen(self, timeout_ms: int) -> None:
        if timeout_ms:
            self.socket.poll(timeout_ms)
        while cast(int, self.socket.get(zmq.EVENTS)) & _READABLE:
            note = self.socket.recv()
            if note[:1] == b"\x01":
                self._topics.add(note[1:])
                self._joined = True
            else:
                self._topics.discard(note[1:])


def _is_frozen(counts: object) -> bool:
    """Whether an array lies in `bytes`, as read from a file, which nobody can change while it waits to be sent."""
    while isinstance(counts, np.ndarray):
        counts = counts.base
    return isinstance(counts, bytes)


class Subscriber(Endpoint):
    """Receives a publisher's messages, or only those of some `topics`. It connects whenever the publisher is there.

    Malformed messages are dropped, and counted in `malformed`. A lossless publisher waits for a `reader`.
    """

    def __init__(
        self,
        address: str,
        keys: Keys | None = None,
        *,
        topics: Iterable[str] = ("",),
        queue: int = 200,
        reader: bool = False,
    ) -> None:
        super().__init__(zmq.SUB, address, keys, bind=False, queue=queue)
        for topic in topics:
            self.socket.subscribe(topic)
        if reader:
            self.socket.subscribe(_READER)
        self.malformed = 0

    def receive(self, timeout_s: float) -> Message | wire.Report | None:
        """The next message, or None if none came in time."""
        deadline = time.monotonic() + timeout_s
        while True:
            try:
                parts = [self.socket.recv(_AT_ONCE, copy=False)]
                while parts[-1].more:
                    parts.append(self.socket.recv(copy=False))
                return wire.decode([part.buffer for part in parts])
            except zmq.Again:
                pass
            except wire.MalformedError:
                self.malformed += 1
            left = deadline - time.monotonic()
            if left <= 0 or not self.socket.poll(max(1, round(left * 1000))):
                return None

    def reconnect(self) -> None:
        """Dial again. ZeroMQ gives up for good on a peer that sent a part past the size limit."""
        with contextlib.suppress(zmq.ZMQError):
            self.socket.disconnect(self.address)
        self.socket.connect(self.address)


class _Envelope(msgspec.Struct):
    version: int
    request: Request
    patience_s: float | None = None


class Client:
    """Sends requests to the monitor. Thread-safe."""

    def __init__(self, address: str, keys: Keys | None = None) -> None:
        self._address, self._keys = address, keys

    def ask(self, request: Request, timeout_s: float = 5.0) -> Reply:
        """The monitor's reply. If it is away, the reply says so, and the request is not kept for its return."""
        with Endpoint(zmq.REQ, self._address, self._keys, bind=False) as line:
            line.socket.send(msgspec.json.encode(_Envelope(wire.WIRE_VERSION, request, timeout_s)))
            if not line.socket.poll(round(timeout_s * 1000)):
                return Reply(ok=False, text="the monitor did not answer")
            return msgspec.json.decode(line.socket.recv(), type=Reply)


class Server(Endpoint):
    """The monitor's end of the requests. A thread notes when each arrives, however busy the monitor is."""

    def __init__(self, address: str, keys: Keys | None = None) -> None:
        self._using, self._closed = threading.Lock(), threading.Event()
        super().__init__(zmq.ROUTER, address, keys, bind=True, queue=_MOST_WAITING)
        self._empty_at = time.monotonic()
        self._waiting: deque[tuple[float, list[bytes]]] = deque()
        threading.Thread(target=self._attend, name="requests", daemon=True).start()

    def answer(self, handle: Callable[[Request], Reply]) -> None:
        """Answer the waiting requests. One whose sender may have given up is not carried out."""
        self._collect()
        for _ in range(len(self._waiting)):
            since_s, (*route, body) = self._waiting.popleft()
            reply = _reply(body, time.monotonic() - since_s, handle)
            with self._using:
                self.socket.send_multipart([*route, msgspec.json.encode(reply)])

    def close(self, linger_s: float = 0) -> None:
        """Close, and end the thread."""
        with self._using:
            self._closed.set()
            super().close(linger_s)

    def _attend(self) -> None:
        while not self._closed.wait(_COLLECT_EVERY_S):
            self._collect()

    def _collect(self) -> None:
        """A request is as old as the last moment at which there was none, so a frozen monitor finds it old."""
        with self._using:
            while not self._closed.is_set() and len(self._waiting) < _MOST_WAITING:
                now = time.monotonic()
                try:
                    self._waiting.append((self._empty_at, self.socket.recv_multipart(zmq.NOBLOCK)))
                except zmq.Again:
                    self._empty_at = now
                    return


def _reply(body: bytes, waited_s: float, handle: Callable[[Request], Reply]) -> Reply:
    try:
        envelope = msgspec.json.decode(body, type=_Envelope)
        if envelope.version != wire.WIRE_VERSION:
            raise ValueError(f"wire version {envelope.version}, where this release reads {wire.WIRE_VERSION}")
    except (msgspec.DecodeError, ValueError, RecursionError) as error:
        return Reply(ok=False, text=f"malformed request: {error}")
    if envelope.patience_s is not None and waited_s > _PATIENCE_USED * envelope.patience_s:
        return Reply(ok=False, text="the monitor was busy; ask again")
    return handle(envelope.request)
