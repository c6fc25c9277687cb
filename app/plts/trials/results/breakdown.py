"""The trial by population, variant, subgroup and site, from one reading of every participant."""

from collections import Counter, defaultdict
from dataclasses import replace
from typing import TypeVar

import numpy as np

from plts.contract import vaccine_results as replies
from plts.contract.replies import WarningDetail
from plts.contract.requests import AnalysisOptions, View
from plts.contract.values import Population
from plts.records.participant import Participant
from plts.stats.posterior import fit_posterior
from plts.stats.sequences import confidence_sequences
from plts.stats.tabulation import Spells, tabulate
from plts.store.database import Database
from plts.store.participants import has_doses, reported_variants
from plts.trials.access import RESULT_READERS, Caller
from plts.trials.calendar import date_of
from plts.trials.ledger.transaction import open_snapshot
from plts.trials.participant.endpoints import Endpoint, model_endpoint, primary_endpoint
from plts.trials.results import caveats, flow
from plts.trials.results.comparisons import compare, interval
from plts.trials.results.follow_up import everyone_with_offers
from plts.trials.results.populations import Scope, warnings_on
from plts.trials.results.spell_table import SpellTable
from plts.trials.results.waning import waning_of

Key = TypeVar("Key")

_MOST_VARIANTS = 8
_DAYS_OF_SEQUENCES = 12
_VARIANT, _SEVERE, _LEVELS = range(3)  # the places of a spell's labels


def read_breakdown(database: Database, caller: Caller, view: View) -> replies.Breakdown:
    caller.require(RESULT_READERS, "read results by arm")
    with open_snapshot(database, caller, unblinded="breakdown") as snapshot:
        return Census(Scope(snapshot, view)).breakdown()


def _endpoints(scope: Scope, *, dosed: bool) -> dict[str, Endpoint]:
    """Each population by name, with that which the analysis gives unasked first."""
    design = scope.design
    found = {"primary": primary_endpoint(design)} if design.primary else {}
    found["model"] = model_endpoint(design)
    populations: tuple[Population, ...] = ("itt", "per_protocol") if dosed else ("itt",)
    return found | {one: scope.endpoint(AnalysisOptions(population=one)) for one in populations}


