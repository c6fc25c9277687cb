"""A trial's present: the real one, the latest in a replay's records, or where a lock stopped it."""

from collections import Counter
from itertools import pairwise

from plts.store.participants import latest_infections
from plts.store.totals import latest_days
from plts.trials.ledger.snapshot import TrialSnapshot

# So few records so long after all the others more likely have a mistyped year.
_STRAY_RECORDS, _STRAY_AFTER_DAYS = 5, 180
MISTYPED_YEAR_DAYS = 300  # from here they are warned of too


def today(snapshot: TrialSnapshot) -> int:
    """The day on which the rules are judged, and doses are due."""
    trial = snapshot.trial
    if snapshot.design.clock == "live":
        return snapshot.calendar.day(trial.locked_at or trial.now)
    if trial.final_day is not None:
        return trial.final_day
    days = _latest_days(snapshot)
    if not days:
        return snapshot.calendar.day(trial.locked_at or trial.now)
    present, records = days[0][0], 0
    for (later, count), (earlier, _) in pairwise(days):
        records += count
        if later - earlier > _STRAY_AFTER_DAYS and records <= _STRAY_RECORDS:
            present = earlier
    return int(present)


def last_day(snapshot: TrialSnapshot) -> int:
    """The day up to which results run: today, or any later one of which there is a record."""
    trial, present = snapshot.trial, today(snapshot)
    if trial.final_day is not None:
        return trial.final_day
    present = max([present, *(day for day, _ in _latest_days(snapshot))])
    if trial.last_case is None:
        return present
    return max(present, snapshot.calendar.day_of_tick(trial.last_case))


def last_tick(snapshot: TrialSnapshot) -> int:
    """The present on the model's clock. It stops when the trial is locked."""
    trial, calendar = snapshot.trial, snapshot.calendar
    if snapshot.design.clock == "replay":
        return calendar.last_tick(last_day(snapshot))
    present = calendar.tick(trial.locked_at or trial.now)
    if trial.last_case is not None:
        present = max(present, trial.last_case)
    return present if trial.final_day is None else min(present, calendar.last_tick(trial.final_day))


def _latest_days(snapshot: TrialSnapshot) -> list[tuple[int, int]]:
    """The latest days on which anything is recorded, each with how much is. Latest first.

    The tallies have only the model's cases. Others move the clock too, or a case that the primary
    endpoint counts could lie in the future, and rejecting one would unsettle the days before it.
    """
    where, most = (snapshot.connection, snapshot.trial.trial), _STRAY_RECORDS + 1
    tallied = Counter({day: int(count) for day, count in latest_days(*where, most)})
    cases = latest_infections(*where, most, confirmed_too=bool(snapshot.further_endpoints))
    untallied = Counter(snapshot.calendar.in_zone(zone).day(at) for at, zone in cases)
    return sorted((tallied | untallied).items(), reverse=True)[:most]
