"""A trial's time: days in its time zone, and the ticks on which risk sets are counted."""

from collections.abc import Mapping
from datetime import UTC, date, datetime, time, timedelta, tzinfo
from functools import lru_cache

from plts.design import Design
from plts.records.participant import Participant

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_EPOCH_ORDINAL = _EPOCH.toordinal()
_MICROSECOND = timedelta(microseconds=1)


def date_of(day: int) -> date:
    return date.fromordinal(day + _EPOCH_ORDINAL)


def day_number(day: date) -> int:
    return day.toordinal() - _EPOCH_ORDINAL


@lru_cache(maxsize=4096)
def _start_of(day: date, zone: tzinfo) -> datetime:
    return datetime.combine(day, time(), zone).astimezone(UTC)


@lru_cache(maxsize=4096)  # an export meets few dates, each many times
def _shown(instant: datetime, zone: tzinfo) -> tuple[date, str]:
    local = instant.astimezone(zone)
    shown = local.date() if instant == _start_of(local.date(), zone) else local
    return shown, shown.isoformat()


class Calendar:
    """Days count from 1970-01-01. A tick is a day, or a microsecond at instant resolution."""

    def __init__(
        self, design: Design, zones: Mapping[str, tzinfo], name: str | None = None
    ) -> None:
        self._design, self._zones, self._name = design, zones, name
        self.timezone = name or design.timezone
        self._zone = zones[self.timezone]
        self.daily = design.resolution == "day"
        self.ticks_per_day = 1 if self.daily else 86_400_000_000
        self.onset = design.onset_days * self.ticks_per_day

    def in_zone(self, name: str | None) -> "Calendar":
        """None is the trial's own."""
        same = (name or self._design.timezone) == self.timezone
        return self if same else Calendar(self._design, self._zones, name)

    def of(self, participant: Participant) -> "Calendar":
        """A participant's days are those of their site."""
        name = participant.timezone
        return self if name == self._name else self.in_zone(name)

    def instant(self, when: date) -> datetime:
        """A caller's date or time, in UTC. A date alone is the start of that day."""
        if not isinstance(when, datetime):
            return _start_of(when, self._zone)
        return (when if when.tzinfo else when.replace(tzinfo=self._zone)).astimezone(UTC)

    def local(self, instant: datetime) -> datetime:
        return instant.astimezone(self._zone)

    def day(self, instant: datetime) -> int:
        return instant.astimezone(self._zone).toordinal() - _EPOCH_ORDINAL

    def tick(self, instant: datetime) -> int:
        return self.day(instant) if self.daily else (instant - _EPOCH) // _MICROSECOND

    def day_of_tick(self, tick: int) -> int:
        return tick if self.daily else self.day(_EPOCH + tick * _MICROSECOND)

    def last_tick(self, day: int) -> int:
        return day if self.daily else self.tick(self.instant(date_of(day + 1))) - 1

    def shown(self, instant: datetime) -> date:
        """For messages and files: the date alone where the time is the start of the day."""
        return _shown(instant, self._zone)[0]

    def show(self, instant: datetime) -> str:
        return _shown(instant, self._zone)[1]
