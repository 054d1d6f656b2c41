"""The rig's heaters and valves, and switching them off with no driver running."""

import contextlib
import importlib
import logging

from ...drivers.source import Driver
from ...stream.errors import InputError
from ..rig import Rig

_LIBRARIES = {"scpi": ("pyvisa", "pyvisa_py"), "modbus": ("pymodbus.client",)}

log = logging.getLogger(__name__)


def actuators(rig: Rig) -> dict[str, Driver]:
    """The drivers that work a heater or a valve, by name."""
    return {name: driver for name, driver in rig.drivers().items() if driver.actuates}


def load_libraries(driver: Driver) -> None:
    """Import what `switch_off` needs, which on a busy host takes longer than a heater may wait."""
    for module in _LIBRARIES.get(driver.driver, ()):
        with contextlib.suppress(ImportError):  # The driver's own process names the missing extra.
            importlib.import_module(module)


def switch_off(name: str, driver: Driver) -> bool:
    """Switch one off, log the outcome, and say whether the device confirmed it."""
    try:
        confirmed, why = driver.switch_off(), "the device does not confirm that it is off"
    except InputError as error:
        confirmed, why = False, str(error)
    if confirmed:
        log.info("[%s] is off, and reads back so", name)
    else:
        log.critical("[%s] MAY STILL BE ON: %s", name, why)
    return confirmed
