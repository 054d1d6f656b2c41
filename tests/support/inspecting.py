"""A simulated bank, measured by the station's own window and set beside the simulator's truth."""

from dataclasses import dataclass

import numpy as np

from support.banks import bank
from tubewatch.station.window import Outcome, Window
from tubewatch.stream.messages import Frame


@dataclass(frozen=True)
class Inspection:
    """An outcome, and the tubes as they truly were."""

    outcome: Outcome
    truth: tuple

    @property
    def result(self):
        return self.outcome.result

    @property
    def statuses(self):
        """The tubes that are not `ok`."""
        return {region.name: region.status for region in self.result.regions if region.status != "ok"}

    def errors(self, quantity):
        """Each tube's relative error in "h" or "flow", and its relative uncertainty. NaN where there is no value."""
        unit = {"h": "w_m2k", "flow": "kg_s"}[quantity]
        found = [(getattr(r, f"{quantity}_{unit}"), getattr(r, f"{quantity}_std_{unit}")) for r in self.result.regions]
        values, stds = np.array(found, float).T
        true = np.array([getattr(tube, quantity) or np.nan for tube in self.truth])
        return values / true - 1, stds / true

    def warns(self, words):
        return any(words in warning for warning in self.result.warnings)


def messages_of(rig, seconds):
    """What a simulator rig's camera and meter send, and the truth at the end."""
    scene = rig.method.scene(rig)
    return list(rig.camera.record(scene, seconds)), scene.truth()


def outcome_of(rig, messages):
    window = Window(rig)
    for message in messages:
        (window.add_frame if isinstance(message, Frame) else window.add_samples)(message)
    return window.measure(deciding=True)


def inspect(seconds, told=None, **tables):
    """Simulate `bank(**tables)`. `told` replaces tables of the rig that the estimator reads."""
    messages, truth = messages_of(bank(**tables), seconds)
    return Inspection(outcome_of(bank(**tables | (told or {})), messages), truth)
