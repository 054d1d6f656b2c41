"""Accuracy, refusals and CPU time of placing a core, on pictures from the tests' ray caster.

Run it as `python benchmarks/placing.py [PARTS]`, with PARTS random cores of each kind.
"""

import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.cores import BARE, FINNED, PAINTED, Core, blocks, errors_px
from tubewatch.estimators.inputs import UnusableError
from tubewatch.estimators.placing.core import place_core

KINDS = {"Finned, bare metal": FINNED, "Finned, painted": PAINTED, "Bare tubes": BARE}


def drawn(kind: Core, seed: int) -> Core:
    """A core of this kind with a random size, look, direction, fault and place."""
    rng = np.random.default_rng([seed, 1])
    tubes, pitch = int(rng.integers(6, 25)), rng.uniform(4.5, 10)
    length, quarter = rng.uniform(130, 280), int(rng.integers(4))
    frame = int((tubes + 5) * pitch + 0.06 * length), int(1.1 * length + 20 + 0.06 * tubes * pitch)
    return replace(
        kind,
        tubes=tubes,
        pitch=pitch,
        length=length,
        frame=frame[::-1] if quarter % 2 else frame,
        heading_deg=90 * quarter,
        share=rng.uniform(0.15, 0.3) if kind.finned else rng.uniform(0.4, 0.85),
        nose=kind.nose * rng.uniform(0.95, 1.5),
        blur=rng.uniform(0.5, 1),
        fade=rng.uniform(0, 3),
        noise=rng.uniform(0.002, 0.02),
        blocked=(int(rng.integers(0 if kind.finned else 1, tubes - 1)),) if rng.random() < 0.4 else (),
        second_pass=tubes // 2 if rng.random() < 0.3 else None,
        second_strength=rng.uniform(0.2, 0.7),
    ).at_random(seed, reach=1.1)


def report(name: str, cores: list[Core]) -> None:
    rows = []
    for core in cores:
        pattern = core.pattern()
        response, block, origin = blocks(core.response(), pattern)
        start = time.process_time()
        try:
            placement = place_core(response, pattern, core.frame, block, origin)
        except UnusableError as error:
            print(f"{name}, seed {core.seed}: {error}", file=sys.stderr)
            continue
        spent_ms = 1e3 * (time.process_time() - start)
        rows.append((*errors_px(core, placement), spent_ms))
    middle, worst = np.median(rows, axis=0), np.max(rows, axis=0)
    errors = " | ".join(f"{middle[axis]:.2f}, {worst[axis]:.2f}" for axis in (1, 0))
    print(f"| {name} | {len(rows)} of {len(cores)} | {errors} | {middle[2]:.0f} |", flush=True)


if __name__ == "__main__":
    parts = int(sys.argv[1]) if sys.argv[1:] else 100
    print("| Core | Placed | Across, px | Along, px | CPU, ms |\n| --- | --- | --- | --- | --- |")
    for name, kind in KINDS.items():
        report(name, [drawn(kind, seed) for seed in range(parts)])
    for tubes, pitch in ((16, 14), (48, 9)):
        large = Core(tubes=tubes, pitch=pitch, length=560, frame=(512, 640))
        report(f"{tubes} tubes at 640 × 512", [large.at_random(seed) for seed in range(max(parts // 10, 1))])
