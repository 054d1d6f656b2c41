"""The steady fin, against Bessel's solution and a finite-volume fin."""

from dataclasses import replace

import numpy as np
import pytest

from support.fins import AIR_K, annular_fin, errors, fed, film
from tubewatch.drivers.simulator.fin import FinScene, cross_flow_h
from tubewatch.drivers.simulator.plate import Plate
from tubewatch.estimators.fin.profiles import angular_profile, radial_profile
from tubewatch.estimators.fin.shape import Circle, Outline, Radiation, Rectangle, Sheet
from tubewatch.estimators.fin.steady import SteadyFin, SteadySettings
from tubewatch.estimators.inputs import Picture

ALUMINIUM = Sheet(0.5e-3, 200.0, 1e-3)
OUTLINE, KELVIN, HEAT, _ = annular_fin(40.0, ALUMINIUM, 12e-3, 42e-3, 340.0)


def steady(pictures, outline=OUTLINE, sheet=ALUMINIUM, **settings):
    return fed(SteadyFin(outline, sheet, SteadySettings(AIR_K, **settings)), pictures)


@pytest.mark.parametrize(
    ("sheet", "h", "radii", "root_k"),
    [
        (ALUMINIUM, 40.0, (12e-3, 42e-3), 340.0),
        (Sheet(0.3e-3, 390.0, 0.6e-3), 80.0, (8e-3, 28e-3), 330.0),
        (Sheet(1e-3, 16.0, 0.8e-3), 25.0, (15e-3, 38e-3), 360.0),
        (Sheet(2e-3, 50.0, 2e-3), 15.0, (30e-3, 95e-3), 265.0),
    ],
    ids=["aluminium", "copper", "stainless", "chilled steel"],
)
def test_h_heat_and_efficiency_are_those_of_bessels_solution(sheet, h, radii, root_k):
    outline, kelvin, heat, efficiency = annular_fin(h, sheet, *radii, root_k)
    found = steady(film(lambda _: kelvin, 3), outline, sheet)
    true = np.where(outline.depth() * sheet.pixel > 4e-3, h, np.nan)
    assert np.less(errors(found.h, true), (0.01, 0.05)).all()
    for value, expected in ((found.mean_h, h), (found.heat, heat), (found.efficiency, efficiency)):
        assert abs(value.value - expected) < 2 * value.std < 0.02 * abs(expected)
    assert found.root_k == pytest.approx(root_k, abs=0.1)
    assert found.warnings == ()


@pytest.mark.slow
@pytest.mark.parametrize(("rotation", "emissivity"), [(0.0, 0.0), (0.4, 0.9)])
def test_a_rectangular_fin_sheds_the_heat_that_enters_its_root(rotation, emissivity):
    shape, tube, centre = (90, 100), Circle((44.0, 46.5), 11.0), (45.0, 50.0)
    plate = Plate(shape, 1e-3, 0.5e-3, 120.0, 2.4e6, AIR_K, tube.centre, 11e-3, None, (76e-3, 56e-3), centre, rotation)
    scene = FinScene(replace(plate, emissivity=emissivity, surroundings_k=295.0), cross_flow_h(plate, 35.0), 50.0)
    outline = Outline(shape, Rectangle(centre, 76, 56, rotation), tube)
    radiation = Radiation(emissivity, 295.0) if emissivity else None
    found = steady(film(lambda _: scene.picture(), 3), outline, Sheet(0.5e-3, 120.0, 1e-3), radiation=radiation)
    assert np.less(errors(found.h, np.where(outline.depth() > 4, scene.truth(), np.nan)), (0.01, 0.05)).all()
    assert found.heat.value == pytest.approx(scene.root_heat(), rel=0.01)


def test_a_straight_fin_that_fills_the_picture_is_mapped_up_to_its_border():
    m, length = np.sqrt(2 * 60 / (200 * 0.5e-3)), 0.06
    kelvin = AIR_K + 50 * np.tile(np.cosh(m * (length - np.arange(0.5, 60) * 1e-3)), (50, 1)) / np.cosh(m * length)
    found = steady(film(lambda _: kelvin, 10), Outline(kelvin.shape), root_k=340.0)
    assert np.less(errors(found.h, np.full(kelvin.shape, 60.0)), (0.015, 0.1)).all()
    assert found.efficiency.value == pytest.approx(np.tanh(m * length) / (m * length), rel=0.01)


def test_the_rolling_window_equals_one_picture_of_the_windows_mean():
    pictures = film(lambda t: KELVIN + 5 * (t < 3), 7)
    estimator = SteadyFin(OUTLINE, ALUMINIUM, SteadySettings(AIR_K, window_s=2.0))
    for start in range(0, 70, 23):
        rolled = fed(estimator, pictures[start : start + 23])
    batch = steady([Picture(0.0, np.mean([picture.kelvin() for picture in pictures[50:]], axis=0))])
    np.testing.assert_allclose(rolled.h, batch.h, rtol=1e-3)
    assert rolled.heat.value == pytest.approx(batch.heat.value, rel=1e-4)
    assert "cannot show that the fin is steady" in batch.warnings[0]


