"""What the pharmacist needs: the product behind a code, whether to give it, and who is due."""

from collections.abc import Iterator
from itertools import islice

from plts.contract import replies
from plts.errors import Fault
from plts.records.participant import Participant
from plts.refusals.allocations import AllocationRefusal
from plts.refusals.doses import DoseWarning
from plts.store.database import Database
from plts.store.participants import every_participant, find_code
from plts.trials.access import DISPENSERS, MEMBERS, Caller
from plts.trials.allocation.draws import normal_code
from plts.trials.allocation.looks import today
from plts.trials.calendar import date_of
from plts.trials.ledger.snapshot import TrialSnapshot
from plts.trials.ledger.transaction import open_ledger, open_snapshot
from plts.trials.participant import dosing
from plts.trials.participant.spells import last_followed
from plts.trials.views import allocation_view, participant_view
from plts.trials.written import with_warnings


def look_up_code(database: Database, caller: Caller, code: str) -> replies.Allocation:
    return find_by_code(database, caller, code)[1]


def find_by_code(
    database: Database, caller: Caller, code: str
) -> tuple[replies.Participant, replies.Allocation]:
    """With the whole record, which shows whether the participant should still be dosed."""
    caller.require(DISPENSERS, "look up a code")
    code = normal_code(code)
    with open_ledger(database, caller) as ledger:
        who = find_code(ledger.connection, caller.trial, code)
        participant = ledger.participants.find(who) if who else None
        if participant is None or not caller.covers(participant):
            if ledger.trial.lost_since:
                raise AllocationRefusal.lost_in_restore()
            raise AllocationRefusal.unknown_code()
        index = [made.code for made in participant.allocations].index(code)
        allocation = allocation_view(ledger, participant, index)
        warnings = list(_reasons_not_to_give(ledger, participant, index))
        return participant_view(ledger, participant), with_warnings(allocation, warnings)


def list_due(
    database: Database, caller: Caller, *, after: str | None, limit: int
) -> replies.DueDosePage:
    """Everyone whose next dose may be given now, or should have been. No infection bears on it."""
    caller.require(MEMBERS, "list the doses that are due")
    with open_snapshot(database, caller, unblinded="doses due") as snapshot:
        found = list(islice(_due(snapshot, after or ""), limit + 1))
    following = found[limit - 1].participant_id if len(found) > limit else None
    return replies.DueDosePage(doses=found[:limit], next=following)


def _due(snapshot: TrialSnapshot, after: str) -> Iterator[replies.DueDose]:
    design, trial, present = snapshot.design, snapshot.trial, today(snapshot)
    shown = snapshot.caller.sees_arms(design)
    for one in every_participant(
        snapshot.connection, trial.trial, snapshot.caller.site, "followed", after
    ):
        index, calendar = len(one.allocations) - 1, snapshot.calendar.of(one)
        number, day = dosing.next_dose(one, index, design), _local_day(snapshot, one, present)
        last = last_followed(one, design, calendar)
        if number is None or (last is not None and calendar.day_of_tick(last) < day):
            continue
        if _doses_unknown(snapshot, one, index):
            continue
        opens, due, closes = dosing.window(one, index, number, design, calendar)
        for given in dosing.course(one, index)[-1:]:
            opens = max(opens, dosing.earliest_after(given, number, design, calendar))
        if opens <= day:
            yield replies.DueDose(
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
                do_not_give=one.ineligible or (shown and dosing.is_stopped(one, index, design)),
            )


def _doses_unknown(snapshot: TrialSnapshot, participant: Participant, index: int) -> bool:
    """Format 1 recorded no doses, so of its allocations an empty course says nothing."""
    made = participant.allocations[index]
    if made.offer is not None or dosing.course(participant, index):
        return False
    return (made.sequence or 0) <= snapshot.last_of_format_1


def _local_day(snapshot: TrialSnapshot, participant: Participant, present: int) -> int:
    if snapshot.design.clock == "replay" or snapshot.trial.locked_at:
        return present
    return snapshot.calendar.of(participant).day(snapshot.trial.now)


def _reasons_not_to_give(
    snapshot: TrialSnapshot, participant: Participant, index: int
) -> Iterator[Fault]:
    design, calendar = snapshot.design, snapshot.calendar.of(participant)
    if dosing.is_stopped(participant, index, design):
        yield DoseWarning.dosing_stopped()
    if participant.withdrawn_at or participant.excluded:
        yield DoseWarning.no_longer_in_trial()
    if participant.ineligible:
        yield DoseWarning.not_eligible()
    if index < len(participant.allocations) - 1:
        yield DoseWarning.course_superseded()
    if _doses_unknown(snapshot, participant, index):
        yield DoseWarning.doses_not_known()
    if doses := dosing.course(participant, index):
        last, number = doses[-1], dosing.next_dose(participant, index, design)
        given = calendar.shown(last.given_at)
        if number is None:
            yield DoseWarning.all_doses_given(given=given)
            return
        opens = dosing.window(participant, index, number, design, calendar).opens
        opens = max(opens, dosing.earliest_after(last, number, design, calendar))
        if _local_day(snapshot, participant, today(snapshot)) < opens:
            yield DoseWarning.next_dose_not_due(last=last.number, given=given, opens=date_of(opens))
