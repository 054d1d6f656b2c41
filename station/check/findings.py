"""The findings of `tubewatch check`: each source's rate, scale, noise and clock offset."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...drivers.instruments.meter import Meter
from ...drivers.passive import ExternalCamera
from ...drivers.simulator.camera import SimulatedCamera
from ...estimators.inputs import Array
from ...stream.calibration import ZERO_CELSIUS_K, Linear
from ...stream.errors import InputError
from ...stream.messages import UNUSABLE, Frame
from ..inspection.window import Window, channels_of
from ..radiometry.pictures import Radiometry
from ..rig import Rig
from ..rig.catalog import load_recipes
from ..rig.loading import named
from ..rig.unused import unused_in_recipe
from ..sources.streams import duration_s
from .listening import SourceSample, listen

PLAUSIBLE_C = (-60.0, 350.0)
"""A scale that is off by a factor of 2 or more puts a room outside these, or nearly so."""
LATE_S = 0.5
TOLERABLE_LOSS = 0.01


@dataclass(frozen=True)
class PictureFinding:
    """The last frame, after the rig's corrections. `noise_k` is that of the median pixel from frame to frame."""

    rows: int
    columns: int
    kelvin_per_count: float | None
    emissivity: float
    min_c: float | None
    mean_c: float | None
    max_c: float | None
    noise_k: float | None


@dataclass(frozen=True)
class ChannelFinding:
    """One channel's valid readings, in the unit that ends its name."""

    name: str
    min: float | None
    mean: float | None
    max: float | None
    noise: float | None


@dataclass(frozen=True)
class SourceFinding:
    """One source. With any of `problems`, a station could not measure.

    `clock_offset_s` is a live source's time less the host's on arrival, or a log's start less the first frame's time.
    """

    name: str
    driver: str
    received: int = 0
    lost: int = 0
    unusable: int = 0
    rate_hz: float | None = None
    clock_offset_s: float | None = None
    picture: PictureFinding | None = None
    channels: tuple[ChannelFinding, ...] = ()
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    problems: tuple[str, ...] = ()

    def plus(self, warnings: Sequence[str] = (), problems: Sequence[str] = ()) -> "SourceFinding":
        """A copy with these problems and warnings added."""
        return replace(self, warnings=(*self.warnings, *warnings), problems=(*self.problems, *problems))


def check_rig(rig: Rig, seconds: float) -> list[SourceFinding]:
    """Listen to each source, the camera first. Raises `InputError` where the rig can never work."""
    windows = [Window(each) for each in (rig, *load_recipes(rig).values())]
    try:
        heard = listen(rig, seconds)
        camera = heard.pop("camera")
        if camera.frames:
            for window in windows:
                window.measurer_for(camera.frames[-1].counts.shape)
        findings = [_camera(rig, camera), *(_meter(rig, name, said, camera) for name, said in heard.items())]
    except InputError as error:
        raise named(rig.path, error) from error
    return [*(_paced(rig, finding) for finding in findings), *_rigs(rig, windows)]


def _rigs(main: Rig, windows: Sequence[Window]) -> Iterator[SourceFinding]:
    """A finding for each rig file with which no part could pass, or that has settings with no effect."""
    for window in windows:
        problems = [f"no part can pass: {doubt}" for doubt in window.doubts]
        warnings = [*window.unused, *unused_in_recipe(main, window.rig)]
        if warnings or problems:
            yield SourceFinding(window.rig.path.name, "rig").plus(warnings, problems)


def noise(series: Array) -> Array:
    """The standard deviation of white noise along the first axis, from second differences, which leave out a trend."""
    return np.sqrt(np.mean(np.diff(series, 2, axis=0) ** 2, axis=0) / 6)


def _said(rig: Rig, name: str, heard: SourceSample) -> SourceFinding:
    def texts(*levels: str) -> list[str]:
        return list(dict.fromkeys(notice.text for notice in heard.notices if notice.level in levels))

    last = next((notice for notice in reversed(heard.notices) if notice.level in ("fault", "cleared")), None)
    standing = [last.text] if last and last.level == "fault" else []
    return SourceFinding(
        name,
        rig.drivers().get(name, rig.camera).driver,
        lost=heard.lost,
        clock_offset_s=max(heard.offsets_ns) / 1e9 if heard.offsets_ns and _keeps_time(rig) else None,
        notes=tuple(texts("info")),
    ).plus(texts("warning") + [f"for a while, {text}" for text in texts("fault") if text not in standing], standing)


