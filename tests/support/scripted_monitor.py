"""A monitor that does as a test says, with the real store and sockets, and the real outputs beside it."""

import contextlib
import threading
import time
import tomllib
from types import SimpleNamespace

from msgspec.structs import replace

from tubewatch.station.outputs import serve_outputs
from tubewatch.station.rig.outputs import OutputsTable
from tubewatch.stream.requests import AbortPart, Reply, StartPart
from tubewatch.stream.results import Event, RegionResult, Result
from tubewatch.stream.state import Box, Layout, PartState, State
from tubewatch.stream.store_writer import StoreWriter
from tubewatch.stream.transport import Addresses, Publisher, Server

from .plant import free_port

AWKWARD_NAME = "a/+#;ns=1:é"
REGIONS = (RegionResult("T01", "ok", 2400.0, 12.0, 0.0125, 0.0001), RegionResult(AWKWARD_NAME, "no_data"))


class ScriptedMonitor:
    """Beats while `beating`, starts parts on request, and ends them on `finish`."""

    def __init__(self, folder):
        self.folder = folder / "store"
        self.addresses = Addresses(f"tcp://127.0.0.1:{free_port()}", "", "", f"tcp://127.0.0.1:{free_port()}")
        boxes = tuple(Box(region.name, (0, 1), (0, 1)) for region in REGIONS)
        self.state = State(Layout("Line 1", "periodic", boxes, recipes=("small", "large"), by_part=True), "running", 0)
        self.beating, self.requests, self.result = True, [], None
        self._writer = StoreWriter(self.folder)
        self.store = self._writer.store
        self._publisher, self._server = Publisher(self.addresses.results), Server(self.addresses.requests)
        self._lock, self._stop = threading.RLock(), threading.Event()
        self._thread = threading.Thread(target=self._beat)
        self._thread.start()

    def frozen(self):
        """While this is entered, the monitor neither beats nor answers."""
        return self._lock

    def change(self, **keys):
        with self._lock:
            self.state = replace(self.state, **keys)

    def finish(self, verdict, warnings=()):
        with self._lock:
            part = replace(self.state.part, verdict=verdict)
            keys = {"time_ns": time.time_ns(), "final": True, "part": part.number, "serial": part.serial}
            self.result = Result("periodic", verdict, REGIONS, warnings=warnings, **keys)
            self._writer.add_result(self.result)
            self._writer.flush()
            self._publisher.send(self.result)
            self.change(part=part, last_parts=(part, *self.state.last_parts))

    def measure(self, verdict):
        with self._lock:
            self._publisher.send(Result("periodic", verdict, REGIONS, time_ns=time.time_ns()))

    def part(self, verdict, serial=None, warnings=()):
        with self._lock:
            self._answer(StartPart(serial))
            self.finish(verdict, warnings)

    def event(self, kind="raised", priority="high", text="T01 is starved", age_s=0, **keys):
        with self._lock:
            time_ns = time.time_ns() - age_s * 10**9
            event = self._writer.add_event(Event(kind, text, time_ns, time_ns, "limit:T01", priority, **keys))
            self._writer.flush()
            self._publisher.send(event)

    @contextlib.contextmanager
    def outputs(self, text, valve=None):
        """Serve the outputs in this TOML, which is written without the `outputs.` in front."""
        table = OutputsTable.model_validate(tomllib.loads(text), context={"folder": self.folder.parent})
        stop, settled, errors = threading.Event(), threading.Event(), []

        def serve():
            try:
                rig = SimpleNamespace(name="Line 1", outputs=table, valve=valve)
                serve_outputs(rig, self.folder, self.addresses, None, stop, settled.set)
            except Exception as error:
                errors.append(error)
                settled.set()

        thread = threading.Thread(target=serve)
        thread.start()
        try:
            assert settled.wait(120)
            if not errors:
                yield
        finally:
            stop.set()
            thread.join()
        if errors:
            raise errors[0]

    def _answer(self, request):
        self.requests.append(request)
        part = self.state.part
        busy = part is not None and part.verdict is None
        if isinstance(request, AbortPart) and busy:
            self.finish("unknown")
        if not isinstance(request, StartPart):
            return Reply(ok=True)
        if busy:
            return Reply(ok=False, text="busy")
        number = part.number + 1 if part else 1
        self.change(part=PartState(number, request.serial or f"P{number}", 0, 0.0, 20.0))
        return Reply(ok=True, part=number)

    def _beat(self):
        while not self._stop.wait(0.03):
            with self._lock:
                self._server.answer(self._answer)
                if self.beating:
                    self._publisher.send(self.state)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._stop.set()
        self._thread.join()
        for thing in (self._publisher, self._server, self._writer):
            thing.close()
