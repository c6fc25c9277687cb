"""Saving a participant's record. Every way in ends here, so all are checked alike."""

from collections.abc import Iterator

from plts.errors import Fault
from plts.records.participant import Dose, Infection, Participant
from plts.refusals.records import NotCounted
from plts.store.audit import ChangeAction
from plts.trials.calendar import date_of
from plts.trials.ledger.safety_notices import notices_of
from plts.trials.ledger.snapshot import TrialSnapshot
from plts.trials.ledger.transaction import Ledger
from plts.trials.participant.checks import check_record
from plts.trials.participant.doubts import FAR_DAYS, Doubt, doubts, far_off
from plts.trials.participant.uncounted_reasons import why_not_counted

_LIFETIME_DAYS = 60 * 365


def save_participant(
    ledger: Ledger,
    action: ChangeAction,
    old: Participant | None,
    new: Participant,
    reason: str | None = None,
) -> None:
    """Refuse a record that cannot be true, or else store it and warn of the doubts it brings."""
    ledger.require_running()
    for still_wrong in check_record(old, new, ledger.design, ledger.calendar):
        if action == "correct" and ledger.caller.sees_outcomes(ledger.design):
            ledger.warn(still_wrong)
    ledger.trail.notify(*notices_of(old, new))
    ledger.change(action, old, new, reason)
    if new.doses and not (old and (old.doses, old.allocations) == (new.doses, new.allocations)):
        ledger.note_unblinded_read(new.participant_id)
    if found := _visible_doubts(ledger, new):
        known = _visible_doubts(ledger, old) if old else ()
        for doubt in found:
            if doubt not in known:
                ledger.warn(doubt.warning)
    if old is None or old.enrolled_at != new.enrolled_at:
        for warning in _of_enrolment_date(ledger, old, new):
            ledger.warn(warning)


def warn_of_dose(ledger: Ledger, record: Participant, dose: Dose) -> None:
    """Give every doubt about a dose, as to a repeated report whose first reply may be lost."""
    ledger.note_unblinded_read(record.participant_id)
    for doubt in _visible_doubts(ledger, record):
        if doubt.dose == (dose.crossover, dose.number):
            ledger.warn(doubt.warning)


def not_counted(snapshot: TrialSnapshot, record: Participant, found: Infection) -> Fault | None:
    """Why an infection does not count, as far as the caller may know."""
    design, calendar = snapshot.design, snapshot.calendar
    if (ended := snapshot.trial.final_day) and calendar.of(record).day(found.infected_at) > ended:
        at = calendar.of(record).shown(found.infected_at)
        return NotCounted.not_counted_after_lock(at=at, ended=date_of(ended))
    reason = why_not_counted(record, found, design, calendar, blind=design.blinded)
    if design.blinded and snapshot.caller.sees_what_counts(design):
        by_product = design.primary and design.primary.population == "per_protocol"
        if by_product or (reason and reason.code == "may_not_count_after_crossover"):
            snapshot.note_unblinded_read(record.participant_id)
            return why_not_counted(record, found, design, calendar, blind=False)
    return reason


def _visible_doubts(ledger: Ledger, record: Participant) -> list[Doubt]:
    design, caller = ledger.design, ledger.caller
    found = []
    if record.infections and caller.sees_outcomes(design):
        reasons = [not_counted(ledger, record, one) for one in record.infections]
        found = [Doubt(reason) for reason in reasons if reason]
    elif not caller.sees_outcomes(design):
        record = record._replace(infections=(), adverse_events=(), later_death_at=None)
    for doubt in doubts(record, design, ledger.calendar):
        if not doubt.shows_arm or caller.sees_arms(design):
            found.append(doubt)
    return found


def _of_enrolment_date(
    ledger: Ledger, old: Participant | None, new: Participant
) -> Iterator[Fault]:
    """A record cannot show that its own year is mistyped, so it is set beside the trial's dates."""
    calendar, most = ledger.calendar, FAR_DAYS
    external = new.allocations and new.allocations[0].source == "external"
    if old:
        other = "the date that it had", old.enrolled_at
    elif external and (span := ledger.recorded_days):
        first, last = (calendar.instant(date_of(day)) for day in span)
        other = "the trial's other records", min(max(new.enrolled_at, first), last)
    elif external or ledger.design.clock == "live":
        other, most = ("today", ledger.trial.now), _LIFETIME_DAYS if external else FAR_DAYS
    elif ledger.last_look_before is not None:
        other = "the trial's latest look", calendar.instant(date_of(ledger.last_look_before))
    else:
        return iter(())
    return far_off(("enrolment", new.enrolled_at), other, most, calendar.of(new))
