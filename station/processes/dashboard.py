"""The dashboard's process: it joins the pages to the parts of the station that they may not import."""

import threading
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from ...stream.calibration import Array
from ...stream.state import Box
from ...stream.transport import Addresses, Client, Keys
from ..offline.api_result import result_json

if TYPE_CHECKING:
    from ..rig import Rig


def _find_tubes(frames: Array) -> list[Box]:
    from ...estimators.finding import find_tubes

    return [Box(region.name, region.rows, region.columns) for region in find_tubes(frames)]


def _report_html(folder: Path, part: int | None, since_ns: int | None, until_ns: int | None) -> str:
    from ..reports import report_html

    return report_html(folder, part=part, since_ns=since_ns, until_ns=until_ns)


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

    table = rig.dashboard
    password, token = (secret.reveal() if secret else None for secret in (table.password, table.token))
    users = Users(table.users) if table.users else None
    if users:
        users.read()
    access = Access(password, token, (table.host, *table.host_names), users)
    certificate = Certificate(table.certificate, table.private_key) if table.certificate else None
    services = Services(Client(addresses.requests, keys).ask, _find_tubes, _report_html, result_json)
    with listen(table.host, port) as listener, StationSubscription(addresses, keys) as feed:
        serve(create_app(feed, services, access), listener, stop, ready, certificate, progress)
