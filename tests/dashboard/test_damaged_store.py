import contextlib
import json
import threading
import urllib.error
import urllib.request

import pytest

from support.damaging import flip_in_batch
from support.plant import free_port
from support.scripted_monitor import ScriptedMonitor
from support.station import wait_until
from tubewatch.dashboard.access import Access
from tubewatch.dashboard.app import create_app
from tubewatch.dashboard.feed import StationSubscription
from tubewatch.dashboard.server import listen, serve
from tubewatch.dashboard.services import Services
from tubewatch.dashboard.store_notes import store_notes
from tubewatch.stream.state import Health, StoreHealth
from tubewatch.stream.transport import Addresses


@contextlib.contextmanager
def damaged_station(folder):
    """A dashboard on five parts and three acknowledgements. The second of each is damaged."""
    monitor, stop, ready = ScriptedMonitor(folder), threading.Event(), threading.Event()
    for _ in range(5):
        monitor.part("pass")
    for _ in range(3):
        monitor.event("acknowledged")
    for table in ("parts", "events"):
        flip_in_batch(monitor.folder / table / "00000001.arrows", 1)
    damage = tuple(map(str, monitor.store.damage()))
    health = Health(disk_free_bytes=10**11, disk_total_bytes=10**12, store=StoreHealth(0.43, 2, damage, 212.5))
    monitor.change(store=str(monitor.folder), health=health)
    addresses = Addresses(monitor.addresses.results, *(f"tcp://127.0.0.1:{free_port()}" for _ in range(3)))
    with monitor, listen("127.0.0.1", 0) as listener, StationSubscription(addresses, None) as feed:
        app = create_app(feed, Services(print, print, print, print), Access())
        (thread := threading.Thread(target=serve, args=(app, listener, stop, ready.set))).start()
        try:
            wait_until(lambda: ready.is_set() and feed.snapshot().state and feed.snapshot().state.store)
            yield f"http://127.0.0.1:{listener.getsockname()[1]}", monitor.state
        finally:
            stop.set()
            thread.join()


@pytest.mark.slow
def test_the_api_and_the_pages_say_what_is_damaged(tmp_path):
    with damaged_station(tmp_path) as (url, state):
        damage, _ = json.load(urllib.request.urlopen(f"{url}/api/damage"))
        assert (damage["file"], damage["kind"]) == ("parts/00000001.arrows", "damaged")
        for name, rows in (("parts", 4 * 2), ("audit", 2)):
            with urllib.request.urlopen(f"{url}/api/{name}.csv") as table:
                assert (table.headers["Tubewatch-Damaged"], len(table.read().splitlines())) == ("1", 1 + rows)
        with pytest.raises(urllib.error.HTTPError) as refusal:
            urllib.request.urlopen(f"{url}/api/parts/2")
        assert damage["text"] in json.load(refusal.value)["text"]
    assert damage["text"] in str(store_notes(state)) and "43%" in str(store_notes(state))
