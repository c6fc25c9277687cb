"""Who is calling, and what their role may do and see."""

import hashlib
from dataclasses import dataclass
from typing import Literal

from sqlalchemy import Connection

from plts.contract.replies import TrialSummary
from plts.contract.values import Role
from plts.design import Design
from plts.records.participant import Participant
from plts.refusals.access import AccessRefusal
from plts.store.database import Database
from plts.store.keys import find_key
from plts.store.people import find_person

ADMINISTRATORS = ("administrator",)
STATISTICIANS = ("statistician",)
OVERSEERS = ("monitor", "statistician")
DISPENSERS = ("pharmacist", "statistician")
RECORDERS = ("site", "investigator", "pharmacist", "statistician")
MEMBERS = (*RECORDERS, "monitor")  # those who see participants
RESULT_READERS = ("statistician", "committee")
PROGRESS_READERS = ("monitor", *RESULT_READERS)
UNBLINDED = ("pharmacist", *RESULT_READERS)
EVERY_ROLE = (*MEMBERS, "committee")
SIGNED_IN = (*EVERY_ROLE, *ADMINISTRATORS, "person")  # a person has yet to choose a trial


@dataclass(frozen=True, slots=True)
class Caller:
    name: str
    role: Role | Literal["administrator", "metrics", "system", "person", "operator"]
    trial: int = 0  # no trial has this number
    site: str | None = None
    key_id: str | None = None  # of a key, a person's role, or a named administrator
    person: str | None = None

    @property
    def holder(self) -> str:
        return self.key_id or self.role

    def require(self, roles: tuple[str, ...], action: str) -> None:
        if self.role not in roles:
            raise AccessRefusal.role_not_allowed(
                role=self.role, action=action, allowed=" or ".join(roles)
            )

    def covers(self, participant: Participant) -> bool:
        return self.site is None or self.site == participant.site

    def sees_arms(self, design: Design) -> bool:
        return self.role in (UNBLINDED if design.blinded else EVERY_ROLE)

    @property
    def sees_results(self) -> bool:
        return self.role in RESULT_READERS

    def sees_outcomes(self, design: Design | TrialSummary) -> bool:
        """Arms and infections together are the trial's result."""
        return not (design.blinded and self.role == "pharmacist")

    def sees_what_counts(self, design: Design) -> bool:
        """After a blinded crossover, whether an infection counts can give the arm away."""
        return self.role in RESULT_READERS or not design.blinded


ADMINISTRATOR = Caller("administrator", "administrator")
SYSTEM = Caller("plts", "system")


def hash_key(key: str) -> str:
    """Keys are 256 random bits, so a fast hash is as safe as a slow one."""
    return hashlib.sha256(key.encode(errors="replace")).hexdigest()


def key_holder(database: Database, key_hash: str) -> Caller | None:
    """Asked of the database every time, so that a revoked key fails at once on every replica."""
    key = database.ask(find_key, key_hash)
    return Caller(key.name, key.role, key.trial, key.site, key.id) if key else None


def require_account_active(connection: Connection, caller: Caller) -> None:
    """Refuse a person who was suspended, or ceased to administer, while their request waited."""
    person = find_person(connection, caller.person) if caller.person else None
    if person and (
        person.suspended or (caller.role in ADMINISTRATORS and not person.administrator)
    ):
        raise AccessRefusal.access_ended()
