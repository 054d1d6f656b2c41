"""A SCPI connection through PyVISA, which resynchronises after a time-out so that no reply answers the wrong query."""

import contextlib
import re
import threading
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from ...stream.errors import InputError
from ..live import Unreachable
from ..source import import_extra

NUMBER = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"
MOST_STALE_REPLIES = 16
SYNC_PATIENCE = 3
"""How many time-outs a busy instrument is given to catch up."""


class NoReply(Exception):
    """The instrument did not answer in time. The line has been put in order again."""


@dataclass(frozen=True)
class Address:
    """Where an instrument is and how it is spoken to."""

    resource: str
    library: str
    termination: str
    baud_rate: int | None
    timeout_s: float
    identify: str


class Line:
    """A VISA session with one instrument. Methods raise `Unreachable` when it is gone.

    After a time-out the late reply would be taken for the next answer. So the line is opened anew and, as a serial
    instrument answers regardless, everything is thrown away up to its answer to a request for its identity.

    Any exception from the library is a broken line. pyvisa-py has OSError for sockets, RuntimeError for HiSLIP,
    classes of its own for VXI-11, and a bare Exception when it cannot connect.
    """

    def __init__(self, address: Address) -> None:
        self._visa = import_extra("pyvisa", "scpi")
        if address.library == "@py":
            import_extra("pyvisa_py", "scpi")
        self._address = address
        self._resource: Any = None
        self._in_use = threading.RLock()
        self.identity = ""
        try:
            # PyVISA shares one manager for each library, and closing it would close every other line too.
            self._manager = self._visa.ResourceManager(address.library)
        except (ValueError, OSError, self._visa.Error) as error:
            raise InputError(f'library = "{address.library}" cannot be loaded: {error}') from error

    @property
    def is_open(self) -> bool:
        """Whether there is a line. Nothing is known of the instrument at its end."""
        return self._resource is not None

    def open(self) -> None:
        """Open the line afresh and bring it into step."""
        self.connect()
        self.synchronise()

    def begin(self, setup: Sequence[str], urgent: str = "") -> None:
        """Open a new conversation. `urgent` needs no answer first, so even an instrument that gives none obeys it.

        `setup` goes before the request for the identity, as a TDK-Lambda is deaf until one of those lines selects it.
        """
        self.identity = ""
        self.connect()
        for command in filter(None, (urgent, *setup, urgent if setup else "")):
            self.send(command)
        self.synchronise()

    def interrupt(self, command: str) -> None:
        """Send a command that has no reply, from another thread, whatever the line is waiting for. Never raises."""
        if idle := self._in_use.acquire(blocking=False):
            try:
                with contextlib.suppress(Exception):
                    self._resource.write(command)
                    return
            finally:
                self._in_use.release()
        name = self._address.resource.upper()
        serial = not name.startswith(("TCPIP", "USB", "GPIB"))
        if not idle and (serial or name.endswith("SOCKET")):  # Only these can be written to during a read.
            with contextlib.suppress(Exception):
                self._resource.write(command)
        if not serial:  # The first connection may be the very thing that has failed.
            with contextlib.suppress(Exception), contextlib.closing(Line(self._address)) as second:
                second.connect()
                second._resource.write(command)

    def synchronise(self) -> None:
        """Wait until the instrument has worked off all that it was sent, and drop any replies to that."""
        try:
            with self._in_use:
                self._resource.write(self._address.identify)
                self._catch_up()
        except Exception as error:
            self.close()
            raise Unreachable(f"it does not answer {self._address.identify} ({_reason(error)})") from error

    def connect(self) -> None:
        """Open the line afresh without waiting for the instrument, for a command that cannot wait."""
        self.close()
        address, timeout_ms = self._address, round(self._address.timeout_s * 1000)
        try:
            self._resource = self._manager.open_resource(address.resource, open_timeout=max(timeout_ms, 1000))
            self._resource.timeout = timeout_ms
            self._resource.encoding = "latin-1"  # line noise is then a bad reply, and not a decoding error
            self._resource.write_termination = address.termination
            self._resource.read_termination = address.termination[-1]
            if address.baud_rate is not None:
                self._resource.baud_rate = address.baud_rate
        except Exception as error:
            self.close()
            malformed = getattr(error, "error_code", None) == self._visa.constants.VI_ERROR_INV_RSRC_NAME
            if malformed:
                raise InputError('resource is not a VISA name such as "TCPIP0::192.168.0.5::5025::SOCKET"') from error
            if isinstance(error, ValueError) and "install" in str(error):  # USB and GPIB need further packages
                raise InputError(" ".join(str(error).split())) from error
            raise Unreachable(f"it cannot be opened ({_reason(error)})") from error

    def _catch_up(self) -> None:
        timeouts = 0
        for _ in range(MOST_STALE_REPLIES):
            try:
                reply = self._resource.read().strip()
            except self._visa.VisaIOError:
                if (timeouts := timeouts + 1) == SYNC_PATIENCE:
                    raise
                continue
            if reply == self.identity if self.identity else _names_a_maker(reply):
                self.identity = reply
                return
        raise OSError("it sends other things")

    def send(self, command: str) -> str | None:
        """Send a command, and return the reply if it holds a query. Raises `NoReply`."""
        if not self.is_open:
            self.open()
        try:
            with self._in_use:
                self._resource.write(command)
                if "?" not in command:
                    return None
                for _ in range(MOST_STALE_REPLIES):
                    reply = self._resource.read().strip()
                    if reply != self.identity or not reply or command == self._address.identify:
                        return reply
        except Exception as error:
            self.open()
            raise NoReply(f"no reply to {command} in {self._address.timeout_s:g} s") from error
        raise Unreachable("it answers everything with its identity")

    def ask(self, query: str) -> str:
        """The reply to a query. Raises `NoReply`."""
        return self.send(query) or ""

    def close(self) -> None:
        """Close the line, in whatever state it is."""
        resource, self._resource = self._resource, None
        if resource is not None:
            with contextlib.suppress(Exception):
                resource.close()


def _names_a_maker(reply: str) -> bool:
    first = reply.split(",")[0].strip()
    return len(first) > 1 and not re.match(NUMBER, first) and first.upper() not in ("ON", "OFF")


def _reason(error: Exception) -> str:
    return getattr(error, "strerror", None) or getattr(error, "description", None) or str(error)
