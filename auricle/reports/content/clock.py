"""The one clock of every page and document.

A recording is read on the clock that the patient lived by, so that its times match their diary and their night.
What people and the service did is told on the site's clock, and always names its zone.
"""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from itertools import pairwise

from auricle.config.environment import time_zone

_DAY_S = 86_400


@dataclass(frozen=True)
class Clock:
    """Tells the times within one recording. Without a time of day, it counts from the start."""

    start: datetime | None = None  # in the zone in which it is shown; without one if the source gave none
    date: str | None = None  # all that the source gave: a day, a month or a year

    @classmethod
    def of(cls, started: datetime | str | None, recorded_on: str | None = None) -> "Clock":
        """Take the start as the source gave it, as a time or as ISO 8601 text; failing that, `recorded_on`."""
        given = started or recorded_on
        if isinstance(given, str):
            try:
                given = datetime.fromisoformat(given) if "T" in given else given
            except ValueError:
                return cls()
        if not isinstance(given, datetime):
            return cls(date=given)
        if not 1 < given.year < 9990:  # a device's clock that was never set, with no room to count from
            return cls()
        return cls(_local(given.replace(microsecond=0)))

    @property
    def began(self) -> str | None:
        """Such as "2026-03-02 08:30 UTC+01:00", "2026-03-02 08:30" or "2026-03-02"."""
        return f"{self.start:%Y-%m-%d %H:%M} {self.zone}".strip() if self.start else self.date

    @property
    def zone(self) -> str:
        return _zone_name(self.start) if self.start else ""

    def moment(self, time_s: float) -> datetime | None:
        """To the nearest second, as `elapsed` is, and true across a change to or from summer time."""
        if (start := self.start) is None:
            return None
        since = timedelta(seconds=round(time_s))
        return (start.astimezone(UTC) + since).astimezone(start.tzinfo) if start.tzinfo else start + since

    def at(self, time_s: float, dated: bool | None = None) -> str:
        """Such as "10:30:00", or "3 Mar 10:30:00" on another day than the first; else as `elapsed`."""
        if self.start is None or (moment := self.moment(time_s)) is None:
            return elapsed(time_s)
        if dated is None:
            dated = moment.date() != self.start.date()
        zone = f" {_zone_name(moment)}" if moment.utcoffset() != self.start.utcoffset() else ""
        return f"{f'{day_name(moment)} ' if dated else ''}{moment:%H:%M:%S}{zone}"

    def marks(self, step_s: int, start_s: float, end_s: float) -> list[int]:
        """The times in a stretch at which the clock shows a whole step, such as each hour or each midnight."""
        if self.start is None:
            return list(range(-int(-start_s // step_s) * step_s, int(end_s) + 1, step_s))
        # Zones differ by quarters of an hour, so no longer stride could miss a mark after the clocks change.
        stride_s = 900 if step_s % 900 == 0 else step_s
        first_s = -int(-start_s // 1)
        first_s += -self._shown_s(first_s) % stride_s
        return [t for t in range(first_s, int(end_s) + 1, stride_s) if self._shown_s(t) % step_s == 0]

    def days(self, duration_s: float) -> list[tuple[str, float, float]]:
        """The name, start and end of each calendar day; without a time of day, of each 24 hours."""
        edges = sorted({0, *self.marks(_DAY_S, 0, duration_s - 1), duration_s})
        return [
            (day_name(moment) if (moment := self.moment(start_s)) else f"Day {number}", start_s, end_s)
            for number, (start_s, end_s) in enumerate(pairwise(edges), 1)
        ]

    def _shown_s(self, time_s: int) -> int:
        """What the clock shows, in seconds from the midnight before the start."""
        moment = self.moment(time_s)
        assert moment and self.start
        midnight = datetime.combine(self.start.date(), datetime.min.time())
        return round((moment.replace(tzinfo=None) - midnight).total_seconds())


def elapsed(time_s: float) -> str:
    """Time from the start of the recording, as h:mm:ss."""
    minutes, rest_s = divmod(round(time_s), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{rest_s:02}"


def day_name(moment: datetime) -> str:
    """Such as "3 Mar", whatever the locale."""
    return f"{moment.day} {'JanFebMarAprMayJunJulAugSepOctNovDec'[3 * moment.month - 3 :][:3]}"


def when(moment: datetime, seconds: bool = False) -> str:
    """When something was done, such as "2026-03-02 14:05 CET". A stored time without a zone is in UTC."""
    shown = moment.replace(tzinfo=moment.tzinfo or UTC).astimezone(time_zone())
    return f"{shown:%Y-%m-%d %H:%M}{f':{shown:%S}' if seconds else ''} {_zone_name(shown)}"


def _local(start: datetime) -> datetime:
    """Servers often turn times into UTC, which says nothing of the patient's day; any other offset does."""
    if start.tzinfo is None:
        return start
    at_site = start.astimezone(time_zone())
    return at_site if start.utcoffset() in (timedelta(0), at_site.utcoffset()) else start


def _zone_name(moment: datetime) -> str:
    name = moment.tzname() or ""
    return f"UTC{name}" if name.startswith(("+", "-")) else name
