"""One h from a fin's profile, and from a body's curve in time. The truth comes from SciPy's ODE solvers."""

import numpy as np
import pytest
from scipy import integrate, ndimage

from support.fins import AIR_K, annular_fin, cooled, film, slab
from support.stores import stored
from tubewatch.estimators.fin.shape import Radiation, Sheet
from tubewatch.station import analyze
from tubewatch.station.check.findings import check_rig
from tubewatch.station.reports.setups import read_setup
from tubewatch.station.rig import load_rig
from tubewatch.stream import InputError, Store

SIGMA = 5.670374419e-8
AIR = '[fluid]\nname = "air"\ntemperature_c = 20.0\n'
COPPER = "[wall]\nconductivity_w_mk = 400.0\ndensity_kg_m3 = 8900.0\nheat_capacity_j_kgk = 385.0\n"
BRASS = "[wall]\nconductivity_w_mk = 110.0\n"
PIN = 'shape = "pin"\ndiameter_mm = 10.0\nlength_mm = 200.0\n'
POSITIONS = [10.0, 40.0, 70.0, 110.0, 150.0, 195.0]
CUBE = "[body]\nvolume_mm3 = 8000.0\narea_mm2 = 2400.0\n"
CUBE_J_M2K = 8900 * 385 * 8 / 2400


def rod(h, area=np.pi * 25e-6, perimeter=np.pi * 0.01, length=0.2, base=60.0, emissivity=0.0):
    """The excess of a brass rod against mm, and the heat that enters its base."""

    def loss(excess):
        return h * excess + emissivity * SIGMA * ((293.15 + excess) ** 4 - 293.15**4)

    solution = integrate.solve_bvp(
        lambda x, y: [y[1], perimeter * loss(y[0]) / (110 * area)],
        lambda root, tip: [root[0] - base, 110 * tip[1] + loss(tip[0])],
        np.linspace(0, length, 30),
        np.zeros((2, 30)),
        tol=1e-6,
    )
    return lambda mm: solution.sol(np.asarray(mm) / 1000)[0], -110 * area * solution.sol(0)[1]


@pytest.fixture
def probed(tmp_path):
    def probed(kind, times, celsius, tables, positions=None):
        celsius = np.reshape(celsius, (len(times), -1))
        names = [f"t{i}_c" for i in range(celsius.shape[1])]
        np.savetxt(tmp_path / "log.csv", np.c_[times, celsius], "%.4f", ",", header=",".join(["time_s", *names]))
        camera = f'driver = "probes"\npath = "log.csv"\ncolumns = {names}\n'
        camera += f"positions_mm = {positions}\n" if positions else ""
        (tmp_path / "rig.toml").write_text(f'[method]\nkind = "{kind}"\n[camera]\n{camera}{AIR}{tables}')
        return analyze(tmp_path / "rig.toml")

    return probed


@pytest.mark.parametrize("base", [60.0, -15.0])
@pytest.mark.parametrize(
    ("keys", "area", "perimeter", "heat"),
    [
        (PIN, np.pi * 25e-6, np.pi * 0.01, "heat_w"),
        ('shape = "straight"\nthickness_mm = 4.0\nwidth_mm = 20.0\nlength_mm = 200.0\n', 8e-5, 0.048, "heat_w"),
        ('shape = "straight"\nthickness_mm = 4.0\nlength_mm = 200.0\n', 0.004, 2.0, "heat_w_m"),
    ],
)
def test_probes_along_a_fin_give_its_h_heat_and_efficiency(probed, keys, area, perimeter, heat, base):
    excess, watts = rod(25, area, perimeter, base=base)
    summary = probed("fin", [0], 20 + excess(POSITIONS), f"{BRASS}[fin]\n{keys}", POSITIONS).summary
    assert summary["mean_h_w_m2k"] == pytest.approx(25, rel=1e-3)
    assert summary[heat] == pytest.approx(watts, rel=1e-3)
    assert summary["efficiency"] == pytest.approx(watts / (25 * base * (perimeter * 0.2 + area)), rel=1e-3)
    assert summary["root_temperature_c"] == pytest.approx(20 + base, abs=0.01)


