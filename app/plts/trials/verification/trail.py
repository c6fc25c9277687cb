"""Reading and exporting the audit trail. Only the statistician sees an entry's sealed part."""

from collections.abc import Generator, Iterator
from contextlib import suppress
from dataclasses import replace
from datetime import datetime, timedelta

from pydantic_core import from_json, to_json

from plts.contract import replies
from plts.contract.requests import AuditFilter
from plts.errors import Unavailable
from plts.records.trial import Change, Entry
from plts.store.audit import Filter, entries_after, entry_pages
from plts.store.changes import import_pages, imported_changes, large_imports
from plts.store.database import Database
from plts.store.people import access_log_head
from plts.store.server import access_entries_at_upgrade
from plts.trials.access import OVERSEERS, STATISTICIANS, SYSTEM, Caller
from plts.trials.ledger import audit_format
from plts.trials.ledger.snapshot import TrialSnapshot
from plts.trials.ledger.transaction import open_ledger, open_snapshot


def read_audit(
    database: Database,
    caller: Caller,
    chosen: AuditFilter,
    *,
    after: int | None,
    limit: int,
    newest_first: bool = False,
) -> replies.AuditPage:
    caller.require(OVERSEERS, "read the audit trail")
    with open_snapshot(database, caller, unblinded="audit") as snapshot:
        query = (snapshot.connection, caller.trial, _filter(snapshot, chosen), after, limit + 1)
        found = entries_after(*query, newest_first=newest_first)
        listed = {entry.number: [_view(entry, caller)] for entry in found}
        for one in _from_imports(snapshot, chosen):
            if after is None or (one.number < after if newest_first else one.number > after):
                listed.setdefault(one.number, []).append(one)
    step = -1 if newest_first else 1
    numbers = sorted(listed)[::step]
    return replies.AuditPage(
        entries=[one for number in numbers[:limit] for one in listed[number][::step]],
        next=numbers[limit - 1] if len(numbers) > limit else None,
    )


def _from_imports(snapshot: TrialSnapshot, chosen: AuditFilter) -> Iterator[replies.AuditEntry]:
    """One participant's changes in large imports, each under the entry that made it."""
    if chosen.participant_id is None:
        return
    connection, trial = snapshot.connection, snapshot.trial.trial
    of_imports = replace(_filter(snapshot, chosen), participant_id=None, action=None)
    for number, change in imported_changes(connection, trial, chosen.participant_id):
        found = entries_after(connection, trial, of_imports, number - 1, 1)
        if found and found[0].number == number and chosen.action in (None, change.action):
            entry = found[0]._replace(**change._asdict() | {"number": number})
            yield _view(entry, snapshot.caller).model_copy(update={"part": change.number})


def export_audit(
    database: Database, caller: Caller, chosen: AuditFilter
) -> Generator[bytes, None, None]:
    """JSON lines whose fields are exactly the texts that were hashed."""
    caller.require(OVERSEERS, "export the audit trail")
    # So that the export ends at the head that is asked for next.
    with suppress(Unavailable):
        audit_head(database, caller)
    with open_snapshot(database, caller, unblinded="audit export") as snapshot:
        yield b""
        for page in entry_pages(snapshot.connection, caller.trial, _filter(snapshot, chosen)):
            yield b"".join(_line(_exported(entry, caller)) for entry in page)


def export_imports(database: Database, caller: Caller) -> Generator[bytes, None, None]:
    """The changes of each large import, whose own chain ends in that import's audit entry."""
    caller.require(OVERSEERS, "export the audit trail")
    with open_snapshot(database, caller, unblinded="imports export") as snapshot:
        yield b""
        for entry, batch in large_imports(snapshot.connection, caller.trial).items():
            for page in import_pages(snapshot.connection, caller.trial, batch):
                yield b"".join(_line({"entry": entry, **_exported(one, caller)}) for one in page)


def _line(fields: dict[str, object]) -> bytes:
    """Many readers of lines also break at these three, which JSON does not itself escape."""
    line = to_json(fields)
    for breaking in "" if line.isascii() else "\x85\u2028\u2029":
        line = line.replace(breaking.encode(), b"\\u%04x" % ord(breaking))
    return line + b"\n"


def audit_head(database: Database, caller: Caller) -> replies.AuditHead:
    """It covers the access log too, whose own head is first noted in the trail if it has moved."""
    caller.require(OVERSEERS, "read the audit trail")
    with open_snapshot(database, caller) as snapshot:
        trial, moved = snapshot.trial, _unnoted_access_log(snapshot)
    if moved:
        with open_ledger(database, caller) as ledger:
            if moved := _unnoted_access_log(ledger):
                ledger.trail.record("note_access_log", new={"access_log": moved}, by=SYSTEM)
        trial = ledger.trial
    return replies.AuditHead(
        trial=trial.id,
        secret_hash=audit_format.secret_hash(trial.secret),
        at=trial.now,
        head=f"{trial.last_entry}:{trial.head}",
    )


def _unnoted_access_log(snapshot: TrialSnapshot) -> str | None:
    """Its head, unless the trail has it. An upgrade alone changes no trial's head."""
    connection, head = snapshot.connection, access_log_head(snapshot.connection)
    if head is None or int(head.partition(":")[0]) == access_entries_at_upgrade(connection):
        return None
    for action in ("note_access_log", "create_trial"):
        query = (connection, snapshot.trial.trial, Filter(action=action), None, 1)
        for entry in entries_after(*query, newest_first=True):
            return None if audit_format.read_part(entry.new).get("access_log") == head else head
    return head


def _filter(snapshot: TrialSnapshot, chosen: AuditFilter) -> Filter:
    instant, until = snapshot.calendar.instant, chosen.until
    if until and not isinstance(until, datetime):
        until += timedelta(days=1)
    since = instant(chosen.since) if chosen.since else None
    return Filter(
        chosen.participant_id,
        chosen.action,
        chosen.actor,
        since,
        instant(until) if until else None,
        sealed_actors=snapshot.caller.role in STATISTICIANS,
    )


def _view(entry: Entry, caller: Caller) -> replies.AuditEntry:
    fields = entry._asdict()
    if caller.role not in STATISTICIANS:
        fields["sealed"] = None
    for name in ("old", "new", "sealed"):
        fields[name] = fields[name] and from_json(fields[name])
    if fields["sealed"]:
        del fields["sealed"]["salt"]
        fields["reason"] = fields["sealed"].pop("reason", entry.reason)
        fields |= fields["sealed"].pop("by", {})
    return replies.AuditEntry(**fields)


def _exported(entry: Entry | Change, caller: Caller) -> dict[str, object]:
    fields = entry._asdict()
    if isinstance(entry, Entry):
        fields["at"] = audit_format.timestamp(entry.at)
    fields["sealed_hash"] = entry.sealed and audit_format.digest(entry.sealed)
    if caller.role not in STATISTICIANS:
        del fields["sealed"]
    return fields
