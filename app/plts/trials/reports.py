"""Reports of infection and withdrawal."""

from plts.contract import replies
from plts.contract.requests import NewInfection, NewWithdrawal
from plts.errors import Conflict
from plts.store.records import Infection
from plts.trials.follow_up import is_target
from plts.trials.ledger import Ledger
from plts.trials.timeline import check_timeline, given_time
from plts.trials.views import infection_view, withdrawal_view


def report_infection(ledger: Ledger, request: NewInfection) -> replies.Infection:
    old = ledger.participant(request.participant_id)
    at = given_time(ledger, request.infected_at, "infected_at")
    report = Infection(at, request.variant, ledger.trial.now)
    for known in old.infections:
        if (known.infected_at, known.variant) == (at, request.variant):
            return infection_view(ledger, old.participant_id, known)
    for known in old.infections:
        _refuse_conflict(ledger, known, report, reinfection=request.reinfection)
    new = old._replace(infections=tuple(sorted((*old.infections, report))))
    check_timeline(ledger, new, "infected_at")
    ledger.change("report_infection", old, new)
    return infection_view(ledger, new.participant_id, report)


def _refuse_conflict(
    ledger: Ledger, known: Infection, report: Infection, *, reinfection: bool
) -> None:
    """A second date is more often a slip than a reinfection, unless the variant explains it."""
    recorded = f"An infection is already recorded on {ledger.calendar.show(known.infected_at)}"
    if known.infected_at == report.infected_at:
        raise Conflict(
            f"{recorded}, with another variant. Change it with POST /corrections.", field="variant"
        )
    both_count = is_target(known, ledger.design) and is_target(report, ledger.design)
    if not reinfection and (both_count or known.variant == report.variant):
        raise Conflict(
            f"{recorded}. Change its date with POST /corrections, or set reinfection if this is "
            "a further one.",
            field="infected_at",
        )


def report_withdrawal(ledger: Ledger, request: NewWithdrawal) -> replies.Withdrawal:
    old = ledger.participant(request.participant_id)
    at = given_time(ledger, request.withdrawn_at, "withdrawn_at")
    if old.withdrawn_at is not None:
        if old.withdrawn_at == at and request.reason in (None, old.withdrawal_reason):
            return withdrawal_view(ledger, old)
        raise Conflict(
            f"A withdrawal is already recorded on {ledger.calendar.show(old.withdrawn_at)}, and "
            "this one differs. Change or retract it with POST /corrections.",
            field="withdrawn_at" if old.withdrawn_at != at else "reason",
        )
    new = old._replace(withdrawn_at=at, withdrawal_reason=request.reason)
    check_timeline(ledger, new, "withdrawn_at")
    ledger.change("report_withdrawal", old, new)
    return withdrawal_view(ledger, new)
