"""What someone without a session can do: sign in, ask for a link, and set a password by one."""

from datetime import UTC, datetime
from typing import NamedTuple

from plts.records.trial import Key, Person
from plts.refusals.people import PeopleRefusal
from plts.store import keys, notices, people
from plts.store.database import Database
from plts.store.sessions import Holder, delete_sessions_of
from plts.trials.access import Caller, hash_key
from plts.trials.people import credentials, guesses, sessions
from plts.trials.people.access_log import AccessLog, open_access_log
from plts.trials.people.guesses import Limit, Origin

_STRANGER = "unknown"


class Attempt(NamedTuple):
    """What was typed. A `receipt` stands for a password given earlier under the same `cookie`."""

    email: str
    password: str
    code: str
    receipt: str
    cookie: str


class CodeNeeded(NamedTuple):
    """The password was right, and the account has a second factor."""

    receipt: str


def with_password(
    database: Database, attempt: Attempt, origin: Origin, idle_minutes: float
) -> str | CodeNeeded:
    """The new session's token, unless a code is still needed."""
    email, code, now = attempt.email, attempt.code, datetime.now(UTC)
    found = database.ask(people.find_by_email, email)
    limits, on_codes = guesses.on_signing_in(database, email, found, origin)
    if not guesses.allow(database, limits):
        raise PeopleRefusal.too_many_guesses()
    if attempt.receipt:
        right = credentials.receipt_holds(found, attempt.receipt, attempt.cookie, now)
    else:
        right = credentials.password_matches(found, attempt.password)
    if found and right and found.factor_secret and not found.suspended:
        if not code:
            guesses.forgive(database, limits)
            return CodeNeeded(credentials.password_receipt(found, attempt.cookie, now))
        limits += _count_code(database, on_codes)
    with open_access_log(database) as log:
        # Again under the lock: a suspension or a new password may have come in between.
        person = people.find_by_email(log.connection, email)
        token = None
        if not (person and found and right and person.password == found.password):
            _fail(log, person, origin, "wrong password" if person else "no such account")
        elif person.suspended:
            _fail(log, person, origin, "suspended")
        elif passed := _past_factor(log, person, code, origin):
            token = _begin(log, passed, origin, idle_minutes)
    if token is None:
        raise (
            PeopleRefusal.wrong_code()
            if attempt.receipt and right
            else PeopleRefusal.wrong_sign_in()
        )
    guesses.forgive(database, limits)
    return token


def with_key(
    database: Database, caller: Caller, key_hash: str, origin: Origin, idle_minutes: float
) -> str:
    """For a key that has been recognised."""
    with open_access_log(database) as log:
        said = {"detail": f"{caller.role} key {caller.key_id or ''}".strip()}
        log.record("sign_in_by_key", caller.name, None, address=origin.address, **said)
        return sessions.start_session(log.connection, Holder(key_hash), idle_minutes)


def note_wrong_key(database: Database, origin: Origin) -> None:
    with open_access_log(database) as log:
        _fail(log, None, origin, "wrong key")


def ask_for_link(database: Database, email: str, origin: Origin) -> None:
    """Whoever asks is told the same, whatever happens here."""
    if guesses.allow(database, guesses.on_asking_for_links(email, origin)):
        with open_access_log(database) as log:
            person = people.find_by_email(log.connection, email)
            log.record("ask_for_link", _STRANGER, person, address=origin.address)
            if person and not person.suspended:
                notices.post(log.connection, "reset", [person.id])


def holder_of(database: Database, link: str) -> Person:
    """Looking spends nothing, for mail programs open links too."""
    if person := database.ask(people.find_by_link, hash_key(link)):
        return person
    raise PeopleRefusal.dead_link()


def invitations_of(database: Database, person: Person) -> list[tuple[str | None, str, Key]]:
    """Who invited a newcomer, to which trial, and in what role."""
    roles = [] if person.password else database.ask(keys.live_keys, person.id)
    return [(database.ask(people.granted_by, person.id, trial), trial, key) for trial, key in roles]


def with_link(
    database: Database,
    link: str,
    passwords: tuple[str, str],
    code: str,
    origin: Origin,
    idle_minutes: float,
) -> str:
    """Set the password and sign in. A link does not stand in for the second factor."""
    found = holder_of(database, link)
    password = credentials.hash_password(*passwords, found)
    limits = _count_code(database, guesses.on_codes(found.email)) if found.factor_secret else []
    with open_access_log(database) as log:
        person, token = people.find_by_link(log.connection, hash_key(link)), None
        if person is None:
            raise PeopleRefusal.dead_link()
        if passed := _past_factor(log, person, code, origin):
            person = passed._replace(password=password, links={})
            log.record("set_password", person.name, person, address=origin.address)
            delete_sessions_of(log.connection, person.id)
            token = _begin(log, person, origin, idle_minutes)
    if token is None:
        raise PeopleRefusal.wrong_code()
    guesses.forgive(database, limits)
    return token


def _count_code(database: Database, limits: list[Limit]) -> list[Limit]:
    if not guesses.allow(database, limits):
        raise PeopleRefusal.too_many_guesses()
    return limits


def _past_factor(log: AccessLog, person: Person, code: str, origin: Origin) -> Person | None:
    passed = credentials.use_code(person, code, log.now) if person.factor_secret else person
    if passed is None:
        _fail(log, person, origin, "wrong code")
    elif passed.recovery_codes != person.recovery_codes:
        log.record("use_recovery_code", person.name, passed, address=origin.address)
    return passed


def _fail(log: AccessLog, person: Person | None, origin: Origin, why: str) -> None:
    log.record("sign_in_failed", _STRANGER, person, address=origin.address, detail=why)


def _begin(log: AccessLog, person: Person, origin: Origin, idle_minutes: float) -> str:
    log.record("sign_in", person.name, person, **origin._asdict())
    return sessions.start_session(log.connection, Holder(person=person.id), idle_minutes)
