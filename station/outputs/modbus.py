"""A Modbus TCP server for a PLC. Registers are worked out as they are read, so none is ever stale."""

import asyncio
import logging
import math
import struct
from typing import Any

from pymodbus.constants import ExcCodes
from pymodbus.pdu import ExceptionResponse, ModbusPDU
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from ...stream.listeners import check_port_is_free
from ...stream.requests import AbortPart, Acknowledge, Reply, Request, StartPart
from ..rig.outputs import ModbusTable
from .handshake import Handshake
from .loop import Loop
from .output import Output, OutputError, Station
from .view import PlantView

_log = logging.getLogger(__name__)

# Addresses count from 0. The codes are positions in these tuples, and PLC programs depend on them.
START, ABORT, ACKNOWLEDGE, RECIPE, SERIAL, COMMANDS_END = 100, 101, 102, 103, 104, 136
STATUSES, H, FLOWS, END = 500, 1000, 2000, 3000
MOST_REGIONS = 500
_PHASES = ("offline", "waiting", "running", "stalled", "ended")
_VERDICTS = (None, "pass", "fail", "unknown")
_PRIORITIES = (None, "low", "medium", "high")
_STATUSES = ("no_data", "ok", "surface", "undecided", "starved", "overfed", "low_htc", "high_htc")
_REGISTER_FUNCTIONS = (3, 4, 6, 16, 23)


