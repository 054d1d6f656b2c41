"""The viva-genicam back end, which installs with pip alone."""

import contextlib
import time
from collections.abc import Iterator
from ipaddress import IPv4Address
from typing import Any

import numpy as np

from ..live import Unreachable
from ..source import import_extra
from .connection import CONTROL_LOST, Buffer, Refused, Setting, answers, host_address

DISCOVERY_MS = 500
TICK_RATE_REGISTERS = (0x093C, 0x0940)
"""Bootstrap registers, which a GigE Vision camera has whatever its feature names."""


class VivaConnection:
    """A `Connection` through viva-genicam."""

    def __init__(self, address: str) -> None:
        self._viva = import_extra("viva_genicam", "gige")
        self._address, self._interface = address, host_address(address)
        self._stream: Any = None
        try:
            # The library connects only to what it has discovered. The search is kept to the camera's interface.
            found = self._viva.discover(DISCOVERY_MS, iface=self._interface, all=IPv4Address(address).is_loopback)
            wanted = next((device for device in found if device.ip == address), None)
            if wanted is None:
                others = ", ".join(f"{device.model} at {device.ip}" for device in found)
                raise Unreachable("it does not answer" + (f"; found instead: {others}" if others else ""))
            self._camera = self._viva.connect_gige(wanted, iface=self._interface)
        except self._viva.GenicamError as error:
            raise Unreachable(f"it cannot be opened; another program may control it ({error})") from error
        try:
            with self._asking():
                high, low = (int.from_bytes(self._camera.read_register(at), "big") for at in TICK_RATE_REGISTERS)
        except Refused:
            high = low = 0
        self.tick_rate_hz = high << 32 | low
        # The library drops features that it cannot parse. An emissivity taken for absent would be applied twice.
        self._unparsed = {node.name for node in self._camera.skipped()}
        with contextlib.suppress(self._viva.GenicamError):
            self._camera.acquisition_stop()  # a killed program leaves it running, with its settings locked

    @contextlib.contextmanager
    def _asking(self) -> Iterator[None]:
        # A time-out inside a feature comes as the same error as a refusal, so the camera is asked if it is there.
        try:
            yield
        except self._viva.GenicamError as error:
            if not self.answers():
                raise Unreachable("it has stopped answering") from error
            self._check_control()
            raise Refused(str(error)) from error

    def _check_control(self) -> None:
        if self._camera.control_state != self._viva.ControlState.HELD:
            raise Unreachable(CONTROL_LOST)

    def answers(self) -> bool:
        return answers(self._address)

    def has(self, feature: str) -> bool:
        if feature in self._unparsed:
            raise Refused(f'viva-genicam cannot use its feature {feature}; try backend = "aravis"')
        with self._asking():
            return self._camera.node_info(feature) is not None

    def entries(self, feature: str) -> list[str]:
        with self._asking():
            return self._camera.feature_state(feature).enum_entries or []

    def read(self, feature: str) -> Setting:
        with self._asking():
            self._camera.invalidate(feature)
            value = self._camera.feature_state(feature).value
        if value is None:
            raise Refused(f"{feature} cannot be read")
        return value

    def write(self, feature: str, value: Setting) -> None:
        with self._asking():
            self._camera.set(feature, str(value).lower() if isinstance(value, bool) else str(value))

    def execute(self, command: str) -> None:
        with self._asking():
            self._camera.execute(command, wait=False)

    def start(self, packet_size: int | None) -> None:
        with self._asking():
            self._stream = self._camera.stream(self._interface, packet_size=packet_size, deliver_incomplete=True)
            self._camera.acquisition_start()

    def receive(self, timeout_s: float) -> Buffer | None:
        asked = time.monotonic()
        try:
            frame = self._stream.next_frame(max(1, round(timeout_s * 1000)))
        except self._viva.GenicamError as error:
            # A time-out has no error of its own; one that comes early is a broken stream.
            if time.monotonic() - asked < timeout_s / 2:
                raise Unreachable(f"its stream broke ({error})") from error
            return None
        if frame is None:
            raise Unreachable("its stream ended")
        self._check_control()
        if not frame.is_complete:
            return Buffer(None)
        if frame.pixel_format_code >> 16 & 0xFF != 16:
            raise Refused(f"it sends {frame.pixel_format}, and not 16 bits for each pixel")
        # to_numpy() would apply the format's own bit depth; the profile decides which bits count.
        pixels = np.frombuffer(frame.payload(), "<u2")
        stride = frame.width + frame.padding_x // 2
        if pixels.size < frame.height * stride:
            return Buffer(None)
        rows = pixels[: frame.height * stride].reshape(frame.height, stride)
        return Buffer(rows[:, : frame.width], frame.block_id, frame.ts_dev or 0)

    def close(self) -> None:
        steps = [self._camera.acquisition_stop] if self._stream is not None and self.answers() else []
        steps += [self._camera.close] if self._stream is None else [self._stream.close, self._camera.close]
        for step in steps:
            with contextlib.suppress(self._viva.GenicamError):
                step()
