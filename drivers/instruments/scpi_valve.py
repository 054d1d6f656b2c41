"""`[valve] driver = "scpi"`: a valve on a relay or an output of a SCPI instrument."""

import contextlib
from collections.abc import Iterator
from typing import Annotated

from pydantic import Field

from ...stream.messages import Message
from ..live import Unreachable
from ..source import Bench, Link
from .commands import SwitchCommands, WatchdogSeconds
from .meter import Timeout
from .scpi_keys import ScpiKeys
from .switch import ScpiSwitch
from .valve import Valve
from .valve_drive import ValveDrive, close_valve
from .visa import NoReply


class ScpiValve(Valve, ScpiKeys):
    """`commands.on` opens the valve."""

    timeout_s: Timeout = 0.5
    """The wait for one reply."""
    watchdog_s: WatchdogSeconds = 5
    """The output goes off after this much silence."""
    require_watchdog: Annotated[bool, Field(strict=True)] = False
    """Refuse an instrument that has no watchdog."""
    commands: SwitchCommands = SwitchCommands()
    """As for a supply, with nothing to set."""

    def messages(self, bench: Bench, link: Link) -> Iterator[Message]:
        """The valve's state, as it is worked."""
        return ValveDrive(self, _Output(self), bench, link).messages()

    def switch_off(self) -> bool:
        """Close the valve over a connection of its own."""
        return close_valve(_Output(self))


@contextlib.contextmanager
def _answered() -> Iterator[None]:
    try:
        yield
    except NoReply as error:
        raise Unreachable(str(error)) from error


class _Output:
    def __init__(self, valve: ScpiValve) -> None:
        self._valve, self._line = valve, valve.line(valve.timeout_s)
        self._switch = ScpiSwitch(self._line, valve.commands, "[valve]")
        self.switch_off, self.cut = self._switch.switch_off, self._switch.cut
        self.place = f"the valve at {valve.resource}"
        self.watchdog_s: float | None = valve.watchdog_s

    @_answered()
    def connect(self) -> None:
        self._switch.begin(self._valve.setup)

    @_answered()
    def arm(self) -> None:
        self._switch.prepare(self._valve.watchdog_s, self._valve.require_watchdog)
        self.watchdog_s = self._valve.watchdog_s if self._switch.has_watchdog else None

    @_answered()
    def switch_on(self) -> None:
        self._switch.switch_on()

    @_answered()
    def is_on(self) -> bool | None:
        return self._switch.is_on()

    def close(self, confirmed_off: bool) -> None:
        if confirmed_off and self._line.is_open:
            self._switch.stand_down()
        self._line.close()
