"""What a person who has signed in may do with their own account, and where it lets them in."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from plts.records.trial import Person
from plts.refusals.console import ConsoleRefusal
from plts.refusals.people import PeopleRefusal
from plts.store import keys, people, trials
from plts.store.database import Database
from plts.store.sessions import delete_sessions_of
from plts.trials.access import Caller, hash_key
from plts.trials.people import credentials, guesses, sessions
from plts.trials.people.access_log import AccessLog, open_access_log

ADMINISTRATION = "-"  # as a place: no trial has this ID


class Place(NamedTuple):
    caller: Caller
    needs_factor: bool
    practice: bool = False


class Session(NamedTuple):
    """`places` has each trial in which the person has a role, by ID, and the administration."""

    token: str
    person: Person
    places: dict[str, Place]


def session_of(database: Database, token: str, person_id: str) -> Session:
    """Asked at every request, so that a suspension or an ended role holds at once."""
    with database.snapshot() as connection:
        person, places = people.find_person(connection, person_id), {}
        if person is None or person.suspended:
            raise ConsoleRefusal.sign_in_needed()
        for trial_id, key in keys.live_keys(connection, person.id):
            design = trials.read_trial(connection, key.trial).design
            caller = Caller(person.name, key.role, key.trial, key.site, key.id, person.id)
            places[trial_id] = Place(caller, design.second_factor, design.practice)
        if person.administrator:
            # An administrator can give anyone a role, and so is held to every trial's rule.
            needed = not person.factor_secret and any(
                one.design.second_factor for one in trials.all_trials(connection)
            )
            caller = Caller(person.name, "administrator", key_id=person.id, person=person.id)
            places[ADMINISTRATION] = Place(caller, needed)
    return Session(token, person, places)


def confirm_password(database: Database, session: Session, password: str) -> None:
    """A few wrong tries end this session. Nothing else counts against it."""
    limits = guesses.in_session(session.token)
    if not guesses.allow(database, limits):
        sessions.end_session(database, session.token)
        raise ConsoleRefusal.sign_in_needed()
    if not credentials.password_matches(session.person, password):
        with _changing(database, session) as (log, person):
            log.record("wrong_password", person.name, person)
        raise PeopleRefusal.wrong_password()
    guesses.forgive(database, limits)


def change_password(database: Database, session: Session, old: str, new: tuple[str, str]) -> None:
    confirm_password(database, session, old)
    password = credentials.hash_password(*new, session.person)
    with _changing(database, session) as (log, person):
        log.record("set_password", person.name, person._replace(password=password, links={}))
        delete_sessions_of(log.connection, person.id, but=hash_key(session.token))


def set_second_factor(
    database: Database, session: Session, password: str, secret: str, code: str
) -> list[str]:
    """The recovery codes, to be shown once. `code` shows that the app has the secret."""
    confirm_password(database, session, password)
    with _changing(database, session) as (log, person):
        if person.factor_secret != secret:
            person = person._replace(factor_secret=secret, factor_step=None)
        passed = credentials.use_code(person._replace(recovery_codes=[]), code, log.now)
        if passed is None:
            raise PeopleRefusal.wrong_code()
        person, codes = credentials.with_recovery_codes(passed)
        log.record("set_second_factor", person.name, person)
        delete_sessions_of(log.connection, person.id, but=hash_key(session.token))
    return codes


def remove_second_factor(database: Database, session: Session, password: str) -> None:
    confirm_password(database, session, password)
    if any(place.needs_factor for place in session.places.values()):
        raise PeopleRefusal.second_factor_required()
    with _changing(database, session) as (log, person):
        log.record("remove_second_factor", person.name, without_factor(person))


def without_factor(person: Person) -> Person:
    return person._replace(factor_secret=None, factor_step=None, recovery_codes=[])


@contextmanager
def _changing(database: Database, session: Session) -> Iterator[tuple[AccessLog, Person]]:
    with open_access_log(database) as log:
        person = people.find_person(log.connection, session.person.id)
        if person is None or person.suspended:
            raise ConsoleRefusal.sign_in_needed()
        yield log, person
