"""What the monitor does about a message that raises an error."""

import logging

from ...stream.errors import InputError
from ...stream.messages import Frame, Message

_RIG_AT_FAULT = 3

log = logging.getLogger(__name__)


class Refusals:
    """No single message stops a live station. A rig that has suited none of its first frames does, as does a file."""

    def __init__(self, live: bool) -> None:
        self._live, self._suited = live, False
        self._in_a_row = 0
        self._logged: set[type] = set()

    def accept(self, message: Message, latest_usable: Frame | None) -> None:
        """A message has been taken without an error."""
        if message is latest_usable:
            self._suited, self._in_a_row = True, 0

    def refuse(self, error: Exception) -> str | None:
        """Raise the error again if it is fatal. Otherwise give the reason to abort with, once for a run of errors."""
        self._in_a_row += 1
        if not self._live or (not self._suited and self._in_a_row >= _RIG_AT_FAULT):
            raise error
        if not isinstance(error, InputError) and type(error) not in self._logged:
            self._logged.add(type(error))
            log.error("A message could not be used, and is dropped", exc_info=error)
        return f"its data could not be used ({error})" if self._in_a_row == 1 else None
