"""The users file: names, roles and scrypt hashes of passwords. It is read again whenever it changes."""

import hashlib
import hmac
import logging
import os
import re
import tomllib
import unicodedata
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Literal, get_args

import filelock
import msgspec
import tomlkit

from ..stream.atomic import write_atomically
from ..stream.errors import InputError

Role = Literal["viewer", "operator", "engineer"]
ROLES: tuple[Role, ...] = get_args(Role)
"""Each may do all that those before it may."""

SHORTEST_PASSWORD = 8
_NAME = re.compile(r"\w([\w .@'-]{0,38}\w)?")
_HASH = r"^scrypt\$[0-9a-f]{32}\$[0-9a-f]{64}$"
_NOBODY = f"scrypt${'0' * 32}${'0' * 64}"

log = logging.getLogger(__name__)


class User(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """One of `[[users]]`."""

    name: Annotated[str, msgspec.Meta(min_length=1, max_length=40)]
    role: Role
    hash: Annotated[str, msgspec.Meta(pattern=_HASH)]


class _File(msgspec.Struct, forbid_unknown_fields=True):
    users: list[User] = []


def _hash(password: str, salt: bytes) -> str:
    """scrypt (RFC 7914) with N = 2^14, r = 8 and p = 5, which takes 16 MiB and some tenths of a second."""
    typed = unicodedata.normalize("NFKC", password).encode(errors="replace")
    return f"scrypt${salt.hex()}${hashlib.scrypt(typed, salt=salt, n=2**14, r=8, p=5, dklen=32).hex()}"


def key_of(name: str) -> str:
    """What two spellings of one name share."""
    return unicodedata.normalize("NFKC", name).strip().casefold()


class Users:
    """A users file. Names match in any case."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._cached: tuple[object, dict[str, User]] = (None, {})

    def read(self) -> dict[str, User]:
        """All users by `key_of` their name. Raises `InputError`."""
        try:
            content = self.path.read_bytes()
            text = content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
            users = msgspec.convert(tomllib.loads(text), _File).users
        except OSError as error:
            cure = f"make it with: tubewatch users {self.path} --add NAME --role engineer"
            raise InputError(f"{self.path}: cannot be read ({error.strerror}); {cure}") from error
        except (ValueError, msgspec.ValidationError) as error:
            cure = "keep it in UTF-8, and change it with: tubewatch users"
            raise InputError(f"{self.path}: not a users file ({error}); {cure}") from error
        by_key = {key_of(user.name): user for user in users}
        if len(by_key) < len(users):
            raise InputError(f"{self.path}: two users have the same name; remove one")
        return by_key

    def find(self, name: str) -> User | None:
        """The user as the file has it now. A file that cannot be read admits nobody."""
        try:
            status = self.path.stat()
            stamp = status.st_mtime_ns, status.st_size, status.st_ino
        except OSError:
            stamp = "missing"
        if stamp != self._cached[0]:
            try:
                self._cached = stamp, self.read()
            except InputError as error:
                log.error("No named user can sign in: %s", error)
                self._cached = stamp, {}
        return self._cached[1].get(key_of(name))

    def verify(self, name: str, password: str) -> User | None:
        """The user, if this is their password. An unknown name takes as long as a known one."""
        user = self.find(name)
        stored = user.hash if user else _NOBODY
        return user if hmac.compare_digest(_hash(password, bytes.fromhex(stored.split("$")[1])), stored) else None

    def add(self, name: str, role: Role, password: str) -> None:
        """Add a user, and make the file if there is none."""
        if not _NAME.fullmatch(name):
            raise InputError("a user's name is 1 to 40 letters or digits, with spaces or . @ ' - between them")
        user = User(name, role, _new_hash(password))

        def add(users: dict[str, User]) -> None:
            if users.setdefault(key_of(name), user) is not user:
                raise InputError(f'{self.path}: has a user "{name}" already; see --password and --change')

        self._edit(add, create=True)

    def change(self, name: str, role: Role | None = None, password: str | None = None) -> None:
        """Give a user another role or password. A new password ends their sessions."""
        changes = ({"role": role} if role else {}) | ({} if password is None else {"hash": _new_hash(password)})
        self._edit(
            lambda users: users.update({key_of(name): msgspec.structs.replace(self._of(users, name), **changes)})
        )

    def remove(self, name: str) -> None:
        """Remove a user, which ends their sessions."""
        self._edit(lambda users: users.pop(key_of(self._of(users, name).name)))

    def _of(self, users: dict[str, User], name: str) -> User:
        if key_of(name) not in users:
            raise InputError(f'{self.path}: has no user "{name}"; list them with: tubewatch users {self.path}')
        return users[key_of(name)]

    def _edit(self, change: Callable[[dict[str, User]], object], create: bool = False) -> None:
        try:
            with filelock.FileLock(self.path.with_name(f".{self.path.name}.lock"), timeout=5):
                is_new = create and not self.path.exists()
                users = {} if is_new else self.read()
                change(users)
                if is_new:
                    self.path.touch(0o600)
                text = tomlkit.dumps(msgspec.to_builtins(_File(list(users.values()))))
                write_atomically(self.path.resolve(), text.encode())
        except OSError as error:
            raise InputError(f"{self.path}: cannot be written ({error.strerror or error})") from error


def _new_hash(password: str) -> str:
    if not SHORTEST_PASSWORD <= len(password) <= 1000:
        raise InputError(f"a password has {SHORTEST_PASSWORD} to 1000 characters")
    return _hash(password, os.urandom(16))
