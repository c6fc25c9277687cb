"""Holds as a file: exported whole, and imported into another trial or after a restore."""

from collections.abc import Generator, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import date, datetime
from typing import Literal

from plts.contract.files import ImportOptions, ImportResult
from plts.contract.replies import WarningDetail
from plts.contract.validation import parse
from plts.contract.values import HoldScope, Role, Text, TrialId
from plts.design import Frozen, Name
from plts.errors import Conflict, Fault, InvalidInput, NotFound
from plts.files import recoding
from plts.files.cells import read_text, words
from plts.files.participant_cells import Reader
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
    placed_at: datetime
    placed_by: Name
    placed_role: _AnyRole
    lifted_at: datetime | None = None
    lifted_by: Name | None = None
    lifted_role: _AnyRole | None = None
    lift_reason: Text | None = None


def export_holds(database: Database, caller: Caller) -> Generator[bytes, None, None]:
    """One row for each hold, lifted or not."""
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


class _DryRun(Exception):
    """Raised to leave the ledger, which rolls a dry run back."""


def import_holds(
    database: Database, caller: Caller, table: Table, options: ImportOptions
) -> ImportResult:
    """Place or lift the holds of an exported file.

    Each keeps its ID, times and authors. The audit trail names whoever imports it.
    """
    caller.require(STATISTICIANS, "import holds")
    places = {name: at for name in _HEADINGS if (at := table.find(simplify(name))) is not None}
    faults, notes, rows, changed = Faults(), dict[str, Fault](), 0, 0
    readers = {name: (at, _reader(table, name, at, options, notes)) for name, at in places.items()}
    with suppress(_DryRun), open_ledger(database, caller) as ledger:
        for number, cells in table.rows():
            rows += 1
            try:
                if fault := table.overflow(number, cells):
                    raise InvalidInput(fault)
                changed += _put_back(ledger, _read(ledger, readers, cells))
            except (InvalidInput, Conflict, NotFound) as error:
                faults.add(replace(error.fault, row=number))
        faults.refuse_any()
        if options.dry_run:
            raise _DryRun
    read = {name: table.headings[at] for name, at in places.items()}
    return ImportResult(
        dry_run=options.dry_run,
        rows=rows,
        **dict.fromkeys(_NOT_IN_THE_FILE, 0),
        holds=changed,
        warnings=[*map(WarningDetail.of, notes.values())],
        warned=len(notes),
        preview=[],
        columns=read,
        ignored_columns=[one for one in table.headings if one and one not in read.values()],
    )


def _reader(
    table: Table, name: str, at: int, options: ImportOptions, notes: dict[str, Fault]
) -> Reader:
    if name.endswith("_at"):
        return table.reader(table.dates(at, options.date_order).read)
    if name == "target":
        as_a_name = recoding.as_a_name(table, at, notes, site=False)
        return table.reader(lambda cell: read_text(as_a_name(cell)))
    return table.reader(words if name.endswith(("scope", "_role")) else read_text)


def _read(ledger: Ledger, readers: dict[str, tuple[int, Reader]], cells: list[str]) -> Hold:
    values = {}
    for name, (at, read) in readers.items():
        try:
            if value := read(cells[at]):
                values[name] = ledger.calendar.instant(value) if isinstance(value, date) else value
        except ValueError as error:
            raise FileRefusal.bad_cell(name, heading=name, problem=str(error)) from None
    hold = Hold(*(value for _, value in parse(_Row, values)))
    lifting = (hold.lifted_at, hold.lifted_by, hold.lifted_role, hold.lift_reason)
    if (hold.target is None) != (hold.scope == "trial") or any(lifting) != all(lifting):
        raise SafetyRefusal.hold_is_incomplete()
    return hold


def _put_back(ledger: Ledger, hold: Hold) -> bool:
    """Save a row's hold, and say whether that changed anything. A lifted hold stays lifted."""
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
