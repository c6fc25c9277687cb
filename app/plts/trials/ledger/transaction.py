"""One trial, locked for one transaction. Every write passes through here and is audited."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from itertools import islice
from typing import Any, NamedTuple, TypeVar

from sqlalchemy import Connection

from plts.design import Design
from plts.errors import PltsError, Unavailable
from plts.refusals.designs import DesignRefusal
from plts.refusals.people import PeopleRefusal
from plts.stats.risk_sets import RiskSets
from plts.store import tables
from plts.store.database import Database
from plts.store.records import Notice, Participant, Trial, keeps_arm
from plts.store.sites import randomised_at
from plts.store.trials import lock_trial, read_trial
from plts.store.writes import Writes
from plts.store.zones import host_rules, insert_zone
from plts.trials.access import UNBLINDED, Caller
from plts.trials.ledger import audit_format, notices
from plts.trials.ledger.audit_trail import Journal
from plts.trials.ledger.register import read_register
from plts.trials.ledger.risk_table import RiskTable, judging_sets, steering_table
from plts.trials.ledger.risk_update import RiskUpdate
from plts.trials.ledger.snapshot import TrialSnapshot, look_up
from plts.trials.participant.spells import Spell, newcomer_kind, spells
from plts.trials.participant.tallies import Tally, tallies

Item = TypeVar("Item")

_PAGE = 250
_LAST_WRITE = 80
_MOST_KINDS = 5000


class Model(NamedTuple):
    """A newcomer's record and all that follows from it, for others who differ by their ID alone."""

    participant: Participant
    spells: list[Spell]
    tallies: list[Tally]
    record: str | None
    sealed: str | None