@pytest.mark.slow
def test_the_uncertainty_of_h_covers_the_probes_errors(probed):
    excess, random = rod(25)[0](POSITIONS), np.random.default_rng(1)
    found = [
        probed("fin", [0], 20 + excess + random.normal(0, 0.7, 6), f"{BRASS}[fin]\n{PIN}", POSITIONS).regions[0]
        for _ in range(40)
    ]
    assert 0.6 < np.std([(one.h_w_m2k - 25) / one.h_std_w_m2k for one in found]) < 1.25


def test_a_pins_radiation_is_subtracted(probed):
    excess, watts = rod(10, emissivity=0.9)
    keys = f"{BRASS}[fin]\n{PIN}emissivity = 0.9\nsurroundings_temperature_c = 20.0\n"
    summary = probed("fin", [0], 20 + excess(POSITIONS), keys, POSITIONS).summary
    assert summary["mean_h_w_m2k"] == pytest.approx(10, rel=0.002)
    assert summary["heat_w"] == pytest.approx(watts, rel=0.002)


def test_a_profile_that_is_no_steady_fins_gives_no_h(probed):
    excess, times = rod(25)[0](POSITIONS), np.arange(3) * 60.0
    for celsius, reason in (
        (20 + np.outer([1, 1, 1], excess[::-1]), "does not fall"),
        (20 + np.outer([0.6, 0.8, 1], excess), "not steady"),
        (20 + np.outer([1, 1, 1], excess[[0, 5, 1, 4, 2, 3]]), "misses the profile"),
        (20 + np.outer([1, 1, 1], excess / 100), "too little"),
    ):
        (region,) = probed("fin", times, celsius, f"{BRASS}[fin]\n{PIN}", POSITIONS).regions
        assert region.status == "no_data" and reason in region.reason


def test_a_probe_beyond_the_tip_is_refused(probed):
    with pytest.raises(InputError, match="250 lies beyond the fin"):
        probed("fin", [0], [60, 30], f"{BRASS}[fin]\n{PIN}", [0.0, 250.0])


def pictured(folder, kelvin, tables):
    np.save(folder / "a.npy", kelvin + np.random.default_rng(0).normal(0, 0.05, kelvin.shape))
    (folder / "rig.toml").write_text(f'[camera]\ndriver = "file"\npath = "a.npy"\nunit = "K"\n{tables}')
    return analyze(folder / "rig.toml").summary


def test_a_slanting_pin_in_a_picture_gives_one_h(tmp_path):
    rows, columns = np.indices((80, 100)) - np.reshape([70, 10], (2, 1, 1))
    along, across = 2 * (0.8 * columns - 0.6 * rows), 2 * (0.6 * columns + 0.8 * rows)
    kelvin = 293.15 + rod(25)[0](np.clip(along, 0, 200)) * ((abs(across) < 5) & (along < 200))
    keys = f'[method]\nkind = "fin"\n{AIR}{BRASS}[fin]\n{PIN}base_px = [70, 10]\ntip_px = [10, 90]\n'
    assert pictured(tmp_path, kelvin, keys)["mean_h_w_m2k"] == pytest.approx(25, rel=0.005)


