"""Authentication: who a cookie, password or token stands for, with a limit on wrong tries."""

import hashlib
import hmac
import os
import threading
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

from .users import ROLES, Role, User, Users, key_of

GUESSES_A_MINUTE = 10
"""From one address."""
GUESSES_AT_A_NAME = 5
"""From all addresses, in `NAME_LOCK_S`."""
NAME_LOCK_S = 300
LONG_SESSION_S = 90 * 86400
SHIFT_SESSION_S = 12 * 3600


class TooManyTriesError(Exception):
    """The password was not looked at."""


@dataclass(frozen=True)
class Identity:
    """Who asks. `name` is None where nobody signs in, and for the station's shared password and token."""

    role: Role
    name: str | None = None

    def may(self, role: Role) -> bool:
        """Whether this is that role or a higher one."""
        return ROLES.index(self.role) >= ROLES.index(role)


ANONYMOUS = Identity("engineer")


class Sessions:
    """Sessions are signed cookies. Their key follows from the password, so they outlive a restart and end with it."""

    def __init__(self, secrets: list[str], users: Users | None, clock: Callable[[], float] = time.time) -> None:
        self._secrets, self._users, self._clock = [secret.encode() for secret in secrets], users, clock
        # The key is slow to derive, so that a stolen cookie is no quick way to test passwords.
        joined = b"\0".join(self._secrets)
        self._shared_key = hashlib.pbkdf2_hmac("sha256", joined, b"tubewatch session", 200_000) if joined else b""
        self._wrong: deque[tuple[float, str, str]] = deque(maxlen=10_000)
        self._ended: dict[str, int] = {}
        self._verified: dict[bytes, User] = {}
        self._pepper = os.urandom(16)
        self._one_at_a_time = threading.Lock()
        self.required = bool(secrets or users)

    def check(self, address: str, name: str, password: bytes) -> Identity | None:
        """Whom a password or token admits. It may take a while. Raises `TooManyTriesError`."""
        now, key = self._clock(), key_of(name)[:64]
        if sum(where == address and now - when < 60 for when, where, _ in list(self._wrong)) >= GUESSES_A_MINUTE:
            raise TooManyTriesError("Too many wrong tries. Wait a minute.")
        if any(hmac.compare_digest(password, secret) for secret in self._secrets):
            return ANONYMOUS
        if self._users and key:
            return self._check_user(self._users, address, key, password)
        self._wrong.append((now, address, ""))
        return None

    def _check_user(self, users: Users, address: str, key: str, password: bytes) -> Identity | None:
        # Basic authentication sends the password with every request, and scrypt is slow.
        digest = hmac.digest(self._pepper, key.encode(errors="replace") + b"\0" + password, "sha256")
        with self._one_at_a_time:
            now = self._clock()
            if sum(who == key and now - when < NAME_LOCK_S for when, _, who in list(self._wrong)) >= GUESSES_AT_A_NAME:
                raise TooManyTriesError(f"Too many wrong tries with this name. Wait {NAME_LOCK_S // 60} minutes.")
            user = self._verified.get(digest)
            if user is None or user != users.find(key):
                user = users.verify(key, password.decode(errors="replace"))
            if user is None:
                self._wrong.append((now, address, key))
                return None
            self._verified[digest] = user
            return Identity(user.role, user.name)

    def begin(self, identity: Identity) -> tuple[str, int]:
        """A new session's cookie, and the seconds that it lasts. A named hand's lasts a shift, and a display's long."""
        seconds = SHIFT_SESSION_S if identity.name and identity.may("operator") else LONG_SESSION_S
        claim = f"{int(self._clock()) + seconds}.{os.urandom(8).hex()}.{(identity.name or '').encode().hex()}"
        return f"{claim}.{self._signature(claim, identity.name)}", seconds

    def resume(self, cookie: str) -> Identity | None:
        """Whose session this is, with the role that they have now."""
        claim, _, signature = cookie.rpartition(".")
        expiry, *rest = claim.split(".")  # Release 1.0 signed the expiry alone.
        try:
            name, over = bytes.fromhex(rest[-1]).decode() if rest else "", int(expiry) <= self._clock()
        except ValueError:
            return None
        right = self._signature(claim, name)
        if over or cookie in self._ended or not right or not hmac.compare_digest(signature.encode(), right.encode()):
            return None
        if not name:
            return ANONYMOUS
        user = self._users and self._users.find(name)
        return Identity(user.role, user.name) if user else None

    def end(self, cookie: str) -> None:
        """Refuse a session's cookie from now on."""
        if self.resume(cookie):
            self._ended = {other: expiry for other, expiry in self._ended.items() if expiry > self._clock()}
            self._ended[cookie] = int(cookie.partition(".")[0])

    def _signature(self, claim: str, name: str | None) -> str:
        user = self._users.find(name) if name and self._users else None
        key = user.hash.encode() if user else b"" if name else self._shared_key
        return hmac.new(key, claim.encode(), "sha256").hexdigest() if key else ""
