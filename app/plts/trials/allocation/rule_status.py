"""How the stopping rules stand on a day, by today's records. Nothing is recorded here."""

from plts.contract.results import Recommendation, StoppingStatus
from plts.stats.planned_looks import Look, looks_so_far
from plts.stats.planned_test import Plan
from plts.stats.risk_sets import RiskSets
from plts.store.trials import recommendations
from plts.trials.allocation.findings import (
    LAPSED,
    SEVERE_HARM,
    ArmsByRule,
    at_the_lock,
    findings_on,
    harm_on,
    last_settled_day,
    no_longer_met,
    settled_sets,
    with_harm,
)
from plts.trials.allocation.trial_clock import last_day, today
from plts.trials.allocation.untyped_cases import could_overturn
from plts.trials.calendar import date_of
from plts.trials.ledger.risk_table import judging_sets
from plts.trials.ledger.snapshot import TrialSnapshot


def status_on(snapshot: TrialSnapshot, day: int, met: ArmsByRule | None = None) -> StoppingStatus:
    """`met` is what a look has just found, before it closed any arm."""
    design, trial, present = snapshot.design, snapshot.trial, today(snapshot)
    assert design.stopping
    day, last = _judged_as_of(snapshot, day)
    sets = judging_sets(snapshot.connection, trial)
    once_met = [
        row
        for row in recommendations(snapshot.connection, trial.trial)
        if (row.day <= day or day >= present) and not row.rule.startswith(LAPSED)
    ]
    known = {(row.rule, row.arm) for row in once_met}

    def sets_of(endpoint: int) -> RiskSets:
        every = judging_sets(snapshot.connection, trial, endpoint)
        return every if day >= present else every.until(snapshot.calendar.last_tick(day))

    harm = harm_on(design, sets_of, known)
    found = findings_on(design, snapshot.calendar, sets, day, harm.hold, last=last)
    met = with_harm(found["met"], harm) if met is None else met
    waits = design.stopping.confirm or could_overturn(snapshot, found["close"], day)
    return StoppingStatus(
        settled_until=date_of(last_settled_day(design, day)),
        last_look=None if trial.last_look is None else date_of(trial.last_look),
        met={rule: met.get(rule, []) for rule in design.stopping.rules},
        recommendations=[
            Recommendation(
                rule="harm" if row.rule == SEVERE_HARM else row.rule,
                severe=row.rule == SEVERE_HARM,
                arm=design.arms[row.arm],
                day=date_of(row.day),
                recorded_at=row.recorded_at,
            )
            for row in once_met
        ],
        closed_arms=list(design.closed_arms),
        held_arms=list(design.held_arms),
        no_longer_met=no_longer_met(design, known, met),
        crossover_suspended=design.crossover_suspended,
        awaiting_confirmation=found["close"] if waits else [],
    )


def planned_looks_on(snapshot: TrialSnapshot, plan: Plan, day: int) -> list[list[Look]]:
    """Each vaccine's looks of the planned test up to a day."""
    design, (day, last) = snapshot.design, _judged_as_of(snapshot, day)
    sets = judging_sets(snapshot.connection, snapshot.trial)
    settled, days = settled_sets(design, snapshot.calendar, sets, day)
    ended_on = last_settled_day(design, day) if last else None
    return looks_so_far(plan, days, settled.at_risk, settled.cases, ended_on=ended_on)


def _judged_as_of(snapshot: TrialSnapshot, day: int) -> tuple[int, bool]:
    """The day of the look that stands for this one, and whether it is the trial's last."""
    ended = snapshot.trial.locked_at and day >= today(snapshot)
    return at_the_lock(snapshot.design, min(day, last_day(snapshot))) if ended else (day, False)
