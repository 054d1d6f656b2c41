"""The cooling estimator's intake of one frame, beside copying that frame; and the time to a fresh map of h."""

import statistics
import time

import numpy as np
from measuring import SHAPE, Row, seconds, show

from tubewatch.estimators.cooling.estimator import CoolingCurve, CoolingSettings
from tubewatch.estimators.fin.shape import Circle, Outline, Sheet
from tubewatch.estimators.inputs import Array, Picture

FRAMES = 200
AIR_K = 290.0
PVC = Sheet(thickness=0.5e-3, conductivity=0.16, pixel=0.5e-3, volumetric_capacity=1.39e6)


def _cooling() -> list[Array]:
    """Eight seconds at 25 frames a second, in counts of 0.01 K with 0.02 K of noise."""
    random = np.random.default_rng(0)
    rate = np.linspace(0.06, 0.12, SHAPE[1], dtype=np.float32)
    kelvins = (AIR_K + 25 * np.exp(-rate * index / 25) for index in range(FRAMES))
    return [np.rint(100 * k + 2 * random.standard_normal(SHAPE, np.float32)).astype(np.uint16) for k in kelvins]


def measure() -> list[Row]:
    """Both sides get each frame as a receiver leaves it, in the cache. The intake is a mean over whole coolings."""
    frames, received, target = _cooling(), np.empty(SHAPE, np.uint16), np.empty(SHAPE, np.uint16)
    estimator = CoolingCurve(Outline(SHAPE, tube=Circle((255.5, 319.5), 60)), PVC, CoolingSettings(AIR_K))
    intakes, copies, maps = [], [], []
    for cycle in range(9):
        intake = 0.0
        for index, frame in enumerate(frames):
            np.copyto(received, frame)
            start = time.perf_counter()
            estimator.add_frame(Picture((cycle * FRAMES + index) / 25, received, 0.01))
            intake += time.perf_counter() - start
        copy = seconds(lambda: np.copyto(target, received), calls=FRAMES, rounds=1)
        start = time.perf_counter()
        cooling = estimator.result().cooling
        maps.append(time.perf_counter() - start)
        assert cooling.mean_h is not None, cooling.problem
        intakes.append(intake / FRAMES)
        copies.append(copy)
    ours, baseline = statistics.median(intakes), statistics.median(copies)
    return [
        Row(
            "Cooling estimator, taking in one frame",
            f"{ours * 1e6:.0f} µs, {ours / baseline:.1f} x",
            f"copying that frame, {baseline * 1e6:.0f} µs",
            "at most 8 x",
            ours <= 8 * baseline,
        ),
        Row("Cooling estimator, a fresh map of h", f"{statistics.median(maps) * 1e3:.0f} ms"),
    ]


if __name__ == "__main__":
    show(measure())
