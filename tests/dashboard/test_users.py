"""Named users, roles and TLS, on a real server on loopback whose monitor is absent."""

import base64
import contextlib
import datetime
import http.client
import ssl
from urllib.parse import urlencode

import pytest

from support.browser import http as fetch
from support.serving import served
from support.station import in_process
from tubewatch.dashboard.access import Access
from tubewatch.dashboard.api import ACTIONS
from tubewatch.dashboard.server import Certificate
from tubewatch.dashboard.sessions import GUESSES_AT_A_NAME, NAME_LOCK_S, SHIFT_SESSION_S, Sessions, TooManyTriesError
from tubewatch.dashboard.users import Users
from tubewatch.stream.errors import InputError

PASSWORD = "pässword 1"


@pytest.fixture
def users(tmp_path):
    users = Users(tmp_path / "users.toml")
    users.add("Anna", "operator", PASSWORD)
    return users


def post(url, path, cookie="", context=None, **form):
    host = url.partition("//")[2]
    line = http.client.HTTPSConnection(host, context=context) if context else http.client.HTTPConnection(host)
    with contextlib.closing(line):
        line.request("POST", path, urlencode(form), {"Cookie": cookie})
        response = line.getresponse()
        return response.status, response.getheader("set-cookie") or ""


@pytest.mark.slow
def test_a_user_acts_under_their_own_name_as_far_as_their_role_goes_until_they_sign_out(users):
    assert PASSWORD not in users.path.read_text(encoding="utf-8")
    with served(Access(token="plant", users=users)) as (url, asked):
        assert post(url, "/sign-in", name="anna", password="wrong")[0] == 401
        cookie = post(url, "/sign-in", name="anna", password=PASSWORD)[1].partition(";")[0]

        def refused():
            return {path for path in ACTIONS if fetch(url + path, {"x": 0}, {"Cookie": cookie})[0] == 403}

        changes = {"/api/setup", "/api/masters", "/api/teach", "/api/recipes/restore"}
        assert refused() == changes
        for header in ({"Cookie": cookie}, {"Authorization": "Bearer plant"}):
            assert fetch(f"{url}/api/alarms/acknowledge", {"user": "Ben"}, header)[0] == 200
        assert [request.user for request in asked] == ["Anna", "Ben (shared secret)"]
        assert in_process("users", users.path, "--change", "ANNA", "--role", "viewer").stdout.split() == [
            "viewer",
            "Anna",
        ]
        assert refused() == set(ACTIONS) - {"/api/setup/read"}

        status, renewed = post(url, "/password", cookie, password=PASSWORD, new="another one", again="another one")
        assert (status, fetch(f"{url}/api/me", headers={"Cookie": cookie})[0]) == (303, 401)
        cookie = renewed.partition(";")[0]
        assert fetch(f"{url}/api/me", headers={"Cookie": cookie})[1]["name"] == "Anna"
        post(url, "/sign-out", cookie)
        assert fetch(f"{url}/api/me", headers={"Cookie": cookie})[0] == 401
        basic = {"Authorization": f"Basic {base64.b64encode(b'anna:another one').decode()}"}
        assert fetch(f"{url}/api/me", headers=basic)[0] == 200
        users.remove("anna")
        assert fetch(f"{url}/api/me", headers=basic)[0] == 401


@pytest.mark.slow
def test_a_name_is_locked_for_a_while_and_a_session_lasts_a_shift(users):
    now = [0.0]
    sessions = Sessions([], users, lambda: now[0])
    assert not any(sessions.check(f"host {n}", "anna", b"wrong") for n in range(GUESSES_AT_A_NAME))
    with pytest.raises(TooManyTriesError):
        sessions.check("another host", "Anna", PASSWORD.encode())
    now[0] += NAME_LOCK_S
    cookie, _ = sessions.begin(sessions.check("another host", "Anna", PASSWORD.encode()))
    assert Sessions([], users, lambda: now[0]).resume(cookie).name == "Anna"
    now[0] += SHIFT_SESSION_S
    assert sessions.resume(cookie) is None


@pytest.mark.slow
def test_tls_is_served_from_a_certificate_and_a_wrong_key_is_named(tmp_path):
    x509 = pytest.importorskip("cryptography.x509")
    from cryptography.hazmat.primitives import hashes, serialization
    from cryptography.hazmat.primitives.asymmetric import ec

    key, pem = ec.generate_private_key(ec.SECP256R1()), serialization.Encoding.PEM
    name, now, day = x509.Name.from_rfc4514_string("CN=localhost"), datetime.datetime.now(), datetime.timedelta(2)
    builder = x509.CertificateBuilder(name, name, key.public_key(), 1, now - day, now + day)
    signed = builder.add_extension(x509.SubjectAlternativeName([x509.DNSName("localhost")]), False).sign(
        key, hashes.SHA256()
    )
    (tmp_path / "cert.pem").write_bytes(signed.public_bytes(pem))
    (tmp_path / "key.pem").write_bytes(
        key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    )
    trusting = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    trusting.load_verify_locations(tmp_path / "cert.pem")
    with served(Access("sesame"), certificate=Certificate(tmp_path / "cert.pem", tmp_path / "key.pem")) as (url, _):
        status, cookie = post(url.replace("127.0.0.1", "localhost"), "/sign-in", context=trusting, password="sesame")
    assert status == 303 and "Secure" in cookie
    with pytest.raises(InputError, match=r"cert\.pem: cannot be used for TLS"):
        Certificate(tmp_path / "cert.pem").check()
