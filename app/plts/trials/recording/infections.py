"""Reports of infection."""

from plts.contract import replies
from plts.contract.requests import NewInfection
from plts.records.participant import Infection, Participant
from plts.refusals.records import RecordRefusal
from plts.trials.ledger.saving import not_counted, save_participant
from plts.trials.ledger.transaction import Ledger
from plts.trials.recording.dates import given_time
from plts.trials.recording.reports import first_difference, said_of
from plts.trials.views import infection_view


def report_infection(ledger: Ledger, request: NewInfection) -> replies.Infection:
    return infection_view(ledger, *record_infection(ledger, request))


def record_infection(ledger: Ledger, request: NewInfection) -> tuple[Participant, Infection]:
    """A repeat is warned of as the report was, for the first reply may have been lost."""
    record = ledger.participant(request.participant_id)
    at = given_time(ledger, record, request.infected_at, "infected_at")
    if record.infections and not ledger.caller.sees_outcomes(ledger.design):
        ledger.note_unblinded_read(record.participant_id, "outcome")
    alike = (
        one for one in record.infections if ledger.design.same_variant(one.variant, request.variant)
    )
    report = next((one for one in alike if one.infected_at == at), None)
    said = {"variant": None, **said_of(Infection, request), "infected_at": at}
    if report and (field := first_difference(report, said, but=("variant",))):
        raise RecordRefusal.infection_differs(field, recorded=ledger.calendar.of(record).shown(at))
    if report is None:
        report = Infection(**said, reported_at=ledger.trial.now)
        for known in record.infections:
            _refuse_conflict(ledger, record, known, report, reinfection=request.reinfection)
        old, infections = record, tuple(sorted((*record.infections, report)))
        record = old._replace(infections=infections)
        save_participant(ledger, "report_infection", old, record)
    if reason := not_counted(ledger, record, report):
        ledger.warn(reason)
    return record, report


def _refuse_conflict(
    ledger: Ledger, record: Participant, known: Infection, report: Infection, *, reinfection: bool
) -> None:
    """A second date is more often a slip than a reinfection, unless the variant explains it."""
    design, recorded = ledger.design, ledger.calendar.of(record).shown(known.infected_at)
    if known.infected_at == report.infected_at:
        raise RecordRefusal.infection_has_another_variant(recorded=recorded)
    both_count = design.counts_variant(known.variant) and design.counts_variant(report.variant)
    if not reinfection and (both_count or design.same_variant(known.variant, report.variant)):
        raise RecordRefusal.infection_already_recorded(recorded=recorded)
