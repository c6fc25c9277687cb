"""Reading the dates that a caller gives as instants, in the participant's time zone."""

from collections.abc import Iterable
from datetime import date, datetime

from plts.records.participant import Participant
from plts.refusals.records import RecordRefusal
from plts.trials.ledger.snapshot import TrialSnapshot
from plts.trials.participant.checks import CLOCK_SKEW


def given_time(
    snapshot: TrialSnapshot, participant: Participant, when: date, field: str
) -> datetime:
    """A caller's date or time as an instant, refused if a live trial has not reached it."""
    calendar, now = snapshot.calendar.of(participant), snapshot.trial.now
    instant = calendar.instant(when)
    if snapshot.design.clock == "live" and instant > now + CLOCK_SKEW:
        # The site's time zone may have been registered since this person enrolled.
        there = snapshot.calendar.in_zone(snapshot.register.site(participant.site).timezone)
        if there.instant(when) > now + CLOCK_SKEW:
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
