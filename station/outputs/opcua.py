"""An OPC UA server: variables for the present state, events for verdicts and alarms, and methods."""

import asyncio
import logging
from collections.abc import Callable, Iterable, Sequence
from datetime import UTC, datetime
from importlib.metadata import version
from itertools import islice
from typing import Any

from asyncua import ua
from asyncua.common.node import Node
from asyncua.server.event_generator import EventGenerator
from asyncua.server.server import Server
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.status_codes import StatusCodes

from ...stream.listeners import check_port_is_free
from ...stream.requests import AbortPart, Acknowledge, StartPart
from ...stream.results import Event, Result
from ..rig.outputs import OpcUaTable
from .loop import Loop
from .opcua_access import OpcUaUserManager
from .outbox import Letter, alarms_after
from .output import Output, OutputError, Station
from .view import PlantView

NAMESPACE = "urn:tubewatch"
_MOST_LETTERS = 20
_SHORTEST_EVENT_QUEUE = 1000
_SEVERITY = {"low": 300, "medium": 600, "high": 900}

_TEXT, _FLAG, _COUNT, _REAL = (
    ua.VariantType.String,
    ua.VariantType.Boolean,
    ua.VariantType.UInt32,
    ua.VariantType.Double,
)
_Fields = dict[str, ua.VariantType]

_VARIABLES: dict[str, tuple[ua.VariantType, Callable[[PlantView], Any]]] = {
    "Heartbeat": (_COUNT, lambda view: view.heartbeat % 2**32),
    "Phase": (_TEXT, lambda view: view.phase),
    "Valve": (_FLAG, lambda view: view.valve),
    "Part": (_COUNT, lambda view: view.part.number if view.part else 0),
    "Serial": (_TEXT, lambda view: view.part.serial if view.part else ""),
    "Passed": (_COUNT, lambda view: view.tally.passed),
    "Failed": (_COUNT, lambda view: view.tally.failed),
    "Unknown": (_COUNT, lambda view: view.tally.unknown),
    "ActiveAlarms": (_COUNT, lambda view: sum(alarm.active for alarm in view.alarms)),
    "UnacknowledgedAlarms": (_COUNT, lambda view: view.unacknowledged),
    "Warning": (_FLAG, lambda view: bool(view.warnings)),
    "Warnings": (_TEXT, lambda view: "\n".join(view.warnings)),
    "Pass": (_FLAG, lambda view: view.verdict == "pass"),
    "Verdict": (_TEXT, lambda view: view.verdict or ""),
    "Busy": (_FLAG, lambda view: view.busy),
    "Ready": (_FLAG, lambda view: view.ready),
}
"""They are written one by one in this order, so a verdict comes after its part's number and its warnings."""
_REGION_VARIABLES = {
    "Status": (_TEXT, "status"),
    "H": (_REAL, "h_w_m2k"),
    "HStd": (_REAL, "h_std_w_m2k"),
    "Flow": (_REAL, "flow_kg_s"),
    "FlowStd": (_REAL, "flow_std_kg_s"),
}
_VERDICT_FIELDS = {"Id": _TEXT, "Json": _TEXT, "Part": _COUNT, "Serial": _TEXT, "Verdict": _TEXT, "Warnings": _TEXT}
_ALARM_FIELDS = {"Id": _TEXT, "Json": _TEXT, "Number": _COUNT, "Alarm": _TEXT, "Kind": _TEXT}


class OpcUaOutput(Output):
    """Node ids are strings in `NAMESPACE`, such as `Station.Verdict`, and stay the same across restarts."""

    name = "opcua"

    def __init__(self, table: OpcUaTable, station: Station) -> None:
        self._table, self._station = table, station
        self._access = OpcUaUserManager(table)
        self._loop = Loop(self.name)
        self._space: _AddressSpace | None = None
        # The library logs a traceback for each failed attempt to listen and each client that it turns away.
        logging.getLogger("asyncua").setLevel(logging.CRITICAL)

    def open(self) -> None:
        self._loop.run(self._listen())

    def show(self) -> None:
        if self._space:
            self._loop.run(self._space.show())

    def deliver(self, letters: Sequence[Letter]) -> None:
        if self._space:
            for letter in letters:
                self._loop.run(self._space.announce(letter))

    def close(self) -> None:
        space, self._space = self._space, None
        if space:
            self._loop.run(space.withdraw())

    async def _listen(self) -> None:
        host, port = self._table.host, self._table.port
        try:
            # Building a server takes a second, which is too much to spend on each try at a port in use.
            check_port_is_free(host, port)
        except OSError as error:
            cure = "free the port, or change outputs.opcua.host or port"
            raise OutputError(f"cannot listen on {host}:{port}; {cure}") from error
        server = Server(user_manager=self._access)
        server.set_server_name(self._station.name)
        server.set_endpoint(f"opc.tcp://{f'[{host}]' if ':' in host else host}:{port}/")
        server.product_uri, server.application_type = NAMESPACE, ua.ApplicationType.Server
        await server.init()
        await server.set_build_info(NAMESPACE, "tubewatch", "tubewatch", version("tubewatch"), "", datetime.now(UTC))
        await self._access.guard(server)
        _lengthen_event_queues(server)
        space = _AddressSpace(server, await server.register_namespace(NAMESPACE), self._station)
        await space.build()
        await server.start()
        self._space = space


