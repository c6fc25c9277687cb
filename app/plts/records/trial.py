"""A trial's own rows: its state, sites, keys, people, audit entries and totals."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import lru_cache
from typing import NamedTuple

from pydantic_core import from_json

from plts.contract.values import NoticeKind, Role, Status
from plts.design import Design, as_stored


class Site(NamedTuple):
    """One that is not `registered` was only paused, and does not shut out other names."""

    name: str
    timezone: str | None = None
    cap: int | None = None
    paused: bool = False
    registered: bool = True


class Key(NamedTuple):
    """A role in a trial. That of a `person` has no secret: they sign in to their account."""

    id: str
    trial: int
    name: str
    role: Role
    site: str | None
    created_at: datetime
    revoked_at: datetime | None
    hash: str
    person: str | None = None


class Person(NamedTuple):
    """An account. The password, the recovery codes and the links are held as hashes."""

    id: str
    email: str
    name: str
    administrator: bool
    suspended: bool
    password: str | None
    factor_secret: str | None
    factor_step: int | None  # of the last code that was taken, so that none works twice
    recovery_codes: list[str]
    links: dict[str, int]  # when each expires, in seconds since 1970


class AccessEntry(NamedTuple):
    """One link of the access log. `account` is a hash of the person's row as it was left."""

    number: int
    at: datetime
    action: str
    actor: str
    person: str | None = None
    trial_id: str | None = None
    detail: str | None = None
    address: str | None = None
    browser: str | None = None
    account: str | None = None
    hash: str = ""


class Notice(NamedTuple):
    """`about` is a participant's ID, an arm, a lot or a rule."""

    kind: NoticeKind
    site: str | None = None
    about: str | None = None


class Entry(NamedTuple):
    """One link of the audit chain. `old`, `new` and `sealed` are JSON, exactly as hashed."""

    number: int
    at: datetime
    actor: str
    role: str
    key_id: str | None
    action: str
    participant_id: str | None
    old: str | None
    new: str | None
    reason: str | None
    sealed: str | None
    hash: str = ""  # until the entry is linked


class Change(NamedTuple):
    """What an entry says of a participant. A large import's are stored as just this."""

    number: int
    action: str
    participant_id: str
    old: str | None
    new: str | None
    reason: str | None
    sealed: str | None


@dataclass(slots=True)
class Trial:
    """A trial's row: the lock that orders its writes, and all that an allocation needs."""

    trial: int
    id: str
    secret: bytes
    created_at: datetime
    status: Status
    design_json: str
    design_version: int
    last_sequence: int
    last_entry: int
    head: str
    last_fit: int
    fit: str | None  # the latest fit, or None once something that it depends on has changed
    last_case: int | None  # the tick of the latest counted infection
    last_look: int | None  # the day on which the stopping rules were last judged
    allocated: list[int]
    followed: list[int]  # by arm: in the model, and not yet infected, withdrawn or crossed over
    locked_at: datetime | None
    randomised: int  # people with a first allocation
    register: str  # the hash of the entry that last changed the sites or zones, if any has
    inherited: str | None  # what format 1 left out of the trail, until the next entry adds it
    lost_since: datetime | None  # where the backup ended, from a restore until the trial goes on
    latest_further_case: int | None  # the latest tick at which a further endpoint ever had a case
    final_day: int | None  # where time stopped, once a locked trial has been unlocked
    holds: str  # the hash of the entry that last placed or lifted a hold, if any has
    duplicates: int  # records that are marked as one
    now: datetime  # the database's clock, which all replicas share

    @property
    def design(self) -> Design:
        return parse_design(self.design_json)


@lru_cache(maxsize=256)
def parse_design(design_json: str) -> Design:
    """A stored design. One of an earlier format lacks some fields, and keeps its old meaning."""
    return Design.model_validate(as_stored(from_json(design_json)))


class RiskPlace(NamedTuple):
    stratum: str
    time: int
    arm: int
    cohort: int
    endpoint: int


class RiskSums(NamedTuple):
    """What happens at one place. An entry or an exit at t first tells on the risk sets after t."""

    at_risk: int = 0  # entries less exits
    entry_days: int = 0  # the same, each times its day of allocation
    case_entry_days: int = 0
    cases: int = 0
    completions: int = 0  # the exits that are due to follow_up_days


class RiskTotals(dict[RiskPlace, Sequence[int]]):
    """The `RiskSums` of each place."""

    def add(self, place: RiskPlace, sums: RiskSums, times: int) -> None:
        had = self.get(place, _NOTHING)
        self[place] = [total + times * one for total, one in zip(had, sums, strict=True)]


_NOTHING = RiskSums()
