"""A rig's limits, as one check for each region, quantity and basis."""

import math
import statistics
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

from ...estimators.value import Value
from ...stream.errors import InputError
from ...stream.results import RegionResult
from ..measurement import Measurement, Reading
from ..rig import Rig
from ..rig.operation import LimitsTable
from .reference import Quantity, Reference, read_reference

Basis = Literal["median", "normal", "reference", "absolute"]

_MEDIAN_SCATTER = math.sqrt(math.pi / 2)  # A median's standard error over a mean's.
_ONE_SIDED_TOLERANCE = 0.15  # A lone minimum or maximum has no width, so this share of it counts as its tolerance.
_LEAST_IN_KG_S = 0.1
_UNITS: Mapping[Quantity, tuple[float, str]] = {"flow": (1000, "g/s"), "h": (1, "W/m²K")}


@dataclass(frozen=True)
class Check:
    """A value between `low` and `high`. Its uncertainty includes that of the `nominal` value.

    With no `value`, `obstacle` says what stands in the way, and the check is never met.
    """

    quantity: Quantity
    basis: Basis
    value: Value | None = None
    nominal: float = 1.0
    low: float = -math.inf
    high: float = math.inf
    obstacle: str = ""

    @property
    def margin(self) -> float:
        """The distance to the nearer limit as a share of the nominal value, negative outside."""
        return min(self.value.value - self.low, self.high - self.value.value) / self.nominal if self.value else math.nan

    @property
    def precise(self) -> bool:
        """Whether the uncertainty is under half the tolerance."""
        width = self.high - self.low
        tolerance = width / 2 if math.isfinite(width) else _ONE_SIDED_TOLERANCE * self.nominal
        return self.value is not None and self.value.std < tolerance / 2

    def outcome(self, coverage: float, deciding: bool) -> Literal["low", "high", "met", "open"]:
        """Whether the limits are met, broken or undecided, with a guard band of `coverage` uncertainties."""
        if self.value is None:
            return "open"
        guard = 0 if deciding and self.precise else coverage * self.value.std
        lowest, highest = self.value.value - guard, self.value.value + guard
        if highest < self.low:
            return "low"
        if lowest > self.high:
            return "high"
        return "met" if self.low <= lowest and highest <= self.high else "open"

    def words(self, name: str) -> str:
        """The finding, for an operator."""
        value = self.value.value if self.value else math.nan
        verb = "gets" if self.quantity == "flow" else "has"
        if self.basis != "absolute":
            whose = {"median": "the median", "normal": "its normal"}.get(self.basis, "the reference part's")
            return f"{name} {verb} {value / self.nominal:.0%} of {whose} {self.quantity}"
        scale, unit = (
            (1, "kg/s") if self.quantity == "flow" and self.nominal >= _LEAST_IN_KG_S else _UNITS[self.quantity]
        )
        side, limit = ("minimum", self.low) if value - self.low < self.high - value else ("maximum", self.high)
        return f"{name} {verb} {self.quantity} {value * scale:.5g} {unit}, against a {side} of {limit * scale:.5g}"

    def doubt(self, name: str) -> str:
        """Why the check is still open."""
        if self.value is None:
            return f"{name} cannot be judged on {self.quantity}: {self.obstacle}"
        why = "too close to its limit to call" if self.precise else "too uncertain to call"
        return f"{self.words(name)}, ± {self.value.std / self.nominal:.1%}: {why}"


@dataclass(frozen=True)
class LimitComparison:
    """For each reading in turn, its checks and its shares of the bank's medians."""

    checks: Sequence[Sequence[Check]]
    shares: Sequence[Mapping[Quantity, Value]]
    warnings: Sequence[str]


@dataclass(frozen=True)
class _Rule:
    tolerance: float | None
    low: float | None
    high: float | None
    reference_tolerance: float | None


