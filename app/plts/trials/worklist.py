"""The pharmacist's day: the doses to give, in order of urgency, and how many of each product."""

from collections import Counter
from dataclasses import dataclass
from datetime import date
from typing import Literal, get_args

from plts.contract.replies import DueDose
from plts.store.database import Database
from plts.trials.access import MEMBERS, Caller
from plts.trials.allocation.draws import normal_code
from plts.trials.allocation.trial_clock import today
from plts.trials.calendar import date_of
from plts.trials.dispensing import due_doses
from plts.trials.ledger.transaction import open_snapshot

DAYS_AHEAD = 7

Group = Literal["do_not_give", "overdue", "today", "coming"]


@dataclass(frozen=True)
class Worklist:
    """For a blinded role `totals` and `held_lots` are empty, and nothing depends on an arm."""

    today: date  # in the trial's time zone
    groups: dict[Group, list[DueDose]]
    totals: dict[str, Counter[Group]]  # by product, of the doses that may be given
    held_lots: list[str]


def read_worklist(
    database: Database, caller: Caller, *, containing: str | None, site: str | None
) -> Worklist:
    """`containing` is any part of an ID, or a whole code."""
    caller.require(MEMBERS, "list the doses that are due")
    groups: dict[Group, list[DueDose]] = {group: [] for group in get_args(Group)}
    totals: dict[str, Counter[Group]] = {}
    with open_snapshot(database, caller, unblinded="doses due") as snapshot:
        for dose, day in due_doses(snapshot, days_ahead=DAYS_AHEAD):
            if site in (None, dose.site) and (not containing or _matches(dose, containing)):
                group = _group_of(dose, date_of(day))
                groups[group].append(dose)
                if dose.give and not dose.do_not_give:
                    totals.setdefault(dose.give, Counter())[group] += 1
        design, present = snapshot.design, date_of(today(snapshot))
        lots = snapshot.holds.lots if caller.sees_arms(design) else []
    for doses in groups.values():
        doses.sort(key=lambda dose: (dose.closes, dose.due_on))
    return Worklist(present, groups, {x: totals[x] for x in design.arms if x in totals}, lots)


def _matches(dose: DueDose, typed: str) -> bool:
    return typed.casefold() in dose.participant_id.casefold() or dose.code == normal_code(typed)


def _group_of(dose: DueDose, day: date) -> Group:
    if dose.do_not_give:
        return "do_not_give"
    # Before `overdue`: after a very late dose, the next must wait though its window has closed.
    if day < dose.opens:
        return "coming"
    if dose.overdue:
        return "overdue"
    return "today" if dose.due_on <= day else "coming"
