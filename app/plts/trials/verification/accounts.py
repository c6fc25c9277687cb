"""Checking the access log, and that every account is as the log last left it.

Any account could be made an administrator's, so each trial's verification covers them all.
"""

from sqlalchemy import Connection

from plts.store import people
from plts.trials.people.access_log import account_hash, link
from plts.trials.verification.mismatch import expect


def check_accounts(connection: Connection, noted: set[str]) -> None:
    """`noted` has each NUMBER:HASH of the access log that the trial's trail has noted."""
    number, head, due, unseen = 0, "", {}, set(noted)
    for page in people.entry_pages(connection):
        for entry in page:
            number += 1
            intact = (entry.number, entry.hash) == (number, link(head, entry))
            expect(intact, f"entry {number} of the access log is missing or was changed")
            head = entry.hash
            unseen.discard(f"{number}:{head}")
            if entry.person:
                due[entry.person] = entry.account
    expect(not unseen, "the access log has lost an entry that the trail noted")
    stored = {one.id: account_hash(one) for one in people.everyone(connection)}
    expect(stored == due, "an account is not as the access log left it")
