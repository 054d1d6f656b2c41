"""Stores with results that a test chooses."""

import numpy as np
from msgspec.structs import replace

from support.banks import bank_text
from tubewatch.stream.results import FAILING, RegionResult, Result
from tubewatch.stream.store_writer import StoreWriter

MINUTE_NS = 60 * 10**9

# The worked example of AIAG's Measurement Systems Analysis, 4th edition, as [part, appraiser, trial].
AIAG = np.array(
    """
    0.29 -0.56 1.34 0.47 -0.80 0.02 0.59 -0.31 2.26 -1.36
    0.41 -0.68 1.17 0.50 -0.92 -0.11 0.75 -0.20 1.99 -1.25
    0.64 -0.58 1.27 0.64 -0.84 -0.21 0.66 -0.17 2.01 -1.31
    0.08 -0.47 1.19 0.01 -0.56 -0.20 0.47 -0.63 1.80 -1.68
    0.25 -1.22 0.94 1.03 -1.20 0.22 0.55 0.08 2.12 -1.62
    0.07 -0.68 1.34 0.20 -1.28 0.06 0.83 -0.34 2.19 -1.50
    0.04 -1.38 0.88 0.14 -1.46 -0.29 0.02 -0.46 1.77 -1.49
    -0.11 -1.13 1.09 0.20 -1.07 -0.67 0.01 -0.56 1.45 -1.77
    -0.15 -0.96 0.67 0.11 -1.45 -0.49 0.21 -0.49 1.87 -2.16
    """.split(),  # noqa: SIM905
    float,
).reshape(3, 3, 10).transpose(2, 0, 1)  # fmt: skip


def tube(name, status="ok", h=2400.0):
    if status == "no_data":
        return RegionResult(name, status, reason="nothing was seen")
    reason = None if status == "ok" else f"{name} is {status}"
    return RegionResult(name, status, h, 12.0, 0.012, 1e-4, h / 2400, 0.005, 1.0, 0.01, reason=reason)


def part(number, regions=None, serial=None, rig="a", by_part=True, **statuses):
    """The result at minute `number`: four healthy tubes, but for those named."""
    regions = regions or [tube(name, statuses.get(name, "ok")) for name in ("T01", "T02", "T03", "T04")]
    seen = {region.status for region in regions}
    verdict = "fail" if seen & FAILING else "unknown" if "no_data" in seen else "pass"
    warnings = tuple(f"{region.name}: {region.reason}" for region in regions if region.status == "no_data")
    label = {"final": True, "part": number, "serial": serial or f"S{number}"} if by_part else {}
    return Result("periodic", verdict, tuple(regions), {}, warnings, number * MINUTE_NS, 2.0, rig=rig, **label)


def stored(folder, results, events=(), **rigs):
    """A store with these results. Keywords give the rigs' texts by name."""
    with StoreWriter(folder) as writer:
        for name, text in ({"a": bank_text()} | rigs).items():
            writer.add_rig(name, {"rig.toml": text.encode()})
        for result in results:
            writer.add_result(result)
        for event in events:
            writer.add_event(event)
    return folder


NORMAL_SHARES = {"T01": 1.10, "T02": 1.02, "T03": 0.98, "T04": 0.90}
"""What an uneven header gives each tube."""


def production(count, seed=0, spread=0.01, first=1, flows=None, **labels):
    """Parts whose flows scatter about `NORMAL_SHARES` by `spread`, judged at 15%. `flows` multiplies some tubes'."""
    chance, parts = np.random.default_rng(seed), []
    for number in range(first, first + count):
        regions = []
        for name, normal in NORMAL_SHARES.items():
            flow, h = (normal * (flows or {}).get(name, 1), 1) * (1 + spread * chance.standard_normal(2))
            status = "ok" if abs(flow - 1) < 0.15 else "starved" if flow < 1 else "overfed"
            figures = 2400 * h, 7.0, 0.012 * flow, 4e-5, h, 0.003, flow, 0.003
            reason = None if status == "ok" else f"{name} is {status}"
            regions.append(RegionResult(name, status, *map(float, figures), reason=reason))
        parts.append(replace(part(number, regions), **labels))
    return parts
