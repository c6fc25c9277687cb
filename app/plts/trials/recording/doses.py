"""Reporting and correcting doses."""

from collections.abc import Mapping
from datetime import datetime
from typing import Any

from plts.contract import replies
from plts.contract.requests import Correction, NewDose
from plts.records.participant import Dose, Participant
from plts.refusals.allocations import AllocationRefusal
from plts.refusals.doses import DoseRefusal, DoseWarning
from plts.refusals.safety import SafetyWarning
from plts.trials.access import DISPENSERS
from plts.trials.calendar import date_of
from plts.trials.ledger.held_dosing import with_holds_noted
from plts.trials.ledger.saving import save_participant, warn_of_dose
from plts.trials.ledger.transaction import Ledger
from plts.trials.participant import dosing
from plts.trials.participant.person import doses_given
from plts.trials.recording.dates import as_recorded, given_time
from plts.trials.recording.reports import corrections_of
from plts.trials.views import dose_view


def report_dose(ledger: Ledger, request: NewDose) -> replies.Dose:
    return dose_view(ledger, *record_dose(ledger, request))


def record_dose(
    ledger: Ledger, request: NewDose, in_file: Mapping[str, Any] | None = None
) -> tuple[Participant, Dose]:
    """Another day for a number that is recorded is a dose given twice, unless `again` is false.

    `in_file` is what an imported file says of holds, of which this trial may know nothing.
    """
    old, design = ledger.participant(request.participant_id), ledger.design
    same_number = [
        dose
        for dose in old.doses
        if dose.number == request.number and request.crossover in (None, dose.crossover)
    ]
    times = [] if request.again else [dose.given_at for dose in same_number]
    at = given_time(ledger, old, as_recorded(ledger, old, request.given_at, times), "given_at")
    crossover = request.crossover
    if crossover is None:
        day = ledger.calendar.of(old).day
        crossover = any(day(made.allocated_at) <= day(at) for made in old.allocations[1:])
        # A repeat stays one, though the person may have crossed over later on that day.
        crossover &= not any(one.given_at == at and not one.crossover for one in same_number)
    dose = Dose(crossover, request.number, at, request.lot, _given_arm(ledger, old, request.arm))
    known = _repeated(ledger, old, dose, request.again)
    if known:
        _require_repeat(ledger, old, known, dose)
        if request.again and len(same_number) == 1 and in_file is None:
            ledger.warn(DoseWarning.second_time_needed(number=known.number))
        lot = dose.lot if ledger.caller.sees_arms(design) else None
        # The pharmacist may add what a blinded site could not say.
        dose = known._replace(
            lot=known.lot or lot, arm=dose.arm if known.arm is None else known.arm
        )
    if dose != known:
        # A replayed file's doses are history, whatever is on hold as it is imported.
        if in_file is None or design.clock == "live":
            dose = _with_holds(ledger, old, dose, known)
        dose = dose._replace(**in_file or {})
    new = _with_dose(old, dose, in_place_of=known)
    if new != old:
        save_participant(ledger, "report_dose", old, new)
    others, day = ledger.other_records(new), ledger.calendar.of(new).day
    if any(one.withdrawn_at and day(one.withdrawn_at) < day(at) for one in others):
        ledger.warn(DoseWarning.dose_after_leaving(number=dose.number, at=date_of(day(at))))
    for other in doses_given(others):
        if (other.dose.crossover, other.dose.number) == (dose.crossover, dose.number):
            at_other = ledger.calendar.of(other.record).shown(other.dose.given_at)
            ledger.warn(SafetyWarning.dose_under_other_record(number=dose.number, at=at_other))
    warn_of_dose(ledger, new, dose)
    return new, dose


def _repeated(ledger: Ledger, record: Participant, dose: Dose, again: bool | None) -> Dose | None:
    """The recorded dose that a report is about, or None if it is about a further one."""
    recorded = [one for one in dosing.course(record, dose.crossover) if one.number == dose.number]
    exact = next((one for one in recorded if one.given_at == dose.given_at), None)
    if exact or again or not recorded:
        return exact
    day = ledger.calendar.of(record).day
    if same_day := [one for one in recorded if day(one.given_at) == day(dose.given_at)]:
        return same_day[0]
    if again is False:
        return recorded[0]
    # A late repeat of a report that has since been corrected must not become a second dose.
    for before, _ in corrections_of(ledger, record.participant_id):
        if any(
            one.number == dose.number and day(one.given_at) == day(dose.given_at)
            for one in before.doses
        ):
            shown = ledger.calendar.of(record).shown(recorded[0].given_at)
            raise DoseRefusal.dose_was_corrected(number=dose.number, recorded=shown)
    return None


