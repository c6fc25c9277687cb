"""What has closed, stopped or been put on hold, with when and why."""

from collections.abc import Iterator, Sequence
from datetime import datetime
from itertools import pairwise
from typing import Literal, NamedTuple

from plts.contract.replies import DesignVersion
from plts.trials.ledger.snapshot import TrialSnapshot


class Closing(NamedTuple):
    """`scope` is a hold's, or "arm". The whole trial has no `targets`."""

    at: datetime
    kind: Literal["closed", "stopped", "held"]
    scope: str
    targets: tuple[str, ...]
    reason: str | None


def closings_of(snapshot: TrialSnapshot, versions: Sequence[DesignVersion]) -> list[Closing]:
    """Those in force, earliest first. A hold on one participant is no finding about the trial."""
    holds = (
        Closing(one.placed_at, "held", one.scope, (one.target,) if one.target else (), one.reason)
        for one in snapshot.holds.by_id.values()
        if one.lifted_at is None and one.scope != "participant"
    )
    found = sorted((*_by_amendment(versions), *holds), key=lambda one: one.at)
    return [one._replace(at=snapshot.calendar.local(one.at)) for one in found]


def _by_amendment(versions: Sequence[DesignVersion]) -> Iterator[Closing]:
    # Dosing can be stopped again after it has resumed, so only the latest stop is in force.
    stopped = set(versions[-1].design.stopped_dosing)
    for before, after in reversed([*pairwise(versions)]):
        old, new = before.design, after.design
        if arms := tuple(arm for arm in new.closed_arms if arm not in old.closed_arms):
            yield Closing(after.created_at, "closed", "arm", arms, after.reason)
        if arms := tuple(sorted(stopped.intersection(new.stopped_dosing) - {*old.stopped_dosing})):
            stopped -= {*arms}
            yield Closing(after.created_at, "stopped", "arm", arms, after.reason)
