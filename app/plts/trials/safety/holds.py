"""Who may place, lift and read each kind of hold."""

from datetime import datetime

from plts.contract import safety
from plts.contract.requests import DatedChange, NewHold
from plts.contract.values import OF_A_PRODUCT, HoldScope
from plts.records.hold import Hold
from plts.refusals.allocations import AllocationRefusal
from plts.refusals.designs import DesignWarning
from plts.refusals.safety import SafetyRefusal, SafetyWarning
from plts.store.database import Database
from plts.store.participants import find_participants, has_doses, lots_given
from plts.trials.access import (
    ADMINISTRATORS,
    DISPENSERS,
    EVERY_ROLE,
    RECORDERS,
    RESULT_READERS,
    STATISTICIANS,
    Caller,
)
from plts.trials.allocation.availability import standing_warnings
from plts.trials.allocation.hold_changes import place_hold, save_hold
from plts.trials.allocation.losses import first_made
from plts.trials.ledger.holds import Holds
from plts.trials.ledger.site_names import require_known_site
from plts.trials.ledger.snapshot import TrialSnapshot
from plts.trials.ledger.transaction import Ledger, open_ledger, open_snapshot
from plts.trials.life_cycle import trial_number
from plts.trials.written import Written, with_warnings

MAY_PLACE: dict[HoldScope, tuple[str, ...]] = {
    "participant": RECORDERS,
    "lot": DISPENSERS,
    "arm": STATISTICIANS,
    "site": ADMINISTRATORS + STATISTICIANS,
    "trial": ADMINISTRATORS + STATISTICIANS,
}
_KNOW_RESULTS = (*RESULT_READERS, "system")


def place(
    database: Database, caller: Caller, request: NewHold, trial_id: str | None = None
) -> Written[safety.Hold]:
    scope, target = request.target
    caller.require(
        MAY_PLACE[scope], f"hold a whole {scope}" if not target else f"hold this {scope}"
    )
    with open_ledger(database, caller, _trial(database, caller, trial_id)) as ledger:
        require_target(ledger, scope, target)
        made_at = _first_made(ledger, request)
        hold = place_hold(
            ledger, scope, target, request.reason, made_at=made_at, redate=request.redate
        )
        _warn_of(ledger, hold)
        return _written(ledger, hold)


def lift(
    database: Database,
    caller: Caller,
    hold_id: str,
    request: DatedChange,
    trial_id: str | None = None,
) -> Written[safety.Hold]:
    """Lifting one that is lifted already changes nothing."""
    caller.require(RECORDERS + ADMINISTRATORS, "lift a hold")
    with open_ledger(database, caller, _trial(database, caller, trial_id)) as ledger:
        hold = ledger.holds.by_id.get(hold_id)
        if hold is None or not visible(ledger, [hold]):
            raise SafetyRefusal.unknown_hold()
        caller.require(_lifters(hold), "lift this hold")
        if hold.lifted_at is None:
            made_at = _first_made(ledger, request)
            at = min(made_at or ledger.trial.now, ledger.trial.now)
            if at < hold.placed_at and ledger.design.clock == "live":
                placed = ledger.calendar.local(hold.placed_at)
                raise SafetyRefusal.lifted_before_placed(placed=placed)
            hold = hold._replace(
                lifted_at=max(at, hold.placed_at),
                lifted_by=caller.name,
                lifted_role=caller.role,
                lift_reason=request.reason,
            )
            save_hold(ledger, hold, caller, made_at)
        if others := ledger.holds.on((hold.scope, hold.target)):
            ledger.warn(SafetyWarning.still_held(ids=[one.id for one in others]))
        return _written(ledger, hold)


def list_holds(
    database: Database, caller: Caller, trial_id: str | None = None
) -> list[safety.Hold]:
    """Oldest first, with those that have been lifted."""
    caller.require(EVERY_ROLE + ADMINISTRATORS, "list holds")
    number = _trial(database, caller, trial_id)
    with open_snapshot(database, caller, number, unblinded="holds") as snapshot:
        return hold_views(snapshot)


def hold_views(snapshot: TrialSnapshot) -> list[safety.Hold]:
    return [_view(snapshot, one) for one in visible(snapshot, [*snapshot.holds.by_id.values()])]


