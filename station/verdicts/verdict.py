"""The decision rule: each region's status from its limit checks, and the part's verdict from those."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from ...estimators.value import Value
from ...stream.results import FAILING, Figure, RegionResult, Result, Status, Verdict
from ..measurement import Measurement, Reading
from .limits import Check, Limits, Quantity

COVERAGE = 2.0
FIRM_COVERAGE = 3.0
"""A part is looked at many times before its verdict, so an early one needs more than the usual two uncertainties."""

SURFACE_TOLERANCE = 0.10
_TOO_CLOSE = 0.06
_BROKEN: Mapping[tuple[Quantity, str], Status] = {
    ("flow", "low"): "starved",
    ("flow", "high"): "overfed",
    ("h", "low"): "low_htc",
    ("h", "high"): "high_htc",
}


def judge(measurement: Measurement, limits: Limits, method: str, deciding: bool = False) -> Result:
    """Compare a measurement with its limits. When `deciding`, a precise enough estimate decides with no guard band."""
    comparison = limits.compare(measurement)
    regions = tuple(
        _region(reading, checks, shares, limits.any, deciding)
        for reading, checks, shares in zip(measurement.readings, comparison.checks, comparison.shares, strict=True)
    )
    warnings = (*measurement.warnings, *comparison.warnings, *_region_warnings(regions, measurement.warnings))
    return Result(
        method=method,
        verdict=_verdict(regions) if limits.any else None,
        regions=regions,
        summary=_plain(measurement.summary),
        warnings=tuple(dict.fromkeys(warnings)),
        window_s=float(measurement.window_s),
    )


def is_firm(result: Result) -> bool:
    """Whether more data could not reasonably change a part's verdict."""
    if result.verdict == "fail":
        # The part is lost anyway, but tubes that are about to be decided are worth a moment, for the repair.
        waiting = [r for r in result.regions if r.status == "undecided" and not _on_its_limit(r)]
        return not waiting and any(r.firm and r.status in FAILING for r in result.regions)
    return result.verdict == "pass" and all(region.firm for region in result.regions)


def _on_its_limit(region: RegionResult) -> bool:
    """Whether it is known to lie so near a limit that waiting would hardly settle it."""
    own = (region.h_std_w_m2k, region.h_w_m2k), (region.flow_std_kg_s, region.flow_kg_s)
    stds = [std for std in (region.h_share_std, region.flow_share_std) if std is not None]
    stds = stds or [std / abs(value) for std, value in own if std and value]
    return region.margin is None or abs(region.margin) + FIRM_COVERAGE * max(stds, default=0) <= _TOO_CLOSE


def _verdict(regions: Sequence[RegionResult]) -> Verdict:
    statuses = {region.status for region in regions}
    if statuses & FAILING:
        return "fail"
    return "unknown" if not statuses or statuses & {"no_data", "undecided"} else "pass"


def _region(
    reading: Reading, checks: Sequence[Check], shares: Mapping[Quantity, Value], judged: bool, deciding: bool
) -> RegionResult:
    details = _plain(reading.details)
    if reading.problem:
        return RegionResult(reading.name, "no_data", reason=reading.problem, details=details)
    if reading.blocked and judged:
        status, reason, firm = "starved", f"{reading.name} is blocked: its fluid is at rest", True
    else:
        status, reason = _status(reading, checks, COVERAGE, deciding)
        precise = all(check.precise for check in checks if status not in FAILING or check.quantity == _about(status))
        whole = all(check.value for check in checks)
        sure = status == _status(reading, checks, FIRM_COVERAGE, False)[0] and precise and whole
        firm = status != "undecided" and (sure or deciding)
    h_min, h_max = _tightest(checks, "h")
    flow_min, flow_max = _tightest(checks, "flow") if reading.flow else (None, None)
    margins = [check.margin for check in checks if check.value]
    return RegionResult(
        reading.name,
        status,
        *_pair(reading.h),
        *_pair(reading.flow),
        *_pair(shares.get("h")),
        *_pair(shares.get("flow")),
        h_min_w_m2k=h_min,
        h_max_w_m2k=h_max,
        flow_min_kg_s=flow_min,
        flow_max_kg_s=flow_max,
        gain=_pair(reading.gain)[0],
        margin=_finite(min(margins)) if margins else None,
        firm=bool(firm),
        reason=reason,
        details=details,
    )


def _about(status: Status) -> Quantity:
    return "flow" if status in ("starved", "overfed") else "h"


def _status(reading: Reading, checks: Sequence[Check], coverage: float, deciding: bool) -> tuple[Status, str | None]:
    deciding = deciding and not reading.doubt
    outcomes = [(check, check.outcome(coverage, deciding)) for check in checks]
    for broken, status in _BROKEN.items():
        for check, outcome in outcomes:
            if (check.quantity, outcome) == broken:
                return status, check.words(reading.name)
    if reading.doubt:
        return "undecided", reading.doubt
    for check, outcome in outcomes:
        if outcome == "open":
            return "undecided", check.doubt(reading.name)
    if (gain := reading.gain) and abs(gain.value - 1) > max(SURFACE_TOLERANCE, COVERAGE * gain.std):
        words = f"{reading.name} shows {gain.value:.0%} of the expected response: check its paint and its contacts"
        return "surface", words
    return "ok", None


def _tightest(checks: Iterable[Check], quantity: Quantity) -> tuple[float | None, float | None]:
    own = [check for check in checks if check.quantity == quantity and check.value]
    lows, highs = [check.low for check in own], [check.high for check in own]
    return _finite(max(lows, default=math.nan)), _finite(min(highs, default=math.nan))


def _region_warnings(regions: Iterable[RegionResult], said: Sequence[str]) -> list[str]:
    unmeasured: dict[str, list[str]] = defaultdict(list)
    others = []
    for region in regions:
        if region.status == "no_data" and region.reason:
            unmeasured[region.reason].append(region.name)
        elif region.status in ("surface", "undecided") and region.reason:
            others.append(region.reason)
    return [f"{', '.join(names)}: {reason}" for reason, names in unmeasured.items() if reason not in said] + others


def _finite(number: float) -> float | None:
    return float(number) if math.isfinite(number) else None


def _pair(value: Value | None) -> tuple[float | None, float | None]:
    if value is None or not math.isfinite(value.value + value.std):
        return None, None
    return float(value.value), float(value.std)


def _plain(figures: Mapping[str, Figure]) -> dict[str, Figure]:
    native = {key: value.item() if isinstance(value, np.generic) else value for key, value in figures.items()}
    return {key: _finite(value) if isinstance(value, float) else value for key, value in native.items()}
