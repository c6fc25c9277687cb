"""The audit format reads every release's entries, and writes them again byte for byte."""

from collections import defaultdict
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

import pytest

from plts.records.fields import read_record
from plts.records.participant import Allocation
from plts.store import audit, trials
from plts.store.backup import restoring
from plts.trials.ledger import audit_format
from plts.trials.ledger.audit_format import read_part, write_part, write_record

BACKUPS = sorted(Path(__file__).parent.glob("[0-9]*/backup.plts"))


@pytest.mark.parametrize("backup", BACKUPS, ids=lambda path: path.parent.name)
def test_released_entries_are_written_again_to_the_byte(backup, data_dir):
    with restoring(backup, data_dir) as database, database.snapshot() as connection:
        trails = [
            audit.entries_after(connection, trial.trial, audit.Filter(), None, 10**6)
            for trial in trials.all_trials(connection)
        ]
    rewritten = 0
    for trail in trails:
        head, made = "", defaultdict(tuple)
        for entry in trail:
            head = audit_format.link(head, entry)
            assert head == entry.hash
            who, sealed = entry.participant_id, read_part(entry.sealed)
            if "allocation" in sealed:
                made[who] += (read_record(Allocation, sealed["allocation"]),)
                sealed["allocation"] = write_record(made[who][-1])
                assert write_part(sealed) == entry.sealed
            if corrected := audit_format.read_corrected_allocation(entry.sealed):
                at, old, new = corrected
                assert made[who][at] == old
                made[who] = (*made[who][:at], new, *made[who][at + 1 :])
                sealed["corrected_allocation"] |= {
                    "old": write_record(old),
                    "new": write_record(new),
                }
                assert write_part(sealed) == entry.sealed
            if "enrolled_at" in read_part(entry.new):
                record, _ = audit_format.read_participant(who, entry.new, made[who])
                assert write_part(audit_format.write_participant(record)) == entry.new
                whole = audit_format.with_sealed_fields(record, entry.sealed)
                doses = audit_format.seal_participant(whole, whole).get("doses")
                assert write_part({"doses": doses}) == write_part({"doses": sealed.get("doses")})
                rewritten += 1
    assert rewritten > 600


def test_a_later_field_changes_no_earlier_entry():
    class Later(NamedTuple):
        at: datetime
        lot: str | None = None

    old, at = '{"at":"2021-01-01T00:00:00Z"}', datetime(2021, 1, 1, tzinfo=UTC)
    assert read_record(Later, read_part(old)) == Later(at)
    assert write_part(write_record(Later(at))) == old
    later = Later(at, "L7")
    assert read_record(Later, read_part(write_part(write_record(later)))) == later
    with pytest.raises(TypeError, match="batch"):
        read_record(Later, {"at": "2021-01-01T00:00:00Z", "batch": "L7"})
