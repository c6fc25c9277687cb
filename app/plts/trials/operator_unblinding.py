"""An emergency unblinding while the database takes no writes: kept in a file, and logged later."""

import os
import secrets
from datetime import datetime
from pathlib import Path

from pydantic import ValidationError

from plts.contract import replies
from plts.contract.requests import Unblinding
from plts.design import Frozen, Name
from plts.errors import Fault, NotFound, PltsError, Unavailable
from plts.refusals.allocations import AllocationRefusal
from plts.store.database import Database
from plts.store.server import is_standby
from plts.trials import unblinding
from plts.trials.access import ADMINISTRATOR, Caller
from plts.trials.ledger.transaction import open_ledger, open_snapshot
from plts.trials.life_cycle import trial_number

_FOLDER = "unblindings"


class _Shown(Frozen):
    trial: str
    by: Name
    request: Unblinding
    at: datetime


def unblind_without_writing(
    database: Database, data_dir: Path, trial_id: str, by: str, request: Unblinding
) -> replies.UnblindedParticipant:
    """Nothing is returned until the file that leads to its audit entry is on disk."""
    with open_snapshot(database, _operator(database, trial_id, by)) as snapshot:
        try:
            records = unblinding.records_named(snapshot, request)
        except NotFound as unknown:
            if is_standby(snapshot.connection):
                raise AllocationRefusal.not_on_the_standby() from unknown
            raise
        found = unblinding.what_was_given(snapshot, records)
    shown = _Shown(trial=trial_id, by=by, request=request, at=snapshot.trial.now)
    (data_dir / _FOLDER).mkdir(mode=0o700, parents=True, exist_ok=True)
    draft = data_dir / _FOLDER / secrets.token_hex(8)
    with draft.open("x", encoding="utf-8") as file:
        file.write(shown.model_dump_json())
        file.flush()
        os.fsync(file.fileno())
    draft.rename(draft.with_suffix(".json"))
    return found


def log_waiting(database: Database, data_dir: Path) -> tuple[int, dict[Path, Fault]]:
    """Put each unblinding that waits in a file into its trial's audit trail.

    Returns how many were logged, and why each of the others still waits. A restore may have lost
    its participant, and that must not hold up the rest.
    """
    logged, waiting = 0, {}
    for path in sorted((data_dir / _FOLDER).glob("*.json")):
        try:
            _log(database, path)
            logged += 1
        except FileNotFoundError:
            pass  # another worker has just logged it
        except ValidationError:
            waiting[path] = Fault("The file is damaged.", code="damaged_file")
        except Unavailable:
            raise
        except PltsError as refusal:
            waiting[path] = refusal.fault
    return logged, waiting


def _log(database: Database, path: Path) -> None:
    shown = _Shown.model_validate_json(path.read_bytes())
    with open_ledger(database, _operator(database, shown.trial, shown.by)) as ledger:
        records = unblinding.records_named(ledger, shown.request)
        unblinding.log(ledger, shown.request, records, path.stem, shown_at=shown.at)
    path.unlink(missing_ok=True)


def _operator(database: Database, trial_id: str, name: str) -> Caller:
    return Caller(name, "operator", trial_number(database, ADMINISTRATOR, trial_id))