class Limits:
    """The `[limits]` table, with its reference part read."""

    def __init__(self, table: LimitsTable, method: str | None = None, rig: Rig | None = None) -> None:
        self.any, self._taught = table.any, table.tubes
        self.reference = _reference_of(table, method, rig)
        flow, h = table.reference_tolerances
        self._rules: dict[Quantity, _Rule] = {
            "flow": _Rule(table.flow_tolerance, table.flow_min_kg_s, table.flow_max_kg_s, flow),
            "h": _Rule(table.htc_tolerance, table.htc_min_w_m2k, table.htc_max_w_m2k, h),
        }

    def compare(self, measurement: Measurement) -> LimitComparison:
        """Set each reading beside the limits that apply to it."""
        readings = measurement.readings
        checks: list[list[Check]] = [[] for _ in readings]
        shares: list[dict[Quantity, Value]] = [{} for _ in readings]
        warnings = []
        for quantity, rule in self._rules.items():
            if quantity == "flow" and not measurement.has_flow:
                if any(vars(rule).values()) and any(not reading.problem for reading in readings):
                    warnings.append("no flow is measured here, so the flow limits are not applied")
                continue
            values = [_measured(reading, quantity, relative=True) for reading in readings]
            banks = {group: _peers(readings, values, group) for group in {reading.group for reading in readings}}
            medians = {group: _median(bank) for group, bank in banks.items()}
            if rule.tolerance and any(len(bank) == 2 for bank in banks.values()):
                warnings.append("the median of two regions hides half their difference; add absolute limits")
            for reading, value, own_checks, own_shares in zip(readings, values, checks, shares, strict=True):
                median = medians[reading.group]
                against = _against(value, median) if value and median else None
                if against and median:
                    own_shares[quantity] = Value(against.value / median.value, against.std / median.value)
                if rule.tolerance and (median or len(readings) > 1 or not self._has_other_basis(rule)):
                    why = "the bank has no median to compare with" if value else "it could not be measured"
                    own_checks.append(self._median_check(reading.name, quantity, against, median, rule.tolerance, why))
                own_checks += self._own_checks(reading, quantity, rule)
        if self.any:
            for own_checks in checks:
                own_checks += [] if own_checks else [Check("flow", "absolute", obstacle="set a limit on h instead")]
        return LimitComparison(checks, shares, warnings)

    def checks_of(self, region: RegionResult) -> list[Check]:
        """The checks of a stored result's tube, from its values and its shares."""

        def value(key: str, std_key: str) -> Value | None:
            return (
                None if getattr(region, key) is None else Value(getattr(region, key), getattr(region, std_key) or 0.0)
            )

        reading = Reading(region.name, value("h_w_m2k", "h_std_w_m2k"), value("flow_kg_s", "flow_std_kg_s"))
        checks = []
        for quantity, rule in self._rules.items():
            share = value(f"{quantity}_share", f"{quantity}_share_std")
            if rule.tolerance and share:
                checks.append(self._median_check(region.name, quantity, share, Value(1.0, 0.0), rule.tolerance, ""))
            checks += self._own_checks(reading, quantity, rule)
        return checks

    def _median_check(
        self, name: str, quantity: Quantity, value: Value | None, median: Value | None, tolerance: float, obstacle: str
    ) -> Check:
        """Against the median or, for a tube that was taught in, against its own normal share of that."""
        if not (median and (tube := self._taught.get(name))):
            return _relative(quantity, "median", value, median, tolerance, obstacle)
        share, own = tube.limit(quantity)
        return _relative(quantity, "normal", value, Value(share * median.value, median.std), own or tolerance, obstacle)

    @staticmethod
    def _has_other_basis(rule: _Rule) -> bool:
        return bool(rule.low or rule.high or rule.reference_tolerance)

    def _own_checks(self, reading: Reading, quantity: Quantity, rule: _Rule) -> list[Check]:
        value = _measured(reading, quantity)
        checks = []
        if nominal := rule.low or rule.high:
            low, high = rule.low or -math.inf, rule.high or math.inf
            nominal = (low + high) / 2 if rule.low and rule.high else nominal
            checks.append(
                Check(
                    quantity=quantity,
                    basis="absolute",
                    value=value,
                    nominal=nominal,
                    low=low,
                    high=high,
                    obstacle="it could not be measured",
                )
            )
        if rule.reference_tolerance:
            stored = self.reference.values.get((reading.name, quantity))
            both = Value(value.value, math.hypot(value.std, stored.std)) if value and stored else None
            why = "the reference part has no such value" if value else "it could not be measured"
            checks.append(_relative(quantity, "reference", both, stored, rule.reference_tolerance, why))
        return checks


def _measured(reading: Reading, quantity: Quantity, relative: bool = False) -> Value | None:
    value = reading.h if quantity == "h" else reading.flow or (reading.capacity_rate if relative else None)
    return value if value and not reading.problem and math.isfinite(value.value + value.std) else None


def _peers(readings: Sequence[Reading], values: Sequence[Value | None], group: int) -> list[Value]:
    """The values of a group that its median is taken over. Those in doubt count only if most are."""
    pairs = zip(readings, values, strict=True)
    members = [(each, value) for each, value in pairs if value and each.group == group and not each.blocked]
    sound = [value for each, value in members if not each.doubt]
    return sound if len(sound) > max(len(members) / 2, 2) else [value for _, value in members]


def _own_std(value: Value) -> float:
    return math.sqrt(max(value.std**2 - value.common**2, 0))


def _median(values: Sequence[Value]) -> Value | None:
    """A lone region would always equal its own median, and so look healthy."""
    if len(values) < 2 or (middle := statistics.median(value.value for value in values)) <= 0:
        return None
    return Value(middle, _MEDIAN_SCATTER * statistics.median(map(_own_std, values)) / math.sqrt(len(values)))


def _against(value: Value, median: Value) -> Value:
    return Value(value.value, math.hypot(_own_std(value), median.std * value.value / median.value))


def _relative(
    quantity: Quantity, basis: Basis, value: Value | None, nominal: Value | None, tolerance: float, obstacle: str
) -> Check:
    if value is None or nominal is None:
        return Check(quantity, basis, obstacle=obstacle)
    return Check(
        quantity, basis, value, nominal.value, nominal.value * (1 - tolerance), nominal.value * (1 + tolerance)
    )


def _reference_of(table: LimitsTable, method: str | None, rig: Rig | None) -> Reference:
    if table.reference is None:
        return Reference()
    try:
        return read_reference(table.reference, table.content(table.reference), method, rig)
    except OSError as error:
        raise InputError(f"{table.reference}: cannot be read ({error.strerror}); check limits.reference") from error
