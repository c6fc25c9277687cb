"""Correcting a participant's record. The audit entry keeps the old one, and no draw is changed."""

from datetime import date, datetime

from plts.contract import replies
from plts.contract.requests import Correction
from plts.contract.values import WithdrawalKind
from plts.records.participant import Infection, Participant
from plts.refusals.access import AccessRefusal
from plts.refusals.allocations import AllocationRefusal, AllocationWarning
from plts.refusals.records import RecordRefusal, RecordWarning
from plts.refusals.safety import SafetyRefusal
from plts.trials.access import STATISTICIANS
from plts.trials.allocation.external_allocation import warn_if_site_full, with_corrected_arm
from plts.trials.allocation.lost_offers import follow_correction, warn_of_conflicts
from plts.trials.ledger.saving import save_participant, warn_of_dose
from plts.trials.ledger.site_names import check_site
from plts.trials.ledger.transaction import Ledger
from plts.trials.participant.spells import entry_time
from plts.trials.recording.adverse_events import correct_adverse_event
from plts.trials.recording.baseline import with_baseline
from plts.trials.recording.dates import as_recorded, given_time
from plts.trials.recording.doses import correct_dose
from plts.trials.recording.factors import levels_of, with_levels
from plts.trials.recording.reports import corrections_of, said_of
from plts.trials.views import participant_view


def correct(ledger: Ledger, request: Correction) -> replies.Participant:
    return participant_view(ledger, record_correction(ledger, request))


def record_correction(ledger: Ledger, request: Correction) -> Participant:
    """A correction that leaves the record as it is, such as a repeat, writes nothing."""
    new = old = ledger.participant(request.participant_id)
    for step in (
        _enrolment,
        _allocation_date,
        _arm,
        _infection,
        _withdrawal,
        _later_death,
        correct_adverse_event,
        correct_dose,
        _exclusion,
    ):
        new = step(ledger, request, new)
    if new != old:
        save_participant(ledger, "correct", old, new, request.reason)
        for dose in {*new.doses} - {*old.doses}:
            warn_of_dose(ledger, new, dose)
        if request.site or request.enrolled_at or request.allocated_at or request.allocated_arm:
            new = follow_correction(ledger, new.participant_id)
            if new.allocations and new.allocations[0].put_back:
                warn_of_conflicts(ledger)
    else:
        ledger.warn(RecordWarning.nothing_changed())
    return new


def _enrolment(ledger: Ledger, request: Correction, record: Participant) -> Participant:
    if request.site and request.site != record.site:
        ledger.caller.require(STATISTICIANS, "move a participant to another site")
        check_site(ledger, request.site)
        if record.allocations:
            warn_if_site_full(ledger, request.site)
            if request.site in ledger.design.site_arms:
                ledger.note_unblinded_read(record.participant_id)
            arms = ledger.design.arms
            if arms[record.allocations[-1].arm] not in ledger.design.site_arms.get(
                request.site, arms
            ):
                ledger.warn(AllocationWarning.arm_not_stocked())
        record = record._replace(site=request.site)
    record = with_levels(record, levels_of(ledger.design, request.factors), correcting=True)
    if request.enrolled_at:
        at = given_time(ledger, record, request.enrolled_at, "enrolled_at")
        # A later date is refused if an illness comes before it, and that would tell of the illness.
        if at > record.enrolled_at and not ledger.caller.sees_outcomes(ledger.design):
            raise AccessRefusal.outcomes_out_of_reach(action="make an enrolment later")
        record = record._replace(enrolled_at=at)
    return with_baseline(ledger, record, request)


def _allocation_date(ledger: Ledger, request: Correction, record: Participant) -> Participant:
    if request.allocated_at is None:
        return record
    ledger.caller.require(STATISTICIANS, "correct the date of an allocation")
    if not record.allocations or record.allocations[0].source != "external":
        raise AllocationRefusal.allocation_was_drawn_here()
    entered = entry_time(record, 0, ledger.design)
    when = request.allocated_at
    # A lost slip's time places it before or after an amendment of the same day.
    if not (record.allocations[0].put_back and isinstance(when, datetime)):
        when = as_recorded(ledger, record, when, [entered])
    at = given_time(ledger, record, when, "allocated_at")
    return record if at == entered else record._replace(redated_allocation=at)


def _arm(ledger: Ledger, request: Correction, record: Participant) -> Participant:
    if request.allocated_arm is None:
        return record
    return with_corrected_arm(ledger, record, 1 if request.crossover else 0, request.allocated_arm)


