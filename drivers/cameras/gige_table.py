"""The rig keys of a GigE Vision camera."""

import contextlib
from ipaddress import IPv4Address
from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from ..settings import NotNegative, Positive
from ..source import Camera
from .connection import Connection, Setting
from .profiles import FLIR, CameraProfile, recognise

_CUSTOM_KEYS = ("offset_k", "bits", "scale_feature", "scales", "shutter_hold", "shutter_command")


class GigeTable(Camera):
    """`[camera]` with `driver = "gige"`: address, camera profile, time stamps and shutter."""

    address: str
    """The camera's IPv4 address."""
    backend: Literal["viva", "aravis"] = "viva"
    """`"viva"` needs only pip, and finds the camera by broadcast. `"aravis"` addresses it directly, and on Debian needs
    `gir1.2-aravis-0.8`."""
    profile: Literal["auto", "flir-a", "flir-ax5", "custom"] = "auto"
    """`"auto"` tells the two FLIR families apart."""
    features: dict[str, Setting] = Field(default_factory=dict)
    """GenICam features to set, in order. Each is read back."""
    packet_size: Annotated[int, Field(ge=576, le=16384, strict=True)] | None = None
    """In bytes. It must fit the network's MTU."""
    timeout_s: Annotated[float, Field(ge=0.2, strict=True)] = 3.0
    """With no frame for this long, the camera is opened again."""
    timestamps: Literal["camera", "host"] = "camera"
    """`"host"` times frames by their arrival."""
    tick_rate_hz: Annotated[float, Field(ge=1, strict=True)] | None = None
    """The true rate of a clock that declares a wrong one."""
    latency_ms: Annotated[NotNegative, Field(le=1000)] = 0.0
    """The known delay from exposure to arrival."""
    telemetry_rows: Annotated[int, Field(ge=0, strict=True)] = 0
    """How many rows hold the camera's own data, and no picture."""
    telemetry_at: Literal["top", "bottom"] = "bottom"
    """Where those rows lie."""
    shutter: Literal["between-parts", "camera"] = "between-parts"
    """Whether the station or the camera times the shutter corrections."""
    shutter_s: Positive = 1.5
    """How long frames are left out for a correction. From 2 s, the station reports a silent camera each time."""
    shutter_interval_s: Positive = 900.0
    """The longest time between two corrections, except during a part."""

    offset_k: Annotated[float, Field(strict=True)] = 0.0
    """A custom profile's temperature at count 0."""
    bits: Annotated[int, Field(ge=8, le=16, strict=True)] = 16
    """How many low bits hold a custom profile's value."""
    scale_feature: str | None = None
    """The feature that selects a custom profile's scale."""
    scales: dict[str, Positive] = Field(default_factory=dict)
    """Kelvin per count for each value of `scale_feature`, as `{ Fine = 0.01 }`."""
    shutter_hold: dict[str, Setting] = Field(default_factory=dict)
    """The features that stop a custom profile's automatic corrections."""
    shutter_command: str | None = None
    """The command that runs a correction."""

    @field_validator("address")
    @classmethod
    def _is_one_camera(cls, text: str) -> str:
        with contextlib.suppress(ValueError):
            address = IPv4Address(text.strip())
            if not (address.is_multicast or address.is_unspecified or address.is_reserved):
                return str(address)
        raise ValueError('must be the camera\'s IPv4 address, such as "169.254.0.2"')

    @model_validator(mode="after")
    def _fits_its_profile(self) -> Self:
        if self.profile != "custom":
            if foreign := [key for key in _CUSTOM_KEYS if key in self.model_fields_set]:
                raise ValueError(f'{", ".join(foreign)} can only be given with profile = "custom"')
            if fixed := [profile.scale_feature for profile in FLIR.values() if profile.scale_feature in self.features]:
                raise ValueError(f"the profile sets {fixed[0]}; choose the scale with kelvin_per_count instead")
        elif (self.scale_feature is None) != (not self.scales):
            raise ValueError("scale_feature and scales go together")
        elif self.kelvin_per_count is None and not self.scales and self.calibration is None:
            raise ValueError("a custom profile needs either a scale (kelvin_per_count or scales) or a calibration")
        elif self.shutter_hold and self.shutter_command is None:
            raise ValueError("shutter_hold needs shutter_command, or the camera would never be corrected")
        if self.shutter_interval_s < 2 * self.shutter_s:
            raise ValueError("shutter_interval_s must be at least twice shutter_s, or nothing would be measured")
        return self

    def profile_for(self, camera: Connection) -> CameraProfile:
        """The profile that the rig names or describes, or else the one that fits the camera."""
        if self.profile != "custom":
            return recognise(camera) if self.profile == "auto" else FLIR[self.profile]
        return CameraProfile(
            name="custom",
            settings={"PixelFormat": self.features.get("PixelFormat", "Mono16")},
            scale_feature=self.scale_feature,
            scales=self.scales,
            bits=self.bits,
            shutter_hold={feature: (value,) for feature, value in self.shutter_hold.items()},
            shutter_command=self.shutter_command,
        )
