"""The daily look: judging the stopping rules on settled days, and acting on them."""

from contextlib import suppress
from functools import partial

from plts.contract.results import StoppingStatus
from plts.contract.values import NoticeKind
from plts.design import Design
from plts.errors import Unavailable
from plts.records.trial import Notice
from plts.refusals.designs import DesignRefusal
from plts.stats.stopping import CLOSE_THEIR_VACCINE
from plts.store import tables
from plts.store.database import Database
from plts.store.trials import all_trials, recommendations
from plts.trials.access import STATISTICIANS, Caller
from plts.trials.allocation.design_changes import change_design
from plts.trials.allocation.findings import (
    LAPSED,
    SEVERE_HARM,
    ArmsByRule,
    at_the_lock,
    findings_on,
    harm_on,
    no_longer_met,
    with_harm,
)
from plts.trials.allocation.hold_changes import place_hold
from plts.trials.allocation.rule_status import status_on
from plts.trials.allocation.trial_clock import last_day, today
from plts.trials.allocation.untyped_cases import could_overturn
from plts.trials.calendar import date_of
from plts.trials.ledger.snapshot import TrialSnapshot
from plts.trials.ledger.transaction import Ledger, open_ledger

STOPPING_RULES = Caller("stopping rules", "system")
_IN_NOTICES = {"harm": "more infections", SEVERE_HARM: "more severe disease"}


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


def look_again_if_lapsed(ledger: Ledger) -> None:
    """After a change to the cases, look at once if a rule that closed an arm is no longer met.

    In a blinded trial that would tell the arm of the person just reported. There the lapse is found
    by the next daily look, or by the next crossover.
    """
    if ledger.risk.cases_changed and not ledger.design.blinded:
        _look_if_lapsed(ledger)


def look_before_crossover(ledger: Ledger, day: int) -> None:
    look_if_due(ledger, day)
    if ledger.design.blinded and not ledger.lapses_checked:
        ledger.lapses_checked = True
        _look_if_lapsed(ledger)


def _look_if_lapsed(ledger: Ledger) -> None:
    design, day = ledger.design, ledger.trial.last_look
    if day is None or not design.closed_arms or ledger.trial.locked_at or ledger.trial.lost_since:
        return
    if known := _recommended(ledger):
        met = findings_on(design, ledger.calendar, ledger.risk.judging_sets(), day)["met"]
        if _unknown(ledger, no_longer_met(design, known, met), known, LAPSED):
            _look(ledger, day)


def redo_look_if_refused(ledger: Ledger) -> None:
    """Keep a look that changed the design, though that has the allocation behind it refused."""
    if ledger.acting_look is not None:
        again = look_before_crossover if ledger.lapses_checked else look_if_due
        ledger.redo_if_refused = partial(again, day=ledger.acting_look)


def look_at_the_lock(ledger: Ledger) -> None:
    """Record and announce how the rules stand at the end. Nothing is closed or held."""
    if ledger.design.stopping and ledger.trial.randomised:
        _look(ledger, last_day(ledger), final=True)


def look_now(database: Database, caller: Caller) -> StoppingStatus:
    """Judge the rules again, as after late reports, or once recruitment has ended."""
    caller.require(STATISTICIANS, "judge the stopping rules")
    with open_ledger(database, caller) as ledger:
        if ledger.design.stopping is None:
            raise DesignRefusal.no_stopping_rules()
        ledger.require_running()
        if ledger.trial.locked_at:
            raise DesignRefusal.last_look_taken()
        day = today(ledger)
        ahead = ledger.design.clock == "replay" and (ledger.trial.last_look or day) > day
        met = _look(ledger, day, rewind=ahead)
        if ledger.design.blinded:
            ledger.trail.record("read_unblinded", new={"what": "stopping rules"})
        return status_on(ledger, day, met)


def take_due_looks(database: Database) -> None:
    """Look at live trials that have allocated no one today, for their evidence still settles."""
    with database.snapshot() as connection:
        trials = (TrialSnapshot(connection, one, STOPPING_RULES) for one in all_trials(connection))
        due = [snapshot.trial for snapshot in trials if _awaits_look(snapshot)]
    for trial in due:
        # A trial that is busy now is looked at in the next round, and holds up no other.
        with suppress(Unavailable), open_ledger(database, STOPPING_RULES, trial.trial) as ledger:
            if _awaits_look(ledger):
                look_if_due(ledger, today(ledger))


