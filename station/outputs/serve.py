"""The outputs' process: one listener to the monitor, and one thread for each output."""

import importlib
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from ...drivers.instruments.valve import ValveSequencer
from ...drivers.source import import_extra
from ...stream.requests import Reply, Request
from ...stream.results import Event, Result
from ...stream.state import State
from ...stream.store import MANIFEST, Store
from ...stream.transport import Addresses, Client, Keys, Subscriber
from ..rig.outputs import OutputsTable
from .delivery import DeliveryThread
from .output import Output, Station
from .view import Lookout

if TYPE_CHECKING:
    from ..rig import Rig

# The key under [outputs]: its module, its class, and the extra that it needs.
_OUTPUTS = {
    "mqtt": ("mqtt", "MqttOutput", "mqtt"),
    "opcua": ("opcua", "OpcUaOutput", "opcua"),
    "modbus": ("modbus", "ModbusOutput", "modbus"),
    "webhooks": ("webhook", "WebhookOutput", None),
    "notifications": ("notification", "NotificationOutput", "notify"),
}
_OPENING_S = 3.0
_LAST_DELIVERIES_S = 3.0


def serve_outputs(
    rig: "Rig",
    folder: Path,
    addresses: Addresses,
    keys: Keys | None,
    stop: threading.Event,
    ready: Callable[[], None],
    progress: Callable[[], None] = lambda: None,
) -> None:
    """Serve the rig's outputs from the store in `folder` until `stop` is set.

    A missing extra, secret or certificate is an `InputError` before `ready`. A peer that is away, or a port in use,
    is logged and tried again.
    """
    valve = ValveSequencer(rig.valve) if rig.valve and not rig.valve.actuates else None
    lookout, client = Lookout(valve=valve), Client(addresses.requests, keys)

    def ask(request: Request) -> Reply:
        # Whoever is told that a part has started must no longer find the last part's pass.
        reply = client.ask(request)
        if reply.part:
            lookout.await_part(reply.part)
        return reply

    station = Station(rig.name, lookout.view, ask, _opener(folder))
    deliveries = [DeliveryThread(output, station) for output in _outputs(rig.outputs, station)]
    with Subscriber(addresses.results, keys) as subscriber:
        for delivery in deliveries:
            delivery.start()
        try:
            ready_at_s = time.monotonic() + _OPENING_S
            while time.monotonic() < ready_at_s and not all(delivery.tried.is_set() for delivery in deliveries):
                _listen(subscriber, lookout, deliveries)
            ready()
            while not stop.is_set():
                _listen(subscriber, lookout, deliveries)
                if not any(delivery.stuck for delivery in deliveries):
                    progress()
        finally:
            lookout.close_valve()
            for delivery in deliveries:
                delivery.finish()
            end_s = time.monotonic() + _LAST_DELIVERIES_S
            while time.monotonic() < end_s and any(delivery.is_alive() for delivery in deliveries):
                _listen(subscriber, lookout, deliveries)


def _listen(subscriber: Subscriber, lookout: Lookout, deliveries: list[DeliveryThread]) -> None:
    message = subscriber.receive(0.05)
    if isinstance(message, State | Result):
        lookout.hear(message)
    if isinstance(message, Event) or (isinstance(message, Result) and message.final):
        for delivery in deliveries:
            delivery.wake()


def _opener(folder: Path) -> Callable[[], Store | None]:
    store: Store | None = None

    def opened() -> Store | None:
        nonlocal store
        if store is None and (folder / MANIFEST).exists():
            store = Store(folder)
        return store

    return opened


def _outputs(table: OutputsTable, station: Station) -> Iterator[Output]:
    for key, (module, name, extra) in _OUTPUTS.items():
        if not (given := getattr(table, key)):
            continue
        path = f"{__package__}.{module}"
        kind = getattr(import_extra(path, extra) if extra else importlib.import_module(path), name)
        for settings in given if isinstance(given, tuple) else (given,):
            yield kind(settings, station)
