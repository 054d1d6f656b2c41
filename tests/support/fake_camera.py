"""Aravis's fake GigE camera on 127.0.0.1, with FLIR's feature names, showing a scene of ours.

This tests the transport and our logic. It says nothing about FLIR's firmware.
"""

import ctypes
import ctypes.util
import functools
import importlib.util
import re
import tempfile
import time
from pathlib import Path

import numpy as np

from .loopback import isolated
from .shared import require

WIDTH, HEIGHT, PERIOD_US, TICK_RATE = 0x100, 0x104, 0x138, 0x940
IR_FORMAT, NUC_MODE, NUC_ACTION, EMISSIVITY, REFLECTED, BIT_DEPTH, LINEAR, RESOLUTION = range(0x8000, 0x8020, 4)
LOCKED = 0x8020

_P = ctypes.c_void_p
_FILL = ctypes.CFUNCTYPE(None, _P, _P, ctypes.c_uint32, ctypes.c_uint32, ctypes.c_uint32)
_SIGNATURES = {
    "arv_fake_camera_new": (_P, ctypes.c_char_p),
    "arv_fake_camera_get_genicam_xml": (_P, _P, _P),
    "arv_gv_fake_camera_new_full": (_P, ctypes.c_char_p, ctypes.c_char_p, ctypes.c_char_p),
    "arv_gv_fake_camera_is_running": (ctypes.c_int, _P),
    "arv_gv_fake_camera_get_fake_camera": (_P, _P),
    "arv_fake_camera_set_fill_pattern": (None, _P, _FILL, _P),
    "arv_fake_camera_write_register": (ctypes.c_int, _P, ctypes.c_uint32, ctypes.c_uint32),
    "arv_fake_camera_read_register": (ctypes.c_int, _P, ctypes.c_uint32, _P),
    "arv_buffer_get_data": (_P, _P, _P),
    "arv_buffer_set_timestamp": (None, _P, ctypes.c_uint64),
    "arv_buffer_set_frame_id": (None, _P, ctypes.c_uint64),
    "g_object_unref": (None, _P),
}


def require_backend(backend):
    """Skip without the library behind a back end."""
    require(importlib.util.find_spec({"viva": "viva_genicam", "aravis": "gi"}[backend]), f"the {backend} back end")


@functools.cache
def _aravis():
    name = ctypes.util.find_library("aravis-0.8")
    require(name, "Aravis 0.8 (Debian: gir1.2-aravis-0.8)")
    library = ctypes.CDLL(name)
    for function, (result, *arguments) in _SIGNATURES.items():
        getattr(library, function).restype, getattr(library, function).argtypes = result, arguments
    return library


def _register(name, address, access="RW"):
    return (
        f'<IntReg Name="{name}Register"><Address>{address:#x}</Address><Length>4</Length><AccessMode>{access}'
        "</AccessMode><pPort>Device</pPort><Sign>Unsigned</Sign><Endianess>BigEndian</Endianess></IntReg>"
    )


def _enumeration(name, address, *entries):
    listed = "".join(f'<EnumEntry Name="{entry}"><Value>{i}</Value></EnumEntry>' for i, entry in enumerate(entries))
    return f'<Enumeration Name="{name}">{listed}<pValue>{name}Register</pValue></Enumeration>{_register(name, address)}'


def _thousandths(name, address):
    return (
        f'<Float Name="{name}"><pValue>{name}Converter</pValue></Float><Converter Name="{name}Converter">'
        f"<FormulaTo>FROM * 1000</FormulaTo><FormulaFrom>TO / 1000.0</FormulaFrom><pValue>{name}Register</pValue>"
        f"</Converter>{_register(name, address)}"
    )


