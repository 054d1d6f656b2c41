"""Small messages and results for tests of the stream."""

import numpy as np

from tubewatch.stream.calibration import Linear
from tubewatch.stream.messages import Frame, Stamp
from tubewatch.stream.results import RegionResult, Result


def frame(number, shape=(4, 6), segment=0):
    counts = np.full(shape, number % 60000 + 1, np.uint16)
    return Frame(Stamp("camera", number, segment, number * 10**7), counts, Linear(0.01))


def result(number, part=None, serial=None):
    regions = (
        RegionResult("T01", "ok", 2400.0 + number, 12.0, 0.012, 1e-4, details={"re": 1100.5, "model": "uniform"}),
        RegionResult("T02", "no_data", reason="nothing was seen"),
    )
    final = part is not None
    return Result("periodic", "unknown", regions, {"cv": 0.1, "n": None}, ("é",), number, 2.0, final, part, serial)
