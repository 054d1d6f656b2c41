"""The `[limits]`, `[parts]`, `[store]` and `[network]` tables."""

import re
from typing import TYPE_CHECKING, Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from ...drivers.settings import Fraction, NotNegative, Positive, RigPath, Table, TableWithFiles
from ...stream.sockets import Keys, is_loopback
from .secrets import Secret

if TYPE_CHECKING:
    from ...stream.retention import Retention


class TaughtTube(Table):
    """One of `[limits.tubes]`: a tube's normal shares of the median, and its own tolerances as fractions of those."""

    flow_share: Annotated[Positive, Field(le=100)] = 1.0
    """Its normal shares of the median."""
    flow_tolerance: Fraction | None = None
    """Fractions of those shares."""
    h_share: Annotated[Positive, Field(le=100)] = 1.0
    """Its normal shares of the median."""
    htc_tolerance: Fraction | None = None
    """Fractions of those shares."""

    def limit(self, quantity: str) -> tuple[float, float | None]:
        """The share and the tolerance of "flow" or of "h"."""
        return (self.flow_share, self.flow_tolerance) if quantity == "flow" else (self.h_share, self.htc_tolerance)


class LimitsTable(TableWithFiles):
    """`[limits]`. Tolerances are fractions of the bank's median, or of the reference part's same tube."""

    flow_tolerance: Fraction | None = None
    """Fractions of the median of the bank, or of a tube's own pass."""
    htc_tolerance: Fraction | None = None
    """Fractions of the median of the bank, or of a tube's own pass."""
    flow_min_kg_s: Positive | None = None
    """Absolute limits."""
    flow_max_kg_s: Positive | None = None
    """Absolute limits."""
    htc_min_w_m2k: Positive | None = None
    """Absolute limits."""
    htc_max_w_m2k: Positive | None = None
    """Absolute limits."""
    reference: RigPath | None = None
    """A part of the same geometry that passed, saved by `analyze --json`. Each tube is held against its namesake."""
    reference_flow_tolerance: Fraction | None = None
    """Fractions of the reference. With neither, `flow_tolerance` and `htc_tolerance` serve."""
    reference_htc_tolerance: Fraction | None = None
    """Fractions of the reference. With neither, `flow_tolerance` and `htc_tolerance` serve."""
    time_limit_s: Positive = 20.0
    """The longest wait for a decision."""
    all_tubes: Annotated[bool, Field(strict=True)] = True
    """A tube with no region makes the part `unknown`. Set `false` to judge only some of the tubes."""
    tubes: dict[str, TaughtTube] = Field(default_factory=dict)
    """A tube's own limits, from a teach-in."""

    @model_validator(mode="after")
    def _can_be_met(self) -> Self:
        for low, high in (("flow_min_kg_s", "flow_max_kg_s"), ("htc_min_w_m2k", "htc_max_w_m2k")):
            if getattr(self, low) and getattr(self, high) and getattr(self, low) >= getattr(self, high):
                raise ValueError(f"{low} must be less than {high}")
        for key in ("flow_tolerance", "htc_tolerance"):
            if not getattr(self, key) and any(getattr(tube, key) for tube in self.tubes.values()):
                raise ValueError(f"the taught limits under [limits.tubes] need {key} too, for tubes that have none")
        own = self.reference_flow_tolerance or self.reference_htc_tolerance
        if own and not self.reference:
            raise ValueError("a reference tolerance needs reference, a result saved by: tubewatch analyze --json")
        if self.reference and not (own or self.flow_tolerance or self.htc_tolerance):
            raise ValueError("reference needs reference_flow_tolerance or reference_htc_tolerance")
        return self

    @property
    def reference_tolerances(self) -> tuple[float | None, float | None]:
        """Those of flow and of h against the reference part. If it has none of its own, the median's serve."""
        own = self.reference_flow_tolerance, self.reference_htc_tolerance
        return (self.flow_tolerance, self.htc_tolerance) if self.reference and own == (None, None) else own

    @property
    def any(self) -> bool:
        """Whether there is anything to judge by."""
        return any(value for key, value in self if key not in ("time_limit_s", "tubes", "all_tubes"))


