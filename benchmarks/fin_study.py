"""How far the cooling and fin methods are off on simulated fins: the tables of their pages in the docs."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from tubewatch.drivers.simulator.cooling import CoolingScene, horseshoe_h
from tubewatch.drivers.simulator.fin import FinScene, cross_flow_h
from tubewatch.drivers.simulator.plate import Plate
from tubewatch.estimators.cooling.estimator import CoolingCurve, CoolingSettings
from tubewatch.estimators.fin.shape import Circle, Outline, Rectangle, Sheet
from tubewatch.estimators.fin.steady import SteadyFin, SteadySettings
from tubewatch.estimators.inputs import Array, Picture
from tubewatch.estimators.value import Value

AIR_K = 290.0
RATE_HZ = 10
NOISE_K = 0.02


@dataclass(frozen=True)
class Case:
    """A fin, how long it is filmed, and what is special about it. Patterns are fixed noise of the camera, in K."""

    name: str
    sheet: Sheet
    seconds: float
    plain: bool = False
    rectangular: bool = False
    pixel_pattern_k: float = 0.0
    column_pattern_k: float = 0.0


PVC, ALUMINIUM = Sheet(0.5e-3, 0.16, 0.8e-3, 1.39e6), Sheet(0.5e-3, 200.0, 0.75e-3, 2.43e6)
COOLING = (
    Case("PVC, 0.5 mm, 5 s", PVC, 5),
    Case("The same, plain formula", PVC, 5, plain=True),
    Case("Acrylic, 1 mm, 10 s", Sheet(1e-3, 0.19, 0.8e-3, 1.7e6), 10),
    Case("Polycarbonate, 2 mm, 20 s", Sheet(2e-3, 0.2, 0.8e-3, 1.44e6), 20),
    Case("Glass, 0.5 mm, 8 s", Sheet(0.5e-3, 1.0, 0.8e-3, 2.1e6), 8),
    Case("Stainless steel, 0.2 mm, 8 s", Sheet(0.2e-3, 15.0, 0.8e-3, 3.9e6), 8),
    Case("PVC, pixel pattern of 0.02 K", PVC, 5, pixel_pattern_k=0.02),
    Case("PVC, column pattern of 0.02 K", PVC, 5, column_pattern_k=0.02),
)
STEADY = (
    Case("Aluminium, 0.5 mm", ALUMINIUM, 3),
    Case("The same, rectangular", ALUMINIUM, 3, rectangular=True),
    Case("Copper, 1 mm", Sheet(1e-3, 390.0, 0.75e-3, 3.44e6), 3),
    Case("Stainless steel, 1 mm", Sheet(1e-3, 15.0, 0.75e-3, 3.9e6), 3),
    Case("Aluminium, one frame", ALUMINIUM, 0.1),
    Case("Aluminium, pixel pattern of 0.02 K", ALUMINIUM, 3, pixel_pattern_k=0.02),
    Case("Aluminium, column pattern of 0.02 K", ALUMINIUM, 3, column_pattern_k=0.02),
)


def _plate(sheet: Sheet, outline: Outline) -> Plate:
    tube, rim, pixel = outline.tube, outline.rim, sheet.pixel
    assert tube and sheet.volumetric_capacity
    metal = sheet.thickness, sheet.conductivity, sheet.volumetric_capacity
    outer = rim.radius * pixel if isinstance(rim, Circle) else None
    sides = (rim.width * pixel, rim.height * pixel) if isinstance(rim, Rectangle) else None
    return Plate(outline.shape, pixel, *metal, AIR_K, tube.centre, tube.radius * pixel, outer, sides)


def _film(scene: CoolingScene | FinScene, case: Case, from_s: float) -> Iterator[Picture]:
    random, shape = np.random.default_rng(0), scene.picture().shape
    pattern = random.normal(0, case.pixel_pattern_k, shape) + random.normal(0, case.column_pattern_k, shape[1])
    for index in range(round(case.seconds * RATE_HZ)):
        scene.advance(from_s + index / RATE_HZ)
        kelvin = scene.picture() + pattern + random.normal(0, NOISE_K, shape)
        yield Picture(index / RATE_HZ, np.rint(100 * kelvin).astype(np.uint16), 0.01)


def _show(case: Case, errors: Array, total: Value | None, true: float) -> None:
    assert total is not None, case.name
    rms, worst = np.sqrt(np.mean(errors**2)), np.abs(errors).max()
    print(f"| {case.name} | {rms:.1%} | {worst:.0%} | {total.value / true - 1:+.1%} | {total.std / true:.1%} |")


def cooling(case: Case) -> None:
    """Print the map's rms and worst error, the error in mean h, and its reported uncertainty."""
    outline = Outline((100, 120), tube=Circle((49.5, 60.0), 25.0))
    plate = _plate(case.sheet, outline)
    scene = CoolingScene(plate, horseshoe_h(plate, 25.0), 25.0, 2.0, case.seconds)
    estimator = CoolingCurve(outline, case.sheet, CoolingSettings(AIR_K, case.plain))
    for picture in _film(scene, case, 2.0):
        estimator.add_frame(picture)
    found, judged = estimator.result().cooling, outline.depth() > 2
    assert found.h is not None, found.problem
    true = scene.truth()
    _show(case, found.h[judged] / true[judged] - 1, found.mean_h, float(true[np.isfinite(found.h)].mean()))


def steady(case: Case) -> None:
    """Print the map's rms and worst error, the error in the heat shed, and its reported uncertainty."""
    tube = Circle((63.5, 63.5), 16.7)
    outline = Outline(
        (128, 128), Rectangle(tube.centre, 116, 90) if case.rectangular else Circle(tube.centre, 60), tube
    )
    plate = _plate(case.sheet, outline)
    wake = np.exp(-((np.arccos(np.clip(plate.downstream() / plate.radius(), -1, 1)) / 0.7) ** 2))
    scene = FinScene(plate, cross_flow_h(plate, 40.0) * (1 - 0.4 * wake), 50.0)
    estimator = SteadyFin(outline, case.sheet, SteadySettings(AIR_K))
    for picture in _film(scene, case, 0.0):
        estimator.add_frame(picture)
    found, judged = estimator.result(), outline.depth() * case.sheet.pixel > 4e-3
    assert found.h is not None, found.problem
    _show(case, found.h[judged] / scene.truth()[judged] - 1, found.heat, scene.root_heat())


if __name__ == "__main__":
    for study, cases in ((cooling, COOLING), (steady, STEADY)):
        print(f"\n{study.__name__}")
        for each in cases:
            study(each)
