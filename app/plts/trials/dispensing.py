"""What the pharmacist needs: the product behind a code, whether to give it, and who is due."""

from collections.abc import Iterator
from itertools import islice

from plts.contract import replies
from plts.errors import Fault
from plts.records.participant import Participant
from plts.refusals.allocations import AllocationRefusal
from plts.refusals.doses import DoseWarning
from plts.refusals.safety import SafetyWarning
from plts.store.database import Database
from plts.store.participants import every_participant, find_code
from plts.trials.access import DISPENSERS, MEMBERS, Caller
from plts.trials.allocation.draws import normal_code
from plts.trials.allocation.trial_clock import today
from plts.trials.calendar import date_of
from plts.trials.ledger.held_dosing import holds_on_person
from plts.trials.ledger.snapshot import TrialSnapshot
from plts.trials.ledger.transaction import open_ledger, open_snapshot
from plts.trials.participant import dosing
from plts.trials.participant.person import with_every_dose
from plts.trials.participant.spells import last_followed
from plts.trials.views import allocation_view, doses_given_view, doses_unknown, participant_view
from plts.trials.written import with_warnings


def look_up_code(
    database: Database, caller: Caller, code: str, lot: str | None = None
) -> replies.Allocation:
    return find_by_code(database, caller, code, lot)[1]


def find_by_code(
    database: Database, caller: Caller, code: str, lot: str | None = None
) -> tuple[replies.Participant, replies.Allocation]:
    """With the whole record, which shows whether the participant should still be dosed."""
    caller.require(DISPENSERS, "look up a code")
    with open_ledger(database, caller) as ledger:
        record = holder_of_code(ledger, code)
        index = [made.code for made in record.allocations].index(normal_code(code))
        others = ledger.other_records(record)
        dosed = with_every_dose(record, others)
        present = today(ledger)
        bars = [*_reasons_not_to_give(ledger, dosed, index, present)]
        bars += (
            SafetyWarning.dosing_on_hold(scope="lot") for _ in ledger.holds.on(("lot", lot))[:1]
        )
        warnings = [
            *bars,
            *_of_timing(ledger, dosed, index, present),
            *_of_earlier_doses(ledger, record),
        ]
        if ledger.holds.lots:
            warnings.append(SafetyWarning.lots_on_hold(lots=ledger.holds.lots))
        found = {
            "do_not_give": bool(bars),
            "doses_given": doses_given_view(ledger, (record, *others)),
            "held_lots": ledger.holds.lots,
        }
        allocation = allocation_view(ledger, record, index).model_copy(update=found)
        return participant_view(ledger, record), with_warnings(allocation, warnings)


def holder_of_code(snapshot: TrialSnapshot, code: str) -> Participant:
    who = find_code(snapshot.connection, snapshot.trial.trial, normal_code(code))
    participant = snapshot.participants.find(who) if who else None
    if participant is None or not snapshot.caller.covers(participant):
        if snapshot.trial.lost_since:
            raise AllocationRefusal.lost_in_restore()
        raise AllocationRefusal.unknown_code()
    return participant


def list_due(
    database: Database, caller: Caller, *, after: str | None, limit: int
) -> replies.DueDosePage:
    """Everyone whose next dose may be given now, or should have been. No infection bears on it."""
    caller.require(MEMBERS, "list the doses that are due")
    with open_snapshot(database, caller, unblinded="doses due") as snapshot:
        found = [dose for dose, _ in islice(due_doses(snapshot, after or ""), limit + 1)]
        lots = snapshot.holds.lots if caller.sees_arms(snapshot.design) else []
    following = found[limit - 1].participant_id if len(found) > limit else None
    return replies.DueDosePage(doses=found[:limit], next=following, held_lots=lots)


def number_to_record(database: Database, caller: Caller, participant_id: str) -> int:
    """The dose that is most likely to be recorded next, counting every record of the person."""
    caller.require(MEMBERS, "read participants")
    with open_snapshot(database, caller) as snapshot:
        record, design = snapshot.participant(participant_id), snapshot.design
        one = with_every_dose(record, snapshot.other_records(record))
    index = max(len(one.allocations) - 1, 0)
    owed = dosing.next_dose(one, index, design) or dosing.skipped_dose(one, index, design)
    return owed or len(design.dose_days)


