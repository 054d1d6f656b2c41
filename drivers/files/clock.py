"""Parsing dates and times of day, with or without a zone."""

import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, datetime, timedelta

from ...stream.messages import SECOND_NS

DAY_NS = 86400 * SECOND_NS

_EPOCH = date(1970, 1, 1)
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_TIME = re.compile(
    r"(?P<date>.*?)[\sT_,]*(?<![\d:])(?P<hour>\d{1,2}):(?P<minute>[0-5]\d):(?P<second>[0-5]\d|60)"
    r"(?:[.,](?P<fraction>\d+)|:(?P<milli>\d{3}))?"
    r"\s*(?:(?P<half>[ap])\.?m\.?)?\s*(?P<zone>z|utc|gmt|(?:utc|gmt)?[+-]\d\d(?::?\d\d)?)?",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class ClockReading:
    """A parsed timestamp. `days` since 1970 has no entry without a date, and two for one like 01/02/2024."""

    time_of_day_ns: int
    days: tuple[int, ...] = ()
    zone_s: int | None = None

    @classmethod
    def from_unix(cls, unix_ns: int, zone_s: int | None = 0) -> "ClockReading":
        """The reading of a clock that is `zone_s` east of Greenwich."""
        day, time_of_day_ns = divmod(unix_ns + (zone_s or 0) * SECOND_NS, DAY_NS)
        return cls(time_of_day_ns, (day,), zone_s)

    def since_ns(self, other: "ClockReading") -> int:
        """Time from another reading to this one.

        Zones count where both have one. Where a date is absent or may be read two ways, the nearest is meant.
        """
        within = self.time_of_day_ns - other.time_of_day_ns
        if self.zone_s is not None and other.zone_s is not None:
            within -= (self.zone_s - other.zone_s) * SECOND_NS
        if not self.days or not other.days:
            return (within + DAY_NS // 2) % DAY_NS - DAY_NS // 2
        return min((within + (own - theirs) * DAY_NS for own in self.days for theirs in other.days), key=abs)

    def __str__(self) -> str:
        time = (datetime.min + timedelta(microseconds=self.time_of_day_ns % DAY_NS // 1000)).time()
        text = time.isoformat("milliseconds")
        if len(self.days) == 1 and 0 <= self.days[0] < 100_000:
            text = f"{_EPOCH + timedelta(self.days[0])} {text}"
        if self.zone_s is not None:
            hours, minutes = divmod(abs(self.zone_s) // 60, 60)
            text += f"{'-' if self.zone_s < 0 else '+'}{hours:02}:{minutes:02}"
        return text


def parse_days(text: str) -> tuple[int, ...]:
    """Every day since 1970 that a date may mean; none if it is not a date."""
    numbers = re.findall(r"\d{1,8}", text[:40])
    named = [_MONTHS.index(word[:3]) + 1 for word in re.findall("[a-z]+", text.lower()) if word[:3] in _MONTHS]
    orders: list[tuple[int, ...]] = []
    if named and len(numbers) == 2:
        first, last = map(int, numbers)
        orders = [(first, named[0], last) if len(numbers[0]) == 4 else (last, named[0], first)]
    elif len(numbers) == 1 and len(numbers[0]) == 8:
        orders = [(int(numbers[0][:4]), int(numbers[0][4:6]), int(numbers[0][6:]))]
    elif len(numbers) == 3:
        first, middle, last = map(int, numbers)
        if len(numbers[0]) == 4:
            orders = [(first, middle, last)]
        else:
            orders = [(last, middle, first)] if "." in text else [(last, middle, first), (last, first, middle)]
    days = set()
    for year, month, day in orders:
        with suppress(ValueError):
            days.add((date(year + 2000 * (year < 100), month, day) - _EPOCH).days)
    return tuple(sorted(days))


def parse_clock(text: str) -> ClockReading | None:
    """A reading such as `10:39:02.5`, `29.01.2026 10:39:02,5` or `2026-01-29T10:39:02Z`, or None."""
    match = _TIME.fullmatch(text) if len(text) < 80 else None
    if not match:
        return None
    days = parse_days(match["date"]) if match["date"] else ()
    hour = int(match["hour"])
    if (match["date"] and not days) or hour > 24:
        return None
    if match["half"]:
        hour = hour % 12 + 12 * (match["half"].lower() == "p")
    seconds = hour * 3600 + int(match["minute"]) * 60 + int(match["second"])
    fraction_ns = int((match["fraction"] or match["milli"] or "")[:9].ljust(9, "0"))
    zone_s = None
    if match["zone"]:
        digits = re.sub(r"\D", "", match["zone"]).ljust(4, "0")
        zone_s = (-1 if "-" in match["zone"] else 1) * (int(digits[:2]) * 3600 + int(digits[2:]) * 60)
    return ClockReading(seconds * SECOND_NS + fraction_ns, days, zone_s)
