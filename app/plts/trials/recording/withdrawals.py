"""Reports that a participant's follow-up has ended."""

from plts.contract import replies
from plts.contract.requests import NewWithdrawal
from plts.records.participant import Participant
from plts.refusals.records import RecordRefusal
from plts.trials.ledger.saving import save_participant
from plts.trials.ledger.transaction import Ledger
from plts.trials.recording.dates import given_time
from plts.trials.views import withdrawal_view


def report_withdrawal(ledger: Ledger, request: NewWithdrawal) -> replies.Withdrawal:
    return withdrawal_view(ledger, record_withdrawal(ledger, request))


def record_withdrawal(ledger: Ledger, request: NewWithdrawal) -> Participant:
    old = ledger.participant(request.participant_id)
    at = given_time(ledger, old, request.withdrawn_at, "withdrawn_at")
    if old.withdrawn_at is not None:
        if not ledger.caller.sees_outcomes(ledger.design):
            # The answer can confirm a guessed reason.
            ledger.note_unblinded_read(old.participant_id, "outcome")
        differs = {
            "withdrawn_at": old.withdrawn_at != at,
            "reason": request.reason not in (None, old.withdrawal_reason),
            "kind": "kind" in request.model_fields_set and request.kind != old.withdrawal_kind,
        }
        if not any(differs.values()):
            return old
        raise RecordRefusal.withdrawal_already_recorded(
            next(field for field in differs if differs[field]),
            recorded=ledger.calendar.of(old).shown(old.withdrawn_at),
        )
    new = old._replace(
        withdrawn_at=at, withdrawal_reason=request.reason, withdrawal_kind=request.kind
    )
    save_participant(ledger, "report_withdrawal", old, new)
    return new
