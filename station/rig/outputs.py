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
    port: Port | None = None
    topic: Annotated[str, Field(min_length=1, max_length=200)] = "tubewatch"
    version: Literal["5", "3.1.1"] = "5"
    client_id: Annotated[str, Field(min_length=1, max_length=128)] | None = None
    commands: Flag = False
    username: str | None = None
    password: Secret | None = None
    tls: Flag = False
    ca_file: RigPath | None = None
    certificate: RigPath | None = None
    private_key: RigPath | None = None
    allow_unencrypted: Flag = False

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
    port: Port = 4840
    username: str | None = None
    password: Secret | None = None
    certificate: RigPath | None = None
    private_key: RigPath | None = None
    allow_unauthenticated: Flag = False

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
    port: Port = 5020
    word_order: Literal["big", "little"] = "big"
    allow_unauthenticated: Flag = False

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
    url: Secret
    verdicts: tuple[Verdict, ...] = ()
    priorities: tuple[Priority, ...] = ("low", "medium", "high")


class WebhookTable(RecipientTable):
    """One of `[[outputs.webhooks]]`. `token` is sent as a bearer token."""

    verdicts: tuple[Verdict, ...] = ("pass", "fail", "unknown")
    token: Secret | None = None
    ca_file: RigPath | None = None
    timeout_s: Annotated[float, Field(gt=0, le=300, strict=True)] = 10.0
    allow_unencrypted: Flag = False


class NotificationTable(RecipientTable):
    """One of `[[outputs.notifications]]`: an Apprise URL."""

    priorities: tuple[Priority, ...] = ("medium", "high")


class OutputsTable(Table):
    """`[outputs]`."""

    mqtt: MqttTable | None = None
    opcua: OpcUaTable | None = None
    modbus: ModbusTable | None = None
    webhooks: tuple[WebhookTable, ...] = ()
    notifications: tuple[NotificationTable, ...] = ()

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
