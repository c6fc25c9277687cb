"""Creating trials, and moving them through their life."""

import secrets

from plts.contract import replies
from plts.contract.requests import NewTrial, StatusChange
from plts.contract.values import NoticeKind, Status, Transition
from plts.design import Design, as_stored
from plts.records.trial import Notice, parse_design
from plts.refusals.designs import DesignRefusal, DesignWarning
from plts.refusals.safety import SafetyRefusal
from plts.store import trials
from plts.store.database import Database
from plts.store.people import access_log_head
from plts.trials.access import ADMINISTRATORS, EVERY_ROLE, STATISTICIANS, Caller
from plts.trials.allocation.availability import standing_warnings
from plts.trials.allocation.design_risks import risks_of
from plts.trials.allocation.hold_changes import follow_pause
from plts.trials.allocation.looks import look_at_the_lock
from plts.trials.allocation.lost_offers import warn_of_conflicts
from plts.trials.allocation.trial_clock import last_day
from plts.trials.calendar import date_of
from plts.trials.ledger.audit_format import FORMAT, secret_hash, write_design
from plts.trials.ledger.site_names import refuse_other_spelling
from plts.trials.ledger.transaction import Ledger, ledger_in, open_ledger, open_snapshot
from plts.trials.views import trial_view
from plts.trials.written import Written, with_warnings

TRANSITIONS: dict[Transition, tuple[tuple[Status, ...], Status]] = {
    "pause": (("open",), "paused"),
    "resume": (("paused",), "open"),
    "close": (("open", "paused", "draft"), "closed"),
    "lock": (("closed",), "locked"),
    "unlock": (("locked",), "closed"),
}
_NOTICES: dict[Transition, NoticeKind] = {
    "pause": "trial_paused",
    "resume": "trial_resumed",
    "close": "trial_closed",
    "unlock": "trial_unlocked",
}


def create_trial(
    database: Database, caller: Caller, request: NewTrial, *, draft: bool = False
) -> Written[replies.TrialSummary]:
    caller.require(ADMINISTRATORS, "create a trial")
    design, secret = request.design(), secrets.token_bytes(32)
    require_no_history(design)
    with database.transaction() as connection:
        number = trials.insert_trial(
            connection,
            request.id,
            secret,
            design.model_dump_json(),
            len(design.arms),
            "draft" if draft else "open",
        )
        if number is None:
            number = trials.find_trial(connection, request.id)
            assert number is not None
            first = parse_design(trials.design_versions(connection, number)[0].design)
            # The request that made a trial in an earlier format is still a repeat.
            said = request.model_dump(mode="json", exclude_unset=True, exclude={"id"})
            olds = (
                as_stored(said),
                as_stored(design.model_dump() | {"stopping": said.get("stopping")}),
            )
            known = trials.read_trial(connection, number)
            if first not in (design, *map(Design.model_validate, olds)) or draft != (
                known.status == "draft"
            ):
                raise DesignRefusal.trial_id_taken()
            return Written(trial_view(known, caller), False)
        with ledger_in(connection, caller, number) as ledger:
            ledger.add_design_version(None)
            for site in design.site_arms:
                refuse_other_spelling(site, design.site_arms, "site_arms")
            ledger.change_register(
                "create_trial",
                design.timezone,
                new={
                    "id": request.id,
                    "secret_hash": secret_hash(secret),
                    "format": FORMAT,
                    "created_at": ledger.trial.created_at,
                    **({"access_log": head} if (head := access_log_head(connection)) else {}),
                    **({"status": "draft", "author": caller.person} if draft else {}),
                },
                sealed={"design": write_design(ledger.trial.design_json)},
            )
    warnings = [*standing_warnings(ledger), *risks_of(design)]
    if design.blinded and design.stopping and design.stopping.close and not design.stopping.confirm:
        warnings.append(DesignWarning.closing_is_visible())
    return Written(with_warnings(trial_view(ledger.trial, caller), warnings), True, warnings)


def require_no_history(design: Design) -> None:
    for field in ("held_arms", "crossover_suspended"):
        if getattr(design, field):
            raise SafetyRefusal.set_by_the_trial(field)


def list_trials(
    database: Database, caller: Caller, *, drafts: bool = False
) -> list[replies.TrialSummary]:
    """Drafts only on request, for 0.1.0's client cannot read their status."""
    caller.require(ADMINISTRATORS, "list trials")
    with database.snapshot() as connection:
        found = trials.all_trials(connection)
    return [trial_view(trial, caller) for trial in found if drafts or trial.status != "draft"]


def own_trial(database: Database, caller: Caller) -> replies.TrialSummary:
    caller.require(EVERY_ROLE, "read a trial")
    with open_snapshot(database, caller) as snapshot:
        return trial_view(snapshot.trial, caller)


def trial_number(database: Database, caller: Caller, trial_id: str) -> int:
    number = database.ask(trials.find_trial, trial_id)
    if number is None or caller.trial not in (0, number):
        raise DesignRefusal.unknown_trial()
    return number


def change_status(
    database: Database, caller: Caller, trial_id: str, request: StatusChange
) -> replies.TrialSummary:
    transition, reason = request.action, request.reason
    allowed = STATISTICIANS if transition == "unlock" else ADMINISTRATORS + STATISTICIANS
    caller.require(allowed, f"{transition} a trial")
    sources, target = TRANSITIONS[transition]
    with open_ledger(database, caller, trial_number(database, caller, trial_id)) as ledger:
        trial = ledger.trial
        if trial.lost_since:
            warn_of_conflicts(ledger)
        if transition == "close" and trial.status == "closed":
            _end_recovery(ledger, reason)
        elif trial.status != target or (transition == "unlock" and trial.final_day is None):
            if trial.status not in sources:
                raise DesignRefusal.wrong_status(
                    status=trial.status, action=transition, needed=" or ".join(sources)
                )
            if transition == "resume" and trial.lost_since and caller.role not in STATISTICIANS:
                raise DesignRefusal.recovery_unfinished()
            if transition == "lock":
                look_at_the_lock(ledger)
            if transition in _NOTICES:
                ledger.trail.notify(Notice(_NOTICES[transition]))
            new: dict[str, object] = {"status": target}
            if transition == "unlock":
                new["final_day"] = date_of(final_day := last_day(ledger))
                trial.final_day = final_day
            # A closing may itself be a repeat of a lost one, with slips still to come.
            trial.lost_since = trial.lost_since if transition == "close" else None
            new |= {"lost_since": trial.lost_since} if trial.lost_since else {}
            ledger.trail.record(transition, old={"status": trial.status}, new=new, reason=reason)
            trial.status = target
            # Time stops at the first lock, and stays stopped.
            trial.locked_at = trial.locked_at or (trial.now if target == "locked" else None)
        if transition in ("pause", "resume"):
            follow_pause(
                ledger,
                "trial",
                None,
                reason,
                paused=transition == "pause",
                hold=request.hold_dosing,
            )
    return with_warnings(trial_view(trial, caller), ledger.take_warnings())


def _end_recovery(ledger: Ledger, reason: str) -> None:
    """A closed trial cannot be resumed, so its statistician closes it once more."""
    if ledger.trial.lost_since and ledger.caller.role in STATISTICIANS:
        closed = {"status": "closed"}
        ledger.trail.record("close", old=closed, new=closed, reason=reason)
        ledger.trial.lost_since = None
