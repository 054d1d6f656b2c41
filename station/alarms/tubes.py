"""Conditions of the tubes: limits, lost sight, drift, and the one alarm for what strikes the whole bank."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

from ...estimators.drift import Change
from ...stream.results import FAILING, RegionResult, Result
from ..rig.alarms import AlarmsTable
from .baselines import SMALLEST_BANK, Drift
from .condition import Abnormal, Condition, Normal, Unsure

BANK = "bank"
_WORDS = {
    "starved": "starved of flow",
    "overfed": "overfed",
    "low_htc": "low in heat transfer",
    "high_htc": "high in heat transfer",
    "no_data": "not measured",
}


@dataclass(frozen=True)
class TubeConditions:
    """One result, read for alarms.

    `active` holds the alarms now active, and `measured` the regions that have had a value since the start.
    `drift` is None while nothing can be said of it, and `watches_drift` is false where it is switched off.
    """

    table: AlarmsTable
    result: Result
    drift: Drift | None
    watches_drift: bool
    active: set[str]
    measured: set[str]

    def __iter__(self) -> Iterator[Condition]:
        regions = self.result.regions
        # A dead camera or meter has its own alarm, and what follows from it needs no other.
        blind = any(alarm.startswith("source:") for alarm in self.active)
        common = self._common_cause()
        if common is None:
            yield self._bank_drift()
        else:
            yield Unsure(BANK) if blind else common
        named = set()
        for region in regions:
            limit, sight = self._limit(region), self._sight(region)
            for condition, muted in ((limit, common), (sight, common or blind), (self._drift(region, limit), common)):
                named.add(condition.alarm)
                yield Unsure(condition.alarm) if muted and isinstance(condition, Abnormal) else condition
        for alarm in sorted(self.active - named):
            if alarm.startswith(("limit:", "no_data:", self._drift_prefix())):
                yield Normal(alarm, "The rig no longer has this region")

    def _on_delay_s(self, regions: list[RegionResult]) -> float:
        if self.result.final:
            return 0.0
        if any(r.status == "no_data" and r.name not in self.measured for r in regions):
            return self.table.start_delay_s
        return 0.0 if all(r.firm and r.status in FAILING for r in regions) else self.table.on_delay_s

    def _normal(self, alarm: str, text: str) -> Normal:
        return Normal(alarm, text, 0.0 if self.result.final else self.table.off_delay_s)

    def _abnormal(self, region: RegionResult, kind: str) -> Abnormal:
        part = f" (part {self.result.serial})" if self.result.serial else ""
        text = f"{region.name} is {_WORDS[region.status]}{part}{f': {region.reason}' if region.reason else ''}"
        priority = getattr(self.table.priorities, kind)
        return Abnormal(f"{kind}:{region.name}", priority, text, self._on_delay_s([region]), region.name)

    def _limit(self, region: RegionResult) -> Condition:
        alarm = f"limit:{region.name}"
        if region.status in FAILING:
            return self._abnormal(region, "limit")
        clear = self.result.final or region.margin is None or region.margin >= self.table.deadband
        if region.status in ("ok", "surface") and clear:
            return self._normal(alarm, f"{region.name} is back within its limits")
        return Unsure(alarm)

    def _sight(self, region: RegionResult) -> Condition:
        if region.status == "no_data":
            return self._abnormal(region, "no_data")
        return self._normal(f"no_data:{region.name}", f"{region.name} is being measured again")

    def _drift_prefix(self) -> str:
        return "drift:" if self.result.recipe is None else f"drift/{self.result.recipe}:"

    def _drift(self, region: RegionResult, limit: Condition) -> Condition:
        alarm = self._drift_prefix() + region.name
        if not self.watches_drift:
            return Normal(alarm, "Drift is no longer watched")
        change = self.drift.tubes.get(region.name) if self.drift else None
        if self.drift is None or change is None or change.moved is None:
            return Unsure(alarm)
        if not change.moved:
            return Normal(alarm, f"{region.name}: h is back at its baseline")
        bank = self.drift.bank_h
        with_the_bank = bank and (bank.moved or abs(change.fraction - bank.fraction) < change.limit / 2)
        already_told = isinstance(limit, Abnormal) and alarm not in self.active
        if with_the_bank or already_told or (self.drift.bank_flow and self.drift.bank_flow.moved):
            return Unsure(alarm)
        return Abnormal(
            alarm, self.table.priorities.drift, f"{region.name}: {self._moved('h', change)}", 0, region.name
        )

    def _moved(self, quantity: str, change: Change) -> str:
        where = "" if self.result.part is None else " over the last parts"
        return f"{quantity} has {'risen' if change.fraction > 0 else 'fallen'} {abs(change.fraction):.0%}{where}"

    def _common_cause(self) -> Abnormal | None:
        total = len(self.result.regions)
        struck = [region for region in self.result.regions if region.status in _WORDS]
        if total < 2 or len(struck) < min(total, SMALLEST_BANK) or len(struck) <= self.table.common_fraction * total:
            return None
        status, _ = Counter(region.status for region in struck).most_common(1)[0]
        reason = next((f": {region.reason}" for region in struck if region.status == status and region.reason), "")
        words = _WORDS[status] if all(region.status == status for region in struck) else "outside limits or unmeasured"
        text = f"{len(struck)} of {total} tubes are {words}; check the pump and the heating{reason}"
        return Abnormal(BANK, self.table.priorities.bank, text, self._on_delay_s(struck))

    def _bank_drift(self) -> Condition:
        changes = {"flow": self.drift.bank_flow, "h": self.drift.bank_h} if self.drift else {}
        for quantity, change in changes.items():
            if change and change.moved:
                text = f"The whole bank's {self._moved(quantity, change)}; check the pump, the fluid and the heating"
                return Abnormal(BANK, self.table.priorities.bank, text)
        if any(change and change.moved is None for change in changes.values()):
            return Unsure(BANK)
        return self._normal(BANK, "The bank is back to normal")
