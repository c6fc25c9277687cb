"""Giving people a role in a trial, changing it and ending it."""

import secrets

from plts.contract.people import Member, NewMember
from plts.contract.values import Role
from plts.records.trial import Key, Person
from plts.refusals.people import PeopleRefusal, PeopleWarning
from plts.store import keys, people
from plts.store.database import Database
from plts.trials.access import ADMINISTRATORS, EVERY_ROLE, UNBLINDED, Caller, hash_key
from plts.trials.ledger.audit_format import write_key
from plts.trials.ledger.site_names import check_site
from plts.trials.ledger.transaction import Ledger, open_ledger
from plts.trials.life_cycle import trial_number
from plts.trials.people.access_log import AccessLog
from plts.trials.people.accounts import Post, account_for, grant_view, read_access, welcome
from plts.trials.people.keys import described
from plts.trials.written import Written, with_warnings

# For each role, those that are shown what it is kept from.
_SEEN_TOO_MUCH: dict[str, frozenset[str]] = {
    **dict.fromkeys(("site", "investigator", "monitor"), frozenset(UNBLINDED)),
    "pharmacist": frozenset(EVERY_ROLE) - {"pharmacist"},
}


def invite(
    database: Database, caller: Caller, trial_id: str, request: NewMember, post: Post
) -> Written[Member]:
    """A person has one role in a trial, so inviting them to another changes it."""
    caller.require(ADMINISTRATORS, "invite people")
    with open_ledger(database, caller, trial_number(database, caller, trial_id)) as ledger:
        if request.site is not None:
            check_site(ledger, request.site)
        log = AccessLog(ledger.connection, ledger.caller)
        person, warnings = account_for(log, caller, request.email, request.name)
        key, is_new = grant(ledger, log, person, request.role, request.site)
        if ledger.design.blinded and ledger.trial.randomised:
            held = keys.trial_keys(ledger.connection, ledger.trial.trial)
            had = {one.role for one in held if one.person == person.id}
            if was := sorted(had & _SEEN_TOO_MUCH.get(request.role, set())):
                warnings.append(PeopleWarning.no_longer_blind(was=was, role=request.role))
        sent = welcome(log, caller, person, post, is_new=is_new, trial_id=trial_id)
    member = Member(**dict(grant_view(trial_id, key, None)) | dict(sent))
    return Written(with_warnings(member, warnings), is_new, warnings)


def grant(
    ledger: Ledger, log: AccessLog, person: Person, role: Role, site: str | None
) -> tuple[Key, bool]:
    """The person's role, and whether it is new."""
    trial, theirs = ledger.trial, keys.live_keys(ledger.connection, person.id)
    old = next((key for trial_id, key in theirs if trial_id == trial.id), None)
    if old and (old.role, old.site) == (role, site):
        return old, False
    unknown = hash_key(secrets.token_urlsafe(32))  # no one ever holds this key
    new = Key(
        secrets.token_hex(8),
        trial.trial,
        person.name,
        role,
        site,
        trial.now,
        None,
        unknown,
        person.id,
    )
    if old:
        _end(ledger, old)
    keys.insert_key(ledger.connection, new)
    ledger.trail.record("grant_role", new=write_key(new))
    action, was = ("change_role", f", was {described(old)}") if old else ("grant_role", "")
    log.record(action, ledger.caller.name, person, trial_id=trial.id, detail=described(new) + was)
    return new, True


def list_members(database: Database, caller: Caller, trial_id: str) -> list[Member]:
    caller.require(ADMINISTRATORS, "list members")
    trial_number(database, caller, trial_id)
    return [
        Member(**dict(role) | {"person": one.id, "email": one.email, "name": one.name})
        for one in read_access(database, caller).people
        for role in one.roles
        if role.trial == trial_id
    ]


def end_role(database: Database, caller: Caller, trial_id: str, member_id: str) -> Member:
    caller.require(ADMINISTRATORS, "end roles")
    with open_ledger(database, caller, trial_number(database, caller, trial_id)) as ledger:
        held = keys.trial_keys(ledger.connection, ledger.trial.trial)
        key = next((one for one in held if one.id == member_id), None)
        log = AccessLog(ledger.connection, ledger.caller)
        person = people.find_person(log.connection, key.person) if key and key.person else None
        if key is None or person is None:
            raise PeopleRefusal.unknown_member()
        if key.revoked_at is None:
            _end(ledger, key)
            log.record("end_role", caller.name, person, trial_id=trial_id, detail=described(key))
    return Member(**dict(grant_view(trial_id, key, None)), person=person.id, email=person.email)


def _end(ledger: Ledger, key: Key) -> None:
    ended = key._replace(revoked_at=ledger.trial.now)
    keys.mark_revoked(ledger.connection, ended)
    ledger.trail.record("end_role", old=write_key(key), new=write_key(ended))
