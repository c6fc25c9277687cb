"""Reporting and correcting doses."""

from itertools import pairwise

from plts.contract import replies
from plts.contract.requests import Correction, NewDose
from plts.refusals.allocations import AllocationRefusal
from plts.refusals.doses import DoseRefusal, DoseWarning
from plts.store.records import Dose, Participant
from plts.trials.access import DISPENSERS
from plts.trials.calendar import date_of
from plts.trials.ledger.transaction import Ledger
from plts.trials.participant import dosing
from plts.trials.participant.spells import entry_time
from plts.trials.recording.doubts import save
from plts.trials.recording.timeline import as_recorded, given_time
from plts.trials.views import dose_view


def report_dose(ledger: Ledger, request: NewDose) -> replies.Dose:
    return dose_view(ledger, *record_dose(ledger, request))


def record_dose(ledger: Ledger, request: NewDose) -> tuple[Participant, Dose]:
    old, design = ledger.participant(request.participant_id), ledger.design
    if request.number > len(design.dose_days):
        raise DoseRefusal.dose_not_in_schedule(number=request.number, doses=len(design.dose_days))
    same_number = [dose.given_at for dose in old.doses if dose.number == request.number]
    at = given_time(
        ledger, old, as_recorded(ledger, old, request.given_at, same_number), "given_at"
    )
    crossover = request.crossover
    if crossover is None:
        day = ledger.calendar.of(old).day
        crossover = any(day(made.allocated_at) <= day(at) for made in old.allocations[1:])
        # A repeat stays one, though the person may have crossed over later on that day.
        crossover &= (False, request.number, at) not in [dose[:3] for dose in old.doses]
    dose = Dose(crossover, request.number, at, request.lot, _given_arm(ledger, old, request.arm))
    known = next((one for one in old.doses if one[:2] == dose[:2]), None)
    if known:
        _require_repeat(ledger, old, known, dose)
        new, lot = old, dose.lot if ledger.caller.sees_arms(design) else None
        dose = known._replace(
            lot=known.lot or lot, arm=dose.arm if known.arm is None else known.arm
        )
        if dose != known:  # the pharmacist adds what a blinded site could not say
            new = old._replace(doses=tuple(dose if one == known else one for one in old.doses))
            save(ledger, "report_dose", old, new)
    else:
        new = _with_dose(ledger, old, dose)
        save(ledger, "report_dose", old, new)
    _warn(ledger, new, dose)
    return new, dose


def correct_dose(ledger: Ledger, request: Correction, record: Participant) -> Participant:
    retract = request.retract == "dose"
    if not (retract or request.changes_dose):
        return record
    named = [
        dose
        for dose in record.doses
        if dose.number == request.dose and request.crossover in (None, dose.crossover)
    ]
    if len(named) > 1:
        raise DoseRefusal.which_course()
    others = record._replace(doses=tuple(dose for dose in record.doses if dose not in named))
    if retract:
        return others
    if not named:
        raise DoseRefusal.no_such_dose()
    [dose] = named
    if request.given_at:
        dose = dose._replace(given_at=given_time(ledger, record, request.given_at, "given_at"))
    if "lot" in request.model_fields_set:
        _require_arms(ledger, record, "correct a lot")
        dose = dose._replace(lot=request.lot)
    if request.arm:
        dose = dose._replace(arm=_given_arm(ledger, record, request.arm))
    record = _with_dose(ledger, others, dose)
    _warn(ledger, record, dose)
    return record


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


def _with_dose(ledger: Ledger, record: Participant, dose: Dose) -> Participant:
    calendar, index = ledger.calendar.of(record), int(dose.crossover)
    if len(record.allocations) <= index:
        raise DoseRefusal.dose_without_allocation(what=("allocation", "crossover")[index])
    allocated = entry_time(record, index, ledger.design)
    if calendar.day(dose.given_at) < calendar.day(allocated):
        raise DoseRefusal.dose_before_allocation(allocated=calendar.shown(allocated))
    record = record._replace(doses=tuple(sorted((*record.doses, dose))))
    for earlier, later in pairwise(dosing.course(record, index)):
        if later.given_at <= earlier.given_at:
            raise DoseRefusal.dose_dates_out_of_order(
                number=later.number,
                at=calendar.shown(later.given_at),
                earlier=earlier.number,
                earlier_at=calendar.shown(earlier.given_at),
            )
    return record


def _warn(ledger: Ledger, record: Participant, dose: Dose) -> None:
    design, calendar, index = ledger.design, ledger.calendar.of(record), int(dose.crossover)
    day = calendar.day(dose.given_at)
    opens, _, closes = dosing.window(record, index, dose.number, design, calendar)
    if not opens <= day <= closes:
        ledger.warn(
            DoseWarning.dose_outside_window(
                number=dose.number, opens=date_of(opens), closes=date_of(closes)
            )
        )
    for number in sorted(
        {*range(1, dose.number)} - {one.number for one in dosing.course(record, index)}
    ):
        ledger.warn(DoseWarning.earlier_dose_missing(number=number))
    for earlier, later in pairwise(dosing.course(record, index)):
        soonest = dosing.earliest_after(earlier, later.number, design, calendar)
        if dose in (earlier, later) and calendar.day(later.given_at) < soonest:
            ledger.warn(DoseWarning.dose_too_soon(number=later.number, soonest=date_of(soonest)))
    if record.excluded or (record.withdrawn_at and calendar.day(record.withdrawn_at) < day):
        ledger.warn(DoseWarning.dose_after_leaving())
    if ledger.caller.sees_arms(design):
        ledger.note_unblinded_read(record.participant_id)
        if dose.arm not in (None, dosing.product(record, index)):
            ledger.warn(DoseWarning.wrong_product())
        if dosing.is_stopped(record, index, design):
            ledger.warn(DoseWarning.dosing_stopped())
