"""The `[outputs]` tables."""

from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from ...drivers.settings import Port, RigPath, Table
from ...stream.results import Priority, Verdict
from ...stream.sockets import is_loopback
from .secrets import Secret

Flag = Annotated[bool, Field(strict=True)]
Host = Annotated[str, Field(min_length=1, max_length=253)]


class MqttTable(Table):
    """`[outputs.mqtt]`: a broker to publish to. Without a `port`, it is 1883, or 8883 with TLS."""

    host: Host = "127.0.0.1"
    """The broker."""
    port: Port | None = None
    """By default 1883, or 8883 with TLS."""
    topic: Annotated[str, Field(min_length=1, max_length=200)] = "tubewatch"
    """The start of every topic. Give each station its own."""
    version: Literal["5", "3.1.1"] = "5"
    """In 3.1.1 a broker cannot say that it refused a message."""
    client_id: Annotated[str, Field(min_length=1, max_length=128)] | None = None
    """By default made from the host, rig and topic."""
    commands: Flag = False
    """Obey `TOPIC/commands`. Restrict that topic at the broker."""
    username: str | None = None
    """The login."""
    password: Secret | None = None
    """The login."""
    tls: Flag = False
    """The broker's certificate and name are always checked."""
    ca_file: RigPath | None = None
    """The authority's PEM file."""
    certificate: RigPath | None = None
    """The station's own PEM files, with no passphrase."""
    private_key: RigPath | None = None
    """The station's own PEM files, with no passphrase."""
    allow_unencrypted: Flag = False
    """Needed to send a password to another host without TLS."""

    @field_validator("topic")
    @classmethod
    def _is_a_plain_topic(cls, topic: str) -> str:
        if set(topic) & set("+#") or not topic.isprintable() or topic.startswith("$") or topic.endswith("/"):
            raise ValueError('a topic has no + or #, no leading $ and no trailing /; write it like "plant/line1"')
        return topic

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.password and not self.username:
            raise ValueError("a password needs a username")
        if (self.ca_file or self.certificate) and not self.tls:
            raise ValueError("ca_file and certificate need tls = true")
        if self.private_key and not self.certificate:
            raise ValueError("private_key needs certificate")
        if self.password and not (self.tls or self.allow_unencrypted or is_loopback(self.host)):
            raise ValueError(
                "the password would cross the network in clear; set tls = true, or allow_unencrypted = true"
            )
        return self


class OpcUaTable(Table):
    """`[outputs.opcua]`: a server. With a certificate it offers encrypted endpoints only."""

    host: Host = "127.0.0.1"
    """Where to listen."""
    port: Port = 4840
    """Where to listen."""
    username: str | None = None
    """The one login."""
    password: Secret | None = None
    """The one login."""
    certificate: RigPath | None = None
    """PEM or DER; RSA, with no passphrase."""
    private_key: RigPath | None = None
    """PEM or DER; RSA, with no passphrase."""
    allow_unauthenticated: Flag = False
    """Any host but loopback needs this, or all four keys above."""

    @model_validator(mode="after")
    def _is_guarded(self) -> Self:
        if bool(self.username) != bool(self.password):
            raise ValueError("give both username and password, or neither")
        if bool(self.certificate) != bool(self.private_key):
            raise ValueError("give both certificate and private_key, or neither")
        if not (is_loopback(self.host) or self.allow_unauthenticated or (self.password and self.certificate)):
            raise ValueError(
                f"listening on {self.host} needs username, password, certificate and private_key; "
                "to do without, set allow_unauthenticated = true"
            )
        return self


class ModbusTable(Table):
    """`[outputs.modbus]`: a Modbus TCP server. `word_order` holds for 32-bit values."""

    host: Host = "127.0.0.1"
    """Where to listen."""
    port: Port = 5020
    """Where to listen."""
    word_order: Literal["big", "little"] = "big"
    """Of 32-bit values. `"big"` has the high word first."""
    allow_unauthenticated: Flag = False
    """Needed for any host but loopback, as Modbus has no passwords."""

    @model_validator(mode="after")
    def _is_guarded(self) -> Self:
        if not (is_loopback(self.host) or self.allow_unauthenticated):
            raise ValueError(
                f"Modbus has no passwords, so whoever reaches {self.host} could start parts; "
                "to allow that, set allow_unauthenticated = true"
            )
        return self


class RecipientTable(Table):
    """What webhooks and notifications share. `name` names the file that says what has been delivered."""

    name: Annotated[str, Field(pattern=r"^[A-Za-z0-9_-]{1,40}$")] = "main"
    """Tells several apart."""
    url: Secret
    """One address."""
    verdicts: tuple[Verdict, ...] = ()
    """The verdicts to send."""
    priorities: tuple[Priority, ...] = ("low", "medium", "high")
    """Of the alarms to send."""


class WebhookTable(RecipientTable):
    """One of `[[outputs.webhooks]]`. `token` is sent as a bearer token."""

    verdicts: tuple[Verdict, ...] = ("pass", "fail", "unknown")
    """The verdicts to send."""
    token: Secret | None = None
    """Sent as a bearer token."""
    ca_file: RigPath | None = None
    """PEM; by default the system's authorities."""
    timeout_s: Annotated[float, Field(gt=0, le=300, strict=True)] = 10.0
    """The wait for an answer."""
    allow_unencrypted: Flag = False
    """Needed to send a token to another host over `http://`."""


class NotificationTable(RecipientTable):
    """One of `[[outputs.notifications]]`: an Apprise URL."""

    priorities: tuple[Priority, ...] = ("medium", "high")
    """Of the alarms to send."""


class OutputsTable(Table):
    """`[outputs]`."""

    mqtt: MqttTable | None = None
    """A broker to publish to."""
    opcua: OpcUaTable | None = None
    """An OPC UA server."""
    modbus: ModbusTable | None = None
    """A Modbus TCP server."""
    webhooks: tuple[WebhookTable, ...] = ()
    """A POST of JSON for each message."""
    notifications: tuple[NotificationTable, ...] = ()
    """A line of text for each message, sent by Apprise."""

    @field_validator("webhooks", "notifications")
    @classmethod
    def _have_their_own_names(cls, tables: tuple[RecipientTable, ...]) -> tuple[RecipientTable, ...]:
        # Names become file names, and Windows ignores their case.
        if len({table.name.lower() for table in tables}) < len(tables):
            raise ValueError("give each one a name of its own")
        return tables

    @property
    def any(self) -> bool:
        """Whether there is an output to serve."""
        return any(getattr(self, key) for key in type(self).model_fields)
