"""The ZeroMQ addresses of a station: the rig's own, fixed ports, or free ones."""

import random
import socket

from ...stream.transport import Addresses
from ..rig import Rig

_FIRST_FIXED_PORT = 5561
_FREE_PORTS = range(20000, 32000)  # Below those that any system hands to outgoing connections.
_MOST_CLAIMS = 100
_claims: list[socket.socket] = []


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
    given |= {"valve": network.valve} if rig.valve else {}
    fixed = ("camera", "preview") if rig.camera.driver == "external" and not replaying else ()
    chosen = {
        name: address or f"tcp://127.0.0.1:{free if whole and name not in fixed else _FIRST_FIXED_PORT + i}"
        for i, ((name, address), free) in enumerate(zip(given.items(), free_ports(len(given)), strict=True))
    }
    feeds = tuple(chosen[source] for source in rig.drivers())
    return Addresses(chosen["results"], chosen["details"], chosen["preview"], chosen["requests"], feeds)
