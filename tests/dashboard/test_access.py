"""The guard, on a real server on loopback whose monitor is absent."""

import base64
import contextlib
import http.client
import socket

import pytest
from websockets.exceptions import InvalidStatus
from websockets.sync.client import connect

from support.banks import bank
from support.browser import http as fetch
from support.serving import served
from tubewatch.dashboard.access import GUESSES_A_MINUTE, Access
from tubewatch.dashboard.api import ACTIONS
from tubewatch.dashboard.server import listen
from tubewatch.stream.errors import InputError
from tubewatch.stream.requests import Acknowledge

GETS = [
    *("/", "/metrics", "/api/status", "/api/state", "/api/parts/1", "/api/parts.csv", "/api/report.html"),
    *("/api/audit.csv", "/api/control.html", "/api/me", "/password"),
    *("/assets/shell.js", "/_dash-layout", "/_dash-dependencies", "/_dash-component-suites/dash/dcc/async-graph.js"),
    *("/sign-in", "/healthz/", "/healthz/../metrics", "/anything"),
]
POSTS = [
    *ACTIONS,
    "/api/setup/find",
    "/api/teach/parts",
    "/api/teach/propose",
    "/api/study",
    "/password",
    "/_dash-update-component",
]
SOCKETS = ["/pictures", "/_dash-ws-callback"]


def opens(url, path, origin=None, headers=None):
    try:
        with connect(url.replace("http", "ws") + path, origin=origin or url, additional_headers=headers, proxy=None):
            return True
    except InvalidStatus:
        return False


def sign_in(url, password):
    with contextlib.closing(http.client.HTTPConnection(url.removeprefix("http://"))) as line:
        line.request("POST", "/sign-in", f"password={password}")
        response = line.getresponse()
        return response.status, response.getheader("set-cookie")


@pytest.mark.parametrize("access", [Access(password="sesame"), Access(token="sesame")])
@pytest.mark.slow
def test_without_credentials_every_route_but_healthz_is_refused(access):
    with served(access) as (url, asked):
        assert {path: fetch(url + path)[0] for path in GETS} == dict.fromkeys(GETS, 401)
        assert {path: fetch(url + path, {})[0] for path in POSTS} == dict.fromkeys(POSTS, 401)
        assert not any(opens(url, path) for path in SOCKETS)
        assert fetch(f"{url}/healthz")[:2] == (503, {"ok": False})
        assert fetch(f"{url}/api/status", headers={"Authorization": "Bearer sesam"})[0] == 401
        assert asked == []
        for value in ("Bearer sesame", f"Basic {base64.b64encode(b'anyone:sesame').decode()}"):
            assert fetch(f"{url}/api/status", headers={"Authorization": value})[0] == 200
            assert all(opens(url, path, headers={"Authorization": value}) for path in SOCKETS)


@pytest.mark.slow
def test_a_session_outlives_a_restart_but_not_a_new_password():
    with served(Access(password="sesame")) as (url, _):
        assert sign_in(url, "wrong") == (401, None)
        status, cookie = sign_in(url, "sesame")
    assert status == 303
    assert "HttpOnly" in cookie
    assert "sesame" not in cookie
    port, session = int(url.rpartition(":")[2]), cookie.partition(";")[0]
    with served(Access(password="sesame"), port) as (url, _):
        assert fetch(f"{url}/metrics", headers={"Cookie": session})[0] == 200
        assert fetch(f"{url}/metrics", headers={"Cookie": session.replace("=", "=9")})[0] == 401
    with served(Access(password="another"), port) as (url, _):
        assert fetch(f"{url}/metrics", headers={"Cookie": session})[0] == 401


def test_guessing_is_slowed():
    with served(Access(password="sesame")) as (url, _):
        assert [sign_in(url, n)[0] for n in range(GUESSES_A_MINUTE + 1)][-2:] == [401, 429]


@pytest.mark.slow
def test_another_site_s_page_cannot_act_read_or_frame():
    with served(Access(host_names=("line3.example",))) as (url, asked):
        for origin in ("http://other.example", "http://127.0.0.1:1", "null"):
            assert {fetch(url + path, {}, {"Origin": origin})[0] for path in POSTS} == {403}
            assert not any(opens(url, path, origin) for path in SOCKETS)
        rebound = {"Host": "other.example", "Origin": "http://other.example"}
        assert {fetch(url + path, headers=rebound)[0] for path in GETS} == {403}
        assert fetch(f"{url}/api/parts/abort", {}, rebound)[0] == 403
        assert fetch(f"{url}/api/status", headers={"Sec-Fetch-Site": "cross-site"})[0] == 403
        assert asked == []
        status, _, headers = fetch(url, headers={"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "document"})
        assert (status, headers["X-Frame-Options"]) == (200, "DENY")
        assert "frame-ancestors 'none'" in headers["Content-Security-Policy"]
        for host in ("localhost:8050", "LINE3.example", "[::1]:8050"):
            assert fetch(f"{url}/api/status", headers={"Host": host})[0] == 200


def test_a_request_that_cannot_be_read_never_reaches_the_monitor():
    with served(Access()) as (url, asked):
        route = f"{url}/api/alarms/acknowledge"
        for body in ({"alarms": "T01"}, {"alarm": 7}, [], b"{", b"\xff", b"[" * 100_000):
            status, reply, _ = fetch(route, body)
            assert (status, reply["ok"]) == (400, False)
        assert fetch(route, b"", {"Content-Length": str(1 << 30)})[0] == 413
        assert fetch(f"{url}/api/parts/start")[0] == 404
        for query in ("parts.csv?serail=A", "parts.csv?verdict=bad", "events.csv?since=soon", "report.html?part=one"):
            assert fetch(f"{url}/api/{query}")[0] == 400
        assert fetch(route, b"")[0] == 200
        assert asked == [Acknowledge()]


def test_a_port_in_use_is_named():
    with (
        socket.create_server(("127.0.0.1", 0)) as holder,
        pytest.raises(InputError, match=r"port \d+ is in use.*--port"),
    ):
        listen("127.0.0.1", holder.getsockname()[1])


def test_a_rig_that_listens_elsewhere_needs_a_secret_or_the_opt_out():
    with pytest.raises(InputError, match=r"password.*allow_unauthenticated = true"):
        bank(dashboard={"host": "0.0.0.0"})
    for cure in ({"password": {"env": "A"}}, {"token": {"env": "A"}}, {"allow_unauthenticated": True}):
        assert bank(dashboard={"host": "0.0.0.0", **cure}).dashboard.host == "0.0.0.0"
