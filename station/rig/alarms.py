"""The `[alarms]` and `[drift]` tables."""

from typing import Annotated

from pydantic import Field

from ...drivers.settings import Fraction, NotNegative, Positive, Table
from ...stream.results import Priority

Count = Annotated[int, Field(ge=2, le=10_000, strict=True)]


class Priorities(Table):
    """`[alarms.priorities]`: one key for each kind of alarm."""

    limit: Priority = "high"
    no_data: Priority = "medium"
    drift: Priority = "medium"
    bank: Priority = "high"
    source: Priority = "high"
    lost: Priority = "medium"
    malformed: Priority = "low"
    disk: Priority = "medium"
    store: Priority = "high"
    master: Priority = "high"
    process: Priority = "high"


class AlarmsTable(Table):
    """`[alarms]`. Delays are in acquisition time, and `deadband` is a fraction of the limit's reference."""

    on_delay_s: NotNegative = 10.0
    off_delay_s: NotNegative = 5.0
    start_delay_s: NotNegative = 45.0
    deadband: Annotated[float, Field(ge=0, lt=1, strict=True)] = 0.01
    common_fraction: Fraction = 0.5
    lost_fraction: Fraction = 0.01
    disk_free_gb: NotNegative = 1.0
    disk_days: NotNegative = 14.0
    longest_shelving_s: Annotated[float, Field(gt=0, le=366 * 86_400, strict=True)] = 86_400.0
    priorities: Priorities = Field(default_factory=Priorities)


class DriftTable(Table):
    """`[drift]`. Baselines are kept under the label `baseline`, so a new label has them learnt again."""

    enabled: Annotated[bool, Field(strict=True)] = True
    htc_change: Fraction = 0.05
    bank_flow_change: Fraction = 0.2
    sigmas: Positive = 5.0
    baseline_windows: Count = 5
    baseline_parts: Count = 20
    baseline: Annotated[str, Field(max_length=64)] = ""
