"""Putting a new version of the design in force, for an amendment or a stopping rule."""

from collections.abc import Iterator

from plts.design import Design
from plts.records.trial import Notice
from plts.refusals.designs import DesignWarning
from plts.trials.access import Caller
from plts.trials.allocation.availability import sites_left_without
from plts.trials.allocation.lost_amendments import shapes_cohorts
from plts.trials.allocation.lost_offers import follow_amendment
from plts.trials.ledger.audit_format import Json, write_design
from plts.trials.ledger.transaction import Ledger


def change_design(
    ledger: Ledger,
    design: Design,
    reason: str,
    by: Caller | None = None,
    sealed: Json | None = None,
) -> str:
    """Returns the hash of its audit entry, for which `sealed` is more."""
    ledger.require_running()
    sealed = sealed or {}
    trial, old, old_json = ledger.trial, ledger.design, ledger.trial.design_json
    before = (old_json, list(trial.allocated))
    trial.design_json, trial.fit, ledger.design = design.model_dump_json(), None, design
    trial.design_version += 1
    for counts in (trial.allocated, trial.followed):
        counts += [0] * (len(design.arms) - len(counts))
    ledger.add_design_version(reason)
    ledger.trail.notify(*_notices(old, design, trial.randomised))
    ledger.trail.notify(*sites_left_without(before, (trial.design_json, trial.allocated)))
    designs = {"old": write_design(old_json), "design": write_design(trial.design_json)}
    ledger.trail.record(
        "amend",
        old={"design_version": trial.design_version - 1},
        new={"design_version": trial.design_version},
        sealed={"reason": reason, **designs, **sealed},
        by=by,
        seal_actor=True,
    )
    entry = trial.head  # moving allocations adds more
    if "made_at" in sealed:
        follow_amendment(ledger)
    elif trial.lost_since and ("hold" in sealed or shapes_cohorts(old, design)):
        ledger.warn(DesignWarning.amendment_undated())
        if {*old.held_arms} <= {*design.held_arms}:
            ledger.warn(DesignWarning.amendment_can_be_dated())
        follow_amendment(ledger)
    return entry


def _notices(old: Design, new: Design, randomised: int) -> Iterator[Notice]:
    for arm in new.arms:
        if arm in new.closed_arms and arm not in old.closed_arms:
            yield Notice("arm_closed", about=arm)
        if (stopped := arm in new.stopped_dosing) != (arm in old.stopped_dosing):
            yield Notice("dosing_stopped" if stopped else "dosing_resumed", about=arm)
    was_full, full = (0 < (one.max_participants or 0) <= randomised for one in (old, new))
    if full and not was_full:
        yield Notice("trial_full")
