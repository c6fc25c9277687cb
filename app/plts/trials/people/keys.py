"""Issuing, listing and revoking a trial's keys."""

import secrets

from plts.contract import replies
from plts.contract.requests import NewKey
from plts.records.trial import Key
from plts.refusals.access import AccessRefusal
from plts.store import keys
from plts.store.database import Database
from plts.trials.access import ADMINISTRATORS, Caller, hash_key
from plts.trials.ledger.audit_format import write_key
from plts.trials.ledger.site_names import check_site
from plts.trials.ledger.transaction import Ledger, open_ledger
from plts.trials.life_cycle import trial_number
from plts.trials.people.access_log import AccessLog


def issue_key(
    database: Database, caller: Caller, trial_id: str, request: NewKey
) -> replies.IssuedKey:
    """A locked trial still takes keys, for an inspector must be able to read it."""
    caller.require(ADMINISTRATORS, "issue keys")
    secret = f"plts_{secrets.token_urlsafe(32)}"
    with open_ledger(database, caller, trial_number(database, caller, trial_id)) as ledger:
        if request.site is not None:
            check_site(ledger, request.site)
        trial, holder = ledger.trial, (request.name, request.role, request.site)
        key = Key(secrets.token_hex(8), trial.trial, *holder, trial.now, None, hash_key(secret))
        keys.insert_key(ledger.connection, key)
        ledger.trail.record("issue_key", new=write_key(key))
        _log(ledger, "issue_key", key)
    return replies.IssuedKey(**key._asdict(), key=secret)


def list_keys(database: Database, caller: Caller, trial_id: str) -> list[replies.KeySummary]:
    caller.require(ADMINISTRATORS, "list keys")
    number = trial_number(database, caller, trial_id)
    with database.snapshot() as connection:
        held = keys.trial_keys(connection, number)
    return [replies.KeySummary(**key._asdict()) for key in held if not key.person]


def revoke_key(
    database: Database, caller: Caller, trial_id: str, key_id: str
) -> replies.KeySummary:
    caller.require(ADMINISTRATORS, "revoke keys")
    number = trial_number(database, caller, trial_id)
    with open_ledger(database, caller, number) as ledger:
        key = next((k for k in keys.trial_keys(ledger.connection, number) if k.id == key_id), None)
        if key is None or key.person:
            raise AccessRefusal.unknown_key()
        if key.revoked_at is None:
            old, key = key, key._replace(revoked_at=ledger.trial.now)
            keys.mark_revoked(ledger.connection, key)
            ledger.trail.record("revoke_key", old=write_key(old), new=write_key(key))
            _log(ledger, "revoke_key", key)
    return replies.KeySummary(**key._asdict())


def described(key: Key) -> str:
    return f"{key.role} at {key.site}" if key.site else key.role


def _log(ledger: Ledger, action: str, key: Key) -> None:
    said = {"trial_id": ledger.trial.id, "detail": f"{key.name}: {described(key)}"}
    AccessLog(ledger.connection, ledger.caller).record(action, ledger.caller.name, None, **said)