def _keeps_time(rig: Rig) -> bool:
    return rig.camera.live and not isinstance(rig.camera, SimulatedCamera)


def _rate_hz(times_ns: Array, segments: Array) -> float | None:
    steps_ns = np.diff(times_ns)[np.diff(segments) == 0]
    return float(1e9 / steps_ns.mean()) if steps_ns.sum() > 0 else None


def _camera(rig: Rig, heard: SourceSample) -> SourceFinding:
    stamps = heard.stamps
    finding = replace(
        _said(rig, "camera", heard),
        received=len(stamps),
        unusable=sum(bool(stamp.flags & UNUSABLE) for stamp in stamps),
        rate_hz=_rate_hz(np.array([s.time_ns for s in stamps]), np.array([s.segment for s in stamps])),
    )
    if not heard.frames:
        unheard = "; start the program that publishes them" * isinstance(rig.camera, ExternalCamera)
        return finding if finding.problems else finding.plus(problems=[f"no usable frame came{unheard}"])
    last = heard.frames[-1]
    kelvin = _last_pictures(rig, heard.frames)
    valid_c = kelvin[-1][np.isfinite(kelvin[-1])] - ZERO_CELSIUS_K
    noises = noise(kelvin) if len(kelvin) > 2 else np.array([np.nan])
    picture = PictureFinding(
        last.counts.shape[0],
        last.counts.shape[1],
        last.calibration.kelvin_per_count if isinstance(last.calibration, Linear) else None,
        rig.camera.emissivity or getattr(last.calibration, "emissivity", 1.0),
        *_spread(valid_c),
        float(np.nanmedian(noises)) if np.isfinite(noises).any() else None,
    )
    finding = replace(finding, picture=picture)
    if rig.probe_positions_mm:
        return _probes(rig, finding, kelvin[:, 0] - ZERO_CELSIUS_K)
    if not valid_c.size:
        return finding.plus(problems=["no pixel has a temperature; check the camera's range and the scale"])
    return finding.plus([*_doubts(rig, picture), *_blind_regions(rig, kelvin[-1])])


def _probes(rig: Rig, finding: SourceFinding, celsius: Array) -> SourceFinding:
    """A finding for each probe, as for a meter's channels, in °C."""
    names = [f"{label}, °C" for label in rig.probe_labels]
    channels = tuple(map(_channel, names, celsius.T))
    found = zip(getattr(rig.camera, "columns", ()), channels, strict=True)
    dead = [f"{column} gave no valid reading" for column, channel in found if channel.mean is None]
    finding = replace(finding, picture=None, channels=channels)
    needed = 2 if rig.method.kind == "flush" else 1
    return finding.plus(problems=dead) if len(channels) - len(dead) < needed else finding.plus(dead)


def _last_pictures(rig: Rig, frames: Sequence[Frame]) -> Array:
    last, radiometry = frames[-1], Radiometry(rig.camera, sharpen=False)
    alike = itertools.takewhile(
        lambda frame: (frame.stamp.segment, frame.counts.shape) == (last.stamp.segment, last.counts.shape),
        reversed(frames),
    )
    return np.array([radiometry.picture(frame, 0.0).kelvin() for frame in alike][::-1])


def _doubts(rig: Rig, picture: PictureFinding) -> Iterator[str]:
    if picture.mean_c is not None and not PLAUSIBLE_C[0] < picture.mean_c < PLAUSIBLE_C[1]:
        yield f"the picture's mean is {picture.mean_c:.0f} °C; unless that is so, the scale is wrong"
    stated_k = rig.camera.noise_k
    if stated_k and picture.noise_k and not 0.5 < picture.noise_k / stated_k < 2:
        yield f"the rig has noise_k = {stated_k:g}, but the frames show {picture.noise_k:.2g} K"


