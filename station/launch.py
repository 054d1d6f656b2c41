"""What a supervisor tells each of its processes, and what they tell it."""

import random
import socket
from pathlib import Path
from typing import Literal

import msgspec

from ..stream.transport import Addresses
from .rig import Rig, parse_rig

_FIRST_FIXED_PORT = 5561
_FREE_PORTS = range(20000, 32000)  # Below those that any system hands to outgoing connections.
_MOST_CLAIMS = 100
_claims: list[socket.socket] = []


class Launch(msgspec.Struct, frozen=True):
    """A station's settings. It carries the rig's text, so that a restart is not upset by a half-edited file.

    `speed` None is full speed. `replay` is the store to play, and `stored_rig` the name of its rig, if that is used.
    """

    rig_path: str
    rig_text: str
    addresses: Addresses
    store: str
    port: int
    speed: float | None = 1.0
    record: bool = False
    replay: str | None = None
    stored_rig: str | None = None

    def rig(self) -> Rig:
        """The rig to run."""
        if not self.replay:
            return parse_rig(self.rig_text, Path(self.rig_path))
        if self.stored_rig:
            from ..stream.store import Store
            from .rig_book import stored_rig

            return stored_rig(Store(self.replay), self.stored_rig).without_plant()
        return parse_rig(self.rig_text, Path(self.rig_path)).without_plant()


class Word(msgspec.Struct, frozen=True):
    """A line from a process to its supervisor. `text` is an error's message, or a saved rig's text."""

    kind: Literal["ready", "error", "progress", "ended", "rig"]
    text: str = ""
    done_s: float = 0.0


def free_ports(count: int) -> list[int]:
    """Loopback ports that nothing listens on, and that no other station has chosen.

    A port lies idle until its process starts, and during a restart. So this process claims it, by holding the UDP port
    of the same number.
    """
    found: list[int] = []
    for port in random.SystemRandom().sample(_FREE_PORTS, 200):
        claim = socket.socket(type=socket.SOCK_DGRAM)
        with socket.socket() as probe:
            try:
                claim.bind(("127.0.0.1", port))
                probe.bind(("127.0.0.1", port))
            except OSError:
                claim.close()
                continue
        _claims.append(claim)
        if len(_claims) > _MOST_CLAIMS:
            _claims.pop(0).close()
        found.append(port)
        if len(found) == count:
            break
    return found


def addresses_for(rig: Rig, whole: bool, replaying: bool = False) -> Addresses:
    """The rig's addresses. Those left out are fixed ports, or free ones if the `whole` station starts here."""
    network = rig.network
    given = {name: getattr(network, name) for name in ("camera", "preview", "results", "details", "requests")}
    given |= {"electrical": network.electrical} | {f"sensor{i + 1}": None for i in range(len(rig.sensors))}
    given |= {f"sensor{i + 1}": address for i, address in enumerate(network.sensors)}
    fixed = ("camera", "preview") if rig.camera.driver == "external" and not replaying else ()
    chosen = {
        name: address or f"tcp://127.0.0.1:{free if whole and name not in fixed else _FIRST_FIXED_PORT + i}"
        for i, ((name, address), free) in enumerate(zip(given.items(), free_ports(len(given)), strict=True))
    }
    feeds = tuple(chosen[source] for source in rig.drivers())
    return Addresses(chosen["results"], chosen["details"], chosen["preview"], chosen["requests"], feeds)
