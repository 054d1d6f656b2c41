"""A SCPI supply and a Modbus meter, on loopback TCP or a pseudo-terminal. Neither uses the drivers' libraries."""

import contextlib
import os
import re
import select
import socket
import struct
import threading
import time

import pytest


class _Served:
    """Serves one request at a time, as an instrument does. `delays` holds up the next reply to a request."""

    def __init__(self, serial=False):
        self.serial, self.port, self.delays, self.mute = serial, 0, {}, False

    def start(self):
        self._stopping = threading.Event()
        self._listener, self._pending = None, {}
        if self.serial:
            if not hasattr(os, "openpty"):
                pytest.skip("needs pseudo-terminals")
            import tty

            master, self._slave = os.openpty()
            tty.setraw(self._slave)
            self.device, self._pending = os.ttyname(self._slave), {master: b""}
        else:
            self._listener = socket.create_server(("127.0.0.1", self.port))
            self.port = self._listener.getsockname()[1]
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()
        return self

    def stop(self):
        if not self._stopping.is_set():
            self._stopping.set()
            self._thread.join()
            for end in [*self._pending, self._slave if self.serial else self._listener]:
                os.close(end) if self.serial else end.close()

    def _serve(self):
        while not self._stopping.is_set():
            self.tick()
            for end in select.select([*self._pending, *filter(None, [self._listener])], [], [], 0.02)[0]:
                if end is self._listener:
                    self._pending[end.accept()[0]] = b""
                    continue
                data = b""
                with contextlib.suppress(OSError):
                    data = os.read(end, 4096) if self.serial else end.recv(4096)
                if not data:
                    del self._pending[end]
                    end.close()
                    continue
                requests, self._pending[end] = self.split(self._pending[end] + data)
                for request in requests:
                    if (reply := self.answer(request)) and not self.mute:
                        with contextlib.suppress(OSError):
                            os.write(end, reply) if self.serial else end.sendall(reply)

    def hold(self, request):
        self._stopping.wait(self.delays.pop(request, 0))

    def tick(self):
        pass

    __enter__ = start

    def __exit__(self, *_):
        self.stop()


class FakeSupply(_Served):
    """A 60 V, 1000 A supply into a resistor. `powers` logs (Unix time, watts), and `replies` overrides answers."""

    IDENTITY = "Example,Bench Supply,1,1.0"

    def __init__(self, resistance_ohm=2.0, watchdog="OUTP:PROT:WDOG", serial=False):
        super().__init__(serial)
        self.resistance_ohm, self.stuck_on = resistance_ohm, False
        self.volts = self.amperes = 0.0
        self.on = self.tripped = self.armed = False
        self.times_s = []
        self.keeps_errors, self.hides_trips = True, False
        self.selected = True
        """A TDK-Lambda is deaf until it gets INST:NSEL."""
        self.ignored = set()
        """Commands that it takes without an error, and without effect."""
        self.commands, self.errors, self.replies, self.powers = [], [], {}, [(0.0, 0.0)]
        self._watchdog = {
            "OUTP:PROT:WDOG": ("OUTP:PROT:WDOG", "OUTP:PROT:WDOG:DEL"),
            "SYST:COMM:WATCH": ("SYST:COMM:WATCH:STAT", "SYST:COMM:WATCH:TIM"),
            None: (None, None),
        }[watchdog]
        self._patience_s, self._heard_s = 60.0, time.monotonic()

    @property
    def resource(self):
        return f"ASRL{self.device}::INSTR" if self.serial else f"TCPIP0::127.0.0.1::{self.port}::SOCKET"

    @property
    def live(self):
        """Whether the output is really on."""
        return self.on and not self.tripped

    def output_v(self):
        return min(self.volts, self.amperes * self.resistance_ohm) if self.live else 0.0

    def tick(self):
        self.tripped |= self.armed and time.monotonic() - self._heard_s > self._patience_s
        if (watts := self.output_v() ** 2 / self.resistance_ohm) != self.powers[-1][1]:
            self.powers.append((time.time(), watts))

    def split(self, data):
        *lines, rest = data.split(b"\n")
        return [line.decode().strip() for line in lines], rest

    def answer(self, line):
        self._heard_s, replies = time.monotonic(), []
        for command in line.split(";"):
            self.commands.append(command := command.lstrip(":"))
            self.times_s.append(time.time())
            self.selected |= command.startswith("INST:NSEL")
            if not self.selected or command.startswith(("INST:NSEL", *self.ignored)):
                continue
            try:
                replies.append(self._obey(*command.partition(" ")[::2]))
            except ValueError as error:
                self.errors += [str(error)] * self.keeps_errors
                break
            self.tick()
            self.hold(command)
        replies = [reply for reply in replies if reply is not None]
        return (";".join(replies) + "\n").encode("latin-1") if replies else None

    def _obey(self, header, argument):
        queries = {
            "*IDN?": self.IDENTITY,
            "*OPC?": "1",
            "OUTP?": str(int(self.on if self.hides_trips else self.live)),
            f"{self._watchdog[0]}?": str(int(self.armed)),
            "MEAS:VOLT?": f"{self.output_v():+.6E}",
            "MEAS:CURR?": f"{self.output_v() / self.resistance_ohm:+.6E}",
        } | self.replies
        if header in queries:
            return queries[header]
        if header == "SYST:ERR?":
            return self.errors.pop(0) if self.errors else '+0,"No error"'
        if header in ("SOUR:VOLT", "SOUR:CURR"):
            if not re.fullmatch(r"\d+(\.\d+)?", argument) or float(argument) > (60 if "VOLT" in header else 1000):
                raise ValueError('-222,"Data out of range"')
            setattr(self, "volts" if "VOLT" in header else "amperes", float(argument))
        elif header == "OUTP":
            self.on = argument == "ON" or (self.on and self.stuck_on)
        elif header == "OUTP:PROT:CLE":
            self.tripped = False
        elif header == self._watchdog[0]:
            self.armed = argument == "ON"
        elif header == self._watchdog[1]:
            self._patience_s = float(argument)
        else:
            raise ValueError('-113,"Undefined header"')
        return None


