"""Writing a transaction's audit entries, with the notices that they carry."""

from plts.contract.values import MAX_BATCH
from plts.records.trial import Change, Entry, Notice, Trial
from plts.store import notices, tables
from plts.store.audit import WITHHELD
from plts.store.writes import DiscardedWrites, Writes
from plts.trials.access import DISPENSERS, SYSTEM, Caller
from plts.trials.ledger import audit_format
from plts.trials.ledger.audiences import AUDIENCES, roles_told
from plts.trials.ledger.audit_format import Json

UnblindedReads = dict[str, dict[str, None]]  # the participants, in order, by what was read of them


class AuditTrail:
    """Appends to the trial's chain or, in a large import, to that import's own."""

    def __init__(self, trial: Trial, caller: Caller, writes: Writes) -> None:
        self._trial, self._caller, self._writes = trial, caller, writes
        self._salts = audit_format.salts()
        self.pending_notices: list[Notice] = []
        self.unblinded_reads: UnblindedReads = {}

    def notify(self, *notices: Notice) -> None:
        """Give notice of the event that is recorded next, in whose entry it is sealed."""
        self.pending_notices += notices

    def record(
        self,
        action: str,
        *,
        participant_id: str | None = None,
        old: Json | None = None,
        new: Json | None = None,
        reason: str | None = None,
        sealed: Json | None = None,
        by: Caller | None = None,
        seal_actor: bool = False,
    ) -> None:
        """Append an entry. Whatever could unblind belongs in `sealed`.

        With `seal_actor`, a blinded trial's entry names its author only there. That does not keep
        the author secret: the entries of the same time can show who it was.
        """
        trial, by, sealed = self._trial, by or self._caller, sealed or {}
        if isinstance(self._writes, DiscardedWrites):  # no one reads a dry run's trail
            return
        if trial.inherited:
            inherited, trial.inherited = audit_format.read_part(trial.inherited), None
            self._append(SYSTEM, "upgrade", None, None, inherited, None, {})
        if reason and by.role in DISPENSERS and trial.design.blinded:
            # Someone who knows the arms may name one.
            reason, sealed = None, {"reason": reason, **sealed}
        if withheld := seal_actor and trial.design.blinded:
            sealed = {**sealed, "by": {"actor": by.name, "role": by.role, "key_id": by.key_id}}
        told: list[Notice] = []
        if self.pending_notices and not self._writes.batch:  # an import's wait for its own entry
            told, self.pending_notices = self.pending_notices, []
            sealed = {**sealed, "notices": [one._asdict() for one in told]}
        self._append(None if withheld else by, action, participant_id, old, new, reason, sealed)
        if told:
            self._store_notices(told)

    def add_unblinded_reads(self, reads: UnblindedReads) -> None:
        """Take over those of a transaction that could not log them itself."""
        for what, whose in reads.items():
            self.unblinded_reads.setdefault(what, {}).update(whose)

    def record_unblinded_reads(self) -> None:
        for what, whose in self.unblinded_reads.items():
            read = list(whose)
            several: Json = {"participants": read} if len(read) > 1 else {}
            if len(read) > MAX_BATCH:
                several = {"count": len(read)}
            who = None if several else read[0]
            self.record("read_unblinded", participant_id=who, new={"what": what, **several})

    def _append(
        self,
        by: Caller | None,
        action: str,
        participant_id: str | None,
        old: Json | None,
        new: Json | None,
        reason: str | None,
        sealed: Json,
    ) -> None:
        trial, batch = self._trial, self._writes.batch
        trial.last_entry += 1
        texts = (
            audit_format.write_part(old),
            audit_format.write_part(new),
            reason,
            audit_format.write_sealed(next(self._salts), sealed) if sealed else None,
        )
        if batch:
            assert participant_id
            change = Change(trial.last_entry, action, participant_id, *texts)
            trial.head = audit_format.link_in_import(trial.head, change)
            self._writes.add(tables.import_entries, dict(change._asdict(), batch=batch))
        else:
            actor, role, key = (by.name, by.role, by.key_id) if by else (WITHHELD, WITHHELD, None)
            entry = Entry(
                trial.last_entry, trial.now, actor, role, key, action, participant_id, *texts
            )
            trial.head = audit_format.link(trial.head, entry)
            row = entry._asdict()
            row["hash"] = trial.head
            self._writes.add(tables.audit, row)

    def _store_notices(self, told: list[Notice]) -> None:
        """With the latest entry. Each person gets one mail for all of them."""
        trial, connection, people = self._trial, self._writes.idle_connection(), set[str]()
        for place, notice in enumerate(told):
            where = {"entry": trial.last_entry, "place": place, "at": trial.now}
            self._writes.add(tables.notices, notice._asdict() | where)
        for kind, site in {
            (one.kind, one.site) for one in told if not AUDIENCES[one.kind].own_mail
        }:
            roles = roles_told(kind, blinded=trial.design.blinded)
            people |= notices.people_in(connection, trial.trial, roles, site)
        notices.post(connection, "notice", people, trial.id)
