"""`[camera] driver = "gige"`: GigE Vision cameras."""

import contextlib
from collections.abc import Iterator

from ...stream.errors import InputError
from ...stream.messages import Frame, Message
from ..live import Reporter, Session, Unreachable, keep_connected
from ..source import Bench, Link
from .acquisition import Acquisition
from .aravis import AravisConnection
from .connection import Refused
from .gige_table import GigeTable
from .viva import VivaConnection

BACKENDS = {"viva": VivaConnection, "aravis": AravisConnection}


class GigeCamera(GigeTable):
    """A GigE Vision camera that sends 16 bits for each pixel."""

    def messages(self, bench: Bench, link: Link) -> Iterator[Message]:
        """Frames on the host's clock. Each connection, clock jump and shutter correction begins a segment."""
        reporter = Reporter(bench.source)
        has_worked = False

        def session() -> Session:
            nonlocal has_worked
            try:
                with contextlib.ExitStack() as stack:
                    camera = stack.enter_context(contextlib.closing(BACKENDS[self.backend](self.address)))
                    acquisition = Acquisition(self, camera, reporter)
                    stack.callback(acquisition.release)
                    for message in acquisition.messages(link):
                        has_worked |= isinstance(message, Frame)
                        yield message
            except (Refused, InputError, Unreachable) as error:
                text = f"the camera at {self.address}: {error}"
                # Settings that have worked are not at fault: a camera that is starting up refuses much.
                if isinstance(error, Unreachable) or (has_worked and isinstance(error, Refused)):
                    raise Unreachable(text) from error
                raise InputError(f"[camera] {text}") from error

        return keep_connected(session, reporter, link)
