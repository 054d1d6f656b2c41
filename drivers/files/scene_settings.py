"""The object parameters that a FLIR camera stores with its frames, and warnings where they look wrong."""

from dataclasses import dataclass, fields, replace


@dataclass(frozen=True)
class SceneSettings:
    """Named as the rig's keys are. None is a setting that is not given.

    An `air_transmission` replaces the model of the air path, and is 0 where the model holds.
    """

    emissivity: float | None = None
    reflected_temperature_c: float | None = None
    window_transmission: float | None = None
    window_temperature_c: float | None = None
    air_temperature_c: float | None = None
    distance_m: float | None = None
    relative_humidity: float | None = None
    air_transmission: float | None = None

    def given(self) -> dict[str, float]:
        """The settings that have a value."""
        return {field.name: value for field in fields(self) if (value := getattr(self, field.name)) is not None}

    def overridden(self, by: "SceneSettings") -> "SceneSettings":
        """These settings, with the other's where it has any. A new distance or humidity calls for the model."""
        is_modelled = by.distance_m is not None or by.relative_humidity is not None
        return replace(self, **({"air_transmission": 0.0} if is_modelled else {}) | by.given())


# What each is called, and the range that is usual at a test bench.
_USUAL = {
    "emissivity": ("an emissivity of {:.3g}", 0.3, 1.001),
    "reflected_temperature_c": ("a reflected temperature of {:.4g} °C", -40, 100),
    "window_transmission": ("a window with a transmission of {:.3g}", 0.999, 1.001),
    "window_temperature_c": ("a window at {:.4g} °C", -40, 100),
    "air_temperature_c": ("air at {:.4g} °C", -40, 70),
    "distance_m": ("a distance of {:.4g} m", 0, 30),
    "relative_humidity": ("a relative humidity of {:.3g}", 0, 1),
    "air_transmission": ("an air transmission of {:.3g}", 0.8, 1.001),
}


def settings_notes(name: str, stored: SceneSettings | None, given: SceneSettings) -> list[tuple[bool, str]]:
    """What to say of a file's settings, each with whether it is a warning: doubts, and both values of any override."""
    if stored is None:
        return []
    own, overrides = stored.given(), given.given()
    odd = [key for key, value in own.items() if not _USUAL[key][1] <= value <= _USUAL[key][2]]
    if stored.overridden(given).window_transmission == 1:
        odd = [key for key in odd if key != "window_temperature_c"]
    if not (stored.air_transmission and stored.overridden(given).air_transmission):
        odd = [key for key in odd if key != "air_transmission"]
    notes = []
    if doubts := [key for key in odd if key not in overrides]:
        listed = " and ".join(_USUAL[key][0].format(own[key]) for key in doubts)
        cure = f"If that was not so, the temperatures are wrong. Correct or confirm {' and '.join(doubts)} in [camera]."
        notes.append((True, f"{name} stores {listed}. {cure}"))
    if changed := [key for key, value in overrides.items() if abs(value - own[key]) > 1e-3]:
        listed = ", ".join(f"{key} = {overrides[key]:g} (stored: {own[key]:.4g})" for key in changed)
        notes.append((any(key in odd for key in changed), f"{name} is read with {listed}."))
    return notes