def correct_dose(ledger: Ledger, request: Correction, record: Participant) -> Participant:
    retract = request.retract == "dose"
    if not (retract or request.changes_dose):
        return record
    known = _named_dose(ledger, request, record)
    if retract:
        return record._replace(doses=tuple(dose for dose in record.doses if dose != known))
    if (dose := known) is None:
        raise DoseRefusal.no_such_dose()
    if request.given_at:
        dose = dose._replace(given_at=given_time(ledger, record, request.given_at, "given_at"))
        others = (one for one in dosing.course(record, dose.crossover) if one != known)
        if any((one.number, one.given_at) == (dose.number, dose.given_at) for one in others):
            raise DoseRefusal.dose_time_taken()
    if "lot" in request.model_fields_set:
        _require_arms(ledger, record, "correct a lot")
        dose = dose._replace(lot=request.lot)
    if request.arm:
        dose = dose._replace(arm=_given_arm(ledger, record, request.arm))
    if dose != known:
        dose = _with_holds(ledger, record, dose, known)
    return _with_dose(record, dose, in_place_of=known)


def _with_holds(ledger: Ledger, record: Participant, dose: Dose, known: Dose | None) -> Dose:
    """What was noted of a dose stands, unless the fact on which it rested has changed."""
    noted = with_holds_noted(ledger, record, dose._replace(held_by=None, stand_in=False))
    if known is None or (known.given_at != dose.given_at and ledger.design.clock == "live"):
        return noted
    same = {"lot": known.lot == dose.lot, "arm": known.arm == dose.arm}
    if known.held_by and same.get(known.held_by, True):
        noted = noted._replace(held_by=known.held_by)
    elif ledger.design.clock == "replay" and same.get(noted.held_by or "", True):
        noted = noted._replace(held_by=None)  # the hold came after the report
    return noted._replace(stand_in=known.stand_in) if same["arm"] else noted


def _named_dose(ledger: Ledger, request: Correction, record: Participant) -> Dose | None:
    named = [
        dose
        for dose in record.doses
        if dose.number == request.dose and request.crossover in (None, dose.crossover)
    ]
    calendar, times = ledger.calendar.of(record), [dose.given_at for dose in named]
    if request.dose_given_at:
        # A time is never taken for its day, or a repeated retraction would take the other dose.
        when = request.dose_given_at
        at = calendar.instant(
            when if isinstance(when, datetime) else as_recorded(ledger, record, when, times)
        )
        named = [dose for dose in named if dose.given_at == at]
    if len({dose.crossover for dose in named}) > 1:
        raise DoseRefusal.which_course()
    if len(named) > 1:
        raise DoseRefusal.which_time(recorded=[*map(calendar.shown, times)])
    return named[0] if named else None


def _require_arms(ledger: Ledger, record: Participant, action: str) -> None:
    if ledger.design.blinded:
        ledger.caller.require(DISPENSERS, action)
        ledger.note_unblinded_read(record.participant_id)


def _given_arm(ledger: Ledger, record: Participant, name: str | None) -> int | None:
    if name is None:
        return None
    _require_arms(ledger, record, "say which product was given")
    if name not in ledger.design.arms:
        raise AllocationRefusal.unknown_arm(arm=name, arms=ledger.design.arms)
    return ledger.design.arms.index(name)


def _require_repeat(ledger: Ledger, record: Participant, known: Dose, dose: Dose) -> None:
    sees_arms = ledger.caller.sees_arms(ledger.design)
    differs = {
        "given_at": known.given_at != dose.given_at,
        "lot": sees_arms and None not in (dose.lot, known.lot) and dose.lot != known.lot,
        "arm": None not in (dose.arm, known.arm) and dose.arm != known.arm,
    }
    ledger.note_unblinded_read(record.participant_id)
    if any(differs.values()):
        raise DoseRefusal.dose_already_recorded(
            next(field for field in differs if differs[field]),
            number=known.number,
            recorded=ledger.calendar.of(record).shown(known.given_at),
        )
    if dose.lot and not sees_arms:
        ledger.warn(DoseWarning.lot_is_withheld())


def _with_dose(record: Participant, dose: Dose, in_place_of: Dose | None) -> Participant:
    others = (one for one in record.doses if one != in_place_of)
    return record._replace(doses=tuple(sorted((*others, dose))))
