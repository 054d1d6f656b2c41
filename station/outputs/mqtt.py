"""MQTT: retained state with a last will, verdicts and alarms at QoS 1, and commands."""

import hashlib
import math
import queue
import socket
import threading
import time
from collections.abc import Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any
from urllib.parse import quote

import msgspec
from paho.mqtt import client as paho
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from ...stream.requests import AbortPart, Acknowledge, Reply, Shelve, StartPart
from ...stream.results import Result
from ..rig.outputs import MqttTable
from .outbox import Letter
from .output import Output, OutputError, Station
from .tls import certificate_hint, client_context
from .view import PlantView

_KEEPALIVE_S = 5
_ANSWER_S = 5.0
_REPEAT_STATE_S = 1.0
# A broker that crashes sends no will, and may come back with the state that it had retained.
_STATE_EXPIRES_S = 10
_LONGEST_COMMAND = 4096
_WAITING_COMMANDS = 100

Command = StartPart | AbortPart | Acknowledge | Shelve


class _Connection:
    """One connection, never resumed: paho would send its old messages again, and with them an old state."""

    def __init__(self, version: str, client_id: str) -> None:
        protocol = paho.MQTTv5 if version == "5" else paho.MQTTv311
        self.client = paho.Client(CallbackAPIVersion.VERSION2, client_id, protocol=protocol, reconnect_on_failure=False)
        self.commands: queue.Queue[bytes] = queue.Queue()
        self._changed = threading.Condition()
        self._answers: dict[int, ReasonCode] = {}
        self._lost = False
        # Packet ids start at 1, which leaves 0 for the answer to the connection itself.
        self.client.on_connect = lambda _client, _data, _flags, reason, _properties: self._answer(0, reason)
        self.client.on_subscribe = lambda _client, _data, mid, reasons, _properties: self._answer(mid, reasons[0])
        self.client.on_publish = lambda _client, _data, mid, reason, _properties: self._answer(mid, reason)
        self.client.on_disconnect = self._on_disconnect
        self.client.on_message = self._on_message

    def confirm(self, mid: int | None, what: str) -> None:
        """Wait for the broker to accept a packet."""
        with self._changed:
            self._changed.wait_for(lambda: mid in self._answers or self._lost, _ANSWER_S)
            reason = None if mid is None else self._answers.pop(mid, None)
        if reason is None:
            raise OutputError("the connection to the broker was lost" if self._lost else "the broker does not answer")
        if reason.is_failure:
            raise OutputError(f"the broker refused {what} ({reason})")

    def publish(self, topic: str, payload: bytes, retain: bool = False, properties: Properties | None = None) -> None:
        """Publish at QoS 1, and wait until the broker has it."""
        # The library also answers for each message at QoS 0, and after 65535 messages uses its id again.
        with self._changed:
            self._answers.clear()
        self.confirm(self.client.publish(topic, payload, 1, retain, properties).mid, f"a message to {topic}")

    def _answer(self, mid: int, reason: ReasonCode) -> None:
        with self._changed:
            self._answers[mid] = reason
            self._changed.notify_all()

    def _on_disconnect(self, *_: Any) -> None:
        with self._changed:
            self._lost = True
            self._changed.notify_all()

    def _on_message(self, _client: paho.Client, _data: Any, message: paho.MQTTMessage) -> None:
        # A retained command is an old one, and would start a part at every connection.
        if message.payload and not message.retain and self.commands.qsize() < _WAITING_COMMANDS:
            self.commands.put(bytes(message.payload[: _LONGEST_COMMAND + 1]))


