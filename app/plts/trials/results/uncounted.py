"""The reported infections that the analysis leaves out, each with its reason."""

from collections.abc import Iterator
from itertools import islice

from plts.contract.replies import UncountedInfection, UncountedPage
from plts.store.database import Database
from plts.store.participants import infected_after
from plts.trials.access import STATISTICIANS, Caller
from plts.trials.ledger.saving import not_counted
from plts.trials.ledger.snapshot import TrialSnapshot
from plts.trials.ledger.transaction import open_snapshot
from plts.trials.views import infection_view


def list_uncounted(
    database: Database, caller: Caller, *, after: str | None, limit: int
) -> UncountedPage:
    """A page holds `limit` participants, each with all of theirs."""
    caller.require(STATISTICIANS, "list the infections that are not counted")
    with open_snapshot(database, caller, unblinded="uncounted infections") as snapshot:
        found = list(islice(uncounted_by_participant(snapshot, after or ""), limit + 1))
    return UncountedPage(
        infections=[one for theirs in found[:limit] for one in theirs],
        next=found[limit - 1][0].participant_id if len(found) > limit else None,
    )


def uncounted_by_participant(
    snapshot: TrialSnapshot, after: str = ""
) -> Iterator[list[UncountedInfection]]:
    for one in infected_after(snapshot.connection, snapshot.trial.trial, after):
        theirs = [
            UncountedInfection(**dict(infection_view(snapshot, one, found)), site=one.site)
            for found in one.infections
            if not_counted(snapshot, one, found)
        ]
        if theirs:
            yield theirs
