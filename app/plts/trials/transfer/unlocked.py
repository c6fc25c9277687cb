"""Ledgers that hold no lock: one for a dry run, and one that stages a large import."""

import secrets
from collections import Counter
from collections.abc import Collection
from copy import deepcopy
from typing import Any

from sqlalchemy import Connection

from plts.store import tables
from plts.store.records import Change, Notice, Trial
from plts.store.writes import Unwritten, Writes
from plts.trials.access import Caller
from plts.trials.ledger import audit_format
from plts.trials.ledger.audit_trail import Signature
from plts.trials.ledger.snapshot import Sites
from plts.trials.ledger.transaction import Ledger


class Rehearsal(Ledger):
    """Writes nothing, so it keeps in memory what later rows may ask of earlier ones."""

    def __init__(
        self, connection: Connection, trial: Trial, caller: Caller, asked_again: Collection[str]
    ) -> None:
        super().__init__(connection, trial, caller, Unwritten(connection, trial))
        self._asked_again = asked_again
        self._enrolled_alike: dict[int, tuple[str, str | None]] = {}

    def record(self, action: str, **entry: Any) -> None:
        """No one reads a dry run's trail."""

    def _append(self, signature: Signature, *said: Any) -> None:
        pass

    def _keep_only(self, ids: list[str]) -> None:
        for one, twins in self._alike.items():
            if twins:
                self._enrolled_alike[one] = next(iter(twins.items()))
        kept = [who for who in self._participants if who in self._asked_again]
        super()._keep_only([*kept, *ids])

    def lookalikes(self, participant_id: str) -> Sites:
        twins = super().lookalikes(participant_id)
        if earlier := self._enrolled_alike.get(self._likenesses[participant_id]):
            twins.setdefault(*earlier)
        return twins


class Staging(Ledger):
    """Writes records that no one else sees until the transaction commits.

    Its `trial` is a copy, whose head and last entry are those of the import's own chain.
    """

    def __init__(self, connection: Connection, trial: Trial, caller: Caller) -> None:
        self.found, self.batch = trial, 1 + secrets.randbits(52)
        self.held_notices: list[Notice] = []
        own = deepcopy(trial)
        own.head, own.last_entry, own.inherited = "", 0, None
        # The tables are counted afresh at the end, so no change needs to be known as backdated.
        own.last_case = None
        super().__init__(connection, own, caller, Writes(connection, own, self.batch))

    def notify(self, *notices: Notice) -> None:
        """They wait for the import's own audit entry."""
        self.held_notices += notices

    def _append(self, signature: Signature, *said: Any) -> None:
        trial = self.trial
        trial.last_entry += 1
        change = Change(trial.last_entry, *said)
        trial.head = audit_format.link_in_import(trial.head, change)
        row = dict(zip(Change._fields, change, strict=False), batch=self.batch)
        self.writes.add(tables.import_entries, row)

    def take_loss(self) -> Counter[int]:
        return self._risk.take_loss()
