"""ZeroMQ sockets with our options: bounded queues, clear errors, and CURVE where there are keys."""

import contextlib
import errno
import ipaddress
import socket as system
import threading
from dataclasses import dataclass, field
from typing import Self

import zmq
from zmq.utils import z85

from .errors import InputError

_LARGEST_PART_BYTES = 256 * 2**20


@dataclass(frozen=True)
class Keys:
    """CURVE keys, in Z85. A station's hosts share one `secret`; an outside client has its own, and the `server`'s.

    A listening socket admits the station's own public key and those in `clients`.
    """

    secret: str = field(repr=False)
    server: str | None = None
    clients: tuple[str, ...] = ()

    @property
    def public(self) -> str:
        """The public half of `secret`."""
        try:
            if len(self.secret) == 40:
                return zmq.curve_public(self.secret.encode()).decode()
        except (ValueError, zmq.ZMQError):
            pass
        raise InputError("a CURVE key is 40 characters of Z85; make one with: tubewatch keygen FILE")

    def callback(self, _domain: str, key: bytes) -> bool:
        """Whether a client's public key is admitted."""
        return key.decode() in (self.public, *self.clients)


def is_loopback(host: str) -> bool:
    """Whether only this machine can reach a server on this host name or address."""
    try:
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return host.lower() == "localhost"


class Endpoint:
    """One socket with a context of its own, so that closing it leaves nothing behind."""

    def __init__(self, kind: int, address: str, keys: Keys | None, *, bind: bool, queue: int = 1000) -> None:
        if address.startswith("ipc://") and not zmq.has("ipc"):
            raise InputError(f"{address}: ipc addresses do not work on this system; use tcp://127.0.0.1:PORT")
        self._context = zmq.Context()
        self.socket: zmq.Socket[bytes] = self._context.socket(kind)
        self.socket.linger = 0
        self.socket.hwm = queue
        self.socket.maxmsgsize = _LARGEST_PART_BYTES
        # TCP's keep-alive finds a vanished host. ZeroMQ's own heartbeat would also cut off a reader that is just slow.
        self.socket.tcp_keepalive, self.socket.tcp_keepalive_idle = 1, 5
        self.socket.tcp_keepalive_intvl, self.socket.tcp_keepalive_cnt = 2, 3
        self.address = address
        try:
            if keys:
                self._secure(keys, bind)
            self._attach(bind)
        except InputError:
            self.close()
            raise

    def _secure(self, keys: Keys, bind: bool) -> None:
        self.socket.curve_publickey = keys.public.encode()
        self.socket.curve_secretkey = keys.secret.encode()
        if not bind:
            self.socket.curve_serverkey = (keys.server or keys.public).encode()
            return
        # pyzmq's own authenticator runs asyncio, and on Windows would need tornado for that.
        gate = self._context.socket(zmq.REP)
        gate.linger = 0
        gate.bind("inproc://zeromq.zap.01")
        threading.Thread(target=_authenticate, args=[gate, keys], name="CURVE", daemon=True).start()
        self.socket.curve_server = True

    def _attach(self, bind: bool) -> None:
        try:
            if bind:
                self.socket.bind(bind_address(self.address))
                self.address = self.socket.getsockopt_string(zmq.LAST_ENDPOINT)
            else:
                self.socket.connect(self.address)
        except (zmq.ZMQError, OSError) as error:
            if error.errno in (errno.EADDRINUSE, zmq.EADDRINUSE):
                cure = "stop the program that holds it, or set another address under [network]"
                raise InputError(f"{self.address} is in use; {cure}") from error
            raise InputError(f"cannot use {self.address} ({error.strerror}); check [network]") from error

    def close(self, linger_s: float = 0) -> None:
        """Close, after giving queued messages this long to leave."""
        self.socket.close(linger=int(linger_s * 1000))
        self._context.term()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def _authenticate(gate: "zmq.Socket[bytes]", keys: Keys) -> None:
    """Answer ZeroMQ's authentication requests (ZAP, RFC 27) until the context ends."""
    with contextlib.suppress(zmq.ContextTerminated), gate:
        while True:
            version, request, _domain, _address, _identity, mechanism, *credentials = gate.recv_multipart()
            admitted = mechanism == b"CURVE" and keys.callback("", z85.encode(credentials[0]))
            gate.send_multipart([version, request, b"200" if admitted else b"400", b"", b"", b""])


def bind_address(address: str) -> str:
    """Where to listen so that the address reaches us. ZeroMQ connects to host names, but binds only to numbers.

    Debian gives a host's own name the address 127.0.1.1, which no other host reaches. That means every interface.
    """
    scheme, _, rest = address.partition("://")
    host, _, port = rest.rpartition(":")
    if scheme != "tcp" or host == "*":
        return address
    number = system.gethostbyname(host)
    return f"tcp://{'*' if is_loopback(number) and not is_loopback(host) else number}:{port}"
