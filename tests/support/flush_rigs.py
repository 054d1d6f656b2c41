"""Rigs of the flush method as text, and a measurer that stands in for its estimator."""

from pathlib import Path

import tomlkit

from tubewatch.estimators.value import Value
from tubewatch.station.measurement import Measurement, Reading
from tubewatch.station.methods.method import Measurer
from tubewatch.station.rig import parse_rig

CORE = {"tubes": 3, "pitch_mm": 20.0, "length_mm": 100.0, "corners_px": [[10, 5], [10, 45], [26, 5], [26, 45]]}
PROBES = {"driver": "probes", "path": "probes.csv", "columns": ["in_c", "out_c"], "positions_mm": [0, 2000]}
_TABLES = {
    "camera": {"driver": "external"},
    "method": {"kind": "flush"},
    "tube": {"shape": "round", "inner_diameter_mm": 6.0, "outer_diameter_mm": 8.0},
    "wall": {"conductivity_w_mk": 200.0, "density_kg_m3": 2700.0, "heat_capacity_j_kgk": 900.0},
    "fluid": {"name": "water", "temperature_c": 20.0},
}


def flush_text(**tables):
    """Keys are merged into the tables of a rig that does not yet say where its tubes are."""
    merged = {name: _TABLES[name] | keys if name in _TABLES else keys for name, keys in tables.items()}
    return tomlkit.dumps(_TABLES | merged)


def flush_rig(folder=Path(), **tables):
    return parse_rig(flush_text(**tables), folder / "rig.toml")


class KeptPictures:
    """An estimator whose result is the pictures that it was given."""

    def __init__(self):
        self.pictures = []

    def add_frame(self, picture):
        self.pictures.append(picture)

    def add_samples(self, channel, times_s, values):
        pass

    def result(self):
        return self.pictures

    def reset(self):
        self.pictures = []


def script_measurer(monkeypatch):
    """Every tube has 10 g/s once some pixel has changed by 2 K for half a second. Gives the list of estimators made."""
    made = []

    def measurer(method, rig, shape):
        def describe(pictures):
            earlier = [picture for picture in pictures if picture.time_s <= pictures[-1].time_s - 0.5]
            stepped = earlier and (abs(earlier[-1].kelvin() - pictures[0].kelvin()) > 2).any()
            found = {"flow": Value(0.01, 1e-5)} if stepped else {"problem": "no step has been seen"}
            return Measurement(tuple(Reading(region.name, **found) for region in rig.regions), has_flow=True)

        made.append(KeptPictures())
        return Measurer(made[-1], describe)

    monkeypatch.setattr("tubewatch.station.methods.flush.method.FlushMethod.measurer", measurer)
    return made
