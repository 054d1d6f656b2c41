"""How each family of cameras is put into a temperature-linear mode, and how its scale is read back."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

from ...stream.calibration import Calibration, Linear, Uncalibrated
from .connection import Connection, Refused, Setting
from .features import apply, plain, read


@dataclass(frozen=True)
class CameraProfile:
    """A family of cameras.

    `scales` gives the kelvin per count for each value of `scale_feature`, the default first. `shutter_hold` gives, for
    each feature that stops automatic shutter corrections, the values that may do so; firmware offers one of them.
    """

    name: str
    settings: Mapping[str, Setting] = field(default_factory=dict)
    scale_feature: str | None = None
    scales: Mapping[str, float] = field(default_factory=dict)
    bits: int = 16
    shutter_hold: Mapping[str, tuple[Setting, ...]] = field(default_factory=dict)
    shutter_command: str | None = None
    where_offered: Mapping[str, Setting] = field(default_factory=dict)
    """Settings that only some cameras of the family have."""

    def configure(self, camera: Connection, kelvin_per_count: float | None) -> None:
        """Put the camera into its linear mode, at the scale asked for or else the first."""
        for feature, value in self.where_offered.items():
            if camera.has(feature) and plain(value) in map(plain, camera.entries(feature)):
                apply(camera, feature, value)
        for feature, value in self.settings.items():
            apply(camera, feature, value)
        if self.scale_feature is not None:
            apply(camera, self.scale_feature, self.scale_entry(kelvin_per_count))

    def scale_entry(self, kelvin_per_count: float | None) -> str:
        """The value of `scale_feature` that gives this scale."""
        for entry, scale in self.scales.items():
            if kelvin_per_count is None or math.isclose(scale, kelvin_per_count):
                return entry
        offered = " or ".join(f"{scale:g}" for scale in self.scales.values())
        raise Refused(f"the {self.name} profile has kelvin_per_count = {offered}, and not {kelvin_per_count:g}")

    def calibration(self, camera: Connection, kelvin_per_count: float | None, offset_k: float) -> Calibration:
        """What the camera's counts mean now, as it says itself. With no scale from either side they are raw."""
        for feature, value in self.settings.items():
            if plain(found := read(camera, feature)) != plain(value):
                raise Refused(f"{feature} is {found}, and must be {value}")
        if self.scale_feature is not None:
            mode = read(camera, self.scale_feature)
            kelvin_per_count = {plain(entry): scale for entry, scale in self.scales.items()}.get(plain(mode))
            if kelvin_per_count is None:
                raise Refused(f"{self.scale_feature} is {mode}, whose scale is unknown; use {' or '.join(self.scales)}")
        if kelvin_per_count is None:
            return Uncalibrated()
        # FLIR's linear modes have these two applied already. Recording them keeps them from being applied twice.
        emissivity, reflected_k = (_number(camera, name) for name in ("ObjectEmissivity", "ReflectedTemperature"))
        if emissivity is not None and not 0 < emissivity <= 1:
            raise Refused(f"ObjectEmissivity is {emissivity:g}, and must be above 0 and at most 1")
        return Linear(kelvin_per_count, offset_k, 2**self.bits - 1, emissivity or 1.0, reflected_k)


def _number(camera: Connection, feature: str) -> float | None:
    return float(camera.read(feature)) if camera.has(feature) else None


_NUC_HOLD = {"NUCMode": ("Off", "Manual")}

FLIR = {
    "flir-a": CameraProfile(
        "flir-a",
        {"PixelFormat": "Mono16"},
        "IRFormat",
        {"TemperatureLinear10mK": 0.01, "TemperatureLinear100mK": 0.1},
        shutter_hold=_NUC_HOLD,
        shutter_command="NUCAction",
        where_offered={"ImageMode": "Thermal"},  # An A50 or A70 may have been left on its visual camera.
    ),
    "flir-ax5": CameraProfile(
        "flir-ax5",
        {"PixelFormat": "Mono14", "CMOSBitDepth": "bit14bit", "TemperatureLinearMode": "On"},
        "TemperatureLinearResolution",
        {"High": 0.04, "Low": 0.4},
        bits=14,  # the two above may be set
        shutter_hold=_NUC_HOLD,
        shutter_command="NUCAction",
    ),
}


def recognise(camera: Connection) -> CameraProfile:
    """The FLIR profile whose features the camera has."""
    for profile in FLIR.values():
        if profile.scale_feature is not None and camera.has(profile.scale_feature):
            return profile
    raise Refused(
        'it has no temperature-linear mode known here. Set profile = "custom", with features and kelvin_per_count'
    )
