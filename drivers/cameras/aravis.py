"""The Aravis back end, through PyGObject."""

import contextlib
import importlib
import threading
from collections.abc import Iterator
from typing import Any

import numpy as np

from ...stream.errors import InputError
from ...stream.messages import SECOND_NS
from ..live import Unreachable
from ..source import import_extra
from .connection import CONTROL_LOST, Buffer, Refused, Setting, answers, host_address

BUFFERS = 64
LOCK = "TLParamsLocked"
SOCKET_BUFFER_BYTES = 8 << 20
"""Without root's packet socket, the system's default receive buffer spoils nine frames in ten."""


def _libraries() -> tuple[Any, Any, Any]:
    try:
        import_extra("gi", "aravis").require_version("Aravis", "0.8")
    except InputError:
        raise
    except ValueError as error:
        raise InputError(
            'backend = "aravis" needs Aravis 0.8 and its introspection data. '
            "On Debian or Ubuntu run: apt-get install gir1.2-aravis-0.8"
        ) from error
    aravis, gio, glib = (importlib.import_module(f"gi.repository.{name}") for name in ("Aravis", "Gio", "GLib"))
    return aravis, gio, glib


class AravisConnection:
    """A `Connection` through Aravis. The camera is addressed directly, with no broadcast."""

    def __init__(self, address: str) -> None:
        self._aravis, gio, self._glib = _libraries()
        self._address = address
        self._stream: Any = None
        ends = [gio.InetAddress.new_from_string(end) for end in (host_address(address), address)]
        if not self.answers():
            raise Unreachable("it does not answer")
        try:
            self._device: Any = self._aravis.GvDevice.new(*ends)
        except self._glib.Error as error:
            raise Unreachable(f"it cannot be opened ({error.message})") from error
        if not self._device.is_controller():
            raise Unreachable("another program controls it")
        self._device.set_register_cache_policy(self._aravis.RegisterCachePolicy.DISABLE)
        # By default, Aravis sends values that the camera's own description rules out.
        self._device.set_access_check_policy(self._aravis.AccessCheckPolicy.ENABLE)
        self._device.set_range_check_policy(self._aravis.RangeCheckPolicy.ENABLE)
        try:
            with self._asking():
                self.tick_rate_hz = self._device.get_timestamp_tick_frequency()
        except Refused:
            self.tick_rate_hz = 0
        self._stop_acquisition()  # a killed program leaves it running, with its settings locked

    @contextlib.contextmanager
    def _asking(self) -> Iterator[None]:
        try:
            yield
        except self._glib.Error as error:
            if not self.answers():
                raise Unreachable("it has stopped answering") from error
            self._check_control()
            raise Refused(error.message) from error

    def _check_control(self) -> None:
        if not self._device.is_controller():
            raise Unreachable(CONTROL_LOST)

    def answers(self) -> bool:
        return answers(self._address)

    def has(self, feature: str) -> bool:
        return self._device.get_feature(feature) is not None

    def entries(self, feature: str) -> list[str]:
        if not isinstance(self._device.get_feature(feature), self._aravis.GcEnumeration):
            return []
        with self._asking():
            return list(self._device.dup_available_enumeration_feature_values_as_strings(feature))

    def read(self, feature: str) -> Setting:
        node = self._device.get_feature(feature)
        with self._asking():
            # An enumeration is also an integer to Aravis, so the order matters.
            if isinstance(node, (self._aravis.GcEnumeration, self._aravis.GcString)):
                return self._device.get_string_feature_value(feature)
            if isinstance(node, self._aravis.GcBoolean):
                return self._device.get_boolean_feature_value(feature)
            if isinstance(node, self._aravis.GcFloat):
                return self._device.get_float_feature_value(feature)
            return self._device.get_integer_feature_value(feature)

    def write(self, feature: str, value: Setting) -> None:
        setters = {
            bool: self._device.set_boolean_feature_value,
            int: self._device.set_integer_feature_value,
            float: self._device.set_float_feature_value,
            str: self._device.set_string_feature_value,
        }
        with self._asking():
            setters[type(value)](feature, value)

    def execute(self, command: str) -> None:
        with self._asking():
            self._device.execute_command(command)

    def start(self, packet_size: int | None) -> None:
        with self._asking():
            if packet_size is not None:
                self._device.set_packet_size(packet_size)
            # Root then takes the same path as any other user.
            self._device.set_stream_options(self._aravis.GvStreamOption.PACKET_SOCKET_DISABLED)
            # Only a camera object makes a stream without a callback, which would run Python on the receiving thread.
            self._stream = self._aravis.Camera.new_with_device(self._device).create_stream(None, None)
            self._stream.set_property("socket-buffer", self._aravis.GvStreamSocketBuffer.FIXED)
            self._stream.set_property("socket-buffer-size", SOCKET_BUFFER_BYTES)
            payload = self._device.get_integer_feature_value("PayloadSize")
            for _ in range(BUFFERS):
                self._stream.push_buffer(self._aravis.Buffer.new_allocate(payload))
            # GenICam asks for this and Aravis leaves it out. Some cameras lock AcquisitionStart until it is done.
            if self.has(LOCK):
                self._device.set_integer_feature_value(LOCK, 1)
            self._device.execute_command("AcquisitionStart")

    def _stop_acquisition(self) -> None:
        with contextlib.suppress(self._glib.Error):
            self._device.execute_command("AcquisitionStop")
        with contextlib.suppress(self._glib.Error):
            self._device.set_integer_feature_value(LOCK, 0)

    def receive(self, timeout_s: float) -> Buffer | None:
        buffer = self._stream.timeout_pop_buffer(max(1, round(timeout_s * 1e6)))
        if buffer is None:
            return None
        try:
            self._check_control()
            return self._copy(buffer)
        finally:
            self._stream.push_buffer(buffer)

    def _copy(self, buffer: Any) -> Buffer:
        if buffer.get_status() != self._aravis.BufferStatus.SUCCESS:
            return Buffer(None)
        if buffer.get_image_pixel_format() >> 16 & 0xFF != 16:
            raise Refused(
                f"it sends the pixel format {buffer.get_image_pixel_format():#010x}, and not 16 bits for each pixel"
            )
        height, width = buffer.get_image_height(), buffer.get_image_width()
        stride = width + buffer.get_image_padding()[0] // 2
        pixels = np.frombuffer(buffer.get_image_data(), "<u2")  # PyGObject hands out a copy
        if pixels.size < height * stride:
            return Buffer(None)
        rows = pixels[: height * stride].reshape(height, stride)
        # Aravis has turned ticks into nanoseconds at the declared rate. A wrap shows only in ticks.
        ticks = (buffer.get_timestamp() * (self.tick_rate_hz or SECOND_NS) + SECOND_NS // 2) // SECOND_NS
        return Buffer(rows[:, :width], buffer.get_frame_id(), ticks)

    def close(self) -> None:
        if is_there := self.answers():
            self._stop_acquisition()
        references, self._stream, self._device = [self._stream, self._device], None, None
        if not is_there:
            # Freeing the stream and the device speaks to the camera, with time-outs that add up to half a minute.
            threading.Thread(target=references.clear, daemon=True).start()
            return
        # The stream goes first, as it clears its port in the camera, which takes control.
        del references[0]
        with contextlib.suppress(self._glib.Error):
            references[0].leave_control()