def test_an_annular_fin_in_a_picture_gives_one_h(tmp_path):
    outline, kelvin, heat, efficiency = annular_fin(40, Sheet(2e-4, 110, 1e-3), 0.01, 0.04, AIR_K + 40)
    summary = pictured(
        tmp_path,
        kelvin + 3.15,
        f'pixel_size_mm = 1.0\n[method]\nkind = "fin"\nsingle_h = true\n{AIR}{BRASS}[fin]\nshape = "annular"\n'
        f"thickness_mm = 0.2\nouter_diameter_mm = 80.0\ntube_diameter_mm = 20.0\n"
        f"tube_centre_px = {[*outline.rim.centre]}",
    )
    found = [summary[key] for key in ("mean_h_w_m2k", "heat_w", "efficiency")]
    assert found == pytest.approx([40, heat, efficiency], rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("excess", [60.0, -15.0])
@pytest.mark.parametrize(("step_s", "noise_k", "digits"), [(3, 0.02, 1), (3, 0.25, 2), (60, 0.03, 1)])
def test_a_bodys_cooling_or_warming_gives_its_h(probed, excess, step_s, noise_k, digits):
    times = np.arange(0.0, 1500, step_s)
    celsius = 20 + excess * np.exp(-np.maximum(times - 120, 0) * 30 / CUBE_J_M2K)
    celsius += np.random.default_rng(2).normal(0, noise_k, times.size)
    result = probed("cooling", times, celsius.round(digits), COPPER + CUBE)
    (body,) = result.regions
    assert body.h_w_m2k == pytest.approx(30, abs=3 * body.h_std_w_m2k) and body.h_std_w_m2k < 1
    assert result.summary["warming"] == (excess < 0)


def test_natural_convection_gives_a_mean_h_without_the_radiation(probed):
    def warming(_, excess):
        return -(3.5 * excess**1.25 + 0.9 * SIGMA * ((293.15 + excess) ** 4 - 293.15**4)) / CUBE_J_M2K

    times = np.arange(0.0, 4000, 10)
    excess = integrate.solve_ivp(warming, (0, 4000), [70.0], t_eval=times, rtol=1e-8).y[0]
    keys = COPPER + CUBE + "[fin]\nemissivity = 0.9\nsurroundings_temperature_c = 20.0\n"
    result = probed("cooling", times, 20 + excess, keys)
    fitted = (times >= result.summary["fitted_from_s"]) & (times <= result.summary["fitted_to_s"])
    assert result.regions[0].h_w_m2k == pytest.approx(np.mean(3.5 * excess[fitted] ** 0.25), rel=0.03)
    assert "natural convection" in result.warnings[0]


@pytest.mark.slow
def test_a_smoothed_log_keeps_an_honest_uncertainty(probed):
    times, random, scores = np.arange(0.0, 900, 3), np.random.default_rng(3), []
    for _ in range(8):
        noise = ndimage.uniform_filter1d(random.normal(0, 0.6, times.size), 15)
        (body,) = probed("cooling", times, 20 + 40 * np.exp(-times * 30 / CUBE_J_M2K) + noise, COPPER + CUBE).regions
        scores.append((body.h_w_m2k - 30) / body.h_std_w_m2k)
    assert np.sqrt(np.mean(np.square(scores))) < 1.6


def test_a_body_far_from_one_temperature_gives_no_h(probed):
    times = np.arange(0.0, 900, 3)
    (body,) = probed("cooling", times, 20 + 40 * np.exp(-times / 400), COPPER.replace("400.0", "0.2") + CUBE).regions
    assert body.h_w_m2k is None and "Biot" in body.reason


def test_probes_without_positions_are_called_by_their_columns(probed, tmp_path):
    probed("cooling", [0, 1, 2], [[30, 31]] * 3, COPPER + CUBE)
    rig = load_rig(tmp_path / "rig.toml")
    assert [channel.name for channel in check_rig(rig, 1)[0].channels] == ["t0_c, °C", "t1_c, °C"]
    assert read_setup(Store(stored(tmp_path / "store", [], a=rig.text)), "a").tables["probes"] == ["t0_c", "t1_c"]


def test_a_chilled_fin_that_warms_gives_the_same_map():
    radiation = Radiation(0.9, AIR_K)
    cooling = cooled(film(slab(60, excess_k=-10.0), 12), radiation=radiation).cooling
    radiative = 0.9 * 4 * SIGMA * (AIR_K - 2.5) ** 3
    assert cooling.warming and cooling.mean_h.value == pytest.approx(60 - radiative, rel=0.004)
    assert np.nanmax(cooling.flux) < 0
