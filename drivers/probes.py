"""Readings of temperature probes as frames of one row, with a pixel for each probe."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..stream.calibration import ZERO_CELSIUS_K, Array, Linear
from ..stream.errors import InputError
from ..stream.messages import Frame, Message, Samples, Stamp
from .files.units import Unit, name_and_unit, unit_named
from .settings import suggestion

HOTTEST_C = 3000.0
"""Loggers write an open or overloaded input as a number beyond any probe, such as 9999, 3276.7 or -999."""


@dataclass(frozen=True)
class Probe:
    """A channel that holds a temperature, and the unit that turns its readings into °C."""

    channel: str
    unit: Unit


def temperature_unit(header: str, stated: str | None) -> Unit:
    """The unit that a header or a channel's name ends in, or else the one that the rig states.

    >>> temperature_unit("Inlet (K)", None).offset
    -273.15
    """
    text = name_and_unit(header)[1]
    own, given = unit_named(text), unit_named(stated or "")
    if own and own.suffix == "c":
        if given and given != own:
            raise InputError(f'{header!r} has its own unit, and it is not unit = "{stated}". Correct or remove one.')
        return own
    is_label = len(text) == 1 and not header.rstrip().endswith((")", "]", "}"))  # "Sensor A" is not in amperes.
    if own and not is_label:
        raise InputError(f"{header!r} is not a temperature in °C, K or °F. Choose another, or correct its unit.")
    if given is None:
        raise InputError(
            f'{header!r} states no unit of temperature. End its name in _c, _k or _f, or give unit = "C", "K" or "F" '
            "in [camera]."
        )
    return given


def require_channels(wanted: Iterable[str], channels: Sequence[str]) -> None:
    """Raise `InputError` unless the sensor has all these channels."""
    for name in wanted:
        if name not in channels:
            raise InputError(f"[camera.sensor] has no channel {name!r} for columns; {suggestion(name, channels)}")


def probe_frames(messages: Iterable[Message], probes: Sequence[Probe]) -> Iterator[Message]:
    """A sensor's messages, with a frame in kelvin for each row of readings. Its losses and restarts carry over."""
    last: Stamp | None = None
    sequence, latest_ns = 0, None
    for message in messages:
        stamp = message.stamp
        if last and last.segment == stamp.segment:
            sequence += max(stamp.sequence - last.sequence - 1, 0)
        else:
            latest_ns = None
        last = stamp
        if not isinstance(message, Samples):
            yield replace(message, stamp=replace(stamp, sequence=sequence))
            sequence += 1
            continue
        for time_ns, row in zip(message.times_ns.tolist(), _kelvin(message, probes), strict=True):
            if time_ns != latest_ns:  # Two frames cannot share a time.
                yield Frame(replace(stamp, sequence=sequence, time_ns=time_ns), np.array([row]), Linear())
                sequence, latest_ns = sequence + 1, time_ns


def _kelvin(samples: Samples, probes: Sequence[Probe]) -> Array:
    """Rows by probes, NaN where a reading is missing or out of range."""
    require_channels((probe.channel for probe in probes), samples.channels)
    readings = samples.values[:, [samples.channels.index(probe.channel) for probe in probes]].astype(np.float64)
    celsius = readings * [probe.unit.scale for probe in probes] + [probe.unit.offset for probe in probes]
    return np.where((celsius > -ZERO_CELSIUS_K) & (celsius < HOTTEST_C), celsius + ZERO_CELSIUS_K, np.nan)
