"""Creating trials, issuing and revoking their keys, and moving them through their life."""

import secrets

from plts.contract import replies
from plts.contract.requests import NewKey, NewTrial, StatusChange
from plts.contract.values import Status, Transition
from plts.errors import Conflict, NotFound
from plts.store import keys, trials
from plts.store.database import Database
from plts.store.records import Key
from plts.trials.access import ADMINISTRATORS, MEMBERS, STATISTICIANS, Caller, hash_key
from plts.trials.batches import Written
from plts.trials.chain import secret_hash
from plts.trials.ledger import Ledger, open_ledger, open_reading
from plts.trials.views import trial_view

TRANSITIONS: dict[Transition, tuple[tuple[Status, ...], Status]] = {
    "pause": (("open",), "paused"),
    "resume": (("paused",), "open"),
    "close": (("open", "paused"), "closed"),
    "lock": (("closed",), "locked"),
}


def create_trial(
    database: Database, caller: Caller, request: NewTrial
) -> Written[replies.TrialSummary]:
    caller.require(ADMINISTRATORS, "create a trial")
    design, secret = request.design(), secrets.token_bytes(32)
    with database.transaction() as connection:
        number = trials.insert_trial(
            connection, request.id, secret, design.model_dump_json(), len(design.arms)
        )
        if number is None:
            number = trials.find_trial(connection, request.id)
            assert number is not None
            first = trials.design_versions(connection, number)[0].design
            if design.model_validate_json(first) != design:
                raise Conflict(
                    "A trial with this id has another design: choose a new id.", field="id"
                )
            return Written(trial_view(trials.read_trial(connection, number), caller), False)
        ledger = Ledger(connection, trials.lock_trial(connection, number), caller)
        ledger.add_design_version(None)
        opening = {"id": request.id, "secret_hash": secret_hash(secret)}
        ledger.record("create_trial", new=opening, sealed={"design": design})
        ledger.finish()
    return Written(trial_view(ledger.trial, caller), True)


def list_trials(database: Database, caller: Caller) -> list[replies.TrialSummary]:
    caller.require(ADMINISTRATORS, "list trials")
    with database.snapshot() as connection:
        return [trial_view(trial, caller) for trial in trials.all_trials(connection)]


def own_trial(database: Database, caller: Caller) -> replies.TrialSummary:
    caller.require(MEMBERS, "read a trial")
    with open_reading(database, caller) as reading:
        return trial_view(reading.trial, caller)


def trial_number(database: Database, caller: Caller, trial_id: str) -> int:
    number = database.ask(trials.find_trial, trial_id)
    if number is None or caller.trial not in (0, number):
        raise NotFound("Unknown trial: check its id.", field="trial_id")
    return number


def change_status(
    database: Database, caller: Caller, trial_id: str, request: StatusChange
) -> replies.TrialSummary:
    transition, reason = request.action, request.reason
    caller.require(ADMINISTRATORS + STATISTICIANS, f"{transition} a trial")
    sources, target = TRANSITIONS[transition]
    with open_ledger(database, caller, trial_number(database, caller, trial_id)) as ledger:
        trial = ledger.trial
        if trial.status != target:
            if trial.status not in sources:
                raise Conflict(
                    f"The trial is {trial.status}; to {transition} it, it must be "
                    f"{' or '.join(sources)}."
                )
            ledger.record(
                transition, old={"status": trial.status}, new={"status": target}, reason=reason
            )
            trial.status = target
    return trial_view(trial, caller)


def issue_key(
    database: Database, caller: Caller, trial_id: str, request: NewKey
) -> replies.IssuedKey:
    """A locked trial still takes keys, for an inspector must be able to read it."""
    caller.require(ADMINISTRATORS, "issue keys")
    secret = f"plts_{secrets.token_urlsafe(32)}"
    with open_ledger(database, caller, trial_number(database, caller, trial_id)) as ledger:
        trial, holder = ledger.trial, (request.name, request.role, request.site)
        key = Key(secrets.token_hex(8), trial.trial, *holder, trial.now, None)
        keys.insert_key(ledger.connection, key, hash_key(secret))
        ledger.record("issue_key", new=key_record(key))
    return replies.IssuedKey(**key._asdict(), key=secret)


def list_keys(database: Database, caller: Caller, trial_id: str) -> list[replies.KeySummary]:
    caller.require(ADMINISTRATORS, "list keys")
    number = trial_number(database, caller, trial_id)
    with database.snapshot() as connection:
        return [replies.KeySummary(**key._asdict()) for key in keys.trial_keys(connection, number)]


def revoke_key(
    database: Database, caller: Caller, trial_id: str, key_id: str
) -> replies.KeySummary:
    caller.require(ADMINISTRATORS, "revoke keys")
    number = trial_number(database, caller, trial_id)
    with open_ledger(database, caller, number) as ledger:
        key = next((k for k in keys.trial_keys(ledger.connection, number) if k.id == key_id), None)
        if key is None:
            raise NotFound(
                "Unknown key: take its id from the trial's list of keys.", field="key_id"
            )
        if key.revoked_at is None:
            old, key = key, key._replace(revoked_at=ledger.trial.now)
            keys.mark_revoked(ledger.connection, key)
            ledger.record("revoke_key", old=key_record(old), new=key_record(key))
    return replies.KeySummary(**key._asdict())


def key_record(key: Key) -> dict[str, object]:
    """A key as the audit trail holds it."""
    revoked = key.revoked_at is not None
    return {"id": key.id, "name": key.name, "role": key.role, "site": key.site, "revoked": revoked}