def _blind_regions(rig: Rig, kelvin: Array) -> Iterator[str]:
    for region in rig.regions if not rig.views else ():
        pixels = kelvin[slice(*region.rows), slice(*region.columns)]
        if not pixels.size:  # A core's nominal corners may lie a little outside.
            yield f"{region.name} lies outside the picture"
        elif (blind := np.isnan(pixels).mean()) > 0.1:
            yield f"{blind:.0%} of the pixels of {region.name} are saturated or have no value"


def _spread(values: Array) -> tuple[float, float, float] | tuple[None, None, None]:
    return (float(values.min()), float(values.mean()), float(values.max())) if values.size else (None, None, None)


def _meter(rig: Rig, name: str, heard: SourceSample, camera: SourceSample) -> SourceFinding:
    finding = _said(rig, name, heard)
    if not heard.samples:
        return finding if finding.problems else finding.plus(problems=["no reading came"])
    batches = [batch for batch in heard.samples if batch.channels == heard.samples[-1].channels]
    times_ns = np.concatenate([batch.times_ns for batch in batches])
    whole = replace(batches[-1], times_ns=times_ns, values=np.concatenate([batch.values for batch in batches]))
    channels = tuple(_channel(*named_values) for named_values in channels_of(whole).items())
    finding = replace(
        finding,
        received=len(times_ns),
        unusable=int(np.isnan(whole.values).any(axis=1).sum()),
        rate_hz=_rate_hz(times_ns, np.concatenate([[batch.stamp.segment] * len(batch.times_ns) for batch in batches])),
        channels=channels,
    )
    empty = [channel.name for channel in channels if channel.mean is None and channel.name in whole.channels]
    if empty and not finding.problems:
        finding = finding.plus(problems=[f"{' and '.join(empty)} gave no valid reading"])
    if name == "electrical" and "power_w" not in channels_of(whole):
        finding = finding.plus(["it gives no heating power, which takes voltage_v and current_a, or power_w"])
    table = rig.drivers().get(name)
    if isinstance(table, Meter) and finding.rate_hz and finding.rate_hz < 0.8 * table.rate_hz:
        finding = finding.plus([f"it is too slow for rate_hz = {table.rate_hz:g}"])
    return finding if rig.camera.live or not camera.stamps else _beside_frames(rig, finding, times_ns, camera)


def _channel(name: str, values: Array) -> ChannelFinding:
    valid = values[np.isfinite(values)]
    return ChannelFinding(name, *_spread(valid), float(noise(valid)) if len(valid) > 2 else None)


def _beside_frames(rig: Rig, finding: SourceFinding, times_ns: Array, camera: SourceSample) -> SourceFinding:
    start_s, end_s = (float(time_ns - camera.stamps[0].time_ns) / 1e9 for time_ns in times_ns[[0, -1]])
    frames_s = duration_s(rig)
    finding = replace(finding, clock_offset_s=start_s)
    if not frames_s or len(times_ns) < 2:
        return finding
    covered = (min(end_s, frames_s) - max(start_s, 0)) / frames_s
    text = f"it runs from {start_s:.6g} to {end_s:.6g} s, and the frames from 0 to {frames_s:.6g} s"
    if covered <= 0:
        return finding.plus(problems=[f"{text}; put both on one clock"])
    return finding.plus([text]) if covered < 0.9 else finding


def _paced(rig: Rig, finding: SourceFinding) -> SourceFinding:
    warnings, problems = [], []
    missed, sent = finding.lost + finding.unusable, finding.lost + finding.received
    if missed > TOLERABLE_LOSS * sent:
        warnings.append(f"{missed / sent:.0%} of its data was lost or unusable")
    if _keeps_time(rig) and abs(finding.clock_offset_s or 0) > LATE_S:
        effect = "" if rig.method.kind == "flush" else ", which shifts the phase between power and temperature"
        warnings.append(f"its times are far from this host's{effect}")
    frequency_hz = getattr(rig.method, "frequency_hz", None)
    if frequency_hz and finding.name in ("camera", "electrical") and (finding.rate_hz or math.inf) <= 2 * frequency_hz:
        problems.append(f"it is too slow to follow heating at {frequency_hz:g} Hz; raise its rate, or lower that")
    return finding.plus(warnings, problems)