def due_doses(
    snapshot: TrialSnapshot, after: str = "", days_ahead: int = 0
) -> Iterator[tuple[replies.DueDose, int]]:
    """In order of ID, each dose whose window opens within so many days, with its site's today."""
    design, trial, present = snapshot.design, snapshot.trial, today(snapshot)
    shown = snapshot.caller.sees_arms(design)
    for record in every_participant(
        snapshot.connection, trial.trial, snapshot.caller.site, "followed", after
    ):
        one = with_every_dose(record, snapshot.other_records(record))
        index, day = len(one.allocations) - 1, _local_day(snapshot, one, present)
        owed = _owed(snapshot, one, index, day, days_ahead)
        if owed is None:
            continue
        number, (opens, due, closes) = owed
        bars = [*_reasons_not_to_give(snapshot, one, index, present)]
        checks = [*_of_earlier_doses(snapshot, record)] if shown else []
        if (skipped := dosing.skipped_dose(one, index, design)) == number:
            bars.append(DoseWarning.dose_skipped(number=number))
        elif skipped:
            checks.append(DoseWarning.earlier_dose_missing(number=skipped))
        dose = replies.DueDose(
            participant_id=one.participant_id,
            site=one.site,
            code=one.allocations[index].code,
            number=number,
            crossover=index > 0,
            opens=date_of(opens),
            due_on=date_of(due),
            closes=date_of(closes),
            overdue=day > closes,
            give=design.arms[dosing.product(one, index)] if shown else None,
            do_not_give=bool(bars),
            warnings=[*map(replies.WarningDetail.of, (*bars, *checks))],
        )
        yield dose, day


def _owed(
    snapshot: TrialSnapshot, participant: Participant, index: int, day: int, days_ahead: int
) -> tuple[int, dosing.Window] | None:
    """The next dose if its window opens in time, or else one that was skipped."""
    design, calendar = snapshot.design, snapshot.calendar.of(participant)
    last = last_followed(participant, design, calendar)
    ends = day + days_ahead if last is None else calendar.day_of_tick(last)
    if ends < day or doses_unknown(snapshot, participant, index):
        return None
    if number := dosing.next_dose(participant, index, design):
        window = dosing.next_window(participant, index, number, design, calendar)
        if window.opens <= min(day + days_ahead, ends):
            return number, window
    if number := dosing.skipped_dose(participant, index, design):
        return number, dosing.next_window(participant, index, number, design, calendar)
    return None


def _local_day(snapshot: TrialSnapshot, participant: Participant, present: int) -> int:
    if snapshot.design.clock == "replay" or snapshot.trial.locked_at:
        return present
    return snapshot.calendar.of(participant).day(snapshot.trial.now)


def _reasons_not_to_give(
    snapshot: TrialSnapshot, participant: Participant, index: int, present: int
) -> Iterator[Fault]:
    """Whatever the dose and the day. Those that show an arm are kept from blinded roles."""
    design, calendar = snapshot.design, snapshot.calendar.of(participant)
    scopes = [hold.scope for hold in holds_on_person(snapshot, participant)]
    if snapshot.caller.sees_arms(design):
        if dosing.is_stopped(participant, index, design):
            yield DoseWarning.dosing_stopped()
        elif dosing.is_withheld(participant, index, design):
            scopes.append("arm")
    yield from (SafetyWarning.dosing_on_hold(scope=scope) for scope in dict.fromkeys(scopes))
    records = (participant, *snapshot.other_records(participant))
    if participant.excluded or any(one.withdrawn_at for one in records):
        yield DoseWarning.no_longer_in_trial()
    if any(one.ineligible for one in records):
        yield DoseWarning.not_eligible()
    if snapshot.trial.locked_at:
        yield SafetyWarning.trial_is_over()
    elif (last := last_followed(participant, design, calendar)) is not None:
        ended = calendar.day_of_tick(last)
        if ended < _local_day(snapshot, participant, present):
            yield SafetyWarning.follow_up_is_over(ended=date_of(ended))


def _of_earlier_doses(snapshot: TrialSnapshot, record: Participant) -> Iterator[Fault]:
    """Any that is not of the product allocated under this record."""
    arms, others = snapshot.design.arms, snapshot.other_records(record)
    for dose in with_every_dose(record, others).doses:
        if dose.arm is not None and dose.arm != (right := dosing.product(record, dose.crossover)):
            at = snapshot.calendar.of(record).local(dose.given_at).date()
            yield SafetyWarning.wrong_product_before(
                at=at, given=arms[dose.arm], allocated=arms[right]
            )
    if others:
        yield SafetyWarning.has_other_record()


def _of_timing(
    snapshot: TrialSnapshot, participant: Participant, index: int, present: int
) -> Iterator[Fault]:
    design, calendar = snapshot.design, snapshot.calendar.of(participant)
    if index < len(participant.allocations) - 1:
        yield DoseWarning.course_superseded()
    if doses_unknown(snapshot, participant, index):
        yield DoseWarning.doses_not_known()
    if doses := dosing.course(participant, index):
        last, number = doses[-1], dosing.next_dose(participant, index, design)
        given = calendar.shown(last.given_at)
        if number is None:
            if skipped := dosing.skipped_dose(participant, index, design):
                yield DoseWarning.dose_skipped(number=skipped)
            else:
                yield DoseWarning.all_doses_given(given=given)
            return
        opens = dosing.next_window(participant, index, number, design, calendar).opens
        if _local_day(snapshot, participant, present) < opens:
            yield DoseWarning.next_dose_not_due(last=last.number, given=given, opens=date_of(opens))