class PartsTable(Table):
    """`[parts]`, which turns continuous monitoring into a part cycle."""

    trigger: Literal["request", "heating"] = "request"
    """What starts a part. With `"heating"`, a request only names the next one."""
    heating_above_w: Positive = 1.0
    """The power that counts as heating."""
    gap_s: Positive = 0.5
    """Heating is over after this long without it. For a real meter, state more than the waveform's own off time."""
    search_px: Annotated[int, Field(ge=0, le=50, strict=True)] = 4
    """How far a part may sit from its `[[regions]]`. 0 turns the search off."""


class SupervisionTable(Table):
    """`[supervision]`."""

    hung_after_s: Annotated[float, Field(ge=2, le=86_400, strict=True)] = 30.0
    """A process that makes no progress is replaced after this, and after twice as long each time."""


Days = Annotated[float, Field(gt=0, le=36_500, strict=True)]


class RetentionTable(Table):
    """`[store.retention]`. What has no key is kept for good."""

    results_days: Days | None = None
    """Continuous results are thinned to summaries, and parts keep only their verdicts."""
    maps_days: Days | None = None
    """Stored pictures go."""
    raw_days: Days | None = None
    """Raw files go."""
    failed_days: Days | None = None
    """The same for parts that did not pass. Without it, theirs stay."""

    @model_validator(mode="after")
    def _has_something_to_prolong(self) -> Self:
        if self.failed_days and not (self.results_days or self.maps_days or self.raw_days):
            raise ValueError("failed_days prolongs results_days, maps_days or raw_days; give one of those too")
        return self

    def rules(self) -> "Retention | None":
        """The rules, if there are any."""
        from ...stream.retention import Retention  # It loads Arrow, which drivers never need.

        return Retention(**self.model_dump()) if any(days for _, days in self) else None


class StoreTable(Table):
    """`[store]`."""

    folder: RigPath | None = None
    """By default one under `runs/`."""
    record: bool = False
    """Store the raw stream too."""
    raw_quota_gb: Annotated[NotNegative, Field(ge=0.001)] = 20.0
    """Beyond this the oldest raw data makes way."""
    retention: RetentionTable = Field(default_factory=RetentionTable)
    """After how many days data goes. What has no key is kept for good."""


def _address(address: str) -> str:
    tcp = re.fullmatch(r"tcp://[\w.*-]+:(\d{1,5})", address)
    if not (address.startswith("ipc://") or (tcp and 0 < int(tcp[1]) < 65536)):
        raise ValueError('an address looks like "tcp://127.0.0.1:5561"')
    return address


Address = Annotated[str, AfterValidator(_address)]


class NetworkTable(Table):
    """`[network]`: where each process listens, which is also where the others look for it."""

    camera: Address | None = None
    """Where the drivers listen."""
    preview: Address | None = None
    """Where the drivers listen."""
    electrical: Address | None = None
    """Where the drivers listen."""
    sensors: tuple[Address, ...] = ()
    """Where the drivers listen."""
    valve: Address | None = None
    """Where the drivers listen."""
    results: Address | None = None
    """Where the monitor listens."""
    details: Address | None = None
    """Where the monitor listens."""
    requests: Address | None = None
    """Where the monitor listens."""
    curve_secret_key: Secret | None = None
    """The key that the station's hosts share."""
    curve_clients: tuple[Annotated[str, Field(min_length=40, max_length=40)], ...] = ()
    """Public keys of other programs that may subscribe and make requests."""
    allow_unencrypted: bool = False
    """Listen beyond loopback with no key."""

    @model_validator(mode="after")
    def _is_closed_to_strangers(self) -> Self:
        given = self.camera, self.preview, self.electrical, *self.sensors, self.results, self.details, self.requests
        for address in filter(None, (*given, self.valve)):
            exposed = address.startswith("tcp://") and not is_loopback(address[6:].rpartition(":")[0])
            if exposed and not (self.curve_secret_key or self.allow_unencrypted):
                raise ValueError(
                    f"{address} is open to other hosts, so it needs curve_secret_key (see: tubewatch keygen), "
                    "or allow_unencrypted = true"
                )
        return self

    def keys(self) -> Keys | None:
        """The station's CURVE keys, if it has any."""
        return Keys(self.curve_secret_key.reveal(), clients=self.curve_clients) if self.curve_secret_key else None
