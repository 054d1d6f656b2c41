"""Alarm conditions of the tubes: limits, missing data, drift, and one common-cause alarm against alarm floods."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

from ...estimators.drift import Change
from ...stream.results import FAILING, RegionResult, Result
from ..rig.alarms import AlarmsTable
from .baselines import SMALLEST_BANK, Drift
from .condition import Abnormal, Condition, Normal, Unsure

BANK = "bank"
_FIRST_PERIODS = 2
_NOT_WATCHED = "Drift is no longer watched"
_BANK_IS_BACK = "The bank is back to normal"
_WORDS = {
    "starved": "starved of flow",
    "overfed": "overfed",
    "low_htc": "low in heat transfer",
    "high_htc": "high in heat transfer",
    "no_data": "not measured",
}


def struck_together(result: Result, table: AlarmsTable) -> list[RegionResult]:
    """Common-cause detection: the failing and unmeasured regions, if they are too many to be separate faults."""
    total = len(result.regions)
    struck = [region for region in result.regions if region.status in _WORDS]
    enough = total >= 2 and len(struck) >= min(total, SMALLEST_BANK) and len(struck) > table.common_fraction * total
    return struck if enough else []


@dataclass(frozen=True)
class TubeConditions:
    """The alarm conditions that follow from one result.

    `active` holds the alarms now active, and `measured` the regions that have had a decided status since the start.
    `shaken` says that the window still holds a time when most tubes were struck together.
    `drift` is None where it is not watched.
    """

    table: AlarmsTable
    result: Result
    drift: Drift | None
    active: set[str]
    measured: set[str]
    shaken: bool

    def __iter__(self) -> Iterator[Condition]:
        regions = self.result.regions
        # A dead camera or meter has its own alarm, and what follows from it needs no other.
        blind = any(alarm.startswith("source:") for alarm in self.active)
        common = self._common_cause()
        if common is None:
            # A drift of one recipe's parts must not be cleared by another's.
            recipe = self.result.recipe
            yield self._bank_drift(BANK if recipe is None else f"{BANK}/{recipe}")
            if recipe is not None:
                yield self._normal(BANK, _BANK_IS_BACK)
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
            elif self.drift is None and alarm.startswith(("drift", f"{BANK}/")):
                yield Normal(alarm, _NOT_WATCHED)

    def _on_delay_s(self, regions: list[RegionResult]) -> float:
        if self.result.final:
            return 0.0
        if any(r.status == "no_data" and r.name not in self.measured for r in regions):
            frequency_hz = self.result.summary.get("frequency_hz")
            periods_s = _FIRST_PERIODS / frequency_hz if isinstance(frequency_hz, float) and frequency_hz else 0.0
            return max(self.table.start_delay_s, periods_s)
        return 0.0 if all(r.firm and r.status in FAILING for r in regions) else self.table.on_delay_s

    def _normal(self, alarm: str, text: str) -> Normal:
        return Normal(alarm, text, 0.0 if self.result.final else self.table.off_delay_s)

    def _abnormal(self, region: RegionResult, kind: str) -> Abnormal:
        part = f" (part {self.result.serial})" if self.result.serial else ""
        text = f"{region.name} is {_WORDS[region.status]}{part}{f': {region.reason}' if region.reason else ''}"
        priority = getattr(self.table.priorities, kind)
        delay_s = self._on_delay_s([region])
        if not self.result.final and (self.shaken or BANK in self.active):
            # While the pump runs down or up, single tubes cross their limits at random.
            delay_s = max(delay_s, self.table.on_delay_s, self.result.window_s)
        return Abnormal(f"{kind}:{region.name}", priority, text, delay_s, region.name, bool(self.result.part))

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
        if self.drift is None:
            return Normal(alarm, _NOT_WATCHED)
        change = self.drift.tubes.get(region.name)
        if change is None or change.moved is None:
            return Unsure(alarm)
        if not change.moved:
            return Normal(alarm, f"{region.name}: h is back at its baseline")
        bank = self.drift.bank_h
        with_the_bank = bank and (bank.moved or abs(change.smoothed - bank.smoothed) < change.limit / 2)
        already_told = (isinstance(limit, Abnormal) or limit.alarm in self.active) and alarm not in self.active
        if with_the_bank or already_told or not change.present or (self.drift.bank_flow and self.drift.bank_flow.moved):
            return Unsure(alarm)
        return Abnormal(
            alarm, self.table.priorities.drift, f"{region.name}: {self._moved('h', change)}", 0, region.name
        )

    @property
    def _drive(self) -> str:
        """The excitation's name, for messages."""
        return "the inlet's valve" if self.result.method == "flush" else "the heating"

    def _moved(self, quantity: str, change: Change) -> str:
        where = "" if self.result.part is None else " over the last parts"
        way = "risen" if change.smoothed > 0 else "fallen"
        return f"{quantity} has {way}{where}, to {1 + change.latest:.0%} of its baseline"

    def _common_cause(self) -> Abnormal | None:
        if not (struck := struck_together(self.result, self.table)):
            return None
        total = len(self.result.regions)
        status, _ = Counter(region.status for region in struck).most_common(1)[0]
        reasons = (region.reason for region in struck if region.status == status and region.reason)
        words = _WORDS[status] if all(region.status == status for region in struck) else "outside limits or unmeasured"
        text = f"{len(struck)} of {total} tubes are {words}: {next(reasons, f'check the pump and {self._drive}')}"
        return Abnormal(BANK, self.table.priorities.bank, text, self._on_delay_s(struck), None, bool(self.result.part))

    def _bank_drift(self, alarm: str) -> Condition:
        drift = self.drift or Drift()
        changes = {"flow": drift.bank_flow, "h": drift.bank_h}
        for quantity, change in changes.items():
            if change and change.present:
                text = f"The whole bank's {self._moved(quantity, change)}; check the pump, the fluid and {self._drive}"
                # The first fit after a power cut can be wild, and the next one names the cause.
                delay_s = 0.0 if self.result.final else self.table.on_delay_s
                return Abnormal(alarm, self.table.priorities.bank, text, delay_s)
        unseen = drift.bank_has_baseline and drift.bank_h is None
        if self.shaken or unseen or any(change and change.moved is not False for change in changes.values()):
            return Unsure(alarm)
        return self._normal(alarm, _BANK_IS_BACK)
