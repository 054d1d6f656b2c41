"""h from a cooling, against closed forms and a finite-volume fin."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from support.fins import AIR_K, PVC, SMALL, cooled, errors, fed, film, slab
from tubewatch.drivers.simulator.cooling import CoolingScene, horseshoe_h
from tubewatch.drivers.simulator.plate import Plate
from tubewatch.estimators.cooling.centre_line import centre_line
from tubewatch.estimators.cooling.estimator import CoolingCurve, CoolingSettings
from tubewatch.estimators.fin.shape import Circle, Outline, Radiation, Rectangle, Sheet
from tubewatch.estimators.inputs import Picture, Region

ACRYLIC = Sheet(1e-3, 0.19, 0.8e-3, 1.7e6)
STEEL = Sheet(0.2e-3, 15.0, 1.5e-3, 3.9e6)
THICK = Sheet(3e-3, 0.2, 1e-3, 1.44e6)


@pytest.mark.parametrize(
    ("sheet", "h", "seconds"), [(PVC, 30, 5), (PVC, 200, 2), (ACRYLIC, 60, 10), (STEEL, 15, 10), (THICK, 60, 60)]
)
def test_h_and_biot_number_are_those_of_the_slabs_series(sheet, h, seconds):
    cooling = cooled(film(slab(h, sheet), seconds, 100 / seconds), sheet).cooling
    assert cooling.mean_h.value == pytest.approx(h, rel=0.005)
    assert abs(cooling.mean_h.value - h) < 3 * cooling.mean_h.std < 0.03 * h
    assert errors(cooling.h, np.full(SMALL, h))[1] < 0.03
    assert np.median(cooling.biot) == pytest.approx(h * sheet.thickness / (2 * sheet.conductivity), rel=0.01)


def test_a_few_pixels_past_the_biot_limit_are_not_dropped_in_silence():
    sheet = Sheet(3e-3, 0.2, 1.0, 1.44e6)  # Pixels too far apart to conduct
    usual, peak, spot = slab(60, sheet), slab(75, sheet), np.zeros(SMALL, bool)
    spot[10, 10:12] = True
    cooling = cooled(film(lambda t: np.where(spot, peak(t), usual(t)), 60, 2, noise_k=0.005), sheet).cooling
    assert np.array_equal(np.isnan(cooling.h), spot)
    assert any("peaks there read low" in warning for warning in cooling.warnings)


def test_the_plain_formula_reads_low_by_a_third_of_the_biot_number_and_owns_up_to_it():
    mean = cooled(film(slab(32), 5), plain=True).cooling.mean_h
    assert mean.value == pytest.approx(32 * (1 - 0.05 / 3), rel=0.002)
    assert 32 - mean.value < 1.1 * mean.std


def test_radiation_is_subtracted():
    foil = replace(STEEL, thickness=0.4e-3)

    def warming(_, kelvin):
        return -(12 * (kelvin - AIR_K) + 0.9 * 5.6704e-8 * (kelvin**4 - 300.0**4)) / (3.9e6 * 0.2e-3)

    course = solve_ivp(warming, (0, 20), [350.0], dense_output=True, rtol=1e-9).sol
    pictures = film(lambda t: np.full(SMALL, course(t)[0]), 20, 5)
    assert cooled(pictures, foil, radiation=Radiation(0.9, 300.0)).cooling.mean_h.value == pytest.approx(12, rel=0.005)
    assert cooled(pictures, foil).cooling.mean_h.value > 17


@pytest.mark.parametrize("columns", [slice(None), slice(5, 34)], ids=["whole fin", "cut by the picture"])
def test_conduction_along_the_fin_is_not_taken_for_convection(columns):
    """A cosine between insulated ends dies away at 2h/ρce + α κ²."""
    sheet, wavenumber = replace(PVC, thickness=0.2e-3, conductivity=1.0), 3 * np.pi / 40e-3
    ripple = np.tile(np.cos(wavenumber * (np.arange(40) + 0.5) * 1e-3), (20, 1))[:, columns]

    def kelvin(t):
        return AIR_K + np.exp(-2 * 10 * t / (1.39e6 * 0.2e-3)) * (25 + 8 * ripple * np.exp(-t * wavenumber**2 / 1.39e6))

    pictures, true = film(kelvin, 5, 20, noise_k=0.005), np.full(ripple.shape, 10.0)
    assert errors(cooled(pictures, sheet).cooling.h, true)[1] < 0.04
    assert errors(cooled(pictures, sheet, plain=True).cooling.h, true)[1] > 0.2


@pytest.mark.slow
@pytest.mark.parametrize(
    ("sheet", "side", "rim", "limits"),
    [(PVC, "right", False, (0.005, 0.02)), (ACRYLIC, "top", True, (0.01, 0.04)), (STEEL, "left", False, (0.025, 0.1))],
)
def test_horseshoe_vortices_are_mapped_and_their_peaks_placed(sheet, side, rim, limits):
    shape, tube = (80, 80), Circle((39.5, 39.5), 18.0)
    sizes = sheet.pixel, sheet.thickness, sheet.conductivity, sheet.volumetric_capacity
    plate = Plate(shape, *sizes, AIR_K, tube.centre, tube.radius * sheet.pixel, flow_towards=side)
    outline = Outline(shape, Rectangle(tube.centre, 72, 74, 0.05) if rim else None, tube)
    if rim:
        plate = replace(plate, sides=(72 * sheet.pixel, 74 * sheet.pixel), rotation=0.05)
    scene = CoolingScene(plate, horseshoe_h(plate, 25.0), 25.0, 1.0, 100.0)

    def kelvin(t):
        scene.advance(t)
        return scene.picture()

    cooling = fed(CoolingCurve(outline, sheet, CoolingSettings(AIR_K)), film(kelvin, 8)).cooling
    true = np.where(outline.depth() > 2, scene.truth(), np.nan)
    assert np.less(errors(cooling.h, true), limits).all()
    assert np.isnan(cooling.h[outline.depth() < 1]).all()
    assert cooling.centre_line.flow_towards == side
    assert [peak.position for peak in cooling.centre_line.peaks] == pytest.approx([-0.61, -0.8], abs=0.02)
    assert cooling.centre_line.peaks[0].h == pytest.approx(np.nanmax(true), rel=limits[1])


def test_noise_makes_no_peaks():
    h = 30 + 0.5 * np.random.default_rng(0).standard_normal((40, 200))
    assert centre_line(h, Circle((20, 180), 10), "right", 0.5).peaks == ()


@pytest.mark.slow
def test_the_stream_equals_a_regression_of_each_pixels_logarithm():
    random = np.random.default_rng(1)
    sheet = Sheet(1e-6, 1e-3, 1.0, 7e8)  # No lateral conduction, and a Biot number of 0.02 at most
    h, start = 30 + 5 * np.sin(np.indices(SMALL).sum(axis=0) / 5), np.linspace(20, 30, SMALL[1])
    times = np.cumsum(random.uniform(0.02, 0.1, 120))
    excess = start * np.exp(-h * times[:, None, None] / 350) + 1e-3 * random.standard_normal((120, *SMALL))
    cooling = cooled([Picture(t, AIR_K + frame) for t, frame in zip(times, excess, strict=True)], sheet).cooling
    fitted = (times - times[0] >= cooling.fitted_s[0]) & (times - times[0] <= cooling.fitted_s[1])
    rate = -np.polyfit(times[fitted], np.log(excess[fitted]).reshape(fitted.sum(), -1), 1)[0].reshape(SMALL)
    beta = np.sqrt(rate * 7e8 / 1e-3)
    assert fitted.mean() > 0.8
    np.testing.assert_allclose(cooling.h, 1e-3 * beta * np.tan(beta * 0.5e-6), rtol=1e-3)


@pytest.mark.slow
def test_a_result_depends_neither_on_how_often_one_was_asked_for_nor_on_data_before_a_reset():
    pictures = film(slab(30), 4)
    estimator = CoolingCurve(Outline(SMALL), PVC, CoolingSettings(AIR_K))
    fed(estimator, film(slab(60), 3))
    estimator.reset()
    results = [fed(estimator, [picture]) for picture in pictures]
    np.testing.assert_array_equal(results[-1].cooling.h, cooled(pictures).cooling.h)
    assert results[-1].count == 1


def test_bad_pixels_lost_frames_and_a_wild_frame_leave_h_alone():
    pictures = film(slab(30), 6, 15)
    for picture in pictures:
        picture.values[3, 4], picture.values[10, 10] = 0, 31500
    pictures[20].values[15, 5] = 0
    pictures[40].values[pictures[40].values > 0] += 500
    cooling = cooled(pictures[:55] + pictures[62:]).cooling
    assert errors(cooling.h, np.full(SMALL, 30.0))[1] < 0.04
    assert cooling.mean_h.value == pytest.approx(30, rel=0.005)


@pytest.mark.parametrize("step_k", [-0.4, 0.3])
def test_a_shutters_freeze_and_step_stay_within_the_uncertainty(step_k):
    course = slab(30)
    pictures = film(lambda t: course(t) + step_k * (t >= 3), 8, 15)
    pictures[38:45] = [replace(pictures[37], time_s=picture.time_s) for picture in pictures[38:45]]
    mean = cooled(pictures).cooling.mean_h
    assert abs(mean.value - 30) < min(3 * mean.std, 1.0)


def test_a_region_that_is_not_seen_has_no_h_while_its_neighbour_has():
    pictures = film(slab(30), 4)
    for picture in pictures:
        picture.values[:, :10] = 0
    regions = Region("hidden", (0, 20), (0, 12)), Region("seen", (0, 20), (12, 24))
    cooling = cooled(pictures, regions=regions).cooling
    hidden, seen = cooling.regions
    assert hidden.h is None and "no usable value" in hidden.problem
    assert seen.h.value == pytest.approx(30, rel=0.01)
    assert cooling.mean_h is None


@pytest.mark.parametrize(
    ("course", "seconds", "given", "reason"),
    [
        (lambda _: np.full(SMALL, 315.0), 5, {}, "no cooling yet"),
        (slab(30, excess_k=2.5), 20, {}, "too little temperature difference"),
        (slab(120, THICK), 60, {"sheet": THICK}, "Biot number is above 0.5"),
        (slab(60), 5, {"plain": True}, "plain formula's limit"),
        (slab(0.2), 200, {}, "too slow"),
        (slab(30, excess_k=10), 20, {"air_k": AIR_K - 4}, "not exponential"),
        (slab(30), 5, {"settle_s": 4.8}, "too little of the cooling"),
        (slab(30), 60, {"hold_s": 10}, "its result stands for 10 s"),
        (slab(30), 5, {"sheet": None}, "h needs"),
    ],
)
def test_a_failed_assumption_gives_no_h_and_says_why(course, seconds, given, reason):
    cooling = cooled(film(course, seconds, 100 / seconds), **given).cooling
    assert reason in cooling.problem
    assert cooling.h is None and cooling.mean_h is None
    assert [(region.h, region.problem) for region in cooling.regions] == [(None, cooling.problem)]


@pytest.mark.parametrize("wrong_k", [-1.0, 1.0])
def test_a_wrong_air_temperature_widens_the_uncertainty(wrong_k):
    mean = cooled(film(slab(30), 15), air_k=AIR_K + wrong_k).cooling.mean_h
    assert 0.5 < abs(mean.value - 30) < 3 * mean.std


@pytest.mark.parametrize("noise_k", [0.01, 0.06], ids=["unsmoothed", "smoothed"])
def test_a_steep_h_at_the_leading_edge_is_mapped_up_to_the_border(noise_k):
    """The matrix exponential of a row of cells between insulated ends gives the temperatures."""
    sheet, size = replace(PVC, thickness=0.1e-3, conductivity=0.5), 40
    h = 3 + 6 / np.sqrt(1 + np.arange(size) / 1.5)
    steps = np.diff(np.eye(size), axis=0)
    rates, modes = np.linalg.eigh(np.diag(2 * h / 139) + 0.5 / 1.39 * steps.T @ steps)

    def kelvin(t):
        return np.tile(AIR_K + 25 * modes @ (np.exp(-rates * t) * modes.sum(axis=0)), (60, 1))

    found = cooled(film(kelvin, 5, 15, noise_k), sheet).cooling.h
    assert errors(found, np.tile(h, (60, 1)))[1] < 0.03
