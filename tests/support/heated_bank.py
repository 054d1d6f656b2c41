"""A simulated bank on the wires of a fake supply: it warms with the power that the supply really gives."""

import dataclasses
import time

import numpy as np

from tubewatch.drivers.simulator.bank_scene import BankScene
from tubewatch.drivers.simulator.history import Drive
from tubewatch.station.methods.bank.scene import bank_rig

from .banks import bank


class _Wires:
    def __init__(self, supply):
        self._supply, self.origin_s = supply, time.time()

    def mean_power(self, from_s, to_s):
        changes_s, watts = np.array(self._supply.powers[-2000:]).T
        times_s = self.origin_s + np.linspace(from_s, to_s, 21)[1::2]
        return watts[np.searchsorted(changes_s, times_s) - 1].mean()


class HeatedBank:
    """Call it with a Unix time for its picture in kelvin."""

    def __init__(self, supply):
        self._supply = supply
        self.load()

    def load(self, **simulator):
        """Put a cool part in, given by keys of `[simulator]`."""
        wires = _Wires(self._supply)
        rig = bank_rig(bank(camera={"shape": [60, 32]}, simulator={"step_s": 0.005} | simulator))
        self._part = BankScene(dataclasses.replace(rig, drive=Drive(wires)), 0.0), wires.origin_s

    def __call__(self, time_s):
        scene, origin_s = self._part
        scene.advance(max(time_s - origin_s, 0.0))
        return scene.picture()
