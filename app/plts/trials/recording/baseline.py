"""What is noted of a participant at enrolment, such as their consent."""

from datetime import datetime

from plts.contract.requests import Correction, NewEnrollment
from plts.records.participant import BASELINE_FIELDS, Participant
from plts.refusals.records import RecordRefusal
from plts.trials.ledger.snapshot import TrialSnapshot
from plts.trials.recording.dates import as_recorded, given_time


def with_baseline(
    snapshot: TrialSnapshot, record: Participant, request: NewEnrollment | Correction
) -> Participant:
    """An enrolment adds what is missing. Only a correction changes what is recorded."""
    for field in BASELINE_FIELDS:
        name = field.name
        if name not in request.model_fields_set or (value := getattr(request, name)) is None:
            continue
        known = getattr(record, name)
        fixed = known != field.default and isinstance(request, NewEnrollment)
        if field.type is datetime:
            when = as_recorded(snapshot, record, value, [known] if fixed else [])
            value = given_time(snapshot, record, when, name)
        if fixed and value != known:
            recorded = (
                snapshot.calendar.of(record).shown(known) if field.type is datetime else known
            )
            refusal = _REFUSALS.get(name, RecordRefusal.baseline_already_recorded)
            raise refusal(name, recorded=recorded)
        record = record._replace(**{name: value})
    if isinstance(request, Correction):
        # So that a late repeat of the enrolment cannot confirm them again.
        if request.eligibility_confirmed is not None and request.ineligible is None:
            return record._replace(ineligible=not request.eligibility_confirmed)
        if request.ineligible and request.eligibility_confirmed is None:
            return record._replace(eligibility_confirmed=False)
    return record


_REFUSALS = {
    "consented_at": RecordRefusal.consented_on_another_date,
    "eligibility_confirmed": RecordRefusal.eligibility_already_confirmed,
}