def _infection(ledger: Ledger, request: Correction, record: Participant) -> Participant:
    retract = request.retract == "infection"
    if not (retract or request.changes_infection):
        return record
    if not ledger.caller.sees_outcomes(ledger.design):
        raise AccessRefusal.outcomes_out_of_reach(action="change or retract an infection")
    at = (
        given_time(ledger, record, request.infected_at, "infected_at")
        if request.infected_at
        else None
    )
    by_time = {known.infected_at: known for known in record.infections}
    chosen = _chosen_infection(ledger, request, record)
    if chosen is None:
        if retract and request.infection and not _was_retracted(ledger, record, request.infection):
            recorded = [*map(ledger.calendar.of(record).shown, by_time)] or "none"
            raise RecordRefusal.nothing_to_retract(given=request.infection, recorded=recorded)
        if retract or at in by_time:
            return record
        raise RecordRefusal.no_such_infection()
    del by_time[chosen.infected_at]
    if not retract:
        at = at or chosen.infected_at
        if at in by_time:
            raise RecordRefusal.infection_time_taken()
        by_time[at] = chosen._replace(**said_of(Infection, request) | {"infected_at": at})
    return record._replace(infections=tuple(sorted(by_time.values())))


def _chosen_infection(ledger: Ledger, request: Correction, record: Participant) -> Infection | None:
    known = _named(ledger, record, request.infection) if request.infection else record.infections
    if len(known) > 1:
        dates = [ledger.calendar.of(record).shown(one.infected_at) for one in known]
        raise RecordRefusal.several_infections(recorded=dates)
    return known[0] if known else None


def _named(ledger: Ledger, record: Participant, when: date) -> tuple[Infection, ...]:
    """The infection at that time or, given a date alone, else those on that day."""
    calendar = ledger.calendar.of(record)
    exact = tuple(one for one in record.infections if one.infected_at == calendar.instant(when))
    return exact or tuple(
        one for one in record.infections if calendar.local(one.infected_at).date() == when
    )


def _was_retracted(ledger: Ledger, record: Participant, when: date) -> bool:
    """Tells the repeat of a retraction from one that has the wrong date."""
    return any(
        len(new.infections) < len(old.infections)
        and _named(ledger, old, when) != _named(ledger, new, when)
        for old, new in corrections_of(ledger, record.participant_id)
    )


def _withdrawal(ledger: Ledger, request: Correction, record: Participant) -> Participant:
    retract = request.retract == "withdrawal"
    if not (retract or request.withdrawn_at or request.withdrawal_kind):
        return record
    if not ledger.caller.sees_outcomes(ledger.design):
        raise AccessRefusal.outcomes_out_of_reach(action="change or retract a withdrawal")
    if retract:
        # A later death is then what ended their follow-up.
        died = record.later_death_at
        kind: WithdrawalKind = "died" if died else "withdrew"
        return record._replace(
            withdrawn_at=died, withdrawal_reason=None, withdrawal_kind=kind, later_death_at=None
        )
    if record.withdrawn_at is None:
        raise RecordRefusal.no_such_withdrawal()
    if request.withdrawn_at:
        record = record._replace(
            withdrawn_at=given_time(ledger, record, request.withdrawn_at, "withdrawn_at")
        )
    return record._replace(withdrawal_kind=request.withdrawal_kind or record.withdrawal_kind)


def _later_death(ledger: Ledger, request: Correction, record: Participant) -> Participant:
    if not (request.later_death_at or request.retract == "death"):
        return record
    if not ledger.caller.sees_outcomes(ledger.design):
        raise AccessRefusal.outcomes_out_of_reach(action="change or retract a death")
    if record.later_death_at is None and (
        request.later_death_at or record.withdrawal_kind == "died"
    ):
        raise SafetyRefusal.no_later_death()
    at = (
        given_time(ledger, record, request.later_death_at, "later_death_at")
        if request.later_death_at
        else None
    )
    return record._replace(later_death_at=at)


def _exclusion(ledger: Ledger, request: Correction, record: Participant) -> Participant:
    if request.retract == "exclusion":
        return record._replace(excluded=None, duplicate_of=None)
    if request.exclude is None:
        return record
    if request.duplicate_of not in (None, record.duplicate_of):
        assert request.duplicate_of
        original = ledger.participant(request.duplicate_of, RecordRefusal.unknown_original)
        if original.participant_id == record.participant_id or original.duplicate_of:
            raise RecordRefusal.original_is_duplicate()
        # A further endpoint counts each record by itself, so it could not find the person there.
        if ledger.further_endpoints and record.allocations and not original.allocations:
            raise RecordRefusal.original_not_randomised()
    return record._replace(excluded=request.exclude, duplicate_of=request.duplicate_of)
