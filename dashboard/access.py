"""Who may use the dashboard: one guard in front of every route and websocket."""

import base64
import binascii
import hashlib
import hmac
import ipaddress
import socket
import time
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import parse_qs, urlsplit

from starlette.datastructures import MutableHeaders
from starlette.requests import HTTPConnection, Request
from starlette.responses import HTMLResponse, JSONResponse, RedirectResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

LARGEST_BODY = 1 << 20
SESSION_S = 90 * 86400
GUESSES_A_MINUTE = 10
_SIGN_IN = (Path(__file__).parent / "templates" / "sign_in.html").read_text(encoding="utf-8")


@dataclass(frozen=True)
class Access:
    """With a password or a token, either opens every route. `host_names` are the station's other DNS names."""

    password: str | None = field(default=None, repr=False)
    token: str | None = field(default=None, repr=False)
    host_names: tuple[str, ...] = ()


def _refusal(status: int, text: str) -> Response:
    headers = {401: {"WWW-Authenticate": "Bearer"}, 429: {"Retry-After": "60"}}.get(status)
    return JSONResponse({"ok": False, "text": text}, status, headers)


def _sign_in_page(status: int, complaint: str = "") -> Response:
    return HTMLResponse(_SIGN_IN.replace("{complaint}", complaint), status)


def _offered(connection: HTTPConnection) -> bytes | None:
    """The secret in a Bearer or Basic authorization."""
    scheme, _, value = connection.headers.get("authorization", "").partition(" ")
    if scheme.lower() != "basic":
        return value.strip().encode("latin-1") or None
    try:
        return base64.b64decode(value.encode("latin-1")).partition(b":")[2]
    except binascii.Error:
        return b""


class Guard:
    """ASGI middleware. It refuses other sites' pages always, and strangers when there is a secret."""

    def __init__(self, app: ASGIApp, access: Access, script_hashes: Sequence[str] = ()) -> None:
        self._app = app
        self._secrets = [secret.encode() for secret in (access.password, access.token) if secret]
        # The key follows from the secrets, so that sessions outlive a restart and end when a secret changes.
        # It is slow to derive, so that a stolen cookie is no quick way to test passwords.
        joined = b"\0".join(self._secrets)
        self._key = hashlib.pbkdf2_hmac("sha256", joined, b"tubewatch session", 200_000) if joined else b""
        own = socket.gethostname()
        self._names = {name.lower() for name in ("localhost", own, f"{own}.local", *access.host_names)}
        self._wrong: deque[tuple[float, str]] = deque(maxlen=1000)
        scripts = " ".join(["'self'", *script_hashes])
        self._headers = {
            "Content-Security-Policy": f"default-src 'self'; script-src {scripts}; "
            "style-src 'self' 'unsafe-inline'; img-src 'self' data: blob:; base-uri 'none'; form-action 'self'; "
            "frame-ancestors 'none'",
            "X-Frame-Options": "DENY",
            "X-Content-Type-Options": "nosniff",
            "Cross-Origin-Resource-Policy": "same-origin",
            "Referrer-Policy": "same-origin",
            "Cache-Control": "no-cache",
        }

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan":
            return await self._app(scope, receive, send)
        connection = HTTPConnection(scope)
        refusal = self._misdirected(connection) or self._oversized(connection)
        if scope["type"] == "websocket":
            if refusal or self._stranger(connection):
                return await send({"type": "websocket.close", "code": 1008})
            return await self._app(scope, receive, send)

        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                for name, value in self._headers.items():
                    headers.setdefault(name, value)
            await send(message)

        if refusal is None and self._secrets and (scope["method"], scope["path"]) == ("POST", "/sign-in"):
            refusal = await self._sign_in(Request(scope, receive))
        elif refusal is None and scope["path"] != "/healthz":
            refusal = self._stranger(connection)
        await (refusal or self._app)(scope, receive, send_with_headers)

    def _is_our_name(self, host: str) -> bool:
        """A page that rebinds its DNS name to this machine still sends that name. An address cannot be rebound."""
        try:
            name = (urlsplit(f"//{host}").hostname or "").rstrip(".")
            return name in self._names or ipaddress.ip_address(name) is not None
        except ValueError:
            return False

    def _misdirected(self, connection: HTTPConnection) -> Response | None:
        headers = connection.headers
        host = headers.get("host", "").lower()
        if not self._is_our_name(host):
            return _refusal(403, "This is not a name of the station. Add it to host_names under [dashboard].")
        foreign = headers.get("origin", f"http://{host}").lower() not in (f"http://{host}", f"https://{host}")
        # Another site may link to the front page, and no more.
        followed_link = headers.get("sec-fetch-dest") == "document" and connection.scope["path"] == "/"
        if foreign or (headers.get("sec-fetch-site") in ("cross-site", "same-site") and not followed_link):
            return _refusal(403, "Pages of other sites may not use the station.")
        return None

    def _oversized(self, connection: HTTPConnection) -> Response | None:
        if "transfer-encoding" in connection.headers:
            return _refusal(411, "Send the body with a Content-Length.")
        if int(connection.headers.get("content-length", 0)) > LARGEST_BODY:
            return _refusal(413, f"The body may hold {LARGEST_BODY} bytes at most.")
        return None

    def _cookie_name(self, connection: HTTPConnection) -> str:
        # Browsers share cookies between the ports of a host, and so between its stations.
        return f"tubewatch{(connection.scope.get('server') or ('', 0))[1]}"

    def _session(self, expiry: str) -> str:
        return f"{expiry}.{hmac.new(self._key, expiry.encode(), 'sha256').hexdigest()}"

    def _has_session(self, connection: HTTPConnection) -> bool:
        cookie = connection.cookies.get(self._cookie_name(connection), "")
        expiry = cookie.partition(".")[0]
        return hmac.compare_digest(cookie.encode(), self._session(expiry).encode()) and int(expiry) > time.time()

    def _try(self, connection: HTTPConnection, offered: bytes) -> int:
        """The HTTP status that a secret earns."""
        client, now = connection.client.host if connection.client else "", time.monotonic()
        if sum(who == client and now - when < 60 for when, who in self._wrong) >= GUESSES_A_MINUTE:
            return 429
        if any(hmac.compare_digest(offered, secret) for secret in self._secrets):
            return 200
        self._wrong.append((now, client))
        return 401

    def _stranger(self, connection: HTTPConnection) -> Response | None:
        if not self._secrets or self._has_session(connection):
            return None
        offered = _offered(connection)
        status = 401 if offered is None else self._try(connection, offered)
        if status == 200:
            return None
        if status == 429:
            return _refusal(429, "Too many wrong tries. Wait a minute.")
        if connection.scope["path"] == "/":
            return _sign_in_page(401)
        return _refusal(401, "Sign in, or send the token as 'Authorization: Bearer TOKEN'.")

    async def _sign_in(self, request: Request) -> Response:
        form = parse_qs((await request.body()).decode(errors="replace"))
        status = self._try(request, form.get("password", [""])[0].encode())
        if status != 200:
            return _sign_in_page(status, "Wrong password." if status == 401 else "Too many tries. Wait a minute.")
        response = RedirectResponse("/", 303)
        session = self._session(str(int(time.time()) + SESSION_S))
        secure = request.headers.get("origin", "").startswith("https:")
        response.set_cookie(self._cookie_name(request), session, SESSION_S, httponly=True, secure=secure)
        return response