class _AddressSpace:
    """The station's nodes on one server."""

    def __init__(self, server: Server, index: int, station: Station) -> None:
        self._server, self._index, self._station = server, index, station
        self._writing = asyncio.Lock()
        self._values: dict[str, Any] = {}
        self._regions: list[str] = []
        self._generators: dict[type, list[EventGenerator]] = {}

    async def build(self) -> None:
        root = await self._server.nodes.objects.add_object(*self._names("Station"))
        await root.add_folder(*self._names("Station.Regions"))
        for name, (kind, _) in _VARIABLES.items():
            await self._add_variable(root, f"Station.{name}", kind)
        await self._add_events(root, Result, "VerdictEventType", _VERDICT_FIELDS)
        await self._add_events(root, Event, "AlarmEventType", _ALARM_FIELDS)
        reply = {"Ok": _FLAG, "Text": _TEXT, "Part": _COUNT}
        for name, inputs, outputs, call in (
            ("StartPart", {"Serial": _TEXT, "Recipe": _TEXT}, reply, self._start),
            ("AbortPart", {}, reply, lambda: self._ask(AbortPart())),
            ("Acknowledge", {"Alarm": _TEXT}, reply, lambda alarm: self._ask(Acknowledge(alarm or None, "opcua"))),
            ("VerdictsAfter", {"Part": _COUNT}, {"Json": _TEXT}, self._verdicts_after),
            ("AlarmsAfter", {"Number": _COUNT}, {"Json": _TEXT}, self._alarms_after),
        ):
            await self._add_method(root, name, inputs, outputs, call)
        await self.show()

    async def show(self) -> None:
        # The view is taken under the lock, so that an older one is never written over a newer.
        async with self._writing:
            await self._show(self._station.view())

    async def _show(self, view: PlantView) -> None:
        if self._values.get("Station.Part") != (view.part.number if view.part else 0):
            await self._write("Station.Pass", _FLAG, False)
            await self._write("Station.Verdict", _TEXT, "")
        for name, (kind, read) in _VARIABLES.items():
            await self._write(f"Station.{name}", kind, read(view))
        regions = {region.name: region for region in view.regions}
        for name in (*(box.name for box in (view.state.layout.regions if view.state else ())), *regions):
            if name not in self._regions:
                await self._add_region(name)
        for name in self._regions:
            for variable, (kind, key) in _REGION_VARIABLES.items():
                await self._write(f"Regions[{name}].{variable}", kind, getattr(regions.get(name), key, None))

    async def announce(self, letter: Letter) -> None:
        content = letter.content
        if isinstance(content, Result):
            fields = {"Part": content.part, "Serial": content.serial or "", "Verdict": content.verdict or ""}
            fields["Warnings"] = "\n".join(content.warnings)
            text, severity = f"Part {content.serial}: {content.verdict}", 100 if content.verdict == "pass" else 500
        else:
            fields = {"Number": content.number, "Alarm": content.alarm, "Kind": content.kind}
            text, severity = content.text, _SEVERITY[content.priority or "low"] if content.kind == "raised" else 100
        for generator in self._generators[type(content)]:
            for name, value in (
                fields | {"Id": letter.id, "Json": letter.json().decode(), "Severity": severity}
            ).items():
                setattr(generator.event, name, value)
            await generator.trigger(message=text)

    async def withdraw(self) -> None:
        await self._show(PlantView())
        # Subscribers get what is queued for them only at their next publishing interval.
        await asyncio.sleep(0.5 if self._server.iserver.subscription_service.subscriptions else 0)
        await self._server.stop()

    def _names(self, path: str, name: str | None = None) -> tuple[ua.NodeId, ua.QualifiedName]:
        # Given as plain strings, the library would parse these, and a region's name may hold any character.
        node_id = ua.NodeId(ua.String(path), ua.Int16(self._index), ua.NodeIdType.String)
        return node_id, ua.QualifiedName(name or path.rpartition(".")[2], self._index)

    async def _add_variable(self, parent: Node, path: str, kind: ua.VariantType) -> None:
        await parent.add_variable(*self._names(path), ua.Variant(ua.get_default_value(kind), kind))

    async def _add_region(self, name: str) -> None:
        folder = self._server.get_node(self._names("Station.Regions")[0])
        node = await folder.add_object(*self._names(f"Regions[{name}]", name))
        for variable, (kind, _) in _REGION_VARIABLES.items():
            await self._add_variable(node, f"Regions[{name}].{variable}", kind)
        self._regions.append(name)

    async def _write(self, path: str, kind: ua.VariantType, value: Any) -> None:
        if path in self._values and self._values[path] == value:
            return
        self._values[path] = value
        status = ua.StatusCode(ua.UInt32(StatusCodes.BadNoData if value is None else StatusCodes.Good))
        variant = ua.Variant() if value is None else ua.Variant(value, kind)
        data = ua.DataValue(variant, status, SourceTimestamp=ua.DateTime.now(UTC))
        await self._server.write_attribute_value(self._names(path)[0], data)

    async def _add_events(self, root: Node, content: type, name: str, fields: _Fields) -> None:
        kind = await self._server.nodes.base_event_type.add_object_type(*self._names(name))
        for field, of in fields.items():
            await kind.add_property(*self._names(f"{name}.{field}"), ua.Variant(ua.get_default_value(of), of))
        # Clients expect all of a server's events at its Server object, and the library does not pass them up.
        sources = (root.nodeid, self._server.nodes.server.nodeid)
        self._generators[content] = [await self._server.get_event_generator(kind, source) for source in sources]

    async def _add_method(
        self, root: Node, name: str, inputs: _Fields, outputs: _Fields, call: Callable[..., Sequence[Any]]
    ) -> None:
        async def method(_parent: ua.NodeId, *given: ua.Variant) -> list[ua.Variant] | ua.StatusCode:
            values = [variant.Value for variant in given]
            if refusal := _refusal(values, list(inputs.values())):
                return ua.StatusCode(ua.UInt32(refusal))
            answers = await asyncio.to_thread(call, *values)
            await self.show()
            return [ua.Variant(answer, kind) for answer, kind in zip(answers, outputs.values(), strict=True)]

        await root.add_method(*self._names(f"Station.{name}"), method, _arguments(inputs), _arguments(outputs))

    def _ask(self, request: StartPart | AbortPart | Acknowledge) -> tuple[bool, str, int]:
        reply = self._station.ask(request)
        return reply.ok, reply.text, reply.part or 0

    def _start(self, serial: str | None, recipe: str | None) -> tuple[bool, str, int]:
        return self._ask(StartPart(serial or None, recipe or None))

    def _verdicts_after(self, part: int) -> tuple[str]:
        store = self._station.store()
        return self._array(store.id, store.next_parts(part, _MOST_LETTERS)) if store else ("[]",)

    def _alarms_after(self, number: int) -> tuple[str]:
        store = self._station.store()
        return self._array(store.id, alarms_after(store, number)) if store else ("[]",)

    def _array(self, store: str, contents: Iterable[Result | Event]) -> tuple[str]:
        letters = (Letter(store, self._station.name, content) for content in islice(contents, _MOST_LETTERS))
        return (f"[{','.join(letter.json().decode() for letter in letters)}]",)


