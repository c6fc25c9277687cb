"""A trial's holds, which each worker keeps so that an allocation needs no query for them."""

from collections.abc import Iterable, Iterator

from sqlalchemy import Connection

from plts.contract.values import HoldScope
from plts.records.hold import Hold
from plts.records.trial import Trial
from plts.store.holds import trial_holds
from plts.trials.ledger.entry_cache import EntryCache

Target = tuple[HoldScope, str | None]


class Holds:
    def __init__(self, every: Iterable[Hold] = ()) -> None:
        self.by_id = {one.id: one for one in every}
        self._by_target: dict[Target, list[Hold]] = {}
        for one in self.by_id.values():
            self._by_target.setdefault(_key(one.scope, one.target), []).append(one)
        self.lots = sorted({one.target or "" for one in self.in_force if one.scope == "lot"})

    @property
    def in_force(self) -> list[Hold]:
        return [one for one in self.by_id.values() if one.lifted_at is None]

    def ever_on(self, *targets: Target) -> Iterator[Hold]:
        """With those that have been lifted."""
        for target in targets if self.by_id else ():
            yield from self._by_target.get(_key(*target), ())

    def on(self, *targets: Target) -> list[Hold]:
        return [one for one in self.ever_on(*targets) if one.lifted_at is None]


def _key(scope: HoldScope, target: str | None) -> Target:
    """A lot is copied from a vial by hand, so `ab-12` and `AB 12` are one."""
    if scope == "lot" and target:
        return scope, "".join(filter(str.isalnum, target.casefold())) or target
    return scope, target


_KEPT = EntryCache[Holds]()
_NONE = Holds()


def holds_of(connection: Connection, trial: Trial) -> Holds:
    if not trial.holds:
        return _NONE
    return _KEPT.get(trial.holds, lambda: Holds(trial_holds(connection, trial.trial)))
