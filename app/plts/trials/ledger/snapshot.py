"""A trial as one caller finds it, within one transaction."""

from datetime import datetime
from functools import cached_property

from sqlalchemy import Connection

from plts.design import Design
from plts.records.participant import Participant
from plts.records.trial import Trial, parse_design
from plts.refusals.records import RecordRefusal
from plts.store.audit import Filter, entries_after, unblindings
from plts.store.participants import duplicates_of, has_doses
from plts.store.sites import sites_in_use
from plts.store.totals import span_of_days
from plts.store.trials import design_versions, recommendations
from plts.trials.access import Caller
from plts.trials.calendar import Calendar
from plts.trials.ledger.audit_format import read_part
from plts.trials.ledger.duplicates import Duplicates
from plts.trials.ledger.holds import Holds, holds_of
from plts.trials.ledger.participant_cache import ParticipantCache
from plts.trials.ledger.register import Register, register_of
from plts.trials.participant.endpoints import Endpoint, further_endpoints


class TrialSnapshot:
    """All that a use case may read. A `Ledger` is one that can write too."""

    def __init__(self, connection: Connection, trial: Trial, caller: Caller) -> None:
        self._connection = connection
        self.trial = trial
        self.caller = caller
        self.design = trial.design
        self.use_register(register_of(connection, trial))
        self.participants = ParticipantCache(trial.trial, lambda: connection)
        self.accepted_sites: set[str] = set()  # names that this transaction has checked
        self.period_fits: dict[int, list[tuple[int, str]]] = {}  # those read or made so far

    def use_register(self, register: Register) -> None:
        self.register = register
        self.__dict__.pop("calendar", None)

    @cached_property
    def calendar(self) -> Calendar:
        return Calendar(self.design, self.register.zones)

    @cached_property
    def further_endpoints(self) -> tuple[Endpoint, ...]:
        return further_endpoints(self.design)

    @property
    def connection(self) -> Connection:
        return self._connection

    @property
    def lookup_connection(self) -> Connection:
        """For a query whose answer no write of this transaction has to be part of."""
        return self._connection

    def participant(
        self, participant_id: str, unknown: RecordRefusal = RecordRefusal.unknown_participant
    ) -> Participant:
        """The record, or a refusal. Another site's is as unknown as one that does not exist."""
        found = self.participants.find(participant_id)
        if found is None or not self.caller.covers(found):
            raise unknown()
        return found

    def other_records(self, record: Participant) -> list[Participant]:
        """Those of the same person, at any site."""
        if not self.trial.duplicates:
            return []
        ids = self.duplicates.others(record.participant_id)
        return [*filter(None, map(self.participants.find, ids))]

    def records_of_person(self, record: Participant) -> list[Participant]:
        """This one and their others, with the one that stays first."""
        records = (record, *self.other_records(record))
        return sorted(records, key=lambda one: (bool(one.duplicate_of), one.participant_id))

    @cached_property
    def duplicates(self) -> Duplicates:
        return Duplicates(duplicates_of(self.lookup_connection, self.trial.trial))

    @cached_property
    def holds(self) -> Holds:
        return holds_of(self.lookup_connection, self.trial)

    @cached_property
    def records_doses(self) -> bool:
        return has_doses(self.lookup_connection, self.trial.trial)

    @cached_property
    def sites_in_use(self) -> set[str]:
        """Any that this transaction brings into use are among `accepted_sites`."""
        return sites_in_use(self.lookup_connection, self.trial.trial)

    def note_unblinded_read(self, participant_id: str, what: str = "allocation") -> None:
        """Call before any answer that depends on an arm. A snapshot's was logged as it opened."""

    @cached_property
    def unblinded(self) -> dict[str, datetime]:
        """When each participant's blind was first broken, in an emergency or by accident."""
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
    def proven(self) -> set[int]:
        """The vaccines that have met the rule `efficacy` at any look."""
        found = recommendations(self.lookup_connection, self.trial.trial)
        return {row.arm for row in found if row.rule == "efficacy"}

    @cached_property
    def first_format(self) -> int:
        """The format in which the trial was made."""
        [first] = entries_after(self.lookup_connection, self.trial.trial, Filter(), None, 1)
        return int(read_part(first.new).get("format", 1))

    @cached_property
    def last_of_format_1(self) -> int:
        """The last sequence number that the trial had given when it was upgraded."""
        query = (self.lookup_connection, self.trial.trial, Filter(action="upgrade"), None, 1)
        noted = self.trial.inherited or next((one.new for one in entries_after(*query)), None)
        return int(read_part(noted).get("last_sequence", 0))