def _crc(data):
    crc = 0xFFFF
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ (0xA001 if crc & 1 else 0)
    return struct.pack("<H", crc)


class FakeModbusMeter(_Served):
    """Registers by device id, function code and address. It speaks RTU if `serial`. `delays` goes by address."""

    def __init__(self, serial=False):
        super().__init__(serial)
        self.registers, self.functions = {}, set()

    def put(self, address, hexadecimal, device=1, function=3):
        """Store bytes as they are to go over the wire."""
        data = bytes.fromhex(hexadecimal)
        self.registers |= {(device, function, address + i // 2): data[i : i + 2] for i in range(0, len(data), 2)}

    def split(self, data):
        size = 8 if self.serial else 12
        whole = len(data) // size * size
        return [data[at : at + size] for at in range(0, whole, size)], data[whole:]

    def answer(self, request):
        device, function, address, count = struct.unpack_from(">BBHH", request, 0 if self.serial else 6)
        self.functions.add(function)
        if not any(key[0] == device for key in self.registers):
            return None
        words = [self.registers.get((device, function, address + i)) for i in range(count)]
        body = (
            bytes([device, function, 2 * count]) + b"".join(words)
            if all(words)
            else bytes([device, function | 0x80, 2])
        )
        self.hold(address)
        return body + _crc(body) if self.serial else request[:4] + struct.pack(">H", len(body)) + body


class FakeCoils(_Served):
    """A Modbus TCP output module with eight coils. Register 30 sets a watchdog in tenths of a second."""

    def __init__(self):
        super().__init__()
        self.coils, self.stuck, self._patience_s, self._heard_s = [False] * 8, False, None, 0.0
        self.changed_s = time.time()

    split = FakeModbusMeter.split

    def _set(self, coils):
        if coils != self.coils:
            self.changed_s, self.coils = time.time(), coils

    def tick(self):
        if self._patience_s and time.monotonic() - self._heard_s > self._patience_s:
            self._set([False] * 8)

    def answer(self, request):
        device, function, address, value = struct.unpack_from(">BBHH", request, 6)
        self._heard_s, body = time.monotonic(), request[6:]
        if function == 6 and address == 30:
            self._patience_s = value / 10
        elif function not in (1, 5) or address >= 8:
            body = bytes([device, function | 0x80, 2])
        elif function == 5:
            on = value == 0xFF00 or (self.stuck and self.coils[address])
            self._set([*self.coils[:address], on, *self.coils[address + 1 :]])
        else:
            body = bytes([device, 1, 1, self.coils[address]])
        return request[:4] + struct.pack(">H", len(body)) + body
