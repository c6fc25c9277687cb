"""Limits on guessing, counted in the database so that every replica shares them.

No stranger can use up the tries of a browser in which a person has signed in, or those of a
session. So no one can keep a nurse from an emergency unblinding by guessing wrongly on purpose.
"""

from collections.abc import Sequence
from datetime import timedelta
from typing import NamedTuple

from plts.records.trial import Person
from plts.store import people
from plts.store.database import Database
from plts.trials.access import hash_key

_A_WHILE, _HOUR, _DAY = timedelta(minutes=15), timedelta(hours=1), timedelta(days=1)


class Origin(NamedTuple):
    """`browser` is the hash of a cookie that only that browser holds."""

    address: str
    browser: str


class Limit(NamedTuple):
    subject: tuple[str, ...]
    most: int
    period: timedelta = _A_WHILE

    @property
    def key(self) -> str:
        # Hashed, for people type their password in the box for the address.
        return hash_key("\n".join(self.subject))


def on_signing_in(
    database: Database, email: str, person: Person | None, origin: Origin
) -> tuple[list[Limit], list[Limit]]:
    """The limits on passwords, and then on codes. By address typed, account or no account."""
    known = (person.id if person else "", origin.browser, origin.address)
    own_browser, own_address = database.ask(people.signed_in_before, *known)
    if own_browser:
        return [Limit(("browser", origin.browser, email), 10)], []
    limits = [Limit(("from", origin.address), 100), Limit(("from", origin.address, email), 10)]
    anywhere = [] if own_address else [Limit(("anywhere", email), 30, _HOUR)]
    return limits + anywhere, on_codes(email)


def on_codes(email: str) -> list[Limit]:
    """Only someone who has the password, or a link, gets as far as this."""
    return [Limit(("codes", email), 20, _DAY)]


def in_session(token: str) -> list[Limit]:
    return [Limit(("session", token), 5)]


def on_asking_for_links(email: str, origin: Origin) -> list[Limit]:
    return [Limit(("links from", origin.address), 20, _HOUR), Limit(("links", email), 3, _HOUR)]


def allow(database: Database, limits: Sequence[Limit]) -> bool:
    """A try is counted before it is judged, so that many at once cannot pass a limit."""
    return all(database.ask(people.count_guess, one.key, one.period) <= one.most for one in limits)


def forgive(database: Database, limits: Sequence[Limit]) -> None:
    for one in limits:
        database.ask(people.take_back_guess, one.key)
