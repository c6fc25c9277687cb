"""Finding participants and their allocations."""

from collections.abc import Iterator
from itertools import chain, islice

from plts.contract import replies
from plts.contract.requests import ParticipantFilter
from plts.contract.values import MAX_PAGE
from plts.records.participant import Participant
from plts.refusals.access import AccessRefusal
from plts.store.database import Database
from plts.store.participants import (
    allocations_numbered,
    find_participants,
    participants_after,
)
from plts.trials.access import DISPENSERS, MEMBERS, STATISTICIANS, Caller
from plts.trials.crossover_rules import is_due
from plts.trials.ledger.snapshot import TrialSnapshot
from plts.trials.ledger.transaction import open_ledger, open_snapshot
from plts.trials.recovery import sequence_runs
from plts.trials.views import allocation_view, participant_view


def find_participant(
    database: Database, caller: Caller, participant_id: str
) -> replies.Participant:
    caller.require(MEMBERS, "read participants")
    # Only a ledger can log whose arm was read.
    opener = open_ledger if caller.role in DISPENSERS else open_snapshot
    with opener(database, caller) as snapshot:
        return participant_view(snapshot, snapshot.participant(participant_id))


def list_participants(
    database: Database, caller: Caller, chosen: ParticipantFilter, *, after: str | None, limit: int
) -> replies.ParticipantPage:
    caller.require(MEMBERS, "read participants")
    if caller.site is not None and chosen.site not in (None, caller.site):
        return replies.ParticipantPage(participants=[], next=None)
    with open_snapshot(database, caller, unblinded="participants") as snapshot:
        if chosen.state in ("infected", "suspected", "crossover_due") and not caller.sees_outcomes(
            snapshot.design
        ):
            raise AccessRefusal.outcomes_withheld()
        found = list(islice(_matching(snapshot, chosen, after or "", limit + 1), limit + 1))
        return replies.ParticipantPage(
            participants=[participant_view(snapshot, one) for one in found[:limit]],
            next=found[limit - 1].participant_id if len(found) > limit else None,
        )


def _matching(
    snapshot: TrialSnapshot, chosen: ParticipantFilter, after: str, limit: int
) -> Iterator[Participant]:
    due_only = chosen.state == "crossover_due"
    if due_only and not snapshot.design.crossing_arms:
        return
    while page := participants_after(
        snapshot.connection,
        snapshot.trial.trial,
        site=snapshot.caller.site or chosen.site,
        state=chosen.state,
        containing=chosen.containing,
        after=after,
        limit=max(limit, MAX_PAGE) if due_only else limit,
    ):
        yield from (one for one in page if not due_only or is_due(snapshot, one))
        after = page[-1].participant_id


def list_allocations(
    database: Database, caller: Caller, *, after: int, limit: int
) -> replies.AllocationPage:
    caller.require(STATISTICIANS, "read allocation probabilities")
    with open_snapshot(database, caller, unblinded="allocations") as snapshot:
        later = (range(max(run.start, after + 1), run.stop) for run in sequence_runs(snapshot))
        numbers = list(islice(chain.from_iterable(later), limit + 1))
        found = allocations_numbered(snapshot.connection, caller.trial, numbers[:limit])
        people = find_participants(snapshot.connection, caller.trial, (who for who, _, _ in found))
        records = [allocation_record(snapshot, people[who], index) for who, index, _ in found]
    return replies.AllocationPage(
        allocations=records,
        next=numbers[limit - 1] if len(numbers) > limit else None,
    )


def allocation_record(
    snapshot: TrialSnapshot, participant: Participant, index: int
) -> replies.AllocationRecord:
    made = participant.allocations[index]
    return replies.AllocationRecord(
        **dict(allocation_view(snapshot, participant, index)),
        crossover=index > 0,
        design_version=made.design_version,
        probabilities=dict(zip(snapshot.design.arms, made.probabilities, strict=False)),
        fit=made.fit,
        draw=made.draw,
        fallback=made.fallback,
    )
