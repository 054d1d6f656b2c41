"""Fluid properties, against steam and refrigerant tables, and the cache that keeps them."""

import os
import subprocess
import sys
from dataclasses import astuple

import pytest

from tubewatch.station.rig.fluids import fluid_of
from tubewatch.station.rig.number_cache import MOST_ENTRIES, remembered
from tubewatch.station.rig.specimen import FluidTable
from tubewatch.stream.errors import InputError

OIL = {"density_kg_m3": 870.0, "heat_capacity_j_kgk": 1900.0, "conductivity_w_mk": 0.14, "viscosity_pa_s": 0.03}


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("TUBEWATCH_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"name": " WATER ", "temperature_c": 20.0}, (998.2, 4184, 0.598, 1.002e-3)),
        ({"name": "water", "boiling": True, "pressure_kpa": 101.325}, (958.4, 4216, 0.679, 2.82e-4)),
        ({"name": "r-134a", "boiling": True, "temperature_c": 20.0}, (1225.3, 1405, 0.0833, 2.07e-4)),
        ({"name": "air", "temperature_c": 20.0}, (1.204, 1006, 0.0259, 1.82e-5)),
        ({"name": "water", "temperature_c": 20.0, "viscosity_pa_s": 0.5}, (998.2, 4184, 0.598, 0.5)),
        ({"name": "our oil"} | OIL, tuple(OIL.values())),
    ],
)
@pytest.mark.slow
def test_properties_match_the_tables(keys, expected):
    assert astuple(fluid_of(FluidTable(**keys))) == pytest.approx(expected, rel=0.005)


def test_glycol_needs_and_uses_its_strength():
    assert fluid_of(FluidTable(name="incomp::meg-30%", temperature_c=20.0)).density == pytest.approx(1038, rel=0.005)
    with pytest.raises(InputError, match="strength"):
        fluid_of(FluidTable(name="INCOMP::MEG", temperature_c=20.0))


def test_an_unknown_fluid_has_no_properties():
    assert fluid_of(FluidTable(name="Unknown")) is None


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"name": "watr", "temperature_c": 20.0}, 'Did you mean "Water"'),
        ({"name": "REFPROP::Water", "temperature_c": 20.0}, "not a CoolProp fluid"),
        ({"name": "water"}, "needs temperature_c"),
        ({"name": "water", "temperature_c": -20.0}, "temperature_c = -20"),
        ({"name": "water", "temperature_c": 293.0}, "is a vapour"),
        ({"name": "R134a", "temperature_c": 20.0}, "set boiling = true"),
        ({"name": "CO2", "temperature_c": 50.0, "boiling": True}, "boiling at temperature_c = 50"),
        ({"name": "INCOMP::MEG-30%", "temperature_c": 20.0, "boiling": True}, "cannot boil"),
        ({"name": "unknown", "density_kg_m3": 900.0}, "add heat_capacity_j_kgk"),
    ],
)
def test_a_bad_name_or_state_is_refused_with_its_cure(keys, words):
    with pytest.raises(InputError, match=words):
        fluid_of(FluidTable(**keys))


def test_a_second_process_does_without_coolprop():
    density = fluid_of(FluidTable(name="water", temperature_c=21.37)).density
    program = (
        "import sys; from tubewatch.station.rig.fluids import FluidTable, fluid_of;"
        "print(fluid_of(FluidTable(name='water', temperature_c=21.37)).density, 'CoolProp' in sys.modules)"
    )
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True, env=os.environ)
    assert done.stdout.split() == [repr(density), "False"]


@pytest.mark.parametrize("damage", [lambda b: b.replace(b"998", b"898"), lambda b: b[:20], lambda b: b"\xff\x00"])
def test_a_damaged_cache_is_ignored_and_mended(cache, damage):
    remembered("test", "key", lambda: (998.0,))
    (cache / "test.cache").write_bytes(damage((cache / "test.cache").read_bytes()))
    assert remembered("test", "key", lambda: (1.0,)) == (1.0,)
    assert remembered("test", "key", lambda: (2.0,)) == (1.0,)


def test_a_cache_that_cannot_be_written_costs_only_time(cache):
    cache.write_text("a file where the folder should be")
    assert [remembered("test", "key", lambda value=value: (value,)) for value in (1.0, 2.0)] == [(1.0,), (2.0,)]


def test_the_cache_forgets_its_oldest_entries():
    for number in range(MOST_ENTRIES + 1):
        remembered("test", str(number), lambda: (1.0,))
    assert [remembered("test", key, lambda: (2.0,)) for key in ("1", "0")] == [(1.0,), (2.0,)]


def test_carbon_dioxide_above_its_critical_temperature_needs_a_pressure_and_air_does_not():
    with pytest.raises(InputError, match="pressure_kpa"):
        fluid_of(FluidTable(name="R744", temperature_c=40.0))
    assert fluid_of(FluidTable(name="air", temperature_c=40.0)).density == pytest.approx(1.127, rel=0.01)
