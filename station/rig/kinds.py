"""The registries of drivers and methods, by their names in a rig. Each is imported only when a rig names it."""

import importlib
import importlib.metadata
from collections.abc import Callable, Mapping
from typing import Any

from pydantic import ValidationInfo
from pydantic_core import PydanticCustomError

from ...drivers.instruments.valve import Valve
from ...drivers.settings import Table, suggestion
from ...drivers.source import Camera, Driver
from .method_table import MethodTable

METHODS = {
    "lock-in": "station.methods.lock_in.method:LockInMethod",
    "periodic": "station.methods.periodic.method:PeriodicMethod",
    "flush": "station.methods.flush.method:FlushMethod",
    "cooling": "station.methods.cooling.method:CoolingMethod",
    "inverse": "station.methods.inverse.method:InverseMethod",
    "fin": "station.methods.fin.method:FinMethod",
    "exchanger": "station.methods.exchanger.method:ExchangerMethod",
}
CAMERAS = {
    "file": "drivers.files.camera:FileCamera",
    "simulator": "drivers.simulator.camera:SimulatedCamera",
    "gige": "drivers.cameras.gige:GigeCamera",
    "probes": "station.rig.probes:ProbesCamera",
    "external": "drivers.passive:ExternalCamera",
}
METERS = {
    "file": "drivers.files.log:FileLog",
    "simulator": "drivers.passive:SimulatedMeter",
    "constant": "drivers.passive:ConstantPower",
    "scpi": "drivers.instruments.scpi:ScpiMeter",
    "modbus": "drivers.instruments.modbus:ModbusMeter",
}
VALVES = {
    "modbus": "drivers.instruments.modbus_valve:ModbusValve",
    "scpi": "drivers.instruments.scpi_valve:ScpiValve",
    "plc": "drivers.instruments.valve:PlcValve",
    "simulator": "drivers.instruments.valve:SimulatedValve",
}
PLUGIN_GROUP = "tubewatch.drivers"


def _chooser(key: str, kinds: Mapping[str, str], base: type[Table]) -> Callable[[Any, ValidationInfo], Any]:
    def problem(text: str) -> PydanticCustomError:
        return PydanticCustomError("bad_kind", "{text}", {"key": key, "text": text})

    def plugin(name: str) -> type[Table]:
        plugins = importlib.metadata.entry_points(group=PLUGIN_GROUP if key == "driver" else "")
        if name not in plugins.names:
            raise problem(f'"{name}" is not known; {suggestion(name, [*kinds, *plugins.names])}')
        try:
            found = plugins[name].load()
        except Exception as error:  # Another package's code.
            raise problem(f'the package behind "{name}" does not load ({error}); reinstall it') from error
        if not (isinstance(found, type) and issubclass(found, base)):
            raise problem(f'"{name}" is not a {base.__name__.lower()}; {suggestion("", kinds)}')
        return found

    def choose(given: Any, info: ValidationInfo) -> Any:
        if isinstance(given, base):
            return given
        if not isinstance(given, dict):
            raise ValueError("must be a table, written as [name] with its keys below")
        if not isinstance(given.get(key), str):
            raise problem(f"missing; add it with one of {', '.join(kinds)}")
        name = given[key].strip().lower()
        if name in kinds:
            module, _, attribute = kinds[name].partition(":")
            table = getattr(importlib.import_module(f"...{module}", __package__), attribute)
        else:
            table = plugin(name := given[key])
        return table.model_validate(given | {key: name}, context=info.context)

    return choose


method_table = _chooser("kind", METHODS, MethodTable)
camera_table = _chooser("driver", CAMERAS, Camera)
meter_table = _chooser("driver", METERS, Driver)
valve_table = _chooser("driver", VALVES, Valve)
