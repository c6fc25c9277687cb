"""One trial, locked for one transaction. Each change to it is made and audited here."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from itertools import islice
from typing import Any, TypeVar

from sqlalchemy import Connection

from plts.design import Design
from plts.errors import Fault, PltsError, Unavailable
from plts.records.participant import Participant
from plts.records.trial import Trial
from plts.refusals.designs import DesignRefusal
from plts.refusals.people import PeopleRefusal
from plts.store import tables
from plts.store.audit import ChangeAction
from plts.store.database import Database
from plts.store.sites import randomised_at
from plts.store.trials import lock_trial, read_trial
from plts.store.writes import Writes
from plts.store.zones import host_rules, insert_zone
from plts.trials.access import UNBLINDED, Caller, require_account_active
from plts.trials.ledger import audit_format
from plts.trials.ledger.audit_trail import AuditTrail
from plts.trials.ledger.participant_cache import ParticipantCache, fetch
from plts.trials.ledger.register import read_register
from plts.trials.ledger.risk_update import RiskUpdate
from plts.trials.ledger.snapshot import TrialSnapshot
from plts.trials.participant.endpoints import stored_spells
from plts.trials.participant.tallies import allocated_arms, tallies

Item = TypeVar("Item")

_PAGE = 250
_LAST_WRITE = 50


class Ledger(TrialSnapshot):
    """Changes a trial. Its methods may be called in any order; `open_ledger` stores and commits."""

    def __init__(self, trial: Trial, caller: Caller, writes: Writes) -> None:
        super().__init__(writes.idle_connection(), trial, caller)
        self.writes = writes
        # A participant whose changes are still waiting is in memory, and so is not looked up.
        self.participants = ParticipantCache(trial.trial, writes.idle_connection)
        self.trail = AuditTrail(trial, caller, writes)
        self.risk = RiskUpdate(trial, writes)
        self.last_look_before = trial.last_look
        self.acting_look: int | None = None  # the day of a look here that changed the design
        self.losses: list[Any] | None = None  # what `losses_of` has read
        self.lapses_checked = False  # for the crossovers of this transaction
        self.redo_if_refused: Callable[[Ledger], None] | None = None
        self.given_codes: dict[str, tuple[str, int]] = {}  # each one's participant and allocation
        self._opening_entry = trial.last_entry
        self.randomised_by_site: dict[str, int] = {}  # of those that `randomised_at` has counted
        self._warnings: list[Fault] = []

    @property
    def connection(self) -> Connection:
        """Queries on it see every write so far."""
        return self.writes.current_connection()

    @property
    def lookup_connection(self) -> Connection:
        return self.writes.idle_connection()

    @property
    def has_written(self) -> bool:
        """Whether anything has been recorded so far. If not, the request was a repeat."""
        return self.trial.last_entry != self._opening_entry

    def require_unlocked(self) -> None:
        if self.trial.status == "locked":
            raise DesignRefusal.trial_locked()

    def require_running(self) -> None:
        if self.trial.status == "draft":
            raise PeopleRefusal.trial_is_draft()
        self.require_unlocked()

    def warn(self, warning: Fault) -> None:
        """Have the reply to the current request say this."""
        self._warnings.append(warning)

    def take_warnings(self) -> list[Fault]:
        taken, self._warnings = self._warnings, []
        return list(dict.fromkeys(taken)) if taken else taken

    def note_unblinded_read(self, participant_id: str, what: str = "allocation") -> None:
        """Call before any answer that depends on an arm. It is logged even if that is a refusal."""
        if self.design.blinded and self.caller.sees_arms(self.design):
            self.trail.unblinded_reads.setdefault(what, {})[participant_id] = None

    def change(
        self,
        action: ChangeAction,
        old: Participant | None,
        new: Participant,
        reason: str | None = None,
        *,
        counted_by: Design | None = None,
    ) -> None:
        """Replace a participant's record, with its audit entry and all that is derived from it.

        Use `save_participant`, which checks the record first. `counted_by` is the design under
        which the old record was counted, if an amendment in this transaction counts it otherwise.
        """
        design, calendar, was = self.design, self.calendar, counted_by or self.design
        self._follow_duplicate(new.participant_id, old and old.duplicate_of, new.duplicate_of)
        self.participants.put(old, new)
        self.writes.put_participant(old, new)
        further = self.further_endpoints
        before = stored_spells(old, was, calendar, further)
        self.risk.replace(before, stored_spells(new, design, calendar, further))
        if old:
            self._count(old, was, -1)
        self._count(new, design, 1)
        self.trail.record(
            action,
            participant_id=new.participant_id,
            old=audit_format.write_participant(old) if old else None,
            new=audit_format.write_participant(new),
            reason=reason,
            sealed=audit_format.seal_participant(old, new),
            seal_actor=counted_by is not None,
        )

    def _follow_duplicate(self, who: str, was_of: str | None, is_of: str | None) -> None:
        if was_of != is_of:
            if was_of:
                self.duplicates.unlink(who, was_of)
            if is_of:
                self.duplicates.link(who, is_of)
            self.trial.duplicates += bool(is_of) - bool(was_of)

    def _count(self, record: Participant, design: Design, sign: int) -> None:
        for tally in tallies(record, design, self.calendar):
            self.writes.tallies[tally] += sign
        if record.allocations:
            self.trial.randomised += sign
            if record.site in self.randomised_by_site:
                self.randomised_by_site[record.site] += sign
            for arm in allocated_arms(record):
                self.trial.allocated[arm] += sign

    def randomised_at(self, site: str) -> int:
        if site not in self.randomised_by_site:
            self.randomised_by_site[site] = randomised_at(self.connection, self.trial.trial, site)
        return self.randomised_by_site[site]

    def in_pages(self, items: Iterable[Item], who: Callable[[Item], str]) -> Iterator[Item]:
        """Each item, with its participant at hand. Memory stays flat however many there are.

        While the caller works on one page, Postgres stores the last and looks up the next.
        """
        remaining, trial = iter(items), self.trial.trial
        page = list(islice(remaining, _PAGE))
        self.participants.add(fetch(trial, [*map(who, page)], self.lookup_connection))
        while following := list(islice(remaining, _PAGE)):
            ahead = self.writes.send_in_background(partial(fetch, trial, [*map(who, following)]))
            yield from page
            self.participants.add(ahead.result())
            self.participants.keep_only(ahead.result())
            page = following
        # Nothing runs beside the last write, so it is kept small.
        for part in (page[:-_LAST_WRITE], page[-_LAST_WRITE:]):
            if part and self.writes.any_waiting:
                self.writes.send_in_background(lambda _: None)
            yield from part

    def change_register(
        self, action: str, timezone: str | None, *, new: dict[str, Any], **entry: Any
    ) -> None:
        """Record a change to the sites. A time zone that is new to the trial has its rules kept."""
        if timezone and timezone not in self.register.zones:
            rules = host_rules(timezone)
            insert_zone(self.connection, self.trial.trial, timezone, rules)
            new = new | {"zones": audit_format.write_zones({timezone: rules})}
        self.trail.record(action, new=new, **entry)
        if "zones" in new or "register" in new:
            self.trial.register = self.trial.head
            self.use_register(read_register(self.connection, self.trial))

    def add_design_version(self, reason: str | None) -> None:
        trial = self.trial
        row = {"version": trial.design_version, "design": trial.design_json, "reason": reason}
        self.writes.add(tables.designs, row | {"created_at": trial.now})

    def flush(self) -> None:
        """Send Postgres all that is still waiting. The transaction's end commits it."""
        self.trail.record_unblinded_reads()
        self.risk.apply()
        if self.has_written:
            self.writes.send()


