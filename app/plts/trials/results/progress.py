"""Recruitment, infections and reporting delays, from the tallies."""

from collections.abc import Iterator
from typing import Any

from plts.contract import replies
from plts.records.participant import death_of
from plts.store.database import Database
from plts.store.participants import duplicates_of, find_participants
from plts.store.totals import reporting_delays, tallies_by
from plts.trials.access import PROGRESS_READERS, Caller
from plts.trials.calendar import date_of
from plts.trials.ledger.snapshot import TrialSnapshot
from plts.trials.ledger.transaction import open_snapshot


def read_progress(database: Database, caller: Caller) -> replies.Progress:
    caller.require(PROGRESS_READERS, "read the trial's progress")
    with open_snapshot(database, caller) as snapshot:
        return progress_of(snapshot)


def progress_of(snapshot: TrialSnapshot, until: int | None = None) -> replies.Progress:
    sites, days = counts_by(snapshot, "site", until), counts_by(snapshot, "day", until)
    delays = reporting_delays(snapshot.connection, snapshot.trial.trial)
    measures = replies.Counts.model_fields
    total = {name: sum(counts.get(name, 0) for counts in sites.values()) for name in measures}
    unblinded = find_participants(snapshot.connection, snapshot.trial.trial, snapshot.unblinded)
    return replies.Progress(
        total=replies.Counts(**total),
        sites=[replies.SiteCounts(site=site or None, **counts) for site, counts in sites.items()],
        days=[replies.DayCounts(day=date_of(day), **counts) for day, counts in days.items()],
        delays=[replies.ReportingDelay(**row._asdict()) for row in delays],
        unblinded=[
            replies.Unblinded(
                participant_id=who,
                site=unblinded[who].site,
                unblinded_at=snapshot.calendar.local(at),
            )
            for who, at in snapshot.unblinded.items()
        ],
    )


def counts_by(
    snapshot: TrialSnapshot, column: str, until: int | None = None
) -> dict[Any, dict[str, int]]:
    grouped: dict[Any, dict[str, int]] = {}
    for value, measure, count in tallies_by(
        snapshot.connection, snapshot.trial.trial, column, until
    ):
        grouped.setdefault(value, {})[measure] = count
    for day, site in _repeated_deaths(snapshot):
        if until is None or day <= until:
            grouped[day if column == "day" else site]["died"] -= 1
    return grouped


def _repeated_deaths(snapshot: TrialSnapshot) -> Iterator[tuple[int, str]]:
    """The day and site of each death that another record of the same person has too."""
    if not snapshot.trial.duplicates:
        return
    for who, _ in duplicates_of(snapshot.connection, snapshot.trial.trial):
        record = snapshot.participant(who)
        if died := death_of(record):
            first = next(filter(death_of, snapshot.records_of_person(record)))
            if first is not record:
                yield snapshot.calendar.of(record).day(died), record.site or ""