def test_dead_stuck_and_flickering_pixels_are_bridged():
    pictures = film(lambda _: KELVIN, 3)
    for picture in pictures:
        picture.values[20, 40], picture.values[60:62, 30], picture.values[44, 70] = 0, 0, 36000
    pictures[7].values[30, 60] = 0
    found = steady(pictures)
    assert errors(found.h, np.where(OUTLINE.depth() > 4, 40.0, np.nan))[1] < 0.06
    assert found.heat.value == pytest.approx(HEAT, rel=0.01)


@pytest.mark.parametrize("turned", [False, True], ids=["columns", "rows"])
def test_a_detectors_stripes_are_not_taken_for_detail(turned):
    stripes = np.tile(np.random.default_rng(0).normal(0, 0.02, len(KELVIN)), (len(KELVIN), 1))
    found = steady(film(lambda _: KELVIN + (stripes.T if turned else stripes), 3))
    assert errors(found.h, np.where(OUTLINE.depth() > 4, 40.0, np.nan))[0] < 0.03
    assert abs(found.mean_h.value - 40) < 3 * found.mean_h.std


@pytest.mark.slow
def test_a_wake_at_the_root_survives_the_smoothing_that_a_thick_copper_fin_needs():
    tube = Circle((63.5, 63.5), 16.0)
    plate = Plate((128, 128), 0.75e-3, 1e-3, 390.0, 3.4e6, AIR_K, tube.centre, 12e-3, 45e-3)
    wake = np.exp(-((np.arccos(np.clip(plate.downstream() / plate.radius(), -1, 1)) / 0.7) ** 2))
    scene, outline = FinScene(plate, 40 * (1 - 0.5 * wake), 50.0), Outline((128, 128), Circle(tube.centre, 60), tube)
    found = steady(film(lambda _: scene.picture(), 3), outline, Sheet(1e-3, 390.0, 0.75e-3))
    assert np.less(errors(found.h, np.where(outline.depth() > 5.3, scene.truth(), np.nan)), (0.012, 0.1)).all()


@pytest.mark.parametrize(("down", "wider"), [(3, 0), (0, 3)])
def test_an_outline_in_the_wrong_place_is_reported(down, wider):
    rim = Circle((OUTLINE.rim.centre[0] + down, OUTLINE.rim.centre[1]), OUTLINE.rim.radius + wider)
    found = steady(film(lambda _: KELVIN, 3), replace(OUTLINE, rim=rim))
    assert any("check the outline" in warning for warning in found.warnings)
    assert found.mean_h is None or abs(found.mean_h.value - 40) < 3 * found.mean_h.std


def test_a_fin_that_is_partly_out_of_view_has_h_but_no_heat():
    found = steady(film(lambda _: KELVIN[:, :64], 3), replace(OUTLINE, shape=KELVIN[:, :64].shape))
    assert found.mean_h.value == pytest.approx(40, rel=0.01)
    assert found.heat is None and found.efficiency is None
    assert "of the fin is measured" in found.warnings[0]


@pytest.mark.parametrize(
    ("kelvin_at", "sheet", "reason"),
    [
        (lambda t: KELVIN + 0.2 * t, ALUMINIUM, "not steady"),
        (lambda t: KELVIN + 4 * np.sin(np.pi * t / 2.9), ALUMINIUM, "not steady"),
        (lambda _: AIR_K + (KELVIN - AIR_K) / 60, ALUMINIUM, "too little temperature difference"),
        (lambda _: KELVIN, Sheet(0.06, 0.2, 1e-3), "Biot number is above 0.5"),
        (lambda _: np.full(KELVIN.shape, 330.0), ALUMINIUM, "cannot be told from noise"),
        (lambda _: np.full(KELVIN.shape, 0.0), ALUMINIUM, "no usable picture"),
    ],
)
def test_a_failed_assumption_gives_no_h_and_says_why(kelvin_at, sheet, reason):
    found = steady(film(kelvin_at, 3, noise_k=0.02 * bool(kelvin_at(0).any())), sheet=sheet)
    assert reason in found.problem
    assert found.h is None and found.mean_h is None and found.heat is None and found.efficiency is None
    assert [(region.h, region.problem) for region in found.regions] == [(None, found.problem)]


def test_profiles_run_outwards_and_anticlockwise_from_the_right():
    down, right = np.indices((61, 61)) - 30.0
    radius, tube = np.hypot(down, right), Circle((30.0, 30.0), 8.0)
    ring = np.where((radius > 10) & (radius < 30), radius, np.nan)
    radial, angular = radial_profile(3 * ring, tube, 2e-3), angular_profile(-down / ring, tube)
    np.testing.assert_allclose(radial.values, 1500 * radial.position)
    np.testing.assert_allclose(angular.values, np.sin(np.radians(angular.position)), atol=0.02)
