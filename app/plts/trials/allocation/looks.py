"""The daily look: judging the stopping rules on settled days, and acting on them."""

from contextlib import suppress
from functools import partial
from typing import TypedDict

import numpy as np

from plts.contract.results import Recommendation, StoppingStatus
from plts.design import Design
from plts.errors import Unavailable
from plts.records.trial import Notice
from plts.refusals.designs import DesignRefusal
from plts.stats.arrays import Ints
from plts.stats.planned_looks import Look, looks_so_far
from plts.stats.planned_test import Plan
from plts.stats.risk_sets import RiskSets
from plts.stats.stopping import judge
from plts.store import tables
from plts.store.database import Database
from plts.store.totals import latest_day
from plts.store.trials import all_trials, recommendations
from plts.trials.access import STATISTICIANS, Caller
from plts.trials.allocation.design_changes import change_design
from plts.trials.calendar import Calendar, date_of
from plts.trials.ledger.risk_table import judging_sets
from plts.trials.ledger.snapshot import TrialSnapshot
from plts.trials.ledger.transaction import Ledger, open_ledger

STOPPING_RULES = Caller("stopping rules", "system")


class Findings(TypedDict):
    """The arms that meet each rule, and those to close, as the audit trail holds them."""

    met: dict[str, list[str]]
    close: list[str]


def last_settled_day(design: Design, day: int) -> int:
    assert design.stopping
    return day - design.stopping.settling_days - 1


def settled_sets(
    design: Design, calendar: Calendar, sets: RiskSets, day: int
) -> tuple[RiskSets, Ints]:
    """The risk sets that a look on this day judges, and the day of each."""
    settled = sets.until(calendar.last_tick(last_settled_day(design, day)))
    if calendar.daily:
        return settled, settled.time
    return settled, np.array([*map(calendar.day_of_tick, settled.time.tolist())], np.int64)


def findings_on(
    design: Design, calendar: Calendar, sets: RiskSets, day: int, *, last: bool = False
) -> Findings:
    settled, days = settled_sets(design, calendar, sets, day)
    closed = np.array([arm in design.closed_arms for arm in design.arms])
    found = judge(design, settled.at_risk, settled.cases, closed, days, last=last)
    arms = np.array(design.arms, object)
    met = {str(rule): list(arms[flags]) for rule, flags in found.met.items() if flags.any()}
    return Findings(met=met, close=list(arms[found.close]))


def today(snapshot: TrialSnapshot) -> int:
    """A replayed trial's present is the latest day in its records; a locked one's, its last."""
    if snapshot.design.clock == "replay":
        recorded = latest_day(snapshot.connection, snapshot.trial.trial)
        if recorded is not None:
            return recorded
    return snapshot.calendar.day(snapshot.trial.locked_at or snapshot.trial.now)


def last_day(snapshot: TrialSnapshot) -> int:
    """The day up to which results run: today, or tomorrow if a site to the east has reached it."""
    trial, present = snapshot.trial, today(snapshot)
    if snapshot.design.clock == "live":
        present = max(present, latest_day(snapshot.connection, trial.trial) or present)
    if trial.last_case is None:
        return present
    return max(present, snapshot.calendar.day_of_tick(trial.last_case))


def last_tick(snapshot: TrialSnapshot) -> int:
    """The present on the model's clock. It stops when the trial is locked."""
    trial, calendar = snapshot.trial, snapshot.calendar
    present = calendar.last_tick(today(snapshot))
    if snapshot.design.clock == "live":
        present = min(present, calendar.tick(trial.locked_at or trial.now))
    return present if trial.last_case is None else max(present, trial.last_case)


def look_if_due(ledger: Ledger, day: int) -> None:
    last = ledger.trial.last_look
    if not ledger.design.stopping:
        return
    if last is None or day > last:
        _look(ledger, day)
    elif day < last and ledger.design.clock == "replay" and last == ledger.last_look_before:
        # A mistyped date may have taken the looks years ahead. Once it is corrected, they return.
        ledger.last_look_before = None
        if last > (present := max(day, today(ledger))):
            _look(ledger, present, rewind=True)


def redo_look_if_refused(ledger: Ledger) -> None:
    """Keep a look that closed the last vaccine, though the allocation behind it is refused."""
    if ledger.closed_by_look is not None:
        ledger.redo_if_refused = partial(look_if_due, day=ledger.closed_by_look)


def look_now(database: Database, caller: Caller) -> StoppingStatus:
    """Judge the rules again, as after late reports, or once recruitment has ended."""
    caller.require(STATISTICIANS, "judge the stopping rules")
    with open_ledger(database, caller) as ledger:
        if ledger.design.stopping is None:
            raise DesignRefusal.no_stopping_rules()
        ledger.require_running()
        day = today(ledger)
        ahead = ledger.design.clock == "replay" and (ledger.trial.last_look or day) > day
        found = _look(ledger, day, rewind=ahead)
        if ledger.design.blinded:
            ledger.trail.record("read_unblinded", new={"what": "stopping rules"})
        return _status(ledger, found, day)