class ModbusOutput(Output):
    """Answers on any unit id. Holding and input registers are the same."""

    name = "modbus"
    batch = 0

    def __init__(self, table: ModbusTable, station: Station) -> None:
        self._table, self._station = table, station
        self._loop = Loop(self.name)
        self._server: ModbusTcpServer | None = None
        self._handshake = Handshake()
        self._awaited: StartPart | None = None
        self._in_order = asyncio.Lock()
        self._tasks: set[asyncio.Task[None]] = set()
        # The library logs every failed attempt to listen, and a dump of each stray packet.
        logging.getLogger("pymodbus").setLevel(logging.CRITICAL)

    def open(self) -> None:
        self._loop.run(self._listen())

    def show(self) -> None:
        self._loop.run(asyncio.sleep(0))  # Registers are worked out on the loop, so its coming round is progress.

    def close(self) -> None:
        if self._server:
            self._loop.run(self._server.shutdown())
        self._server = None

    async def _listen(self) -> None:
        memory = SimData(0, count=END, values=0, datatype=DataType.REGISTERS)
        address = (self._table.host, self._table.port)
        try:
            check_port_is_free(*address)
            device = SimDevice(0, [memory], action=self._access)
            self._server = ModbusTcpServer(device, address=address, trace_pdu=_refuse_other_functions)
            await self._server.serve_forever(background=True)
        except (OSError, RuntimeError) as error:
            cure = "free the port, or change outputs.modbus.host or port"
            raise OutputError(f"cannot listen on {address[0]}:{address[1]}; {cure}") from error

    async def _access(
        self, function: int, _first: int, address: int, count: int, registers: list[int], written: list[Any] | None
    ) -> ExcCodes | None:
        if function not in _REGISTER_FUNCTIONS:
            return ExcCodes.ILLEGAL_FUNCTION
        view = self._station.view()
        if written is None:
            status = self._status(view)
            registers[: len(status)] = status
            if address + count > STATUSES:
                self._fill_regions(view, registers)
            return None
        if address < START or address + count > COMMANDS_END:
            return ExcCodes.ILLEGAL_ADDRESS
        after = registers[:COMMANDS_END]
        after[address : address + count] = written
        self._command(registers, after, view)
        return None

    def _command(self, before: list[int], after: list[int], view: PlantView) -> None:
        if after[ABORT] and not before[ABORT]:
            self._send(AbortPart())
        if after[ACKNOWLEDGE] and not before[ACKNOWLEDGE]:
            self._send(Acknowledge(user="modbus"))
        if before[START] and not after[START]:
            self._handshake.release(view)
        elif after[START] and not before[START] and not self._handshake.signals(view).busy:
            self._handshake.start()
            try:
                self._awaited = _start_request(after, view)
                self._send(self._awaited)
            except ValueError as error:
                self._answer_start(Reply(ok=False, text=str(error)))
        elif after[START] and not before[START]:
            self._answer_start(Reply(ok=False, text="another part is being measured"))

    def _send(self, request: Request) -> None:
        # The write is answered at once, as a PLC gives up sooner than a busy monitor may reply.
        async def ask() -> None:
            async with self._in_order:
                reply = await asyncio.to_thread(self._station.ask, request)
            # A late answer to an earlier start would give this one another part's verdict.
            if request is self._awaited:
                self._answer_start(reply)

        task = asyncio.create_task(ask())
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)

    def _answer_start(self, reply: Reply) -> None:
        self._awaited = None
        self._handshake.answer(reply)
        if not reply.ok:
            _log.warning("A start over Modbus was refused: %s", reply.text)

    def _status(self, view: PlantView) -> list[int]:
        signals, tally = self._handshake.signals(view), view.tally
        active = [alarm for alarm in view.alarms if alarm.active]
        return [
            view.heartbeat % 2**16,
            _PHASES.index(view.phase),
            int(signals.ready),
            int(signals.busy),
            int(signals.done),
            int(signals.verdict == "pass"),
            _VERDICTS.index(signals.verdict),
            int(signals.refused),
            *self._words("I", signals.part),
            len(active),
            view.unacknowledged,
            max((_PRIORITIES.index(alarm.priority) for alarm in active), default=0),
            min(len(view.state.layout.regions), MOST_REGIONS) if view.state else 0,
            *self._words("I", tally.passed),
            *self._words("I", tally.failed),
            *self._words("I", tally.unknown),
            int(bool(view.warnings) and self._has_result(view)),
            int(view.valve),
        ]

    def _has_result(self, view: PlantView) -> bool:
        """Whether the view's result is that of the part whose verdict the PLC reads."""
        signals = self._handshake.signals(view)
        return not view.by_part or bool(signals.done and view.result and view.result.part == signals.part)

    def _fill_regions(self, view: PlantView, registers: list[int]) -> None:
        registers[STATUSES:END] = [0] * MOST_REGIONS + self._words("f", math.nan) * (2 * MOST_REGIONS)
        if not self._has_result(view):
            return
        for index, region in enumerate(view.regions[:MOST_REGIONS]):
            registers[STATUSES + index] = _STATUSES.index(region.status)
            for first, value in ((H, region.h_w_m2k), (FLOWS, region.flow_kg_s)):
                if value is not None and abs(value) < 1e38:
                    registers[first + 2 * index : first + 2 * index + 2] = self._words("f", value)

    def _words(self, code: str, value: float) -> list[int]:
        words = list(struct.unpack(">HH", struct.pack(f">{code}", value)))
        return words if self._table.word_order == "big" else words[::-1]


def _refuse_other_functions(sending: bool, pdu: ModbusPDU) -> ModbusPDU:
    """The library would answer functions such as 20 and 24 by itself, with made-up data."""
    if sending and pdu.function_code & 0x7F not in _REGISTER_FUNCTIONS:
        return ExceptionResponse(pdu.function_code & 0x7F, ExcCodes.ILLEGAL_FUNCTION, pdu.dev_id, pdu.transaction_id)
    return pdu


def _start_request(registers: list[int], view: PlantView) -> StartPart:
    recipes = (None, *(view.state.layout.recipes if view.state else ()))
    if registers[RECIPE] >= len(recipes):
        raise ValueError(f"there is no recipe {registers[RECIPE]}; the rig has {len(recipes) - 1}")
    text = struct.pack(f">{COMMANDS_END - SERIAL}H", *registers[SERIAL:COMMANDS_END]).split(b"\0")[0]
    try:
        return StartPart(text.decode().strip() or None, recipes[registers[RECIPE]])
    except UnicodeDecodeError:
        raise ValueError("the serial number is not ASCII or UTF-8 text") from None
