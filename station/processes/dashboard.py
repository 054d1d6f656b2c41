"""The dashboard's process: it joins the pages to the parts of the station that they may not import."""

import threading
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

from ...stream.requests import Reply, Request, Revise
from ...stream.transport import Addresses, Client, Keys
from ..offline.api_result import result_json

if TYPE_CHECKING:
    from ..rig import Rig


_REVISING_S = 30.0  # A new version is tried out before it is saved.


def serve_dashboard(
    rig: "Rig",
    addresses: Addresses,
    keys: Keys | None,
    port: int,
    stop: threading.Event,
    ready: Callable[[], None],
    progress: Callable[[], None],
) -> None:
    """Serve until `stop` is set. Raises InputError if the port is in use or a secret is missing."""
    # Dash takes a second to import, which the station's other processes need not pay.
    from ...dashboard.access import Access
    from ...dashboard.app import create_app
    from ...dashboard.feed import StationSubscription
    from ...dashboard.server import Certificate, listen, serve
    from ...dashboard.services import Services
    from ...dashboard.users import Users
    from . import dashboard_services as own

    def ask(request: Request) -> Reply:
        client = Client(addresses.requests, keys)
        return client.ask(request, _REVISING_S) if isinstance(request, Revise) else client.ask(request)

    table = rig.dashboard
    password, token = (secret.reveal() if secret else None for secret in (table.password, table.token))
    users = Users(table.users) if table.users else None
    if users:
        users.read()
    access = Access(password, token, (table.host, *table.host_names), users)
    certificate = Certificate(table.certificate, table.private_key) if table.certificate else None
    services = Services(
        ask=ask,
        find_tubes=partial(own.find_tubes, rig),
        report_html=own.report_html,
        result_json=result_json,
        find_core=own.find_core,
        study_html=own.study_html,
        propose=own.propose,
    )
    subscription = StationSubscription(addresses, keys, correct=own.Thermometer(rig))
    with listen(table.host, port) as listener, subscription as feed:
        serve(create_app(feed, services, access), listener, stop, ready, certificate, progress)