def require_target(ledger: Ledger, scope: HoldScope, target: str | None) -> None:
    """A hold on a mistyped name would stop nothing."""
    if scope == "participant":
        ledger.participant(target or "")
    elif scope == "site":
        require_known_site(ledger, target or "", "site")
    elif scope == "arm" and target not in ledger.design.arms:
        raise AllocationRefusal.unknown_arm(arm=target, arms=ledger.design.arms)


def visible(snapshot: TrialSnapshot, holds: list[Hold]) -> list[Hold]:
    caller, sees_arms = snapshot.caller, snapshot.caller.sees_arms(snapshot.design)
    ids = (one.target or "" for one in holds if one.scope == "participant")
    people = find_participants(snapshot.connection, snapshot.trial.trial, ids)

    def shown(hold: Hold) -> bool:
        if hold.scope == "participant":
            record = people[hold.target or ""]
            return caller.role not in ADMINISTRATORS and caller.covers(record)
        if hold.scope == "site":
            return caller.site in (None, hold.target)
        return sees_arms or hold.scope not in OF_A_PRODUCT

    return [*filter(shown, holds)]


def _trial(database: Database, caller: Caller, trial_id: str | None) -> int:
    if trial_id:
        return trial_number(database, caller, trial_id)
    if not caller.trial:
        raise SafetyRefusal.hold_needs_trial()
    return caller.trial


def _first_made(ledger: Ledger, request: DatedChange) -> datetime | None:
    made_at = first_made(ledger, request.made_at)
    if made_at and has_doses(ledger.connection, ledger.trial.trial, since=made_at):
        ledger.warn(SafetyWarning.doses_not_judged_again())
    elif not made_at and ledger.trial.lost_since:
        ledger.warn(SafetyWarning.hold_undated())
    return made_at


def _lifters(hold: Hold) -> tuple[str, ...]:
    """The role that placed it, or one above. A nurse does not overrule a doctor."""
    above = ("investigator",) if hold.scope == "participant" else ()
    placers = [role for role in MAY_PLACE[hold.scope] if role == hold.placed_role]
    if hold.placed_role in _KNOW_RESULTS:
        return STATISTICIANS
    return tuple(dict.fromkeys((*placers, *above, *STATISTICIANS)))


def _warn_of(ledger: Ledger, hold: Hold) -> None:
    design = ledger.design
    if hold.scope == "arm":
        if design.blinded and len(design.held_arms) < len(design.arms):
            ledger.warn(DesignWarning.stop_is_visible())
        for warning in standing_warnings(ledger):
            ledger.warn(warning)
    elif hold.scope == "lot":
        lots = lots_given(ledger.connection, ledger.trial.trial)
        if lots and not Holds([hold]).on(*(("lot", lot) for lot in lots)):
            ledger.warn(SafetyWarning.lot_never_given(lot=hold.target, known=lots[:30]))


def _written(ledger: Ledger, hold: Hold) -> Written[safety.Hold]:
    warnings = ledger.take_warnings()
    return Written(with_warnings(_view(ledger, hold), warnings), ledger.has_written, warnings)


def _view(snapshot: TrialSnapshot, hold: Hold) -> safety.Hold:
    caller, local = snapshot.caller, snapshot.calendar.local
    # Who held an arm tells whether a rule did.
    named = hold.scope != "arm" or caller.sees_results
    field = "participant_id" if hold.scope == "participant" else hold.scope
    return safety.Hold(
        id=hold.id,
        scope=hold.scope,
        **({field: hold.target} if hold.target else {}),
        reason=hold.reason if _may_read(snapshot, hold, hold.placed_role) else None,
        placed_at=local(hold.placed_at),
        placed_by=hold.placed_by if named else None,
        lifted_at=hold.lifted_at and local(hold.lifted_at),
        lifted_by=hold.lifted_by if named else None,
        lift_reason=hold.lift_reason if _may_read(snapshot, hold, hold.lifted_role) else None,
        may_lift=hold.lifted_at is None and caller.role in _lifters(hold),
    )


def _may_read(snapshot: TrialSnapshot, hold: Hold, author: str | None) -> bool:
    """A reason may tell whatever its author knows: an arm, an illness or a result."""
    caller, design = snapshot.caller, snapshot.design
    if caller.sees_results or not design.blinded:
        return caller.sees_results or hold.scope != "arm"
    if author in _KNOW_RESULTS:
        return False
    return author in ADMINISTRATORS or (author == "pharmacist") == (caller.role == "pharmacist")
