"""Placing and lifting a hold, for a person or for the rule for harm."""

import secrets
from datetime import datetime

from plts.contract.values import HoldScope, NoticeKind
from plts.records.hold import Hold
from plts.records.trial import Notice
from plts.refusals.designs import DesignRefusal
from plts.refusals.safety import SafetyWarning
from plts.store import tables
from plts.trials.access import Caller
from plts.trials.allocation.design_changes import change_design
from plts.trials.allocation.losses import losses_of
from plts.trials.ledger.audit_format import Json
from plts.trials.ledger.holds import Holds
from plts.trials.ledger.transaction import Ledger

_NOTICES: dict[HoldScope, tuple[NoticeKind, NoticeKind]] = {
    "trial": ("trial_held", "trial_hold_lifted"),
    "site": ("site_held", "site_hold_lifted"),
    "participant": ("participant_held", "participant_hold_lifted"),
    "arm": ("arm_held", "arm_hold_lifted"),
    "lot": ("lot_held", "lot_hold_lifted"),
}


def place_hold(
    ledger: Ledger,
    scope: HoldScope,
    target: str | None,
    reason: str,
    by: Caller | None = None,
    made_at: datetime | None = None,
    *,
    redate: bool = False,
) -> Hold:
    """A request for one that the caller has placed already, for the same reason, is a repeat.

    With `redate`, a repeat with another `made_at` corrects the time of a hold that was put back.
    """
    caller, at = ledger.caller, min(made_at or ledger.trial.now, ledger.trial.now)
    candidates = ledger.holds.on((scope, target))
    if made_at:
        # One that was put back may have been lifted again since.
        every = ledger.holds.ever_on((scope, target))
        candidates[:0] = (one for one in every if (one.target, one.placed_at) == (target, at))
    for known in candidates if by is None else ():
        if (known.reason, known.placed_by, known.placed_role) == (reason, caller.name, caller.role):
            if made_at and at != known.placed_at and ledger.trial.lost_since:
                if not redate:
                    placed = ledger.calendar.local(known.placed_at)
                    raise DesignRefusal.repeated_with_another_time(at=placed)
                return save_hold(ledger, known._replace(placed_at=at), caller, made_at)
            return known
    by = by or caller
    # Random, since a gap in a count would tell blinded roles of an arm's hold.
    hold = Hold(secrets.token_hex(8), scope, target, reason, at, by.name, by.role)
    return save_hold(ledger, hold, by, made_at)


def save_hold(ledger: Ledger, hold: Hold, by: Caller, made_at: datetime | None = None) -> Hold:
    """Store a hold that is new, lifted or dated afresh. `made_at` is for one put back."""
    ledger.require_running()
    lifted = hold.lifted_at is not None
    if lifted and hold.scope == "arm" and hold.id not in ledger.holds.by_id and losses_of(ledger):
        # It was placed and lifted in the lost time, and so divided that time's cohorts.
        unlifted = dict.fromkeys(("lifted_at", "lifted_by", "lifted_role", "lift_reason"))
        save_hold(ledger, hold._replace(**unlifted), by)  # type: ignore[arg-type]
    had = ledger.holds.by_id
    holds = Holds((had | {hold.id: hold}).values())
    site = hold.target if hold.scope == "site" else None
    if hold.scope == "participant":
        site = ledger.participant(hold.target or "").site
    if lifted == (hold.id in had):  # not for a new time, or an imported hold that is long over
        kind = _NOTICES[hold.scope][lifted]
        still_held = lifted and holds.on((hold.scope, hold.target))
        ledger.trail.notify(*() if still_held else (Notice(kind, site, hold.target),))
    ledger.writes.add(tables.holds, hold._asdict())
    reason, sealed = hold.lift_reason or hold.reason, {"hold": hold._asdict()}
    if hold.scope == "arm":
        # As an amendment, so that blinded roles see just what `stop_dosing` shows them.
        held = tuple(arm for arm in ledger.design.arms if holds.on(("arm", arm)))
        design = ledger.design.model_copy(update={"held_arms": held})
        at = hold.lifted_at or hold.placed_at
        # One that is imported brings its time.
        if at != ledger.trial.now and ledger.design.clock == "live":
            made_at = at
        dated: Json = {"made_at": made_at} if made_at else {}
        if hold.id in had and not lifted:
            repeats = losses_of(ledger)[0].amendments
            dated["dates_version"] = next((x.version for x in repeats if x.hold == hold.id), None)
        entry = change_design(ledger, design, reason, by=by, sealed={**sealed, **dated})
    else:
        ledger.trail.record(
            "lift_hold" if lifted else "place_hold",
            participant_id=hold.target if hold.scope == "participant" else None,
            new={"id": hold.id, "scope": hold.scope, **({"site": site} if site else {})},
            reason=reason,
            sealed=sealed,
            by=by,
        )
        entry = ledger.trial.head
    ledger.trial.holds, ledger.holds = entry, holds
    ledger.writes.current_connection()  # one statement cannot both add a hold and lift it
    return hold


def follow_pause(
    ledger: Ledger, scope: HoldScope, target: str | None, reason: str, *, paused: bool, hold: bool
) -> None:
    """A pause and a hold are separate, and whoever changes one is reminded of the other."""
    if hold:
        place_hold(ledger, scope, target, reason)
    held = ledger.holds.on(("trial", None), (scope, target))
    if paused and not held:
        ledger.warn(SafetyWarning.dosing_goes_on())
    elif held and not paused:
        ledger.warn(SafetyWarning.hold_remains())
