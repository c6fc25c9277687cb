"""Reports that a participant's follow-up has ended."""

from plts.contract import replies
from plts.contract.requests import NewWithdrawal
from plts.records.participant import Participant
from plts.refusals.records import RecordRefusal
from plts.refusals.safety import SafetyWarning
from plts.trials.ledger.saving import save_participant
from plts.trials.ledger.transaction import Ledger
from plts.trials.recording.dates import given_time
from plts.trials.views import withdrawal_view


def report_withdrawal(ledger: Ledger, request: NewWithdrawal) -> replies.Withdrawal:
    return withdrawal_view(ledger, record_withdrawal(ledger, request))


def record_withdrawal(ledger: Ledger, request: NewWithdrawal) -> Participant:
    old = ledger.participant(request.participant_id)
    at = given_time(ledger, old, request.withdrawn_at, "withdrawn_at")
    ended = old._replace(
        withdrawn_at=at, withdrawal_reason=request.reason, withdrawal_kind=request.kind
    )
    new = ended if old.withdrawn_at is None else _second_report(ledger, request, old, ended)
    if new != old:
        save_participant(ledger, "report_withdrawal", old, new)
    return new


def _second_report(
    ledger: Ledger, request: NewWithdrawal, old: Participant, said: Participant
) -> Participant:
    """A repeat changes nothing. A withdrawal and a later death are both kept, in either order."""
    assert old.withdrawn_at
    assert said.withdrawn_at
    calendar, at = ledger.calendar.of(old), said.withdrawn_at
    differs = {"withdrawn_at": old.withdrawn_at != at}
    if ledger.caller.sees_outcomes(ledger.design):
        days = calendar.day(at) - calendar.day(old.withdrawn_at)
        if (
            request.kind == "died" != old.withdrawal_kind
            and days > 0
            and old.later_death_at in (None, at)
        ):
            return old._replace(later_death_at=at)
        if old.withdrawal_kind == "died" != request.kind and days < 0:
            return said._replace(later_death_at=old.withdrawn_at)
        differs["reason"] = request.reason not in (None, old.withdrawal_reason)
        differs["kind"] = _names_kind(request) and request.kind != old.withdrawal_kind
    elif request.reason or _names_kind(request):
        ledger.warn(SafetyWarning.not_compared())
    if any(differs.values()):
        raise RecordRefusal.withdrawal_already_recorded(
            next(field for field in differs if differs[field]),
            recorded=calendar.shown(old.withdrawn_at),
        )
    return old


def _names_kind(request: NewWithdrawal) -> bool:
    return "kind" in request.model_fields_set
