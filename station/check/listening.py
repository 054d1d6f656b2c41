"""Sampling each of a rig's sources for a few seconds. No monitor runs, so no supply heats."""

import contextlib
import math
import threading
import time
from collections import defaultdict, deque
from collections.abc import Generator
from concurrent.futures import ThreadPoolExecutor, as_completed
from dataclasses import dataclass, field

from ...drivers.passive import ExternalCamera, SimulatedMeter
from ...stream.messages import UNUSABLE, Frame, Message, Notice, Samples, Stamp
from ...stream.state import State
from ...stream.transport import Subscriber
from ..rig import Rig
from ..sources.addresses import addresses_for
from ..sources.streams import messages_of

PATIENCE_S = 10.0
"""How long a device that reports no fault is given for its first data."""
KEPT_FRAMES = 32
FEWEST_RECORDED_FRAMES = 10


@dataclass
class SourceSample:
    """The messages received from one source. `frames` are the last usable ones, and `stamps` those of all frames."""

    stamps: list[Stamp] = field(default_factory=list)
    frames: deque[Frame] = field(default_factory=lambda: deque(maxlen=KEPT_FRAMES))
    samples: list[Samples] = field(default_factory=list)
    notices: list[Notice] = field(default_factory=list)
    lost: int = 0
    offsets_ns: list[int] = field(default_factory=list)
    """The time of each message's newest data, less the host's time when it arrived."""
    _last: Stamp | None = None

    def take(self, message: Message) -> None:
        """Note a message."""
        stamp, last = message.stamp, self._last
        if last is not None and last.segment == stamp.segment:
            self.lost += max(stamp.sequence - last.sequence - 1, 0)
        self._last = stamp
        match message:
            case Frame(view=0):
                self.stamps.append(stamp)
                if not stamp.flags & UNUSABLE:
                    self.frames.append(message)
                    self.offsets_ns.append(stamp.time_ns - time.time_ns())
            case Samples():
                self.samples.append(message)
                self.offsets_ns.append(int(message.times_ns[-1]) - time.time_ns())
            case Notice():
                self.notices.append(message)


class _TimedLink:
    """A driver's link that ends `seconds` after the first data, or after the start if there is only a fault."""

    def __init__(self, seconds: float, patience_s: float, stop: threading.Event) -> None:
        self._seconds, self._stop = seconds, stop
        self._began_s = time.monotonic()
        self._ends_s = self._began_s + max(seconds, patience_s)
        self._has_data = False

    def see(self, message: Message) -> None:
        if self._has_data:
            return
        if isinstance(message, Frame | Samples):
            self._has_data, self._ends_s = True, time.monotonic() + self._seconds
        elif isinstance(message, Notice) and message.level == "fault":
            self._ends_s = self._began_s + self._seconds
        else:
            self._ends_s = time.monotonic() + max(self._seconds, PATIENCE_S)

    def wait(self, seconds: float) -> bool:
        stopped = self._stop.wait(max(min(seconds, self._ends_s - time.monotonic()), 0))
        return not stopped and time.monotonic() < self._ends_s

    def state(self) -> State | None:
        return None


def listen(rig: Rig, seconds: float) -> dict[str, SourceSample]:
    """Sample all sources for this time, concurrently as in a run. A recorded log is read to its end."""
    heard = {source: SourceSample() for source in rig.drivers()}
    if any(isinstance(meter, SimulatedMeter) for meter in (rig.electrical, *rig.sensors)):
        heard.setdefault("electrical", SourceSample())
    stop = threading.Event()
    with ThreadPoolExecutor(len(heard)) as pool:
        try:
            visits = [pool.submit(_listen_to, rig, source, seconds, stop) for source in rig.drivers()]
            for visit in as_completed(visits):
                heard |= {source: said for source, said in visit.result().items() if source in heard}
        finally:
            stop.set()
    return heard


def _listen_to(rig: Rig, source: str, seconds: float, stop: threading.Event) -> dict[str, SourceSample]:
    driver = rig.drivers()[source]
    visit = _TimedLink(seconds, PATIENCE_S, stop) if driver.live else _TimedLink(math.inf, math.inf, stop)
    external = isinstance(driver, ExternalCamera)
    messages = _published(rig, visit) if external else messages_of(rig, source, visit, checking=True)
    # A simulated camera speaks for its meter too.
    heard: dict[str, SourceSample] = defaultdict(SourceSample)
    with contextlib.closing(messages):
        for message in messages:
            if (speaker := message.stamp.source) == source or speaker not in rig.drivers():
                heard[speaker].take(message)
            visit.see(message)
            stamps = heard[source].stamps
            enough = len(stamps) >= FEWEST_RECORDED_FRAMES and stamps[-1].time_ns - stamps[0].time_ns >= seconds * 1e9
            if (enough and not driver.live) or (not isinstance(message, Notice) and not visit.wait(0)):
                break
    return heard


def _published(rig: Rig, visit: _TimedLink) -> Generator[Message]:
    with Subscriber(addresses_for(rig, whole=False).feeds[0], rig.network.keys()) as line:
        while visit.wait(0):
            if isinstance(message := line.receive(0.1), Frame | Notice):
                yield message
