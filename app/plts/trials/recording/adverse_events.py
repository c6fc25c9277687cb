"""Reporting and correcting serious adverse events."""

from datetime import date

from plts.contract import replies
from plts.contract.requests import Correction, NewAdverseEvent
from plts.records.participant import AdverseEvent, Participant, term_key
from plts.refusals.access import AccessRefusal
from plts.refusals.safety import SafetyRefusal
from plts.trials.ledger.saving import save_participant
from plts.trials.ledger.transaction import Ledger
from plts.trials.recording.dates import given_time
from plts.trials.views import adverse_event_view


def report_adverse_event(ledger: Ledger, request: NewAdverseEvent) -> replies.AdverseEvent:
    return adverse_event_view(ledger, *record_adverse_event(ledger, request))


def record_adverse_event(
    ledger: Ledger, request: NewAdverseEvent
) -> tuple[Participant, AdverseEvent]:
    """The same term on the same day is the same event. A repeat may add whether it is related."""
    _require_outcomes(ledger, "report an adverse event")
    old = ledger.participant(request.participant_id)
    at = given_time(ledger, old, request.began_at, "began_at")
    event = AdverseEvent(at, request.term, request.related)
    known = next(iter(_named(ledger, old, at, request.term)), None)
    if known:
        if None not in (known.related, event.related) and known.related != event.related:
            raise SafetyRefusal.adverse_event_differs()
        event = known if known.related is not None else known._replace(related=event.related)
    new = _with_event(old, event, in_place_of=known)
    if new != old:
        save_participant(ledger, "report_adverse_event", old, new)
    return new, event


def correct_adverse_event(ledger: Ledger, request: Correction, record: Participant) -> Participant:
    retract = request.retract == "adverse_event"
    if not (retract or request.changes_adverse_event):
        return record
    _require_outcomes(ledger, "change or retract an adverse event")
    named = _named(ledger, record, request.adverse_event, request.adverse_event_term)
    shown = ledger.calendar.of(record).shown
    if len(named) > 1:
        recorded = [f"{one.term} ({shown(one.began_at).isoformat()})" for one in named]
        raise SafetyRefusal.which_adverse_event(recorded=recorded)
    if not named:
        if retract and not record.adverse_events:
            return record
        raise SafetyRefusal.no_such_adverse_event()
    [known] = named
    if retract:
        return _with_event(record, None, in_place_of=known)
    event = known._replace(term=request.term or known.term)
    if request.began_at:
        event = event._replace(began_at=given_time(ledger, record, request.began_at, "began_at"))
    if "related" in request.model_fields_set:
        event = event._replace(related=request.related)
    if {*_named(ledger, record, event.began_at, event.term)} - {known}:
        raise SafetyRefusal.adverse_event_recorded_twice()
    return _with_event(record, event, in_place_of=known)


def _require_outcomes(ledger: Ledger, action: str) -> None:
    if not ledger.caller.sees_outcomes(ledger.design):
        raise AccessRefusal.outcomes_out_of_reach(action=action)


def _named(
    ledger: Ledger, record: Participant, when: date | None, term: str | None
) -> list[AdverseEvent]:
    calendar = ledger.calendar.of(record)
    day = when and calendar.day(calendar.instant(when))
    return [
        one
        for one in record.adverse_events
        if day in (None, calendar.day(one.began_at))
        and term_key(term or one.term) == term_key(one.term)
    ]


def _with_event(
    record: Participant, event: AdverseEvent | None, in_place_of: AdverseEvent | None
) -> Participant:
    others = [one for one in record.adverse_events if one != in_place_of]
    return record._replace(adverse_events=tuple(sorted([*others, event] if event else others)))