def _description(family):
    # The XML is Aravis's own, so it is taken from the library and added to.
    size, plain = ctypes.c_size_t(), _aravis().arv_fake_camera_new(b"0")
    xml = ctypes.string_at(_aravis().arv_fake_camera_get_genicam_xml(plain, ctypes.byref(size)), size.value).decode()
    _aravis().g_object_unref(plain)
    if family is None:
        return xml
    xml = re.sub(r'<Integer Name="TLParamsLocked".*?</Integer>', "", xml, flags=re.DOTALL)
    nodes = [
        '<Integer Name="TLParamsLocked"><pValue>LockedRegister</pValue></Integer>',
        _register("Locked", LOCKED),
        _enumeration("NUCMode", NUC_MODE, "Automatic", "Off" if family == "flir-a" else "Manual"),
        '<Command Name="NUCAction"><pValue>NUCActionRegister</pValue><CommandValue>1</CommandValue></Command>',
        _register("NUCAction", NUC_ACTION, "WO"),
        _thousandths("ObjectEmissivity", EMISSIVITY),
        _thousandths("ReflectedTemperature", REFLECTED),
    ]
    if family == "flir-a":
        nodes.append(
            _enumeration("IRFormat", IR_FORMAT, "Radiometric", "TemperatureLinear100mK", "TemperatureLinear10mK")
        )
    else:
        nodes.append(_enumeration("CMOSBitDepth", BIT_DEPTH, "bit8bit", "bit14bit"))
        nodes.append(_enumeration("TemperatureLinearMode", LINEAR, "Off", "On"))
        nodes.append(_enumeration("TemperatureLinearResolution", RESOLUTION, "Low", "High"))
        mono14 = '<EnumEntry Name="Mono14"><Value>17825829</Value></EnumEntry>'
        xml = xml.replace('<EnumEntry Name="Mono16"', mono14 + '<EnumEntry Name="Mono16"')
    return xml.replace("</RegisterDescription>", "".join(nodes) + "</RegisterDescription>")


class FakeCamera:
    """Shows `scene(unix_time_s)`, in kelvin, with 20 mK of noise. Its clock starts from zero at each `start`."""

    def __init__(self, family="flir-a", shape=(48, 64), scene=None, rate_hz=50, tick_rate_hz=125_000_000, first_id=1):
        assert isolated(), "a camera test needs @in_loopback"
        self.family, self.shape, self.rate_hz = family, shape, rate_hz
        self.scene = scene or (lambda _: np.full(shape, 300.0))
        self.tick_rate_hz, self.first_id = tick_rate_hz, first_id
        self.corrections = 0
        self.taken_ns = []
        self._noise = np.random.default_rng(1)
        self._fill = _FILL(self._take)
        self._camera = None

    def start(self):
        aravis = _aravis()
        with tempfile.TemporaryDirectory() as folder:
            (path := Path(folder, "camera.xml")).write_text(_description(self.family))
            self._camera = aravis.arv_gv_fake_camera_new_full(b"127.0.0.1", b"GV01", bytes(path))
        assert aravis.arv_gv_fake_camera_is_running(self._camera)
        self._memory = aravis.arv_gv_fake_camera_get_fake_camera(self._camera)
        self._began_ns, self._id = time.time_ns(), self.first_id
        for address, value in {
            HEIGHT: self.shape[0],
            WIDTH: self.shape[1],
            PERIOD_US: round(1e6 / self.rate_hz),
            TICK_RATE: self.tick_rate_hz,
            EMISSIVITY: 950,
            REFLECTED: 293_150,
        }.items():
            self.write(address, value)
        aravis.arv_fake_camera_set_fill_pattern(self._memory, self._fill, None)
        return self

    def stop(self):
        camera, self._camera = self._camera, None
        if camera:
            _aravis().g_object_unref(camera)

    def lose_packets(self, fraction):
        _aravis().g_object_set(_P(self._camera), b"gvsp-lost-ratio", ctypes.c_double(fraction), None)

    def write(self, address, value):
        _aravis().arv_fake_camera_write_register(self._memory, address, value)

    def read(self, address):
        value = ctypes.c_uint32()
        _aravis().arv_fake_camera_read_register(self._memory, address, ctypes.byref(value))
        return value.value

    def _counts(self, kelvin):
        if self.family == "flir-ax5":
            scale = (0.4, 0.04)[self.read(RESOLUTION)] if self.read(LINEAR) else 0.07
            return np.minimum(np.rint(kelvin / scale), 0x3FFF).astype("<u2") | 0xC000
        scale = (0.023, 0.1, 0.01)[self.read(IR_FORMAT)] if self.family else 0.02
        return np.minimum(np.rint(kelvin / scale), 0xFFFF).astype("<u2")

    def _take(self, buffer, _data, _exposure, _gain, pixel_format):
        now_ns = time.time_ns()
        if self.read(NUC_ACTION):
            self.write(NUC_ACTION, 0)
            self.corrections += 1
        counts = self._counts(self.scene(now_ns / 1e9) + self._noise.normal(0, 0.02, self.shape))
        size = min(counts.nbytes, counts.size * (pixel_format >> 16 & 0xFF) // 8)
        ctypes.memmove(_aravis().arv_buffer_get_data(buffer, None), counts.tobytes(), size)
        _aravis().arv_buffer_set_timestamp(buffer, (now_ns - self._began_ns) * self.tick_rate_hz // 10**9)
        _aravis().arv_buffer_set_frame_id(buffer, self._id)
        self._id = self._id % 0xFFFF + 1
        self.taken_ns.append(now_ns)

    __enter__ = start

    def __exit__(self, *_):
        self.stop()
