"""An administrator's view of who has access, and their changes to accounts."""

import secrets
from datetime import datetime
from typing import NamedTuple

from plts.contract.people import Access, Account, Grant, Invitation, NewPerson, PersonChange
from plts.errors import Fault
from plts.records.trial import Key, Person
from plts.refusals.people import PeopleRefusal, PeopleWarning
from plts.store import keys, notices, people
from plts.store.database import Database
from plts.store.sessions import delete_sessions_of
from plts.trials.access import ADMINISTRATORS, Caller
from plts.trials.people import credentials
from plts.trials.people.access_log import AccessLog, open_access_log
from plts.trials.people.own_account import without_factor
from plts.trials.written import Written, with_warnings


class Post(NamedTuple):
    """How a link reaches someone: by mail, or else through whoever asked for it."""

    by_mail: bool
    site_url: str


def account_for(
    log: AccessLog, caller: Caller, email: str, name: str
) -> tuple[Person, list[Fault]]:
    """The account with this address, made if there is none."""
    person = people.find_by_email(log.connection, email)
    if person is None:
        person = Person(secrets.token_hex(8), email, name, False, False, None, None, None, [], {})
        log.record("create_account", caller.name, person)
    if person.suspended:
        raise PeopleRefusal.person_suspended()
    if person.name.casefold() == name.casefold():
        return person, []
    return person, [PeopleWarning.account_has_another_name(known=person.name)]


def welcome(
    log: AccessLog,
    caller: Caller,
    person: Person,
    post: Post,
    *,
    is_new: bool,
    trial_id: str | None,
) -> Invitation:
    """Tell someone of a new role. A repeat sends nothing, but makes up for a link that was lost."""
    if not (person.password or post.by_mail):
        return _show_link(log, caller, person, post)
    if post.by_mail and is_new:
        kind: notices.LetterKind = "role" if person.password else "invitation"
        notices.post(log.connection, kind, [person.id], trial_id)
    return _invitation(person, mailed=post.by_mail and is_new)


def invite_administrator(
    database: Database, caller: Caller, request: NewPerson, post: Post
) -> Written[Invitation]:
    caller.require(ADMINISTRATORS, "invite people")
    with open_access_log(database, caller) as log:
        person, warnings = account_for(log, caller, request.email, request.name)
        if is_new := not person.administrator:
            person = person._replace(administrator=True)
            log.record("grant_role", caller.name, person, detail="administrator")
        sent = welcome(log, caller, person, post, is_new=is_new, trial_id=None)
    return Written(with_warnings(sent, warnings), is_new, warnings)


def send_link(database: Database, caller: Caller, person_id: str, post: Post) -> Invitation:
    """For an invitation that has expired, or a password that is forgotten."""
    caller.require(ADMINISTRATORS, "give out links")
    with open_access_log(database, caller) as log:
        person = _person(log, person_id)
        if person.suspended:
            raise PeopleRefusal.person_suspended()
        if not post.by_mail:
            return _show_link(log, caller, person, post)
        log.record("ask_for_link", caller.name, person)
        notices.post(log.connection, "reset" if person.password else "invitation", [person.id])
    return _invitation(person, mailed=True)


def change_person(
    database: Database, caller: Caller, person_id: str, request: PersonChange
) -> Account:
    caller.require(ADMINISTRATORS, "change accounts")
    takes_away = request.suspended or request.administrator is False or request.remove_second_factor
    if takes_away and person_id == caller.person:
        raise PeopleRefusal.own_account()
    with open_access_log(database, caller) as log:
        person = _person(log, person_id)

        def change(action: str, new: Person, detail: str = request.reason) -> Person:
            if new != person:
                log.record(action, caller.name, new, detail=detail)
            return new

        if request.name:
            was = f"Was {person.name}. {request.reason}"
            person = change("rename", person._replace(name=request.name), was)
        if request.administrator is not None:
            action = "grant_role" if request.administrator else "end_role"
            new = person._replace(administrator=request.administrator)
            person = change(action, new, f"administrator. {request.reason}")
        if request.remove_second_factor:
            person = change("remove_second_factor", without_factor(person))
        if request.suspended:
            person = change("suspend", person._replace(suspended=True, links={}))
        elif request.suspended is not None:
            person = change("reinstate", person._replace(suspended=False))
        if request.suspended or request.remove_second_factor:
            delete_sessions_of(log.connection, person.id)
    return next(one for one in read_access(database, caller).people if one.id == person_id)


def read_access(database: Database, caller: Caller) -> Access:
    caller.require(ADMINISTRATORS, "list who has access")
    with database.snapshot() as connection:
        used, failures = keys.last_uses(connection), notices.failures_by_person(connection)
        everyone = people.everyone(connection)
        held: dict[str | None, list[Grant]] = {None: [], **{one.id: [] for one in everyone}}
        for trial_id, key in keys.live_keys(connection):
            held[key.person].append(grant_view(trial_id, key, used.get(key.id)))
    accounts = [
        Account(
            **one._asdict(),
            has_password=bool(one.password),
            has_second_factor=bool(one.factor_secret),
            last_used_at=used.get(one.id),
            mail_failure=failures.get(one.id),
            roles=held[one.id],
        )
        for one in everyone
    ]
    return Access(people=accounts, keys=held[None])


def grant_view(trial_id: str, key: Key, used: datetime | None) -> Grant:
    return Grant(**key._asdict() | {"trial": trial_id, "last_used_at": used})


def _person(log: AccessLog, person_id: str) -> Person:
    if person := people.find_person(log.connection, person_id):
        return person
    raise PeopleRefusal.unknown_person()


def _show_link(log: AccessLog, caller: Caller, person: Person, post: Post) -> Invitation:
    person, token = credentials.with_link(person, log.now)
    log.record("show_link", caller.name, person)
    return _invitation(person, link=credentials.link_to(post.site_url, token))


def _invitation(person: Person, *, mailed: bool = False, link: str | None = None) -> Invitation:
    return Invitation(
        person=person.id, email=person.email, name=person.name, mailed=mailed, link=link
    )
