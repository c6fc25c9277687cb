"""Who is analysed, and from when: as the model counts, by intention to treat, or per protocol."""

from collections.abc import Iterator
from functools import partial

from plts.contract.requests import AnalysisOptions, CutOff, View
from plts.contract.values import Population
from plts.errors import Fault
from plts.records.participant import Participant
from plts.refusals.designs import DesignRefusal
from plts.refusals.results import ResultWarning
from plts.store.participants import find_participants, has_doses, reported_variants
from plts.trials.allocation.looks import last_day
from plts.trials.calendar import day_number
from plts.trials.ledger.snapshot import TrialSnapshot
from plts.trials.participant import dosing
from plts.trials.participant.spells import (
    Spell,
    cohort_of,
    entry_time,
    first_target_infection,
    spells,
)
from plts.trials.recording.factors import levels_of
from plts.trials.results.follow_up import everyone_with_offers, with_cohorts


def cut_off(snapshot: TrialSnapshot, options: CutOff) -> int:
    """The last day that an analysis takes in."""
    present = last_day(snapshot)
    if options.as_of is None:
        return present
    day = day_number(options.as_of)
    if snapshot.design.clock == "replay":
        return day
    if day > max(present, snapshot.calendar.day(snapshot.trial.now)):
        raise DesignRefusal.as_of_in_future()
    return min(day, present)


class Scope:
    """A trial up to a cut-off, with one width of cohorts."""

    def __init__(self, snapshot: TrialSnapshot, view: View) -> None:
        self.snapshot, self.calendar = snapshot, snapshot.calendar
        self.design = with_cohorts(snapshot.design, view.cohort_days)
        self.day = cut_off(snapshot, view)
        self.until = snapshot.calendar.last_tick(self.day)

    def spells(self, one: Participant, population: Population | None) -> list[Spell]:
        """In order of time, and none beyond the cut-off."""
        if population == "itt" and one.excluded and self._counts_as_randomised(one):
            one = one._replace(excluded=None)
        start = population and (
            _at_allocation if population == "itt" else partial(self._dosed, one)
        )
        found = []
        for spell in reversed(spells(one, self.design, self.calendar, start)):
            if spell.start < self.until:
                lasts = spell.stop is None or spell.stop > self.until
                found.append(spell.still_lasting(self.until) if lasts else spell)
        return found

    def first_cohort(self, one: Participant, spell: Spell) -> int:
        if len(one.allocations) == 1:
            return spell.cohort
        day = self.calendar.of(one).day(entry_time(one, 0, self.design))
        return cohort_of(one, 0, day, self.design)

    def variant(self, one: Participant) -> str | None:
        """That of the infection which can count, in lower case."""
        found = first_target_infection(one, self.design)
        return found.variant.casefold() if found and found.variant else None

    def chosen(self, options: AnalysisOptions) -> Iterator[tuple[Participant, Spell]]:
        """Every spell of a population, for the variant and the subgroup that are named."""
        levels = self._subgroup(options.subgroup)
        return self._chosen(options, levels)

    def _chosen(
        self, options: AnalysisOptions, levels: dict[str, str]
    ) -> Iterator[tuple[Participant, Spell]]:
        variant = options.variant and options.variant.casefold()
        for one in everyone_with_offers(self.snapshot):
            if not levels or levels.items() <= (one.factors or {}).items():
                for spell in self.spells(one, options.population):
                    other = spell.infected and variant and self.variant(one) != variant
                    yield one, spell._replace(infected=False) if other else spell

    def _subgroup(self, subgroup: str | None) -> dict[str, str]:
        if subgroup is None:
            return {}
        factor, colon, level = subgroup.partition(":")
        if not colon:
            raise DesignRefusal.invalid_subgroup()
        # In an address, an unescaped plus arrives as a space; no level begins or ends with one.
        level = level[:-1] + "+" if level.endswith(" ") else level
        return levels_of(self.design, {factor: level}, "subgroup")

    def _counts_as_randomised(self, one: Participant) -> bool:
        """A person with two records counts once: by the one that stays, if that was randomised."""
        if one.duplicate_of is None:
            return True
        snapshot = self.snapshot
        original = find_participants(snapshot.connection, snapshot.trial.trial, [one.duplicate_of])
        return not original[one.duplicate_of].allocations

    def _dosed(self, one: Participant, index: int, allocated: int) -> int | None:
        if not one.doses or dosing.deviation(one, index, self.design, self.calendar):
            return None
        last = dosing.course(one, index)[-1].given_at
        return max(self.calendar.of(one).tick(last), allocated) + self.calendar.onset


def _at_allocation(_: int, tick: int) -> int:
    return tick


def warnings_on(scope: Scope, options: AnalysisOptions) -> Iterator[Fault]:
    snapshot, width = scope.snapshot, scope.design.cohort_days
    connection, trial, planned = (
        snapshot.connection,
        snapshot.trial.trial,
        snapshot.design.cohort_days,
    )
    if not width:
        yield ResultWarning.no_cohorts()
    if planned and planned != width:
        yield ResultWarning.other_cohorts(planned=planned)
    if options.variant:
        known = [
            one for one in reported_variants(connection, trial) if scope.design.counts_variant(one)
        ]
        if options.variant.casefold() not in map(str.casefold, known):
            yield ResultWarning.variant_never_reported(
                variant=options.variant, known=known[:30] or "none"
            )
    if options.population == "per_protocol" and not has_doses(connection, trial):
        yield ResultWarning.no_doses_recorded()
