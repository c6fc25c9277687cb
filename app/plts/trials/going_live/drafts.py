"""Revising a draft, reviewing it, asking for a second person's approval, and giving it."""

from typing import NamedTuple

from pydantic_core import to_json

from plts.contract.design_description import summarise
from plts.contract.people import Approval, ApprovalRequest, Review
from plts.contract.replies import TrialSummary
from plts.design import Design
from plts.records.trial import Entry, Notice
from plts.refusals.people import PeopleRefusal
from plts.store import audit, keys, notices, people, trials
from plts.store.database import Database
from plts.trials.access import ADMINISTRATORS, STATISTICIANS, Caller
from plts.trials.going_live.cautions import cautions_on
from plts.trials.ledger.audit_format import digest, read_part, write_design
from plts.trials.ledger.site_names import refuse_other_spelling
from plts.trials.ledger.snapshot import TrialSnapshot
from plts.trials.ledger.transaction import open_ledger, open_snapshot
from plts.trials.life_cycle import require_no_history, trial_number
from plts.trials.views import trial_view
from plts.trials.written import Written, with_warnings

PLANNERS = ADMINISTRATORS + STATISTICIANS


class _Author(NamedTuple):
    name: str
    identity: str | None  # a person's, or a key's. The shared administrator's key has none.


def revise(
    database: Database, caller: Caller, trial_id: str, design: Design
) -> Written[TrialSummary]:
    """The whole design is replaced. The audit trail keeps each earlier draft."""
    caller.require(PLANNERS, "revise a draft")
    require_no_history(design)
    with open_ledger(database, caller, trial_number(database, caller, trial_id)) as ledger:
        _require_draft(ledger)
        trial = ledger.trial
        if changed := design != ledger.design:
            for site in design.site_arms:
                refuse_other_spelling(
                    site, {*design.site_arms, *ledger.register.names}, "site_arms"
                )
            trial.design_json, ledger.design = design.model_dump_json(), design
            trial.allocated, trial.followed = [0] * len(design.arms), [0] * len(design.arms)
            trials.replace_draft(ledger.lookup_connection, trial)
            ledger.change_register(
                "revise_draft",
                design.timezone,
                new={"author": _identity(caller)},
                sealed={"design": write_design(trial.design_json)},
            )
    return Written(trial_view(trial, caller), changed)


def review(database: Database, caller: Caller, trial_id: str) -> Review:
    """Of a draft only: a running trial's design would tell an administrator its results."""
    caller.require(PLANNERS, "review a draft")
    with open_snapshot(database, caller, trial_number(database, caller, trial_id)) as snapshot:
        _require_draft(snapshot)
        author = _author(snapshot)
        found = Review(
            trial=trial_id,
            design=snapshot.design,
            summary=summarise(
                snapshot.design, map(snapshot.register.site, snapshot.register.names)
            ),
            author=author.name,
            may_approve=_identity(caller) not in (None, author.identity),
            fingerprint=_fingerprint(snapshot),
            request=standing_request(snapshot),
        )
        return with_warnings(found, list(cautions_on(snapshot)))


def ask_for_approval(database: Database, caller: Caller, trial_id: str) -> Written[ApprovalRequest]:
    """Tell those who may approve. A repeat does so only if they or the draft have changed."""
    caller.require(PLANNERS, "ask for approval")
    with open_ledger(database, caller, trial_number(database, caller, trial_id)) as ledger:
        _require_draft(ledger)
        unfit = (_author(ledger).identity, _identity(caller))
        held = keys.trial_keys(ledger.connection, ledger.trial.trial)
        able = notices.people_in(ledger.connection, ledger.trial.trial, PLANNERS, None)
        accounts = {one.id: one.name for one in people.everyone(ledger.connection)}
        names = {one: accounts[one] for one in able} | {
            key.id: key.name
            for key in held
            if key.role in STATISTICIANS and not (key.person or key.revoked_at)
        }
        approvers = sorted(names.keys() - unfit)
        if not approvers:
            raise PeopleRefusal.no_one_to_approve()
        last, standing = _latest(ledger, "ask_for_approval"), standing_request(ledger)
        if last and standing and read_part(last.new)["approvers"] == approvers:
            return Written(standing, False)
        asked = sorted(names[one] for one in approvers)
        ledger.trail.notify(Notice("approval_asked", about=caller.name))
        ledger.trail.record(
            "ask_for_approval",
            new={"fingerprint": _fingerprint(ledger), "approvers": approvers, "asked": asked},
        )
        notices.post(ledger.connection, "approval", able.intersection(approvers), trial_id)
    return Written(ApprovalRequest(asked_by=caller.name, at=ledger.trial.now, asked=asked), True)


def standing_request(snapshot: TrialSnapshot) -> ApprovalRequest | None:
    """The latest request for approval, unless the design or the sites have changed since."""
    entry = _latest(snapshot, "ask_for_approval")
    if entry and (said := read_part(entry.new))["fingerprint"] == _fingerprint(snapshot):
        return ApprovalRequest(asked_by=entry.actor, at=entry.at, asked=said["asked"])
    return None


def approve(
    database: Database, caller: Caller, trial_id: str, request: Approval
) -> Written[TrialSummary]:
    """It opens the trial. The entry keeps which cautions the review gave."""
    caller.require(PLANNERS, "approve a draft")
    with open_ledger(database, caller, trial_number(database, caller, trial_id)) as ledger:
        trial, done = ledger.trial, _latest(ledger, "approve")
        if done and read_part(done.new)["fingerprint"] == request.fingerprint:
            return Written(trial_view(trial, caller), False)
        _require_draft(ledger)
        author = _author(ledger)
        if _identity(caller) in (None, author.identity):
            raise PeopleRefusal.needs_second_person(author=author.name)
        if request.fingerprint != _fingerprint(ledger):
            raise PeopleRefusal.draft_changed()
        said = {
            "fingerprint": request.fingerprint,
            "cautions": [c.code for c in cautions_on(ledger)],
        }
        # One that was restored as a draft may have randomised people since, whose slips come first.
        trial.status = "paused" if trial.lost_since else "open"
        lost = {"lost_since": trial.lost_since} if trial.lost_since else {}
        ledger.trail.notify(Notice("trial_paused" if lost else "trial_opened"))
        new = {"status": trial.status, **said, **lost}
        ledger.trail.record("approve", old={"status": "draft"}, new=new)
    return Written(trial_view(trial, caller), True)


def _require_draft(snapshot: TrialSnapshot) -> None:
    if snapshot.trial.status != "draft":
        raise PeopleRefusal.not_a_draft(status=snapshot.trial.status)


def _identity(caller: Caller) -> str | None:
    return caller.person or caller.key_id


def _latest(snapshot: TrialSnapshot, action: str) -> Entry | None:
    query = (snapshot.connection, snapshot.trial.trial, audit.Filter(action=action), None, 1)
    return next(iter(audit.entries_after(*query, newest_first=True)), None)


def _author(snapshot: TrialSnapshot) -> _Author:
    entry = _latest(snapshot, "revise_draft") or _latest(snapshot, "create_trial")
    assert entry
    return _Author(entry.actor, read_part(entry.new)["author"])


def _fingerprint(snapshot: TrialSnapshot) -> str:
    sites = sorted(snapshot.register.sites.items())
    return digest(to_json([snapshot.trial.id, snapshot.trial.design_json, sites]).decode())[:32]
