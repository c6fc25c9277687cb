"""Saving a change to a record, with a warning for whatever in it does not count or looks wrong."""

from collections.abc import Iterator
from datetime import datetime

from plts.errors import Fault, PltsError
from plts.refusals.records import RecordRefusal, RecordWarning
from plts.store.records import Participant
from plts.trials.calendar import date_of
from plts.trials.ledger.transaction import Ledger
from plts.trials.participant.spells import entry_time
from plts.trials.views import not_counted

# A mistyped year is 365 days or more from the right date.
FAR_DAYS = 360
_LONGEST_FOLLOW_UP_DAYS = 3 * 365
_LIFETIME_DAYS = 60 * 365
# Refusals that show whether, or when, someone was infected.
_TELLING = {
    *("infection_has_another_variant", "infection_already_recorded", "infection_time_taken"),
    "infected_before_crossover",
}


def save(
    ledger: Ledger,
    action: str,
    old: Participant | None,
    new: Participant,
    reason: str | None = None,
) -> None:
    """Only what this change brings is warned of."""
    ledger.change(action, old, new, reason)
    if new.infections or new.withdrawn_at:
        had = list(_doubts(ledger, old)) if old else []
        for doubt in _doubts(ledger, new):
            if doubt not in had:
                ledger.warn(doubt)
    _check_dates(ledger, old, new)


def redact_refusal(ledger: Ledger, participant_id: str, refusal: PltsError) -> PltsError:
    """To someone who sees arms but not outcomes, a refusal that shows one is bare, and logged."""
    events = (refusal.fault.parameters.get(part) for part in ("event", "other"))
    if (refusal.code in _TELLING or "infection" in events) and not ledger.caller.sees_outcomes(
        ledger.design
    ):
        ledger.note_unblinded_read(participant_id, "outcome")
        return RecordRefusal.needs_site_staff()
    return refusal


def shows_an_outcome(refusal: PltsError) -> bool:
    """A batch or a file never says which items these were, or one try would list the infected."""
    return refusal.code == RecordRefusal.needs_site_staff.name


def _doubts(ledger: Ledger, record: Participant) -> Iterator[Fault]:
    calendar = ledger.calendar.of(record)
    if record.infections and ledger.caller.sees_outcomes(ledger.design):
        yield from filter(None, (not_counted(ledger, record, one) for one in record.infections))
    if record.withdrawn_at:
        for index, event in enumerate(("allocation", "crossover")[: len(record.allocations)]):
            made = entry_time(record, index, ledger.design)
            if calendar.tick(record.withdrawn_at) < calendar.tick(made):
                yield RecordWarning.withdrawn_before_allocation(
                    withdrawn=calendar.shown(record.withdrawn_at),
                    event=event,
                    allocated=calendar.shown(made),
                )
                break


def _check_dates(ledger: Ledger, old: Participant | None, new: Participant) -> None:
    enrolled = ("enrolment", new.enrolled_at)
    external = new.allocations and new.allocations[0].source == "external"
    if old:
        if old.enrolled_at != new.enrolled_at:
            check_near(ledger, new, enrolled, old.enrolled_at, "the date that it had", FAR_DAYS)
    elif external and (span := ledger.recorded_days):
        first, last = (ledger.calendar.instant(date_of(day)) for day in span)
        nearest = min(max(new.enrolled_at, first), last)
        check_near(ledger, new, enrolled, nearest, "the trial's other records", FAR_DAYS)
    elif external:
        check_near(ledger, new, enrolled, ledger.trial.now, "today", _LIFETIME_DAYS)
    elif ledger.design.clock == "live":
        check_near(ledger, new, enrolled, ledger.trial.now, "today", FAR_DAYS)
    elif ledger.look_at_opening is not None:
        looked = ledger.calendar.instant(date_of(ledger.look_at_opening))
        check_near(ledger, new, enrolled, looked, "the trial's latest look", FAR_DAYS)
    if new.infections or new.withdrawn_at or len(new.allocations) > 1 or external:
        known = _later_events(old) if old else []
        for event in _later_events(new):
            if event not in known:
                check_near(
                    ledger, new, event, new.enrolled_at, "the enrolment", _LONGEST_FOLLOW_UP_DAYS
                )


def check_near(
    ledger: Ledger,
    record: Participant,
    event: tuple[str, datetime],
    since: datetime,
    other: str,
    most: int,
) -> None:
    name, at = event
    if (days := abs(at - since).days) > most:
        side, shown = "after" if at > since else "before", ledger.calendar.of(record).shown(at)
        ledger.warn(
            RecordWarning.date_far_off(event=name, at=shown, days=days, side=side, other=other)
        )


def _later_events(record: Participant) -> list[tuple[str, datetime]]:
    events = [("infection", one.infected_at) for one in record.infections]
    for made in record.allocations[:1]:
        if made.dated_apart or record.redated_allocation:
            events.append(("allocation", record.redated_allocation or made.allocated_at))
    events += [("crossover", made.allocated_at) for made in record.allocations[1:]]
    return [*events, ("withdrawal", record.withdrawn_at)] if record.withdrawn_at else events
