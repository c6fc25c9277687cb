"""Holds as a file: exported whole, and imported into another trial or after a restore."""

from collections.abc import Generator, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from typing import Literal

from pydantic import AwareDatetime

from plts.contract.files import ImportOptions, ImportResult
from plts.contract.validation import parse
from plts.contract.values import HoldScope, Role, Text, TrialId
from plts.design import Frozen, Name
from plts.errors import Conflict, InvalidInput, NotFound
from plts.files.cells import read_text
from plts.files.participant_rows import Faults
from plts.files.table import Table, open_table, simplify
from plts.files.writing import csv_chunks
from plts.records.hold import Hold
from plts.refusals.files import FileRefusal
from plts.refusals.safety import SafetyRefusal
from plts.store.database import Database
from plts.trials.access import STATISTICIANS, Caller
from plts.trials.allocation.hold_changes import save_hold
from plts.trials.ledger.transaction import Ledger, open_ledger, open_snapshot
from plts.trials.safety.holds import require_target

_HEADINGS = ["hold_id", *Hold._fields[1:]]
_NOT_IN_THE_FILE = (
    *("participants", "unchanged", "enrolled", "allocated"),
    *("infections", "withdrawals", "crossovers", "exclusions"),
)
_AnyRole = Role | Literal["administrator", "system"]


class _Row(Frozen):
    hold_id: TrialId
    scope: HoldScope
    target: Name | None = None
    reason: Text
    placed_at: AwareDatetime
    placed_by: Name
    placed_role: _AnyRole
    lifted_at: AwareDatetime | None = None
    lifted_by: Name | None = None
    lifted_role: _AnyRole | None = None
    lift_reason: Text | None = None


def export_holds(database: Database, caller: Caller) -> Generator[bytes, None, None]:
    caller.require(STATISTICIANS, "export holds")
    with open_snapshot(database, caller, unblinded="holds export") as snapshot:
        rows = (
            [x.isoformat() if isinstance(x, datetime) else x for x in hold]
            for hold in snapshot.holds.by_id.values()
        )
        yield from csv_chunks(_HEADINGS, rows)


def holds_table(data: bytes, options: ImportOptions) -> Table | None:
    """The file as a table, if it is one of holds."""

    def score(row: Sequence[str]) -> int:
        return int("holdid" in map(simplify, row))

    table = open_table(data, score, encoding=options.encoding, sheet=options.sheet)
    return table if score(table.headings) else None


class _Tried(Exception):
    """Leaves the ledger, so that a dry run is rolled back."""


def import_holds(
    database: Database, caller: Caller, table: Table, *, dry_run: bool
) -> ImportResult:
    """Each keeps its ID, times and authors. The audit trail names whoever imports it."""
    caller.require(STATISTICIANS, "import holds")
    faults, rows, changed = Faults(), 0, 0
    with suppress(_Tried), open_ledger(database, caller) as ledger:
        for number, cells in table.rows():
            rows += 1
            try:
                changed += _put_back(ledger, _read(table, cells))
            except (InvalidInput, Conflict, NotFound) as error:
                faults.add(replace(error.fault, row=number))
        faults.refuse_any()
        if dry_run:
            raise _Tried
    read = {name: table.headings[at] for name, at in _columns(table).items()}
    return ImportResult(
        dry_run=dry_run,
        rows=rows,
        **dict.fromkeys(_NOT_IN_THE_FILE, 0),
        holds=changed,
        preview=[],
        columns=read,
        ignored_columns=[one for one in table.headings if one and one not in read.values()],
    )


def _columns(table: Table) -> dict[str, int]:
    return {name: at for name in _HEADINGS if (at := table.find(simplify(name))) is not None}


def _read(table: Table, cells: list[str]) -> Hold:
    texts, read = {}, table.reader(read_text)
    for name, at in _columns(table).items():
        try:
            texts[name] = read(cells[at])
        except ValueError as error:
            raise FileRefusal.bad_cell(name, heading=name, problem=str(error)) from None
    row = parse(_Row, {name: text for name, text in texts.items() if text})
    hold = Hold(*(value for _, value in row))
    lifting = (hold.lifted_at, hold.lifted_by, hold.lifted_role, hold.lift_reason)
    if (hold.target is None) != (hold.scope == "trial") or any(lifting) != all(lifting):
        raise SafetyRefusal.hold_is_incomplete()
    return hold


def _put_back(ledger: Ledger, hold: Hold) -> bool:
    """Whether the row is news. It may lift a hold, but never renews one that has been lifted."""
    known = ledger.holds.by_id.get(hold.id)
    if known is None:
        require_target(ledger, hold.scope, hold.target)
    elif _as_placed(known) != _as_placed(hold):
        raise SafetyRefusal.hold_differs()
    elif known.lifted_at or not hold.lifted_at:
        return False
    save_hold(ledger, hold, ledger.caller)
    return True


def _as_placed(hold: Hold) -> tuple[object, ...]:
    return hold.scope, hold.target, hold.placed_at
