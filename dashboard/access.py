"""Access control: one ASGI middleware in front of every route and websocket."""

import asyncio
import base64
import binascii
import ipaddress
import socket
import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import parse_qs, urlsplit

import jinja2
from starlette.datastructures import MutableHeaders
from starlette.requests import HTTPConnection, Request
from starlette.responses import HTMLResponse, JSONResponse, RedirectResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from ..stream.errors import InputError
from .sessions import ANONYMOUS, GUESSES_A_MINUTE, Identity, Sessions, TooManyTriesError
from .users import Users
from .wording import sentence

__all__ = ["GUESSES_A_MINUTE", "Access", "Guard", "identity_of"]

LARGEST_BODY = 1 << 20
_RECHECK_S = 2.0
_FORM = jinja2.Template(
    (Path(__file__).parent / "templates" / "sign_in.html").read_text(encoding="utf-8"), autoescape=True
)


@dataclass(frozen=True)
class Access:
    """The shared password and token open every route. `host_names` are the station's other DNS names."""

    password: str | None = field(default=None, repr=False)
    token: str | None = field(default=None, repr=False)
    host_names: tuple[str, ...] = ()
    users: Users | None = None


def identity_of(connection: HTTPConnection) -> Identity:
    """Whom the guard let in."""
    return connection.scope["tubewatch.identity"]


def _refusal(status: int, text: str) -> Response:
    headers = {401: {"WWW-Authenticate": "Bearer"}, 429: {"Retry-After": "60"}}.get(status)
    return JSONResponse({"ok": False, "text": text}, status, headers)


def _offered(connection: HTTPConnection) -> tuple[str, bytes] | None:
    """The name and the secret in a Bearer or Basic authorization."""
    scheme, _, value = connection.headers.get("authorization", "").partition(" ")
    if scheme.lower() != "basic":
        return ("", value.strip().encode("latin-1")) if value.strip() else None
    try:
        name, _, secret = base64.b64decode(value.encode("latin-1")).partition(b":")
    except binascii.Error:
        return "", b""
    return name.decode(errors="replace"), secret


async def _fields(request: Request) -> dict[str, str]:
    return {key: values[0] for key, values in parse_qs((await request.body()).decode(errors="replace")).items()}


class Guard:
    """ASGI middleware. It refuses other sites' pages always, and strangers when there is a secret or a user."""

    def __init__(self, app: ASGIApp, access: Access, script_hashes: Sequence[str] = ()) -> None:
        self._app = app
        self._access = access
        self._sessions = Sessions([secret for secret in (access.password, access.token) if secret], access.users)
        own = socket.gethostname()
        self._names = {name.lower() for name in ("localhost", own, f"{own}.local", *access.host_names)}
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
            if refusal or await self._admit(connection):
                return await send({"type": "websocket.close", "code": 1008})
            return await self._app(scope, self._while_admitted(connection, receive), send)

        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                for name, value in self._headers.items():
                    headers.setdefault(name, value)
            await send(message)

        await (refusal or await self._answer(Request(scope, receive)) or self._app)(scope, receive, send_with_headers)

    async def _answer(self, request: Request) -> Response | None:
        """The guard's own answer, or None for a request that may pass."""
        route = request.method, request.scope["path"]
        if route[1] == "/healthz":
            return None
        if self._sessions.required and route == ("POST", "/sign-in"):
            return await self._sign_in(request)
        if route == ("POST", "/sign-out"):
            self._sessions.end(self._cookie(request))
            response = RedirectResponse("/", 303)
            response.delete_cookie(self._cookie_name(request))
            return response
        if refusal := await self._admit(request):
            return refusal
        who = identity_of(request)
        if route == ("GET", "/api/me"):
            return JSONResponse({"name": who.name, "role": who.role, "signed_in": self._sessions.required})
        if route[1] == "/password" and who.name and self._access.users:
            return await self._change_password(request, self._access.users, who.name)
        return None

    def _is_our_name(self, host: str) -> bool:
        """Check the Host header against DNS rebinding. An IP address cannot be rebound."""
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

    def _cookie(self, connection: HTTPConnection) -> str:
        return connection.cookies.get(self._cookie_name(connection), "")

    async def _check(self, connection: HTTPConnection, name: str, secret: bytes) -> Identity | None:
        address = connection.client.host if connection.client else ""
        return await asyncio.to_thread(self._sessions.check, address, name, secret)

    async def _admit(self, connection: HTTPConnection) -> Response | None:
        """Note who asks, or give the refusal."""
        who = self._sessions.resume(self._cookie(connection)) if self._sessions.required else ANONYMOUS
        if who is None and (offered := _offered(connection)):
            try:
                who = await self._check(connection, *offered)
            except TooManyTriesError as error:
                return _refusal(429, str(error))
        if who:
            connection.scope["tubewatch.identity"] = who
            return None
        if connection.scope["path"] == "/":
            return self._form(401)
        return _refusal(401, "Sign in, or send the token as 'Authorization: Bearer TOKEN'.")

    def _while_admitted(self, connection: HTTPConnection, receive: Receive) -> Receive:
        """A websocket's messages, until its user signs out or is removed."""
        due = time.monotonic() + _RECHECK_S

        async def checked() -> Message:
            nonlocal due
            message = await receive()
            if time.monotonic() >= due:
                due = time.monotonic() + _RECHECK_S
                if await self._admit(connection):
                    return {"type": "websocket.disconnect", "code": 1008}
            return message

        return checked

    def _form(self, status: int, complaint: str = "", changing: str | None = None) -> Response:
        shared, named = bool(self._access.password or self._access.token), bool(self._access.users)
        return HTMLResponse(_FORM.render(complaint=complaint, changing=changing, shared=shared, named=named), status)

    async def _sign_in(self, request: Request) -> Response:
        form = await _fields(request)
        try:
            who = await self._check(request, form.get("name", ""), form.get("password", "").encode())
        except TooManyTriesError as error:
            return self._form(429, str(error))
        if who is None:
            return self._form(401, "Wrong name or password." if self._access.users else "Wrong password.")
        return self._welcome(request, who)

    async def _change_password(self, request: Request, users: Users, name: str) -> Response:
        if request.method != "POST":
            return self._form(200, changing=name)
        form = await _fields(request)
        try:
            who = await self._check(request, name, form.get("password", "").encode())
            if who is None or who.name != name:
                raise InputError("The present password is wrong")
            if form.get("new") != form.get("again"):
                raise InputError("The two new passwords differ")
            await asyncio.to_thread(users.change, name, password=form.get("new", ""))
        except TooManyTriesError as error:
            return self._form(429, str(error), name)
        except InputError as error:
            return self._form(400, f"{sentence(str(error))}.", name)
        return self._welcome(request, who)

    def _welcome(self, request: Request, who: Identity) -> Response:
        response = RedirectResponse("/", 303)
        secure = request.url.scheme == "https" or request.headers.get("origin", "").startswith("https:")
        response.set_cookie(self._cookie_name(request), *self._sessions.begin(who), httponly=True, secure=secure)
        return response
