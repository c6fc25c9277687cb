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
from plts.errors import Fault
from plts.files.participant_rows import Faults, RowsByParticipant
from plts.files.participants import ParticipantFile
from plts.refusals.access import AccessRefusal
from plts.refusals.files import FileRefusal
from plts.store.database import Database
from plts.store.trials import read_trial
from plts.trials.access import RECORDERS, STATISTICIANS, Caller
from plts.trials.ledger.transaction import Ledger, log_undone_reads, open_ledger
from plts.trials.transfer.row_importer import MOST_WARNINGS, RowImporter
from plts.trials.transfer.staged_import import ImportConflict, land
from plts.trials.transfer.unlocked import Rehearsal, Staging

_PREVIEW_ROWS = 5
_MOST_UNDER_THE_LOCK = 1000  # rows, and reports
_TRIES = 3


@dataclass(frozen=True)
class ReadFile:
    dry_run: bool
    sha256: str
    columns: dict[str, str]
    ignored_columns: list[str]
    preview: list[dict[str, str]]
    dossiers: RowsByParticipant
    faults: Faults
    notes: list[Fault]
    screen_failures: int


def require_importer(caller: Caller) -> None:
    """An edge may ask this before it takes in a large file."""
    caller.require(RECORDERS, "import files")


def import_file(
    database: Database, caller: Caller, data: bytes, options: ImportOptions
) -> ImportResult:
    """Raises InvalidInput with a fault for each bad row."""
    file = _read_file(database, caller, data, options)
    if file.dry_run:
        return _rehearse(database, caller, file)
    if max(file.dossiers.rows, file.dossiers.reports) <= _MOST_UNDER_THE_LOCK:
        with open_ledger(database, caller) as ledger:
            result, summary = _apply(ledger, file)
            if ledger.changes:
                ledger.record("import", new=summary)
        return result
    for _ in range(_TRIES):
        # A site may write one of the file's participants first. The file is then checked afresh.
        with suppress(ImportConflict, IntegrityError):
            return _stage(database, caller, file)
    raise FileRefusal.import_overtaken()


def _read_file(database: Database, caller: Caller, data: bytes, options: ImportOptions) -> ReadFile:
    """Bad rows are kept, to be listed beside those that the records refuse."""
    require_importer(caller)
    design = database.ask(read_trial, caller.trial).design
    file, faults = ParticipantFile(data, options, list(design.factors)), Faults()
    dossiers = RowsByParticipant(file, faults)
    if not dossiers.rows:
        raise FileRefusal.no_rows()
    for field in ("arm", "crossover_arm", "code", "crossover_code"):
        if field in dossiers.fields and caller.role not in STATISTICIANS:
            raise FileRefusal.arms_need_statistician(
                field, heading=file.columns[field], column=field
            )
    of_outcomes = not {"infected_at", "withdrawn_at"}.isdisjoint(dossiers.fields)
    if options.dry_run and of_outcomes and not caller.sees_outcomes(design):
        raise AccessRefusal.outcomes_out_of_reach(action="try out infections or withdrawals")
    # A time and a flag are shown as what they were taken to mean.
    meant = ("infected_at", "withdrawn_at") if {"event", "censored"} & file.columns.keys() else ()
    shown = [*(one for one in file.columns if one in dossiers.fields or not meant), *meant]
    preview = [
        {"row": str(row), **{field: str(values.get(field, "")) for field in shown}}
        for row, values, _faults in islice(file, _PREVIEW_ROWS if options.dry_run else 0)
    ]
    digest = hashlib.sha256(data).hexdigest()
    return ReadFile(
        options.dry_run,
        digest,
        file.columns,
        file.ignored_columns,
        preview,
        dossiers,
        faults,
        file.notes,
        len(file.screen_failures),
    )


def _rehearse(database: Database, caller: Caller, file: ReadFile) -> ImportResult:
    ledger = None
    try:
        with database.snapshot() as connection:
            trial = read_trial(connection, caller.trial)
            ledger = Rehearsal(connection, trial, caller, file.dossiers.excluded_or_original)
            return _apply(ledger, file)[0]
    finally:
        if ledger:
            log_undone_reads(database, ledger)


def _stage(database: Database, caller: Caller, file: ReadFile) -> ImportResult:
    staged, landed = None, False
    try:
        with database.transaction() as connection:
            staged = Staging(connection, read_trial(connection, caller.trial), caller)
            try:
                result, summary = _apply(staged, file)
            finally:
                staged.writes.idle_connection()
            if staged.changes:
                land(staged, summary)
        landed = staged.changes > 0
        return result
    finally:
        if staged and not landed:
            log_undone_reads(database, staged)


def _apply(ledger: Ledger, file: ReadFile) -> tuple[ImportResult, dict[str, Any]]:
    """The reply, and what the audit trail says of the file."""
    ledger.require_running()
    faults = file.faults.copy()
    entry = RowImporter(ledger, faults)
    counts = entry.run(file.dossiers)
    faults.refuse_any()
    if entry.withheld:
        raise entry.withheld
    result = ImportResult(
        warnings=[*map(WarningDetail.of, [*file.notes, *entry.warnings][:MOST_WARNINGS])],
        warned=entry.warned + len(file.notes),
        screen_failures=file.screen_failures,
        dry_run=file.dry_run,
        rows=file.dossiers.rows,
        columns=file.columns,
        ignored_columns=file.ignored_columns,
        preview=file.preview,
        **counts,
    )
    return result, {"sha256": file.sha256, **counts}
