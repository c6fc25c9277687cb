"""The allocations that a participant had at each point of the trail, where an arm was corrected.

Only today's are stored. Each correction seals the one that it replaced.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress

from plts.records.participant import Allocation, Participant
from plts.store import audit
from plts.trials.ledger.audit_format import CorrectedAllocation, read_corrected_allocation
from plts.trials.ledger.snapshot import TrialSnapshot
from plts.trials.verification.mismatch import MALFORMED, expect

Allocations = tuple[Allocation, ...]

_CORRECTABLE = ("arm", "offer", "probabilities", "code", "cohort_part", "offer_from")


class CorrectedArms:
    def __init__(self, snapshot: TrialSnapshot) -> None:
        self._ahead: defaultdict[str | None, list[CorrectedAllocation]] = defaultdict(list)
        corrections = audit.Filter(action="correct")
        for page in audit.entry_pages(snapshot.connection, snapshot.trial.trial, corrections):
            for entry in page:
                with suppress(*MALFORMED):  # the walk names such an entry when it gets there
                    if found := read_corrected_allocation(entry.sealed):
                        self._ahead[entry.participant_id].append(found)

    def in_force(self, stored: Participant) -> Allocations:
        """As they were before the corrections that the walk has yet to reach."""
        ahead = self._ahead.get(stored.participant_id)
        return _before(ahead, stored.allocations) if ahead else stored.allocations

    def every_version(self, stored: Participant) -> Iterator[Allocations]:
        ahead = self._ahead.get(stored.participant_id, [])
        return (_before(ahead[at:], stored.allocations) for at in range(len(ahead) + 1))

    def follow(self, stored: Participant, sealed: str | None) -> None:
        """Pass a correction, which may be of an arm."""
        if (found := read_corrected_allocation(sealed)) is None:
            return
        crossover, old, new = found
        self._ahead[stored.participant_id].remove(found)
        allowed = old._replace(**{name: getattr(new, name) for name in _CORRECTABLE})
        expect(old.source == "external" and new == allowed, "it changes more than a typed arm")
        expect(self.in_force(stored)[crossover] == new, "the allocation differs from the trail")


def _before(corrections: Sequence[CorrectedAllocation], stored: Allocations) -> Allocations:
    allocations = list(stored)
    for one in reversed(corrections):
        allocations[one.crossover] = one.old
    return tuple(allocations)
