"""The `[alarms]` and `[drift]` tables."""

from typing import Annotated

from pydantic import Field

from ...drivers.settings import Fraction, NotNegative, Positive, Table
from ...stream.results import Priority

Count = Annotated[int, Field(ge=2, le=10_000, strict=True)]


class Priorities(Table):
    """`[alarms.priorities]`: one key for each kind of alarm."""

    limit: Priority = "high"
    """That alarm's priority."""
    no_data: Priority = "medium"
    """That alarm's priority."""
    drift: Priority = "medium"
    """That alarm's priority."""
    bank: Priority = "high"
    """That alarm's priority."""
    source: Priority = "high"
    """That alarm's priority."""
    lost: Priority = "medium"
    """That alarm's priority."""
    malformed: Priority = "low"
    """That alarm's priority."""
    disk: Priority = "medium"
    """That alarm's priority."""
    store: Priority = "high"
    """That alarm's priority."""
    master: Priority = "high"
    """That alarm's priority."""
    process: Priority = "high"
    """That alarm's priority."""


class AlarmsTable(Table):
    """`[alarms]`. Delays are in acquisition time, and `deadband` is a fraction of the limit's reference."""

    on_delay_s: NotNegative = 10.0
    """How long an uncertain condition must last to raise its alarm."""
    off_delay_s: NotNegative = 5.0
    """How long a condition must be gone to clear its alarm."""
    start_delay_s: NotNegative = 45.0
    """How long a tube may take to give its first value; at least two heating periods."""
    deadband: Annotated[float, Field(ge=0, lt=1, strict=True)] = 0.01
    """The margin inside a limit at which its alarm clears."""
    common_fraction: Fraction = 0.5
    """Above this share of the tubes, they have one cause."""
    lost_fraction: Fraction = 0.01
    """Of a source's messages in a minute."""
    disk_free_gb: NotNegative = 1.0
    """The least free space on the store's disk."""
    disk_days: NotNegative = 14.0
    """The least time until that disk is full."""
    longest_shelving_s: Annotated[float, Field(gt=0, le=366 * 86_400, strict=True)] = 86_400.0
    """Up to 366 days."""
    priorities: Priorities = Field(default_factory=Priorities)
    """One key for each kind of alarm."""


class DriftTable(Table):
    """`[drift]`. Baselines are kept under the label `baseline`, so a new label has them learnt again."""

    enabled: Annotated[bool, Field(strict=True)] = True
    """Turn it off where flows change on purpose."""
    htc_change: Fraction = 0.05
    """The least change of h that alarms."""
    bank_flow_change: Fraction = 0.2
    """The least change of the median flow that alarms."""
    sigmas: Positive = 5.0
    """A change must also exceed this many times the chart's noise."""
    baseline_windows: Count = 5
    """How many make a baseline."""
    baseline_parts: Count = 20
    """How many make a baseline."""
    baseline: Annotated[str, Field(max_length=64)] = ""
    """A new label has the baselines learnt afresh; an old one brings its own back."""
