"""`measure`: a rig from a file or a dictionary, on its own recording, another file or arrays."""

import heapq
import math
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from ....drivers.settings import CameraKeys
from ....stream.calibration import Array
from ....stream.errors import InputError
from ....stream.results import Plot, Result
from ...rig import Rig
from ...rig.loading import overridden, parse_rig, read_rig_text
from ...rig.overrides import with_overrides
from ...sources.streams import StandaloneLink, merge_key, messages_of
from ..analysis import last_outcome
from . import conversion
from .arrays import frame_messages, sample_messages
from .frames import Frames

if TYPE_CHECKING:
    import pandas
    import xarray

_IN_MEMORY = "(arrays)"
_HEATING = {"power_w", "voltage_v", "current_a"}
_RIVALS = (("unit", "kelvin_per_count", "counts_table", "calibration"), ("times", "frame_rate_hz"))


@dataclass(repr=False, eq=False)
class Analysis:
    """A result with its maps and its curves, measured and fitted. Jupyter shows it as a table and plots."""

    result: Result
    maps: Mapping[str, Array]
    plots: tuple[Plot, ...]
    _rig: Rig = field(init=False)

    def to_dataframe(self) -> "pandas.DataFrame":
        """A row for each region."""
        return conversion.to_dataframe(self.result)

    def curves(self) -> "pandas.DataFrame":
        """A row for each point of the `plots`, with its `plot`, `region` and `series`."""
        return conversion.curves_to_dataframe(self.plots)

    def to_xarray(self) -> "xarray.Dataset":
        """The maps, with coordinates and units."""
        return conversion.maps_to_xarray(self.maps, self._rig)

    def __repr__(self) -> str:
        result = self.result
        head = (
            f"<Analysis {result.method}: verdict {result.verdict}, {len(result.regions)} regions, maps {[*self.maps]}>"
        )
        return "\nWarning: ".join([head, *result.warnings])

    def _repr_html_(self) -> str:
        from .display import analysis_html

        return analysis_html(self.result, self.maps, self.plots)


def measure(
    rig: str | Path | Mapping[str, Any],
    frames: Frames | str | Path | ArrayLike | None = None,
    *,
    times_s: ArrayLike | None = None,
    samples: Mapping[str, Any] | None = None,
    overrides: Mapping[str, Any] | None = None,
    until_s: float | None = None,
) -> Analysis:
    """The last window's result, as `tubewatch analyze` gives it, with its maps and curves. Raises `InputError`.

    `rig` is a rig file, or its tables as a dictionary. `overrides` sets keys, such as `{"fin.length_mm": 280}`.
    `frames` replaces the rig's recording: a file, `Frames`, or an array in kelvin with its `times_s`.
    `samples` replaces its logs: `time_s` with channels such as `power_w`, in a dictionary or a DataFrame.
    """
    if until_s is not None and not 0 < until_s < math.inf:
        raise InputError("until_s must be a number of seconds above 0")
    path = Path("rig") if isinstance(rig, Mapping) else Path(rig)
    text = with_overrides("", rig) if isinstance(rig, Mapping) else read_rig_text(path)
    text = overridden(text, path, overrides or {})
    arrays = None if frames is None or isinstance(frames, Frames | str | Path) else frames
    if times_s is not None and arrays is None:
        raise InputError("times_s goes with an array of frames; a file's come from camera.times or frame_rate_hz")
    keys = {} if frames is None else _camera_keys(text, frames)
    channels = set() if samples is None else set(samples) - {"time_s"}
    stand_in = {"driver": "file", "path": _IN_MEMORY}
    keys |= {"electrical": stand_in} if channels & _HEATING else {}
    keys |= {"sensors": [stand_in]} if channels - _HEATING else {}
    loaded = parse_rig(overridden(text, path, keys), path)

    given = [] if arrays is None else [frame_messages(arrays, times_s, loaded)]
    given += [] if samples is None else [sample_messages(samples, "electrical")]
    own = [
        messages_of(loaded, name, StandaloneLink())
        for name, driver in loaded.drivers().items()
        if not (arrays is not None if name == "camera" else getattr(driver, "path", None) == path.parent / _IN_MEMORY)
    ]
    outcome = last_outcome(loaded, until_s, messages=heapq.merge(*given, *own, key=merge_key))
    analysis = Analysis(outcome.result, outcome.maps(), outcome.measurement.plots())
    analysis._rig = loaded
    return analysis


def _camera_keys(text: str, frames: object) -> dict[str, Any]:
    """The overrides that put these frames in the place of the rig's camera."""
    camera = tomllib.loads(text).get("camera", {})
    driver = camera.get("driver", "probes" if "columns" in camera else "file")
    keys: dict[str, Any] = {"driver": "probes" if driver == "probes" else "file"}
    if driver == "probes":
        keys |= {"sensor": None, "path": _IN_MEMORY}
    elif driver != "file":
        keys = dict.fromkeys(camera.keys() - CameraKeys.model_fields.keys()) | keys
    if isinstance(frames, Frames):
        own = frames.camera_keys()
        keys |= {key: None for rivals in _RIVALS if own.keys() & set(rivals) for key in rivals} | own
    elif isinstance(frames, str | Path):
        keys["path"] = Path(frames).absolute()
    return {f"camera.{key}": value for key, value in keys.items()}
