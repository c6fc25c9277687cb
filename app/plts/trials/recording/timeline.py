"""Checks that the dates in a participant's record can all be true."""

from collections.abc import Iterable
from datetime import date, datetime, timedelta

from plts.refusals.records import RecordRefusal
from plts.store.records import Participant
from plts.trials.ledger.snapshot import TrialSnapshot

# A site's clock may run a little ahead of the database's.
_CLOCK_SKEW = timedelta(minutes=5)


def given_time(
    snapshot: TrialSnapshot, participant: Participant, when: date, field: str
) -> datetime:
    """A caller's date or time as an instant, refused if a live trial has not reached it."""
    calendar, now = snapshot.calendar.of(participant), snapshot.trial.now
    instant = calendar.instant(when)
    if snapshot.design.clock == "live" and instant > now + _CLOCK_SKEW:
        # The site's time zone may have been registered since this person enrolled.
        there = snapshot.calendar.in_zone(snapshot.register.site(participant.site).timezone)
        if there.instant(when) > now + _CLOCK_SKEW:
            raise RecordRefusal.date_in_future(
                field, given=calendar.shown(instant), now=there.local(now), timezone=there.timezone
            )
    return instant


def as_recorded(
    snapshot: TrialSnapshot, participant: Participant, when: date, recorded: Iterable[datetime]
) -> date:
    """A date alone, given or recorded, stands for any time on that day."""
    calendar = snapshot.calendar.of(participant)
    local = calendar.local
    if isinstance(when, datetime):
        given, known = calendar.instant(when), list(recorded)
        start = calendar.instant(local(given).date())
        return start if calendar.daily and start in known and given not in known else when
    return next((at for at in recorded if local(at).date() == when), when)


def check_timeline(snapshot: TrialSnapshot, participant: Participant, field: str) -> None:
    """Dates are compared at the trial's resolution. `field` is the one to blame."""
    calendar = snapshot.calendar.of(participant)
    enrolled = ("enrolment", participant.enrolled_at)
    infections = [("infection", found.infected_at) for found in participant.infections]
    pairs = [(enrolled, infection) for infection in infections]
    if participant.withdrawn_at:
        withdrawn = ("withdrawal", participant.withdrawn_at)
        pairs += [(earlier, withdrawn) for earlier in (enrolled, *infections)]
    for pair in pairs:
        (first, first_at), (_, second_at) = pair
        if calendar.tick(second_at) >= calendar.tick(first_at):
            continue
        one_day = calendar.day(first_at) == calendar.day(second_at)
        refusal = RecordRefusal.times_out_of_order if one_day else RecordRefusal.dates_out_of_order
        side, step = ("before", -1) if first == "enrolment" else ("after", 1)
        (event, at), (other, other_at) = pair[::step]
        raise refusal(
            field,
            event=event,
            at=calendar.shown(at),
            side=side,
            other=other,
            other_at=calendar.shown(other_at),
        )