def status_on(snapshot: TrialSnapshot, day: int) -> StoppingStatus:
    """How the rules stand on a day, by today's records. Nothing is recorded."""
    day, last = _judged_as_of(snapshot, day)
    sets = judging_sets(snapshot.connection, snapshot.trial)
    return _status(
        snapshot, findings_on(snapshot.design, snapshot.calendar, sets, day, last=last), day
    )


def planned_looks_on(snapshot: TrialSnapshot, plan: Plan, day: int) -> list[list[Look]]:
    """Each vaccine's looks of the planned test up to a day, by today's records."""
    design, (day, last) = snapshot.design, _judged_as_of(snapshot, day)
    sets = judging_sets(snapshot.connection, snapshot.trial)
    settled, days = settled_sets(design, snapshot.calendar, sets, day)
    ended_on = last_settled_day(design, day) if last else None
    return looks_so_far(plan, days, settled.at_risk, settled.cases, ended_on=ended_on)


def _judged_as_of(snapshot: TrialSnapshot, day: int) -> tuple[int, bool]:
    """The day of the look that stands for this one, and whether it is the trial's last."""
    design, stopping = snapshot.design, snapshot.design.stopping
    assert stopping
    ends = design.clock == "live" or stopping.planned_cases
    if ends and snapshot.trial.locked_at and day >= today(snapshot):
        # No late report can come now, so the last days have settled too.
        return day + stopping.settling_days + 1, True
    return day, False


def _status(snapshot: TrialSnapshot, found: Findings, day: int) -> StoppingStatus:
    design, last_look, present = snapshot.design, snapshot.trial.last_look, today(snapshot)
    assert design.stopping
    return StoppingStatus(
        settled_until=date_of(last_settled_day(design, day)),
        last_look=None if last_look is None else date_of(last_look),
        met={rule: found["met"].get(rule, []) for rule in design.stopping.rules},
        recommendations=[
            Recommendation(
                rule=row.rule,
                arm=design.arms[row.arm],
                day=date_of(row.day),
                recorded_at=row.recorded_at,
            )
            for row in recommendations(snapshot.connection, snapshot.trial.trial)
            if row.day <= day or day >= present
        ],
        closed_arms=list(design.closed_arms),
        awaiting_confirmation=found["close"] if design.stopping.confirm else [],
    )


def take_due_looks(database: Database) -> None:
    """Look at live trials that have allocated no one today, for their evidence still settles."""
    with database.snapshot() as connection:
        snapshots = (
            TrialSnapshot(connection, trial, STOPPING_RULES) for trial in all_trials(connection)
        )
        due = [snapshot.trial for snapshot in snapshots if _awaits_look(snapshot)]
    for trial in due:
        # A trial that is busy now is looked at in the next round, and holds up no other.
        with suppress(Unavailable), open_ledger(database, STOPPING_RULES, trial.trial) as ledger:
            if _awaits_look(ledger):
                look_if_due(ledger, today(ledger))


def _awaits_look(snapshot: TrialSnapshot) -> bool:
    trial, design = snapshot.trial, snapshot.design
    if not design.stopping or design.clock != "live" or trial.status == "locked":
        return False
    return trial.last_case is not None and trial.last_look != today(snapshot)


def _look(ledger: Ledger, day: int, *, rewind: bool = False) -> Findings:
    trial, design = ledger.trial, ledger.design
    found = findings_on(design, ledger.calendar, ledger.risk.judging_sets(), day)
    trial.last_look = day if rewind or trial.last_look is None else max(day, trial.last_look)
    new = {"day": date_of(day), "rewound": True} if rewind else {"day": date_of(day)}
    if found["met"]:
        known = {(row.rule, row.arm) for row in recommendations(ledger.connection, trial.trial)}
        ledger.trail.notify(
            *(
                Notice("rule_met", about=f"{rule.replace('_', ' ')}, by {arm}")
                for rule, arms in found["met"].items()
                for arm in arms
                if (rule, design.arms.index(arm)) not in known
            )
        )
    ledger.trail.record("look", new=new, sealed=dict(found), by=STOPPING_RULES)
    for rule, arms in found["met"].items():
        for arm in arms:
            row = {"rule": rule, "arm": design.arms.index(arm), "day": day}
            ledger.writes.add(tables.recommendations, row | {"recorded_at": trial.now})
            if rule == "efficacy":
                ledger.proven.add(design.arms.index(arm))
    assert design.stopping
    if found["close"] and not design.stopping.confirm:
        ledger.closed_by_look = day
        closed = design.model_copy(update={"closed_arms": (*design.closed_arms, *found["close"])})
        reason = f"The look on {date_of(day)} closed {', '.join(found['close'])}."
        change_design(ledger, closed, reason, by=STOPPING_RULES)
    return found
