"""Importing a file of participants, infections or withdrawals: all of it, or none.

Only a small file is applied under the trial's lock. A large one is staged beside the sites' work,
and a dry run needs no lock at all. An import randomises no one, and changes no past record.
"""

import hashlib
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from typing import Any

from sqlalchemy.exc import IntegrityError

from plts.contract.files import ImportOptions, ImportResult
from plts.contract.replies import WarningDetail
from plts.errors import Fault, InvalidInput
from plts.files.participant_cells import write_offer
from plts.files.participant_rows import Faults, RowsByParticipant
from plts.files.participants import ParticipantFile
from plts.records.participant import Offer
from plts.refusals.access import AccessRefusal
from plts.refusals.files import FileRefusal
from plts.store.database import Database
from plts.store.trials import read_trial
from plts.store.writes import DiscardedWrites
from plts.trials.access import RECORDERS, STATISTICIANS, Caller
from plts.trials.allocation.looks import look_again_if_lapsed
from plts.trials.ledger.transaction import Ledger, open_ledger, record_after_rollback
from plts.trials.transfer.hold_files import holds_table, import_holds
from plts.trials.transfer.import_conflicts import ImportConflict
from plts.trials.transfer.row_importer import MOST_WARNINGS, RowImporter
from plts.trials.transfer.staged_import import begin_import, commit_import

_PREVIEW_ROWS = 5
_MOST_UNDER_THE_LOCK = 1000  # rows, and reports
_TRIES = 3


@dataclass(frozen=True)
class ReadFile:
    """A file that has been parsed, and not yet checked against the records."""

    dry_run: bool
    sha256: str
    columns: dict[str, str]
    ignored_columns: list[str]
    preview: list[dict[str, str]]
    rows: RowsByParticipant
    faults: Faults
    notes: list[Fault]
    screen_failures: int


def require_importer(caller: Caller) -> None:
    """Refuse a role that cannot import. The API and console ask before they take in a file."""
    caller.require(RECORDERS, "import files")


def import_file(
    database: Database, caller: Caller, data: bytes, options: ImportOptions
) -> ImportResult:
    """Import a file whole, or raise InvalidInput with a fault for each bad row."""
    try:
        file = _read_file(database, caller, data, options)
    except InvalidInput as refusal:
        unknown = refusal.code in ("no_id_column", "no_event_column")
        if not (table := unknown and holds_table(data, options)):
            raise
        return import_holds(database, caller, table, options)
    if file.dry_run:
        return _dry_run(database, caller, file)
    if max(file.rows.count, file.rows.reports) <= _MOST_UNDER_THE_LOCK:
        with open_ledger(database, caller) as ledger:
            result, summary = _apply(ledger, file)
            if ledger.has_written:
                ledger.trail.record("import", new=summary)
                look_again_if_lapsed(ledger)
        return result
    for _ in range(_TRIES):
        # A site may change what the file was checked against. It is then checked afresh.
        with suppress(ImportConflict, IntegrityError):
            return _stage(database, caller, file)
    raise FileRefusal.import_overtaken()


def _read_file(database: Database, caller: Caller, data: bytes, options: ImportOptions) -> ReadFile:
    """Parse a file. Its faults are kept, to be listed beside those that the records reveal."""
    require_importer(caller)
    design = database.ask(read_trial, caller.trial).design
    file, faults = ParticipantFile(data, options, list(design.factors)), Faults()
    rows = RowsByParticipant(file, faults)
    if not (rows.count or (file.is_listing and file.notes)):
        raise FileRefusal.no_rows()
    for field in ("arm", "crossover_arm", "code", "crossover_code"):
        if field in rows.fields and caller.role not in STATISTICIANS:
            raise FileRefusal.arms_need_statistician(
                field, heading=file.columns[field], column=field
            )
    of_outcomes = not {"infected_at", "withdrawn_at", "later_death_at"}.isdisjoint(rows.fields)
    if options.dry_run and of_outcomes and not caller.sees_outcomes(design):
        raise AccessRefusal.outcomes_out_of_reach(action="try out infections or withdrawals")
    # A time and a flag are shown as what they were taken to mean.
    meant = ("infected_at", "withdrawn_at") if {"event", "censored"} & file.columns.keys() else ()
    shown = [*(one for one in file.columns if one in rows.fields or not meant), *meant]
    preview = [
        {"row": str(row), **{field: _as_read(values.get(field, "")) for field in shown}}
        for row, values, _faults in islice(file, _PREVIEW_ROWS if options.dry_run else 0)
    ]
    digest = hashlib.sha256(data).hexdigest()
    return ReadFile(
        options.dry_run,
        digest,
        file.columns,
        file.ignored_columns,
        preview,
        rows,
        faults,
        file.notes,
        len(file.screen_failures),
    )


def _as_read(value: object) -> str:
    return write_offer(*value) if isinstance(value, Offer) else str(value)


def _dry_run(database: Database, caller: Caller, file: ReadFile) -> ImportResult:
    ledger = None
    try:
        with database.snapshot() as connection:
            trial = read_trial(connection, caller.trial)
            ledger = Ledger(trial, caller, DiscardedWrites(connection, trial))
            ledger.participants.unstored = file.rows.excluded_or_original
            return _apply(ledger, file)[0]
    finally:
        if ledger:
            record_after_rollback(database, ledger)


def _stage(database: Database, caller: Caller, file: ReadFile) -> ImportResult:
    staged, committed = None, False
    try:
        with database.transaction() as connection:
            staged = begin_import(connection, caller, file.rows)
            try:
                result, summary = _apply(staged.ledger, file)
            finally:
                staged.ledger.writes.idle_connection()
            if staged.ledger.has_written:
                commit_import(staged, summary)
        committed = staged.ledger.has_written
        return result
    finally:
        if staged and not committed:
            record_after_rollback(database, staged.ledger)


def _apply(ledger: Ledger, file: ReadFile) -> tuple[ImportResult, dict[str, Any]]:
    """Record the rows. Returns the reply, and the file's summary for the audit trail."""
    ledger.require_running()
    faults = file.faults.copy()
    importer = RowImporter(ledger, faults)
    counts = importer.run(file.rows)
    faults.refuse_any()
    if importer.withheld:
        raise importer.withheld
    result = ImportResult(
        warnings=[*map(WarningDetail.of, [*file.notes, *importer.warnings][:MOST_WARNINGS])],
        warned=importer.warned + len(file.notes),
        screen_failures=file.screen_failures,
        dry_run=file.dry_run,
        rows=file.rows.count,
        columns=file.columns,
        ignored_columns=file.ignored_columns,
        preview=file.preview,
        **counts,
    )
    return result, {"sha256": file.sha256, **counts}
