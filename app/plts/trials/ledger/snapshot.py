"""A trial as one caller finds it, within one transaction."""

from collections.abc import Collection, Iterable
from datetime import datetime
from functools import cached_property
from typing import NamedTuple

from sqlalchemy import Connection

from plts.contract.lookalikes import likeness
from plts.design import Design
from plts.refusals.records import RecordRefusal
from plts.store.audit import Filter, entries_after, unblindings
from plts.store.participants import find_lookalikes, find_participants
from plts.store.records import Participant, Trial, parse_design
from plts.store.totals import span_of_days
from plts.store.trials import design_versions
from plts.trials.access import Caller
from plts.trials.calendar import Calendar
from plts.trials.ledger.audit_format import read_part
from plts.trials.ledger.register import Register, register_of

Sites = dict[str, str | None]  # by participant


class Found(NamedTuple):
    """What is stored of some IDs: each one's record, and the look-alikes of those with none."""

    participants: dict[str, Participant | None]
    likenesses: dict[str, int]
    alike: dict[int, Sites]


def look_up(trial: int, ids: Collection[str], connection: Connection) -> Found:
    stored = find_participants(connection, trial, ids)
    likenesses = {who: likeness(who) for who in ids if who not in stored}
    alike = _alike(connection, trial, likenesses.values())
    return Found({who: stored.get(who) for who in ids}, likenesses, alike)


def _alike(connection: Connection, trial: int, likenesses: Iterable[int]) -> dict[int, Sites]:
    alike: dict[int, Sites] = {one: {} for one in likenesses}
    for one, who, site in find_lookalikes(connection, trial, alike) if alike else ():
        alike[one][who] = site
    return alike


class TrialSnapshot:
    def __init__(self, connection: Connection, trial: Trial, caller: Caller) -> None:
        self._connection = connection
        self.trial = trial
        self.caller = caller
        self.design = trial.design
        self.use_register(register_of(connection, trial))
        self.accepted_sites: set[str] = set()  # names that this transaction has checked
        self._participants: dict[str, Participant | None] = {}
        self._likenesses: dict[str, int] = {}
        self._alike: dict[int, Sites] = {}

    def use_register(self, register: Register) -> None:
        self.register = register
        self.__dict__.pop("calendar", None)

    @cached_property
    def calendar(self) -> Calendar:
        return Calendar(self.design, self.register.zones)

    @property
    def connection(self) -> Connection:
        return self._connection

    @property
    def lookup_connection(self) -> Connection:
        """For a query whose answer no write of this transaction has to be part of."""
        return self._connection

    @cached_property
    def unblinded(self) -> dict[str, datetime]:
        """When each participant's blind was first broken in an emergency."""
        return unblindings(self.lookup_connection, self.trial.trial)

    @cached_property
    def recorded_days(self) -> tuple[int, int] | None:
        """The first and the last on which anything is stored."""
        return span_of_days(self.lookup_connection, self.trial.trial)

    @cached_property
    def past_designs(self) -> dict[int, Design]:
        versions = design_versions(self.connection, self.trial.trial)
        return {row.version: parse_design(row.design) for row in versions}

    @cached_property
    def last_of_format_1(self) -> int:
        """The last sequence number that the trial had given when it was upgraded."""
        query = (self.lookup_connection, self.trial.trial, Filter(action="upgrade"), None, 1)
        noted = self.trial.inherited or next((one.new for one in entries_after(*query)), None)
        return int(read_part(noted).get("last_sequence", 0))

    def find(self, participant_id: str) -> Participant | None:
        """Whichever site they belong to."""
        if participant_id not in self._participants:
            stored = find_participants(self.lookup_connection, self.trial.trial, [participant_id])
            self._participants[participant_id] = stored.get(participant_id)
        return self._participants[participant_id]

    def participant(
        self, participant_id: str, unknown: RecordRefusal = RecordRefusal.unknown_participant
    ) -> Participant:
        """Another site's participant is as unknown as one who was never enrolled."""
        found = self.find(participant_id)
        if found is None or not self.caller.covers(found):
            raise unknown()
        return found

    def lookalikes(self, participant_id: str) -> Sites:
        """The enrolled IDs that this one could be a slip for, each with its site."""
        if participant_id not in self._likenesses:
            one = self._likenesses[participant_id] = likeness(participant_id)
            if one not in self._alike:
                self._alike |= _alike(self.lookup_connection, self.trial.trial, [one])
        return self._alike[self._likenesses[participant_id]]

    def _remember(self, found: Found) -> None:
        """What is in memory stands, for it may be newer."""
        self._participants = found.participants | self._participants
        self._likenesses |= found.likenesses
        self._alike = found.alike | self._alike

    def _keep_only(self, ids: list[str]) -> None:
        self._participants = {who: self._participants[who] for who in ids}
        self._likenesses = {who: self._likenesses[who] for who in ids if who in self._likenesses}
        self._alike = {one: self._alike[one] for one in self._likenesses.values()}
