"""Reporting and correcting doses."""

from plts.contract import replies
from plts.contract.requests import Correction, NewDose
from plts.records.participant import Dose, Participant
from plts.refusals.allocations import AllocationRefusal
from plts.refusals.doses import DoseRefusal, DoseWarning
from plts.trials.access import DISPENSERS
from plts.trials.ledger.saving import save_participant, warn_of_dose
from plts.trials.ledger.transaction import Ledger
from plts.trials.recording.dates import as_recorded, given_time
from plts.trials.views import dose_view


def report_dose(ledger: Ledger, request: NewDose) -> replies.Dose:
    return dose_view(ledger, *record_dose(ledger, request))


def record_dose(ledger: Ledger, request: NewDose) -> tuple[Participant, Dose]:
    old, design = ledger.participant(request.participant_id), ledger.design
    recorded = {
        dose.crossover: dose
        for dose in old.doses
        if dose.number == request.number and request.crossover in (None, dose.crossover)
    }
    same_number = [dose.given_at for dose in recorded.values()]
    at = given_time(
        ledger, old, as_recorded(ledger, old, request.given_at, same_number), "given_at"
    )
    crossover = request.crossover
    if crossover is None:
        day = ledger.calendar.of(old).day
        crossover = any(day(made.allocated_at) <= day(at) for made in old.allocations[1:])
        # A repeat stays one, though the person may have crossed over later on that day.
        crossover &= not (False in recorded and recorded[False].given_at == at)
    dose = Dose(crossover, request.number, at, request.lot, _given_arm(ledger, old, request.arm))
    known = recorded.get(crossover)
    if known:
        _require_repeat(ledger, old, known, dose)
        new, lot = old, dose.lot if ledger.caller.sees_arms(design) else None
        dose = known._replace(
            lot=known.lot or lot, arm=dose.arm if known.arm is None else known.arm
        )
        if dose != known:  # the pharmacist adds what a blinded site could not say
            new = old._replace(doses=tuple(dose if one == known else one for one in old.doses))
            save_participant(ledger, "report_dose", old, new)
    else:
        new = _with_dose(old, dose)
        save_participant(ledger, "report_dose", old, new)
    warn_of_dose(ledger, new, dose)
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
    return _with_dose(others, dose)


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


def _with_dose(record: Participant, dose: Dose) -> Participant:
    return record._replace(doses=tuple(sorted((*record.doses, dose))))
