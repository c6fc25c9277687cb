"""The date of consent, and the site's word that a participant is eligible."""

from datetime import date, datetime

from plts.contract.requests import NewEnrollment
from plts.refusals.records import RecordRefusal, RecordWarning
from plts.store.records import Participant
from plts.trials.ledger.transaction import Ledger
from plts.trials.participant.spells import entry_time
from plts.trials.recording.doubts import FAR_DAYS, check_near
from plts.trials.recording.timeline import as_recorded, given_time

_OLDEST_DAYS = 3 * 365


def with_consent(ledger: Ledger, record: Participant, request: NewEnrollment) -> Participant:
    """An enrolment adds what is missing. Only a correction changes the date."""
    if request.consented_at and record.consented_at:
        calendar, known = ledger.calendar.of(record), record.consented_at
        if calendar.instant(as_recorded(ledger, record, request.consented_at, [known])) != known:
            raise RecordRefusal.consented_on_another_date(recorded=calendar.shown(known))
    elif request.consented_at:
        record = consenting_on(ledger, record, request.consented_at)
    return record._replace(eligibility_confirmed=True) if request.eligibility_confirmed else record


def consenting_on(ledger: Ledger, record: Participant, when: date) -> Participant:
    """Consent that came after the allocation has happened, and so is only warned of."""
    at, calendar = given_time(ledger, record, when, "consented_at"), ledger.calendar.of(record)
    check_near(ledger, record, ("consent", at), record.enrolled_at, "the enrolment", FAR_DAYS)
    if record.allocations:
        allocated = entry_time(record, 0, ledger.design)
        if calendar.day(at) > calendar.day(allocated):
            ledger.warn(RecordWarning.consented_late(allocated=calendar.shown(allocated)))
    return record._replace(consented_at=at)


def require_consent(ledger: Ledger, record: Participant, allocated: datetime) -> None:
    if ledger.design.eligibility and not (record.consented_at and record.eligibility_confirmed):
        raise RecordRefusal.eligibility_needed()
    if record.consented_at:
        calendar = ledger.calendar.of(record)
        if calendar.day(allocated) - calendar.day(record.consented_at) > _OLDEST_DAYS:
            raise RecordRefusal.consent_long_ago(at=calendar.shown(record.consented_at))
        if calendar.day(record.consented_at) > calendar.day(allocated):
            raise RecordRefusal.consent_after_allocation(
                at=calendar.shown(record.consented_at), allocated=calendar.shown(allocated)
            )
