"""Reports of infection."""

from plts.contract import replies
from plts.contract.requests import NewInfection
from plts.refusals.records import RecordRefusal
from plts.store.records import Infection, Participant
from plts.trials.ledger.transaction import Ledger
from plts.trials.recording.doubts import save
from plts.trials.recording.timeline import check_timeline, given_time
from plts.trials.views import infection_view, not_counted

# Each audit entry repeats the whole record, so without a limit one file could stall a trial.
_MOST_INFECTIONS = 100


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
    if report is None:
        if len(record.infections) >= _MOST_INFECTIONS:
            raise RecordRefusal.too_many_infections(most=_MOST_INFECTIONS)
        report = Infection(at, request.variant, ledger.trial.now)
        for known in record.infections:
            _refuse_conflict(ledger, record, known, report, reinfection=request.reinfection)
        old, record = (
            record,
            record._replace(infections=tuple(sorted((*record.infections, report)))),
        )
        check_timeline(ledger, record, "infected_at")
        save(ledger, "report_infection", old, record)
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
