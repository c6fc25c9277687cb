"""How the trial was run in each arm: who joined, their doses, their follow-up and unblindings."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import datetime
from statistics import median
from typing import NamedTuple

from plts.contract.requests import AnalysisOptions
from plts.records.participant import Participant
from plts.stats.incidence import ObservedIncidence, observed_incidence
from plts.store import audit
from plts.trials.ledger.audit_format import read_part
from plts.trials.participant import dosing
from plts.trials.participant.spells import Spell, entry_time
from plts.trials.results.follow_up import everyone_with_offers
from plts.trials.results.populations import Scope


@dataclass
class ArmConduct:
    """Of the records first randomised to one arm. A level of None is one that is not known."""

    randomised: int = 0
    levels: Counter[tuple[str, str | None]] = field(default_factory=Counter)
    doses: Counter[int] = field(default_factory=Counter)
    changed_arm: int = 0
    kept_arm: int = 0
    median_days: float | None = None


class Unblinding(NamedTuple):
    participant_id: str
    site: str | None
    arm: str
    at: datetime
    accidental: bool
    reason: str | None


@dataclass(frozen=True)
class Conduct:
    """`observed` runs from dose 1 if the trial is `dosed`, and otherwise from allocation."""

    arms: list[ArmConduct]
    dosed: bool
    observed: list[ObservedIncidence]
    unblindings: list[Unblinding]

    def lacks(self, factor: str) -> bool:
        """Whether anyone's level of a factor is not known."""
        return any(one.levels[factor, None] for one in self.arms)


def conduct_of(scope: Scope) -> Conduct:
    """Reads every participant."""
    design, itt = scope.design, scope.endpoint(AnalysisOptions(population="itt"))
    arms = [ArmConduct() for _ in design.arms]
    since_allocation: defaultdict[int, Counter[tuple[int, bool]]] = defaultdict(Counter)
    since_dose: defaultdict[int, Counter[tuple[int, bool]]] = defaultdict(Counter)
    for one in filter(scope.is_randomised, everyone_with_offers(scope.snapshot)):
        arm, calendar = one.allocations[0].arm, scope.calendar.of(one)
        given = {
            number: day
            for number, dose in dosing.scheduled(one, 0, design).items()
            if (day := calendar.day(dose.given_at)) <= scope.day
        }
        _count(scope, one, arms[arm])
        arms[arm].doses.update(given.keys())
        if spell := _in_first_arm(one, scope.spells(one, itt)):
            assert spell.stop is not None
            last = calendar.day_of_tick(spell.stop)
            since_allocation[arm][last - spell.allocation_day, spell.infected] += 1
            if 1 in given and given[1] <= last:
                since_dose[arm][last - given[1], spell.infected] += 1
    for arm, exits in since_allocation.items():
        arms[arm].median_days = median(days for days, _ in exits.elements())
    dosed = any(one.doses[1] for one in arms)
    observed = since_dose if dosed else since_allocation
    curves = [observed_incidence(observed[arm]) for arm in range(len(arms))]
    return Conduct(arms, dosed, curves, [*_unblindings(scope)])


def _count(scope: Scope, one: Participant, counts: ArmConduct) -> None:
    counts.randomised += 1
    counts.levels.update((name, (one.factors or {}).get(name)) for name in scope.design.factors)
    for later in one.allocations[1:]:
        if scope.calendar.of(one).day(entry_time(one, 1, scope.design)) <= scope.day:
            counts.changed_arm += later.arm != one.allocations[0].arm
            counts.kept_arm += later.arm == one.allocations[0].arm


def _in_first_arm(one: Participant, spells: list[Spell]) -> Spell | None:
    return next((spell for spell in spells if spell.arm == one.allocations[0].arm), None)


def _unblindings(scope: Scope) -> Iterator[Unblinding]:
    snapshot, chosen = scope.snapshot, audit.Filter(action="unblind")
    for page in audit.entry_pages(snapshot.connection, snapshot.trial.trial, chosen):
        for entry in page:
            one = snapshot.participant(entry.participant_id or "")
            calendar = scope.calendar.of(one)
            # A replayed trial's unblindings bear the day of the replay.
            if scope.is_randomised(one) and (
                scope.design.clock == "replay" or calendar.day(entry.at) <= scope.day
            ):
                yield Unblinding(
                    one.participant_id,
                    one.site,
                    scope.design.arms[one.allocations[0].arm],
                    calendar.local(entry.at),
                    bool(read_part(entry.new).get("accidental")),
                    entry.reason or read_part(entry.sealed).get("reason"),
                )