def _awaits_look(snapshot: TrialSnapshot) -> bool:
    trial, design = snapshot.trial, snapshot.design
    if not design.stopping or design.clock != "live" or trial.locked_at:
        return False
    if trial.lost_since:  # half of the cases may be back, and a closing cannot be undone
        return False
    has_cases = trial.last_case is not None or trial.latest_further_case is not None
    return has_cases and trial.last_look != today(snapshot)


def _look(ledger: Ledger, day: int, *, rewind: bool = False, final: bool = False) -> ArmsByRule:
    """Record what the rules find, tell those who may know, and act. Returns the rules met."""
    trial, design = ledger.trial, ledger.design
    assert design.stopping
    known = _recommended(ledger)
    harm = harm_on(design, ledger.risk.judging_sets, known)
    as_of, last = at_the_lock(design, day) if final else (day, False)
    sets = ledger.risk.judging_sets()
    found = findings_on(design, ledger.calendar, sets, as_of, harm.hold, last=last)
    lapsed = no_longer_met(design, known, found["met"])
    newly_lapsed = _unknown(ledger, lapsed, known, LAPSED)
    waits = design.stopping.confirm or (not final and could_overturn(ledger, found["close"], day))

    trial.last_look = day if rewind or trial.last_look is None else max(day, trial.last_look)
    _announce(ledger, "harm", _unknown(ledger, harm.met, known, ""), day, "")
    _announce(ledger, "rule_met", _unknown(ledger, found["met"], known, ""), day, "")
    _announce(ledger, "rule_no_longer_met", newly_lapsed, day, LAPSED)
    sealed: dict[str, object] = {**found, "no_longer_met": lapsed}
    if design.stopping.harm_alpha:
        sealed["harm"] = harm._asdict()
    if waits and not design.stopping.confirm:
        sealed["untyped_could_overturn"] = True
    kinds = {"rewound": rewind, "final": final}
    new = {"day": date_of(day), **{kind: True for kind in kinds if kinds[kind]}}
    ledger.trail.record("look", new=new, sealed=sealed, by=STOPPING_RULES)

    if final:
        return with_harm(found["met"], harm)
    for arm in harm.hold:
        ledger.acting_look = day
        place_hold(ledger, "arm", arm, f"The look on {date_of(day)} found harm.", STOPPING_RULES)
    if found["close"] and not waits:
        closed = (*design.closed_arms, *found["close"])
        why = ", ".join(arm + _why_closed(design, arm, found["met"]) for arm in found["close"])
        _act(ledger, day, f"closed {why}", closed_arms=closed)
    if newly_lapsed and ledger.design.crossing_arms and not design.crossover_suspended:
        why = "suspended crossover, since a rule that closed an arm is no longer met"
        _act(ledger, day, why, crossover_suspended=True)
    return with_harm(found["met"], harm)


def _why_closed(design: Design, arm: str, met: ArmsByRule) -> str:
    """Words for a vaccine that `protect` closes, since no rule that is met names it."""
    assert design.stopping
    own = (rule for rule in design.stopping.close if rule in CLOSE_THEIR_VACCINE)
    by_a_rule = any(arm in met.get(rule, ()) for rule in own) or (
        "best_arm" in design.stopping.close and "best_arm" in met
    )
    why = f" ({arm} is shown worse than a proven vaccine)"
    return "" if by_a_rule or arm == design.arms[0] else why


def _recommended(ledger: Ledger) -> set[tuple[str, int]]:
    return {(row.rule, row.arm) for row in recommendations(ledger.connection, ledger.trial.trial)}


def _unknown(
    ledger: Ledger, found: ArmsByRule, known: set[tuple[str, int]], prefix: str
) -> list[tuple[str, int]]:
    """The rules and arms among these that no look has found before."""
    pairs = ((rule, ledger.design.arms.index(arm)) for rule in found for arm in found[rule])
    return [(rule, arm) for rule, arm in pairs if (prefix + rule, arm) not in known]


def _announce(
    ledger: Ledger, kind: NoticeKind, newly_found: list[tuple[str, int]], day: int, prefix: str
) -> None:
    for rule, arm in newly_found:
        about = f"{_IN_NOTICES.get(rule, rule.replace('_', ' '))}, by {ledger.design.arms[arm]}"
        ledger.trail.notify(Notice(kind, about=about))
        row = {"rule": prefix + rule, "arm": arm, "day": day, "recorded_at": ledger.trial.now}
        ledger.writes.add(tables.recommendations, row)
        if prefix + rule == "efficacy":
            ledger.proven.add(arm)


def _act(ledger: Ledger, day: int, done: str, **changes: object) -> None:
    ledger.acting_look = day
    reason = f"The look on {date_of(day)} {done}."
    change_design(ledger, ledger.design.model_copy(update=changes), reason, by=STOPPING_RULES)
