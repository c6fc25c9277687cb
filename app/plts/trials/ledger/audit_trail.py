"""What a transaction says of itself: its audit entries, its notices and its warnings."""

from typing import Any

from sqlalchemy import Connection

from plts.contract.values import MAX_BATCH
from plts.errors import Fault
from plts.store import tables
from plts.store.audit import WITHHELD
from plts.store.records import Entry, Notice, Trial
from plts.store.writes import Writes
from plts.trials.access import DISPENSERS, SYSTEM, Caller
from plts.trials.ledger import audit_format, notices
from plts.trials.ledger.snapshot import TrialSnapshot

Signature = tuple[str, str, str | None]  # actor, role and key


class Journal(TrialSnapshot):
    def __init__(
        self, connection: Connection, trial: Trial, caller: Caller, writes: Writes
    ) -> None:
        super().__init__(connection, trial, caller)
        self.writes = writes
        self._read_unblinded: dict[str, dict[str, None]] = {}  # whose, by what was read
        self._salts = audit_format.salts()
        self._warnings: list[Fault] = []
        self._news: list[Notice] = []

    @property
    def connection(self) -> Connection:
        """Queries on it see every write so far."""
        return self.writes.current_connection()

    @property
    def lookup_connection(self) -> Connection:
        # A participant whose changes are still waiting is in memory, and so is not looked up.
        return self.writes.idle_connection()

    def warn(self, warning: Fault) -> None:
        """Have the reply to the current request say this."""
        self._warnings.append(warning)

    @property
    def has_warned(self) -> bool:
        return bool(self._warnings)

    def take_warnings(self) -> list[Fault]:
        taken, self._warnings = self._warnings, []
        return list(dict.fromkeys(taken)) if taken else taken

    def notify(self, *notices: Notice) -> None:
        """Call before recording the event. They are sealed in its entry, and show nowhere else."""
        self._news += notices

    def record(
        self,
        action: str,
        *,
        participant_id: str | None = None,
        old: dict[str, Any] | None = None,
        new: dict[str, Any] | None = None,
        reason: str | None = None,
        sealed: dict[str, Any] | None = None,
        by: Caller | None = None,
        seal_actor: bool = False,
    ) -> None:
        """Append to the audit trail. Whatever could unblind belongs in `sealed`.

        With `seal_actor`, a blinded trial's monitors cannot tell a person from a stopping rule.
        """
        by, told, self._news = by or self.caller, self._news, []
        if reason and self.design.blinded and by.role in DISPENSERS:
            # Someone who knows the arms may name one.
            reason, sealed = None, {"reason": reason, **(sealed or {})}
        signature: Signature = by.name, by.role, by.key_id
        if seal_actor and self.design.blinded:
            sealed = {
                **(sealed or {}),
                "by": {"actor": by.name, "role": by.role, "key_id": by.key_id},
            }
            signature = WITHHELD, WITHHELD, None
        if told:
            sealed = {**(sealed or {}), "notices": audit_format.write_notices(told)}
        self._append(
            signature,
            action,
            participant_id,
            None if old is None else audit_format.write_part(old),
            audit_format.write_part(new),
            reason,
            audit_format.write_sealed(next(self._salts), sealed) if sealed else None,
        )
        if told:
            notices.store(self.writes, self.trial, told)

    def _append(self, signature: Signature, *said: Any) -> None:
        """`said` are the fields that an entry shares with a `Change`, after its number."""
        trial = self.trial
        if trial.inherited:
            inherited, trial.inherited = audit_format.read_part(trial.inherited), None
            self.record("upgrade", new=inherited, by=SYSTEM)
        trial.last_entry += 1
        entry = Entry(trial.last_entry, trial.now, *signature, *said)
        trial.head = audit_format.link(trial.head, entry)
        row = dict(zip(Entry._fields, entry, strict=False), hash=trial.head)
        self.writes.add(tables.audit, row)

    def note_unblinded_read(self, participant_id: str, what: str = "allocation") -> None:
        """Call before any answer that depends on an arm. It is logged even if that is a refusal."""
        if self.design.blinded and self.caller.sees_arms(self.design):
            self._read_unblinded.setdefault(what, {})[participant_id] = None

    def note_reads_of(self, other: "Journal") -> None:
        for what, whose in other._read_unblinded.items():
            self._read_unblinded.setdefault(what, {}).update(whose)

    def _record_reads(self) -> None:
        for what, whose in self._read_unblinded.items():
            read = list(whose)
            several: dict[str, object] = {"participants": read} if len(read) > 1 else {}
            if len(read) > MAX_BATCH:
                several = {"count": len(read)}
            who = None if several else read[0]
            self.record("read_unblinded", participant_id=who, new={"what": what, **several})
