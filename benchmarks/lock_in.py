"""The lock-in's intake beside a copy of the frame, and its maps beside a matrix product over the window."""

import itertools
import tracemalloc
from collections.abc import Callable

import numpy as np
from measuring import SHAPE, Row, seconds, show

from tubewatch.estimators import LockIn, Picture
from tubewatch.estimators.inputs import Array
from tubewatch.estimators.lockin.rolling import warm_up

WINDOW_FRAMES = 400
CYCLE = 40


def cycle_of_frames() -> Array:
    """One period of a 0.5 K wave at 300 K, with 20 mK of noise, in counts of 0.01 K."""
    wave = 50 * np.cos(2 * np.pi * np.arange(CYCLE) / CYCLE)
    random = np.random.default_rng(0)
    return np.stack([(30_000 + level + random.normal(0, 2, SHAPE)).astype(np.uint16) for level in wave])


def feeder(lock_in: LockIn, frames: Array, frames_a_period: int) -> Callable[[], None]:
    """A function that gives a lock-in at 1 Hz its next frame."""
    numbers, stay = itertools.count(), frames_a_period // CYCLE

    def feed() -> None:
        number = next(numbers)
        # Two frames take turns while the wave stays, or the picture would count as frozen.
        lock_in.add_frame(Picture(number / frames_a_period, frames[(number // stay + number % stay % 2) % CYCLE], 0.01))

    return feed


def intake(frames: Array, frames_a_period: int, example: str) -> Row:
    """The mean cost of a frame over whole windows, so that all the work between frames is counted."""
    feed, out, turn = feeder(LockIn(1.0, 10.0), frames, frames_a_period), np.empty_like(frames[0]), itertools.count()
    ours = seconds(feed, calls=10 * frames_a_period, rounds=3)
    copy = seconds(lambda: np.copyto(out, frames[next(turn) // (frames_a_period // CYCLE) % CYCLE]), calls=2000)
    return Row(
        f"Lock-in, taking in one frame, {frames_a_period} frames a period ({example})",
        f"{ours * 1e6:.0f} µs, {ours / copy:.1f} x",
        f"copying it, {copy * 1e6:.0f} µs",
        "at most 3 x",
        ours <= 3 * copy,
    )


def fresh_maps(frames: Array) -> Row:
    """Maps after each new frame of a full window, which pay for the frame too."""
    lock_in = LockIn(1.0, WINDOW_FRAMES / CYCLE)
    feed = feeder(lock_in, frames, CYCLE)
    for _ in range(WINDOW_FRAMES):
        feed()
    ours = seconds(lambda: (feed(), lock_in.result()), calls=50)
    window = np.tile(frames.reshape(CYCLE, -1), (WINDOW_FRAMES // CYCLE, 1)).astype(np.float32)
    weights = np.ones((2, WINDOW_FRAMES), np.float32)
    product = seconds(lambda: weights @ window, rounds=5)
    return Row(
        f"Fresh amplitude and phase maps of a {WINDOW_FRAMES}-frame window",
        f"{ours * 1e3:.1f} ms, {product / ours:.1f} x faster",
        f"one matrix product, {product * 1e3:.0f} ms",
        "20 x faster",
        20 * ours <= product,
    )


def memory(frames: Array) -> Row:
    """The most that a lock-in holds, in a short run and in one of ten times the frames."""
    peaks = []
    for frames_a_period, periods in ((CYCLE, 25), (5 * CYCLE, 50)):
        tracemalloc.start()
        lock_in = LockIn(1.0, 10.0)
        feed = feeder(lock_in, frames, frames_a_period)
        for _ in range(periods):
            for _ in range(frames_a_period):
                feed()
            lock_in.result()
        peaks.append(tracemalloc.get_traced_memory()[1] / 1e6)
        tracemalloc.stop()
    short, long = peaks
    return Row(
        "Lock-in's memory, at five times the frame rate for twice as long",
        f"{long:.0f} MB",
        f"the short run, {short:.0f} MB",
        "level",
        long < 1.05 * short,
    )


def measure() -> list[Row]:
    """The lock-in's rows."""
    warm_up()
    frames = cycle_of_frames()
    return [
        intake(frames, 2000, "100 frames a second at 0.05 Hz"),
        intake(frames, 200, "10 frames a second at 0.05 Hz"),
        fresh_maps(frames),
        memory(frames),
    ]


if __name__ == "__main__":
    show(measure())
