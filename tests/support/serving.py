"""The dashboard's real server on loopback, with no monitor behind it."""

import contextlib
import threading

from tubewatch.dashboard.app import create_app
from tubewatch.dashboard.feed import StationSubscription
from tubewatch.dashboard.server import listen, serve
from tubewatch.dashboard.services import Services
from tubewatch.station.offline.api_result import result_json
from tubewatch.stream.requests import Reply
from tubewatch.stream.transport import Addresses


@contextlib.contextmanager
def served(access, port=0, certificate=None):
    """The server's address, and the requests that reached the monitor's place."""
    asked, stop, ready = [], threading.Event(), threading.Event()
    services = Services(lambda request: asked.append(request) or Reply(ok=True), list, str, result_json)
    app = create_app(StationSubscription(Addresses("", "", "", ""), None), services, access)
    with listen("127.0.0.1", port) as listener:
        thread = threading.Thread(target=serve, args=(app, listener, stop, ready.set, certificate))
        thread.start()
        try:
            assert ready.wait(60)
            yield f"http://127.0.0.1:{listener.getsockname()[1]}", asked
        finally:
            stop.set()
            thread.join()