class MqttOutput(Output):
    """Publishes under the table's topic."""

    name = "mqtt"

    def __init__(self, table: MqttTable, station: Station) -> None:
        self._table, self._station = table, station
        # Brokers need only accept ids of 1 to 23 letters and digits. Keeping the id ends a half-open old connection,
        # whose will would otherwise come later, over the new state.
        digest = hashlib.sha256(repr((socket.gethostname(), station.name, table.topic)).encode()).hexdigest()
        self._client_id = table.client_id or f"tubewatch{digest[:14]}"
        self._password = table.password.reveal() if table.password else None
        files = (table.ca_file, table.certificate, table.private_key)
        self._tls = client_context("outputs.mqtt", *files) if table.tls else None
        self._line = _Connection(table.version, self._client_id)
        self._shown: tuple[dict[str, Any], float] = ({}, -math.inf)
        self._shown_result: Result | None = None
        # A monitor that does not answer a command must not keep the state from saying so.
        self._asker = ThreadPoolExecutor(1)
        self._reply: Future[bytes] | None = None

    def open(self) -> None:
        table = self._table
        self._line = line = _Connection(table.version, self._client_id)
        self._shown = ({}, -math.inf)
        if self._tls:
            line.client.tls_set_context(self._tls)
        if table.username:
            line.client.username_pw_set(table.username, self._password)
        line.client.will_set(f"{table.topic}/state", self._offline(), qos=1, retain=True)
        port = table.port or (8883 if table.tls else 1883)
        try:
            line.client.connect(table.host, port, _KEEPALIVE_S)
        except OSError as error:
            why = f"{error.strerror or error}{certificate_hint(error)}"
            raise OutputError(f"no broker at {table.host}:{port} ({why})") from error
        line.client.loop_start()
        line.confirm(0, "the connection")
        if table.commands:
            line.confirm(line.client.subscribe(f"{table.topic}/commands", qos=1)[1], "the subscription to commands")

    def show(self) -> None:
        # Looked at before the view, so that a reply follows the state that its command brought about.
        reply = self._reply if self._reply and self._reply.done() else None
        view = self._station.view()
        topic, state = self._table.topic, self._state(view)
        if state != self._shown[0] or time.monotonic() - self._shown[1] >= _REPEAT_STATE_S:
            properties = None
            if self._table.version == "5":
                properties = Properties(PacketTypes.PUBLISH)
                properties.MessageExpiryInterval = _STATE_EXPIRES_S
            payload = msgspec.json.encode(state | {"heartbeat": view.heartbeat, "wall_ns": time.time_ns()})
            # A pass is never retained. A broker that restarts would serve it for whichever part is there by then.
            self._line.publish(f"{topic}/state", payload, retain=view.verdict != "pass", properties=properties)
            self._shown = (state, time.monotonic())
        if view.result is not None and view.result is not self._shown_result:
            self._shown_result = result = view.result
            head = {"time_ns": result.time_ns, "part": result.part, "final": result.final}
            for region in result.regions:
                payload = msgspec.json.encode(head | msgspec.to_builtins(region))
                self._line.client.publish(f"{topic}/regions/{quote(region.name, safe='')}", payload)
        if reply:
            self._reply = None
            self._line.publish(f"{topic}/replies", reply.result())
        if self._reply is None and not self._line.commands.empty():
            self._reply = self._asker.submit(self._obey, self._line.commands.get())

    def deliver(self, letters: Sequence[Letter]) -> None:
        for letter in letters:
            branch = "verdicts" if isinstance(letter.content, Result) else "alarms"
            self._line.publish(f"{self._table.topic}/{branch}", letter.json())

    def close(self) -> None:
        client = self._line.client
        try:
            # A broker sends no will after an orderly goodbye.
            if client.is_connected():
                self._line.publish(f"{self._table.topic}/state", self._offline(), retain=True)
        finally:
            client.disconnect()
            client.loop_stop()

    def _state(self, view: PlantView) -> dict[str, Any]:
        return {
            "station": self._station.name,
            "phase": view.phase,
            "verdict": view.verdict,
            "warnings": view.warnings,
            "ready": view.ready,
            "busy": view.busy,
            "part": view.part.number if view.part else None,
            "serial": view.part.serial if view.part else None,
            "tally": view.tally if view.state else None,
            "alarms": [
                {"alarm": a.id, "priority": a.priority, "active": a.active, "acknowledged": a.acknowledged}
                for a in view.alarms
            ],
        }

    def _offline(self) -> bytes:
        return msgspec.json.encode(self._state(PlantView()) | {"heartbeat": 0, "wall_ns": None})

    def _obey(self, payload: bytes) -> bytes:
        tag = None
        try:
            if len(payload) > _LONGEST_COMMAND:
                raise ValueError(f"it is longer than {_LONGEST_COMMAND} bytes")
            fields = msgspec.json.decode(payload, type=dict[str, Any])
            tag = fields.pop("id", None)
            command = msgspec.convert({"user": "mqtt"} | fields, Command)
            if unknown := sorted(set(fields) - {"type", *command.__struct_fields__}):
                raise ValueError(f"unknown key {', '.join(unknown)}")
        except (msgspec.MsgspecError, ValueError, RecursionError) as error:
            reply = Reply(ok=False, text=f'not a command such as {{"type": "start_part", "serial": "A1"}}: {error}')
        else:
            reply = self._station.ask(command)
        return msgspec.json.encode({"id": tag, "ok": reply.ok, "text": reply.text, "part": reply.part})
