"""The `[dashboard]` table: where the pages are served, and to whom."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from ...drivers.settings import Port, RigPath, Table
from ...stream.sockets import is_loopback
from .secrets import Secret


class DashboardTable(Table):
    """`[dashboard]`. `host_names` are the DNS names, besides this machine's own, by which browsers reach it."""

    host: Annotated[str, Field(min_length=1)] = "127.0.0.1"
    """Where to listen."""
    port: Port = 8050
    """Where to listen."""
    password: Secret | None = None
    """One shared password for the sign-in page."""
    token: Secret | None = None
    """For programs, as a bearer token or the password of Basic authentication."""
    allow_unauthenticated: Annotated[bool, Field(strict=True)] = False
    """Lets anyone who can reach `host` start parts, silence alarms and change limits."""
    host_names: tuple[str, ...] = ()
    """Further DNS names by which the station is reached."""
    users: RigPath | None = None
    """The file that `tubewatch users` keeps."""
    certificate: RigPath | None = None
    """PEM files, with no passphrase. With them the server speaks HTTPS only."""
    private_key: RigPath | None = None
    """PEM files, with no passphrase. With them the server speaks HTTPS only."""

    @model_validator(mode="after")
    def _key_has_its_certificate(self) -> Self:
        if self.private_key and not self.certificate:
            raise ValueError("private_key needs certificate, the PEM file that it belongs to")
        return self

    @model_validator(mode="after")
    def _is_guarded_when_exposed(self) -> Self:
        if not (is_loopback(self.host) or self.users or self.password or self.token or self.allow_unauthenticated):
            raise ValueError(
                f'host = "{self.host}" lets other machines start parts, silence alarms and change limits; '
                'add users, password = {env = "TUBEWATCH_PASSWORD"} or a token, or say allow_unauthenticated = true'
            )
        return self
