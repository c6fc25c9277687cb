"""Reports of infection."""

from plts.contract import replies
from plts.contract.requests import NewInfection
from plts.records.participant import Infection, Participant
from plts.refusals.records import RecordRefusal
from plts.refusals.safety import SafetyWarning
from plts.trials.allocation.trial_clock import MISTYPED_YEAR_DAYS
from plts.trials.calendar import date_of
from plts.trials.ledger.saving import not_counted, save_participant
from plts.trials.ledger.transaction import Ledger
from plts.trials.participant.doubts import LONGEST_FOLLOW_UP_DAYS, far_off
from plts.trials.recording.dates import given_time
from plts.trials.recording.reports import first_difference, said_of
from plts.trials.views import infection_view


def report_infection(ledger: Ledger, request: NewInfection) -> replies.Infection:
    return infection_view(ledger, *record_infection(ledger, request))


def record_infection(ledger: Ledger, request: NewInfection) -> tuple[Participant, Infection]:
    """A repeat is warned of as the report was, for the first reply may have been lost."""
    record = ledger.participant(request.participant_id)
    at = given_time(ledger, record, request.infected_at, "infected_at")
    kept_from_outcomes = not ledger.caller.sees_outcomes(ledger.design)
    if kept_from_outcomes:
        tick = ledger.calendar.of(record).tick
        # Only a death refuses a later infection, so for them every withdrawal does.
        too_late = record.withdrawn_at and tick(at) > tick(record.withdrawn_at)
        if record.infections or too_late:
            ledger.note_unblinded_read(record.participant_id, "outcome")
        if too_late:
            raise RecordRefusal.needs_site_staff()
    alike = (
        one for one in record.infections if ledger.design.same_variant(one.variant, request.variant)
    )
    report = next((one for one in alike if one.infected_at == at), None)
    said = {
        "variant": None,
        "status": request.status,
        **said_of(Infection, request),
        "infected_at": at,
    }
    if report and kept_from_outcomes:
        ledger.warn(SafetyWarning.not_compared())
        as_said = Infection(**said, reported_at=report.reported_at)
        return record._replace(infections=(as_said,)), as_said
    if report and (field := first_difference(report, said, but=("variant",))):
        raise RecordRefusal.infection_differs(field, recorded=ledger.calendar.of(record).shown(at))
    if report is None:
        report = Infection(**said, reported_at=ledger.trial.now)
        for known in record.infections:
            _refuse_conflict(ledger, record, known, report, reinfection=request.reinfection)
        old, infections = record, tuple(sorted((*record.infections, report)))
        record = old._replace(infections=infections)
        span = ledger.recorded_days if ledger.design.clock == "replay" else None
        save_participant(ledger, "report_infection", old, record)
        # One that is years after its enrolment is warned of by its own record.
        if span and (at - record.enrolled_at).days <= LONGEST_FOLLOW_UP_DAYS:
            calendar = ledger.calendar.of(record)
            latest = max(calendar.instant(date_of(span[1])), record.enrolled_at)
            others = ("the trial's other records", min(at, latest))
            for warning in far_off(("infection", at), others, MISTYPED_YEAR_DAYS, calendar):
                ledger.warn(warning)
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
    if known.status != "confirmed" or report.status != "confirmed":
        return
    both_count = design.counts_variant(known.variant) and design.counts_variant(report.variant)
    if not reinfection and (both_count or design.same_variant(known.variant, report.variant)):
        raise RecordRefusal.infection_already_recorded(recorded=recorded)
