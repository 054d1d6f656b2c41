"""A Tikhonov update of a full frame, beside its two transforms, a dense solve and PyLops."""

import math
import time
from functools import partial

import numpy as np
import pylops
from measuring import SHAPE, Row, seconds, show
from pylops.optimization.leastsquares import regularized_inversion
from scipy import fft, linalg

from tubewatch.drivers.simulator.insert import InsertScene, InsertTube, Sight
from tubewatch.estimators.inputs import Array, Picture
from tubewatch.estimators.inverse.basis import Basis, from_modes, to_modes
from tubewatch.estimators.inverse.estimator import InverseEstimator, InverseSettings
from tubewatch.estimators.inverse.tikhonov import Tikhonov
from tubewatch.estimators.inverse.wall import HeatedTube

TUBE = HeatedTube(13e-3, 15e-3, 3.0, 15.0)
PIXEL = math.pi * TUBE.outer_diameter / SHAPE[0]
POWER_W, BULK_K, NOISE_K, FRAMES = 3000.0, 295.0, 0.02, 16
DENSE = (64, 64)
ITERATIONS = 200


def measure() -> list[Row]:
    """The others are handed our λ, and make no search."""
    frames = _frames()
    outer = np.mean(frames, axis=0) / 100
    estimator = InverseEstimator(InverseSettings(TUBE, PIXEL, BULK_K, window_s=FRAMES / 10), SHAPE)
    for number, frame in enumerate(frames):
        estimator.add_samples("power_w", np.array([number / 10]), np.array([POWER_W]))
        estimator.add_frame(Picture(number / 10, frame, kelvin_per_count=0.01))
    assert estimator.result().found
    solver = Tikhonov(TUBE, SHAPE, PIXEL)

    transforms = seconds(partial(_there_and_back, outer), 5)
    update = seconds(partial(solver.solve, outer, POWER_W), 5)
    whole = seconds(estimator.result, 5)
    baseline = f"forward and inverse transform, {transforms * 1e3:.1f} ms"
    return [
        Row(
            "Tikhonov update of a full frame, with the search for λ",
            f"{update * 1e3:.1f} ms, {update / transforms:.1f} x",
            baseline,
            "at most 1.7 x",
            update <= 1.7 * transforms,
        ),
        Row(
            "The same, with the window's mean and all checks",
            f"{whole * 1e3:.1f} ms, {whole / transforms:.1f} x",
            baseline,
        ),
        _beside_dense(outer),
        _beside_pylops(outer),
    ]


def _frames() -> list[Array]:
    length = SHAPE[1] * PIXEL
    diameters = TUBE.inner_diameter, TUBE.outer_diameter
    tube = InsertTube(*diameters, 3.0, 15.0, 4e6, POWER_W, BULK_K, 4000.0, length, insert=length / 3, margin=0.006)
    kelvin, random = InsertScene(tube, Sight(*SHAPE)).picture(), np.random.default_rng(0)
    return [np.round(100 * random.normal(kelvin, NOISE_K)).astype(np.uint16) for _ in range(FRAMES)]


def _there_and_back(field: Array) -> Array:
    spectrum = fft.rfft(fft.dct(field, axis=1), axis=0)
    return np.asarray(fft.idct(fft.irfft(spectrum, len(field), axis=0), axis=1))


def _filtered(gain: Array, basis: Basis, values: Array) -> Array:
    return from_modes(gain * to_modes(values.reshape(basis.shape)), basis.shape).ravel()


def _beside_dense(outer: Array) -> Row:
    """A full frame's matrix would take 860 GB. Building X and L is not counted."""
    small = outer[:: SHAPE[0] // DENSE[0], :: SHAPE[1] // DENSE[1]]
    solver = Tikhonov(TUBE, DENSE, PIXEL * SHAPE[1] / DENSE[1], open_ends=False)
    ours, basis = solver.solve(small, POWER_W), solver.basis
    response, penalty = (
        np.array([_filtered(gain, basis, cell) for cell in np.eye(small.size)]) for gain in (basis.outer, basis.penalty)
    )
    gram, roughness = response.T @ response, penalty.T @ penalty

    def dense() -> Array:
        right = response.T @ (small - small.mean()).ravel()
        return linalg.solve(gram + ours.weight**2 * roughness, right, assume_a="pos")

    return Row(
        f"Tikhonov update of {DENSE[0]} x {DENSE[1]}",
        f"{seconds(partial(solver.solve, small, POWER_W), 5) * 1e3:.1f} ms",
        f"dense Cholesky solve, {seconds(dense, rounds=1) * 1e3:.0f} ms; {_difference(dense(), ours.flux)}",
    )


def _beside_pylops(outer: Array) -> Row:
    """LSQR, with the same X and L as operators that use the same transforms."""
    solver = Tikhonov(TUBE, SHAPE, PIXEL, open_ends=False)
    ours, basis = solver.solve(outer, POWER_W), solver.basis
    products = [partial(_filtered, gain, basis) for gain in (basis.outer, basis.penalty)]
    response, penalty = (pylops.FunctionOperator(product, product, outer.size) for product in products)
    data, stop = (outer - outer.mean()).ravel(), {"iter_lim": ITERATIONS, "atol": 0, "btol": 0}
    start = time.perf_counter()
    found = regularized_inversion(response, data, [penalty], epsRs=[ours.weight], **stop)[0]
    theirs = time.perf_counter() - start
    return Row(
        "Tikhonov update of a full frame, ends insulated",
        f"{seconds(partial(solver.solve, outer, POWER_W), 5) * 1e3:.1f} ms",
        f"PyLops, {ITERATIONS} steps of LSQR, {theirs * 1e3:.0f} ms; {_difference(found, ours.flux)}",
    )


def _difference(theirs: Array, ours: Array) -> str:
    """They solve for the flux less its mean."""
    return f"differs by {np.std(theirs - ours.ravel()) / np.std(ours):.1e} of the flux's variation"


if __name__ == "__main__":
    show(measure())