def _lengthen_event_queues(server: Server) -> None:
    """For events, a queue size of 1 asks for the server's minimum (OPC 10000-4, MonitoringParameters).

    The library takes it literally, and a failed part's verdict would be pushed out by the alarm that follows it.
    """
    service = server.iserver.subscription_service
    create = service.create_monitored_items

    async def create_longer(params: ua.CreateMonitoredItemsParameters) -> list[ua.MonitoredItemCreateResult]:
        for item in params.ItemsToCreate:
            asked = item.RequestedParameters
            if item.ItemToMonitor.AttributeId == AttributeIds.EventNotifier and asked.QueueSize:
                asked.QueueSize = ua.UInt32(max(asked.QueueSize, _SHORTEST_EVENT_QUEUE))
        return await create(params)

    service.create_monitored_items = create_longer


def _arguments(fields: _Fields) -> list[ua.Argument]:
    return [
        ua.Argument(Name=ua.String(name), DataType=ua.NodeId(ua.Int32(kind.value)), ValueRank=ua.Int32(-1))
        for name, kind in fields.items()
    ]


def _refusal(values: list[Any], kinds: list[ua.VariantType]) -> int | None:
    """Validate a method call's arguments, which the library passes on unchecked."""
    if len(values) != len(kinds):
        return StatusCodes.BadArgumentsMissing if len(values) < len(kinds) else StatusCodes.BadTooManyArguments
    for value, kind in zip(values, kinds, strict=True):
        if not (isinstance(value, str | None) if kind == _TEXT else isinstance(value, int) and value >= 0):
            return StatusCodes.BadInvalidArgument
    return None
