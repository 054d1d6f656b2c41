"""Building a monitor with its store, its recorder and its rigs, on any transport."""

import contextlib
import logging
import time
from collections.abc import Callable, Iterator
from pathlib import Path

from ...drivers.passive import SimulatedMeter
from ...stream.state import ProcessHealth, State
from ...stream.store import Store
from ...stream.store_writer import StoreWriter
from ..inspection.window import Window
from ..methods.method import method_of
from ..rig import Rig
from ..rig.catalog import RigCatalog, load_recipes
from ..rig.unused import unused_in_recipe
from .fit_watch import Submit
from .interfaces import Clock, Transport
from .monitor import Monitor
from .publishing import ResultPublisher
from .recorder import Recorder
from .upkeep import Upkeep

log = logging.getLogger(__name__)


@contextlib.contextmanager
def open_monitor(
    rig: Rig,
    folder: Path,
    transport: Transport,
    *,
    record: bool = False,
    rigs_from: Store | None = None,
    clock: Clock = time,
    on_beat: Callable[[State, Rig], None] = lambda state, rig: None,
    processes: Callable[[], tuple[ProcessHealth, ...]] = tuple,
    began_ns: int | None = None,
    submit_fit: Submit | None = None,
) -> Iterator[Monitor]:
    """A monitor that stores in `folder`, with its kernels compiled. A replay may take its `rigs_from` its store.

    `processes` gives the health of the others. A recording's parts that were judged since `began_ns` are passed over.
    Fits and maps are handed to `submit_fit`, and without one are made in line.
    """
    recipes = {} if rigs_from else load_recipes(rig)
    quota_bytes = int(rig.store.raw_quota_gb * 1e9) if record else None
    with contextlib.ExitStack() as stack:
        writer = stack.enter_context(StoreWriter(folder))
        rules = None if rigs_from else rig.store.retention.rules()
        upkeep = stack.enter_context(contextlib.closing(Upkeep(writer, rules, quota_bytes)))
        server = transport.requests()
        publisher = ResultPublisher(writer, transport.results(), transport.details(), clock)
        stack.callback(publisher.flush)
        recorder = stack.enter_context(contextlib.closing(Recorder(folder, quota_bytes)))
        for each in (rig, *recipes.values()):
            window = Window(each)
            for warning in (*window.doubts, *window.unused, *unused_in_recipe(rig, each)):
                log.warning("%s: %s", each.path.name, warning)
            method_of(each).warm_up()
        yield Monitor(
            rigs=RigCatalog(writer, rig, recipes, rigs_from),
            feed=transport.feed(),  # Only now, or frames would be lost while the kernels compile.
            sources=[*rig.drivers(), *(["electrical"] if isinstance(rig.electrical, SimulatedMeter) else [])],
            server=server,
            writer=writer,
            upkeep=upkeep,
            recorder=recorder,
            publisher=publisher,
            clock=clock,
            on_beat=on_beat,
            processes=processes,
            began_ns=began_ns,
            submit_fit=submit_fit,
        )
