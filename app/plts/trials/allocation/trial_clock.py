"""A trial's present: the real one, the latest in a replay's records, or where a lock stopped it."""

from itertools import pairwise

from plts.store.totals import latest_day, latest_days
from plts.trials.ledger.snapshot import TrialSnapshot

# So few records so long after all the others more likely have a mistyped year.
_STRAY_RECORDS, _STRAY_AFTER_DAYS = 5, 180


def today(snapshot: TrialSnapshot) -> int:
    """The day on which the rules are judged, and doses are due."""
    trial = snapshot.trial
    if snapshot.design.clock == "live":
        return snapshot.calendar.day(trial.locked_at or trial.now)
    if trial.final_day is not None:
        return trial.final_day
    days = latest_days(snapshot.connection, trial.trial, _STRAY_RECORDS + 1)
    if not days:
        return snapshot.calendar.day(trial.locked_at or trial.now)
    present, records = days[0].day, 0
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
    present = max(present, latest_day(snapshot.connection, trial.trial) or present)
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