class Ledger(Journal):
    """Nothing here needs calling in any order: `open_ledger` stores what is left, on leaving."""

    def __init__(
        self, connection: Connection, trial: Trial, caller: Caller, writes: Writes | None = None
    ) -> None:
        super().__init__(connection, trial, caller, writes or Writes(connection, trial))
        self._risk = RiskUpdate(trial, self.writes)
        self._opening_entry = trial.last_entry
        self.changes = 0
        self.look_at_opening = trial.last_look
        self.closed_by_look: int | None = None  # the day of a look here that closed an arm
        self.given_codes: dict[str, tuple[str, int]] = {}  # each one's participant and allocation
        self._randomised: dict[str, int] = {}
        self._kinds: dict[tuple[object, ...], tuple[list[Spell], list[Tally]]] = {}

    def in_pages(self, items: Iterable[Item], who: Callable[[Item], str]) -> Iterator[Item]:
        """Each item, with its participant at hand. Memory stays flat however many there are.

        While the caller works on one page, Postgres stores the last and looks up the next.
        """
        remaining = iter(items)
        page = list(islice(remaining, _PAGE))
        ids = [*map(who, page)]
        self._remember(look_up(self.trial.trial, ids, self.lookup_connection))
        while following := list(islice(remaining, _PAGE)):
            ids = [*map(who, following)]
            ahead = self.writes.send_in_background(then=partial(look_up, self.trial.trial, ids))
            yield from page
            self._remember(ahead.result())
            self._keep_only(ids)
            page = following
        # Nothing runs beside the last write, so it is kept small.
        for part in (page[:-_LAST_WRITE], page[-_LAST_WRITE:]):
            if part and self.writes.any_waiting:
                self.writes.send_in_background(then=lambda _: None)
            yield from part

    def randomised_at(self, site: str) -> int:
        if site not in self._randomised:
            self._randomised[site] = randomised_at(self.connection, self.trial.trial, site)
        return self._randomised[site]

    def require_unlocked(self) -> None:
        if self.trial.status == "locked":
            raise DesignRefusal.trial_locked()

    def require_running(self) -> None:
        if self.trial.status == "draft":
            raise PeopleRefusal.trial_is_draft()
        self.require_unlocked()

    def change(
        self,
        action: str,
        old: Participant | None,
        new: Participant,
        reason: str | None = None,
        *,
        counted_by: Design | None = None,
    ) -> None:
        """Replace a participant's record, with its audit entry and all that is derived from it.

        `counted_by` is the design under which the old record was counted, if an amendment in this
        transaction counts it otherwise.
        """
        self.require_running()
        design, calendar = self.design, self.calendar
        self._put(old, new)
        at_risk, tallied = self._counted(new)
        if old is None:
            self._risk.replace([], at_risk)
        else:
            was = counted_by or design
            self._risk.replace(spells(old, was, calendar), at_risk)
            self._tally(tallies(old, was, calendar), -1)
        self._tally(tallied, 1)
        allocated = len(new.allocations) > (len(old.allocations) if old else 0)
        if allocated and (design.arm_cap or design.max_participants or self.register.sites):
            self._notify_of_limits(new)
        self.record(
            action,
            participant_id=new.participant_id,
            old=audit_format.write_participant(old) if old else None,
            new=audit_format.write_participant(new),
            reason=reason,
            sealed=audit_format.seal_participant(new, allocated=allocated),
            seal_actor=counted_by is not None,
        )
        self.changes += 1

    def _notify_of_limits(self, just_allocated: Participant) -> None:
        trial, design, site = self.trial, self.design, just_allocated.site
        if design.arm_cap and not keeps_arm(just_allocated, len(just_allocated.allocations) - 1):
            before = list(trial.allocated)
            before[just_allocated.allocations[-1].arm] -= 1
            now = trial.design_json
            self.notify(*notices.of_sites_left_without((now, before), (now, trial.allocated)))
        if len(just_allocated.allocations) == 1:
            if trial.randomised == design.max_participants:
                self.notify(Notice("trial_full"))
            if site and (cap := self.register.site(site).cap) and self.randomised_at(site) == cap:
                self.notify(Notice("site_full", site))

    def _counted(self, record: Participant) -> tuple[list[Spell], list[Tally]]:
        """Worked out once for all who join an arm at one site on one day."""
        design, calendar = self.design, self.calendar
        kind = newcomer_kind(record, design, calendar)
        if kind and (known := self._kinds.get(kind)):
            return known
        counted = spells(record, design, calendar), tallies(record, design, calendar)
        if kind and len(self._kinds) < _MOST_KINDS:
            self._kinds[kind] = counted
        return counted

    def model_of(self, newcomer: Participant) -> Model:
        return Model(
            newcomer,
            *self._counted(newcomer),
            audit_format.write_part(audit_format.write_participant(newcomer)),
            audit_format.write_part(
                audit_format.seal_participant(newcomer, allocated=bool(newcomer.allocations))
            ),
        )

    def enrol_like(self, model: Model, participant_id: str) -> None:
        """As `change` would for a newcomer with the model's record, but with no working out."""
        new = Participant(participant_id, *model.participant[1:])
        self._put(None, new)
        self._risk.replace([], model.spells)
        self._tally(model.tallies, 1)
        for made in new.allocations:
            self.trial.allocated[made.arm] += 1
        action = "allocate" if new.allocations else "enrol"
        sealed = model.sealed and audit_format.write_sealed(next(self._salts), model.sealed)
        signature = self.caller.name, self.caller.role, self.caller.key_id
        self._append(signature, action, participant_id, None, model.record, None, sealed)
        self.changes += 1

    def _put(self, old: Participant | None, new: Participant) -> None:
        who = new.participant_id
        self._participants[who] = new
        self.writes.put_participant(old, new)
        if old is None:
            self.lookalikes(who)[who] = new.site

    def _tally(self, keys: list[Tally], sign: int) -> None:
        waiting = self.writes.tallies
        for key in keys:
            waiting[key] += sign
            _, site, measure, _ = key
            if measure == "allocated":
                self.trial.randomised += sign
                if site in self._randomised:
                    self._randomised[site] += sign

    def change_design(self, design: Design, reason: str, by: Caller | None = None) -> None:
        self.require_running()
        trial, before = self.trial, self.trial.design_json
        was = (before, list(trial.allocated))
        trial.design_json, trial.fit = design.model_dump_json(), None
        trial.design_version += 1
        for counts in (trial.allocated, trial.followed):
            counts += [0] * (len(design.arms) - len(counts))
        self.design = design
        self._kinds.clear()
        self.add_design_version(reason)
        self.notify(
            *notices.of_amendment(was, (trial.design_json, trial.allocated), trial.randomised)
        )
        self.record(
            "amend",
            old={"design_version": trial.design_version - 1},
            new={"design_version": trial.design_version},
            sealed={
                "reason": reason,
                "old": audit_format.write_design(before),
                "design": audit_format.write_design(trial.design_json),
            },
            by=by,
            seal_actor=True,
        )

    def change_register(
        self, action: str, timezone: str | None, *, new: dict[str, Any], **entry: Any
    ) -> None:
        """Record a change to the sites. A time zone that is new to the trial has its rules kept."""
        if timezone and timezone not in self.register.zones:
            rules = host_rules(timezone)
            insert_zone(self.connection, self.trial.trial, timezone, rules)
            new = new | {"zones": audit_format.write_zones({timezone: rules})}
        self.record(action, new=new, **entry)
        if "zones" in new or "register" in new:
            self.trial.register = self.trial.head
            self.use_register(read_register(self.connection, self.trial))

    def add_design_version(self, reason: str | None) -> None:
        trial = self.trial
        row = {"version": trial.design_version, "design": trial.design_json, "reason": reason}
        self.writes.add(tables.designs, row | {"created_at": trial.now})

    def steering_table(self) -> RiskTable:
        """Everyone's risk sets, with every change so far, this transaction's too."""
        self._risk.apply()
        return steering_table(self.writes.idle_connection(), self.trial)

    def judging_sets(self) -> RiskSets:
        """The same within cohorts, if the design has them."""
        self._risk.apply()
        return judging_sets(self.writes.idle_connection(), self.trial)

    def _finish(self) -> None:
        self._record_reads()
        self._risk.apply()
        if self.trial.last_entry != self._opening_entry:
            self.writes.send()