@contextmanager
def open_ledger(database: Database, caller: Caller, trial: int | None = None) -> Iterator[Ledger]:
    """Lock the trial. All is committed on leaving, or nothing. Reply only after that."""
    ledger = None
    try:
        with (
            database.transaction() as connection,
            ledger_in(connection, caller, trial or caller.trial) as ledger,
        ):
            yield ledger
    except PltsError as refusal:
        if ledger and not isinstance(refusal, Unavailable):
            record_after_rollback(database, ledger)
        raise


@contextmanager
def ledger_in(connection: Connection, caller: Caller, trial: int) -> Iterator[Ledger]:
    """Lock the trial in a transaction that has begun already, such as that which makes it."""
    locked = lock_trial(connection, trial, caller.key_id)
    require_account_active(connection, caller)
    ledger = Ledger(locked, caller, Writes(connection, locked))
    try:
        yield ledger
    finally:
        ledger.writes.idle_connection()
    ledger.flush()


def record_after_rollback(database: Database, undone: Ledger) -> None:
    """Record what a rollback must not hide: the arms that its caller has learnt, above all."""
    if undone.trail.unblinded_reads or undone.redo_if_refused:
        with open_ledger(database, undone.caller, undone.trial.trial) as ledger:
            ledger.trail.add_unblinded_reads(undone.trail.unblinded_reads)
            if undone.redo_if_refused:
                undone.redo_if_refused(ledger)


def log_read(database: Database, caller: Caller, what: str) -> None:
    """Call before a read that shows arms to those who may see them."""
    if caller.role in UNBLINDED and database.ask(read_trial, caller.trial).design.blinded:
        with open_ledger(database, caller) as ledger:
            ledger.trail.record("read_unblinded", new={"what": what})


@contextmanager
def open_snapshot(
    database: Database, caller: Caller, trial: int | None = None, *, unblinded: str | None = None
) -> Iterator[TrialSnapshot]:
    """Read the caller's trial as it stands, without its lock.

    `unblinded` names what is read when it holds arms for those who may see them. In a blinded
    trial that read is committed to the audit trail first, so none can go unlogged.
    """
    if unblinded:
        log_read(database, caller, unblinded)
    with database.snapshot() as connection:
        yield TrialSnapshot(connection, read_trial(connection, trial or caller.trial), caller)
