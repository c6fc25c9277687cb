"""Replacing a trial's secret, and making a restored trial safe to go on with."""

import secrets

from sqlalchemy import Connection

from plts.contract.replies import TrialSummary
from plts.contract.requests import WithReason
from plts.records.trial import Notice
from plts.store import audit, people, server, sessions, trials
from plts.store.database import Database
from plts.trials.access import STATISTICIANS, SYSTEM, Caller
from plts.trials.ledger.audit_format import read_part, secret_hash
from plts.trials.ledger.snapshot import TrialSnapshot
from plts.trials.ledger.transaction import Ledger, ledger_in, open_ledger
from plts.trials.people.access_log import AccessLog
from plts.trials.views import trial_view

_BLOCK = 1_000_000  # of sequence numbers


def replace_secret(database: Database, caller: Caller, request: WithReason) -> TrialSummary:
    caller.require(STATISTICIANS, "replace the trial's secret")
    with open_ledger(database, caller) as ledger:
        ledger.require_unlocked()
        old, new = _new_secret(ledger)
        ledger.trail.record("replace_secret", old=old, new=new, reason=request.reason)
    return trial_view(ledger.trial, caller)


def mark_restored(database: Database) -> list[TrialSummary]:
    with database.transaction() as connection:
        server.adopt_timeline(connection)
        return _mark_every_trial(connection)


def notice_failover(database: Database, *, lossless: bool) -> bool:
    """Treat a new timeline as a restore, unless failover is `lossless`. Returns whether it did.

    No trial can be locked in between. An earlier timeline is a dump in another cluster.
    """
    known, present = database.ask(server.timelines)
    if known == present:
        return False
    with database.transaction() as connection:
        known, present = server.timelines(connection, locking=True)
        server.adopt_timeline(connection)
        if lost := present > known and not lossless:
            _mark_every_trial(connection)
    return lost


def _mark_every_trial(connection: Connection) -> list[TrialSummary]:
    """Pause every trial, and see that none repeats a draw or a number that the backup has lost.

    A locked trial can have lost no allocation, and is left as it is.
    """
    marked = []
    sessions.delete_every_session(connection)
    for found in trials.all_trials(connection):
        with ledger_in(connection, SYSTEM, found.trial) as ledger:
            if ledger.trial.status != "locked":
                _mark(ledger)
            marked.append(trial_view(ledger.trial, SYSTEM))
    log = AccessLog(connection)
    log.record("restore", SYSTEM.name, None)
    # A link or a recovery code that was used after the backup would work a second time.
    for person in people.everyone(connection):
        if person.links or person.recovery_codes:
            log.record("end_links", SYSTEM.name, person._replace(links={}, recovery_codes=[]))
    return marked


def _mark(ledger: Ledger) -> None:
    trial = ledger.trial
    [last] = audit.entries_after(
        ledger.connection, trial.trial, audit.Filter(), None, 1, newest_first=True
    )
    old, new = _new_secret(ledger)
    old |= {"status": trial.status, "last_sequence": trial.last_sequence}
    trial.status = "paused" if trial.status == "open" else trial.status
    trial.lost_since = trial.lost_since or last.at
    # At random, for the same backup may be restored twice.
    trial.last_sequence = (trial.last_sequence // _BLOCK + 2 + secrets.randbelow(9000)) * _BLOCK
    new |= {
        "status": trial.status,
        "last_sequence": trial.last_sequence,
        "lost_since": trial.lost_since,
    }
    ledger.trail.notify(Notice("restored"))
    ledger.trail.record("restore", old=old, new=new)


def _new_secret(ledger: Ledger) -> tuple[dict[str, object], dict[str, object]]:
    """What an entry says of the old secret, and of the new."""
    old = secret_hash(ledger.trial.secret)
    trials.replace_secret(ledger.connection, ledger.trial, secrets.token_bytes(32))
    return {"secret_hash": old}, {"secret_hash": secret_hash(ledger.trial.secret)}


def sequence_runs(snapshot: TrialSnapshot) -> list[range]:
    """The sequence numbers in use. Each restore leaves a gap."""
    trial, runs, first = snapshot.trial, [], 1
    for page in audit.entry_pages(snapshot.connection, trial.trial, audit.Filter(action="restore")):
        for entry in page:
            runs.append(range(first, read_part(entry.old)["last_sequence"] + 1))
            first = read_part(entry.new)["last_sequence"] + 1
    return [*runs, range(first, trial.last_sequence + 1)]