class Census:
    """Reads every participant as it is made."""

    def __init__(self, scope: Scope) -> None:
        self._scope, self._arms = scope, scope.design.arms
        connection, trial = scope.snapshot.connection, scope.snapshot.trial.trial
        self._dosed = has_doses(connection, trial)
        spellings: dict[str, str] = {}
        for name in filter(scope.design.counts_variant, reported_variants(connection, trial)):
            spellings.setdefault(name.casefold(), name)
        self._variants = dict(list(spellings.items())[:_MOST_VARIANTS])
        self._endpoints = _endpoints(scope, dosed=self._dosed)
        self._main, self._primary = next(iter(self._endpoints.items()))
        # The primary endpoint's spells are labelled with their variant, their severity, and then
        # each factor's level.
        self._tables = {name: SpellTable() for name in self._endpoints}
        self._tables[self._main] = SpellTable(_LEVELS + len(scope.design.factors))
        self._unknown_level: Counter[tuple[str, int]] = Counter()
        self._by_first_cohort = SpellTable()
        self._enrolled = 0
        self._randomised: Counter[tuple[str | None, int]] = Counter()
        self._cases: Counter[tuple[str | None, int]] = Counter()
        self._deviations: Counter[tuple[str, int]] = Counter()
        self._left_out: defaultdict[object, Counter[str]] = defaultdict(Counter)
        self._ended: defaultdict[object, Counter[str]] = defaultdict(Counter)
        self._ended_in_another_arm: defaultdict[object, Counter[str]] = defaultdict(Counter)
        for one in everyone_with_offers(scope.snapshot):
            self._count(one)

    def _count(self, one: Participant) -> None:
        scope, calendar = self._scope, self._scope.calendar.of(one)
        if calendar.day(one.enrolled_at) > scope.day:
            return
        self._enrolled += 1
        if not scope.is_randomised(one):
            return
        arm = one.allocations[0].arm
        self._randomised[one.site, arm] += 1
        deviation = flow.deviation_by_now(scope, one) if self._dosed else None
        unblinded = scope.snapshot.unblinded.get(one.participant_id)
        broken = unblinded and (
            scope.design.clock == "replay" or calendar.day(unblinded) <= scope.day
        )
        for kind in filter(None, (deviation, one.excluded, "unblinded" if broken else None)):
            self._deviations[kind, arm] += 1
        if not one.excluded:
            for factor in scope.design.factors.keys() - (one.factors or {}).keys():
                self._unknown_level[factor, arm] += 1
        for name, endpoint in self._endpoints.items():
            if found := scope.spells(one, endpoint):
                stands = flow.how_it_stands(scope, one, found[-1])
                self._ended[name, arm][stands] += 1
                if found[-1].arm != arm:
                    self._ended_in_another_arm[name, arm][stands] += 1
            else:
                self._left_out[name, arm][flow.why_left_out(scope, one, endpoint, deviation)] += 1
            for spell in found:
                if name == self._main:
                    self._tables[name].add(spell, spell.cohort, self._labels(one))
                    self._by_first_cohort.add(spell, scope.first_cohort(one, spell))
                    self._cases[one.site, spell.arm] += spell.infected
                else:
                    self._tables[name].add(spell, spell.cohort)

    def _labels(self, one: Participant) -> list[int]:
        design, own = self._scope.design, one.factors or {}
        case = self._primary.first_infection(one, design)
        variant = case.variant.casefold() if case and case.variant else None
        levels = (
            levels.index(own[factor]) if factor in own else -1
            for factor, levels in design.factors.items()
        )
        place = list(self._variants).index(variant) if variant in self._variants else -1
        return [place, bool(case and case.severe), *levels]

    def waning(self) -> replies.Waning:
        return waning_of(self._scope, self._by_first_cohort.arrays()[0], AnalysisOptions())

    def breakdown(self) -> replies.Breakdown:
        scope, (spells, labels) = self._scope, self._tables[self._main].arrays()
        warnings = warnings_on(
            scope, AnalysisOptions(population="per_protocol", as_of=date_of(scope.day))
        )
        untyped = scope.untyped(self._primary) if self._variants else None
        severe = spells.infected & (labels[:, _SEVERE] > 0)
        return replies.Breakdown(
            warnings=[*map(WarningDetail.of, (*warnings, *caveats.on_gaps(untyped, None)))],
            as_of=date_of(scope.day),
            cohort_days=scope.design.cohort_days,
            enrolled=self._enrolled,
            not_randomised=self._enrolled - self._randomised.total(),
            populations=[self._population(one) for one in self._endpoints],
            variants=[
                self._part(
                    name,
                    replace(spells, infected=spells.infected & (labels[:, _VARIANT] == at)),
                    untyped=untyped,
                )
                for at, name in enumerate(self._variants.values())
            ],
            subgroups=[
                self._part(
                    f"{factor}:{level}",
                    spells.select(labels[:, column] == at),
                    unknown_level=self._by_arm(self._unknown_level, factor),
                )
                for column, (factor, levels) in enumerate(scope.design.factors.items(), _LEVELS)
                for at, level in enumerate(levels)
                if factor not in dict(self._primary.levels)
            ],
            severe=self._part("severe", replace(spells, infected=severe)) if severe.any() else None,
            sites=[
                replies.SiteArms(
                    site=site,
                    randomised=self._by_arm(self._randomised, site),
                    cases=self._by_arm(self._cases, site),
                )
                for site in sorted(
                    {site for site, _ in self._randomised}, key=lambda site: site or ""
                )
            ],
            deviations={
                kind: self._by_arm(self._deviations, kind) for kind, _ in sorted(self._deviations)
            },
            sequences=self._sequences(spells),
        )

    def _by_arm(self, counts: Counter[tuple[Key, int]], key: Key) -> dict[str, int]:
        return {name: counts[key, arm] for arm, name in enumerate(self._arms)}

    def _part(self, name: str, spells: Spells, **gaps: dict[str, int] | None) -> replies.Part:
        design, sets = self._scope.design, tabulate(spells.changes(), len(self._arms)).sets
        fit = fit_posterior(sets.at_risk, sets.cases, prior_sd=design.prior_sd, ties=design.ties)
        return replies.Part(
            name=name,
            cases=dict(zip(self._arms, sets.cases.sum(axis=0).tolist(), strict=True)),
            efficacy=compare(design, sets, fit, with_each_other=False),
            **gaps,
        )

    def _population(self, population: str) -> replies.PopulationResult:
        spells = self._tables[population].arrays()[0]
        part = self._part(population, spells)
        days = (spells.stop - spells.start) / self._scope.calendar.ticks_per_day
        years = np.bincount(spells.arm, days * spells.count, len(self._arms)) / 365.25
        flows, rates = [], []
        for arm, name in enumerate(self._arms):
            out, ended, cases = (
                self._left_out[population, arm],
                self._ended[population, arm],
                part.cases[name],
            )
            flows.append(
                replies.ArmFlow(
                    arm=name,
                    randomised=out.total() + ended.total(),
                    left_out=out,
                    analysed=ended.total(),
                    ended=ended,
                    ended_in_another_arm=self._ended_in_another_arm[population, arm],
                )
            )
            rate = 1000 * cases / years[arm] if years[arm] else None
            rates.append(replies.ArmRate(arm=name, person_years=years[arm], cases=cases, rate=rate))
        return replies.PopulationResult(**dict(part), flow=flows, rates=rates)

    def _sequences(self, spells: Spells) -> list[replies.SequenceDay]:
        scope, sets = self._scope, tabulate(spells.changes(), len(self._arms)).sets
        if not len(sets.time):
            return []
        first = scope.calendar.day_of_tick(int(sets.time.min()))
        days = np.unique(np.linspace(first, scope.day, _DAYS_OF_SEQUENCES).round().astype(int))
        found = []
        for day in days.tolist():
            then, ends = sets.until(scope.calendar.last_tick(day)), {}
            # Each pair's sequence rests on that pair alone.
            for arm, name in list(enumerate(self._arms))[1:]:
                pair = confidence_sequences(
                    then.at_risk[:, [0, arm]],
                    then.cases[:, [0, arm]],
                    alpha=scope.design.alpha,
                    planned_arms=scope.design.planned_arms,
                )
                ends[name] = interval(pair.lower[1, 0], pair.upper[1, 0])
            found.append(replies.SequenceDay(day=date_of(day), sequences=ends))
        return found