@contextmanager
def open_ledger(database: Database, caller: Caller, trial: int | None = None) -> Iterator[Ledger]:
    """All is committed on leaving, or nothing. Reply only after that."""
    ledger = None
    try:
        with (
            database.transaction() as connection,
            ledger_in(connection, caller, trial or caller.trial) as ledger,
        ):
            yield ledger
    except PltsError as refusal:
        if ledger and not isinstance(refusal, Unavailable):
            log_undone_reads(database, ledger)
        raise


def log_read(database: Database, caller: Caller, what: str) -> None:
    """Call before a read that shows arms to those who may see them."""
    if caller.role in UNBLINDED and database.ask(read_trial, caller.trial).design.blinded:
        with open_ledger(database, caller) as ledger:
            ledger.record("read_unblinded", new={"what": what})


def log_undone_reads(database: Database, undone: Ledger) -> None:
    """Log what a transaction that was rolled back has let its caller learn."""
    if undone._read_unblinded:
        with open_ledger(database, undone.caller, undone.trial.trial) as ledger:
            ledger.note_reads_of(undone)


@contextmanager
def ledger_in(connection: Connection, caller: Caller, trial: int) -> Iterator[Ledger]:
    """For a transaction that has begun already, as that which makes the trial."""
    ledger = Ledger(connection, lock_trial(connection, trial, caller.key_id), caller)
    try:
        yield ledger
    finally:
        ledger.writes.idle_connection()
    ledger._finish()


@contextmanager
def open_snapshot(
    database: Database, caller: Caller, trial: int | None = None, *, unblinded: str | None = None
) -> Iterator[TrialSnapshot]:
    """A snapshot of the caller's trial.

    `unblinded` names what is read when it holds arms for those who may see them. In a blinded
    trial that read is committed to the audit trail first, so none can go unlogged.
    """
    if unblinded:
        log_read(database, caller, unblinded)
    with database.snapshot() as connection:
        yield TrialSnapshot(connection, read_trial(connection, trial or caller.trial), caller)
