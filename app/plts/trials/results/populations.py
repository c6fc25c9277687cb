"""Who is analysed, from when, and for which cases: the primary endpoint, or a view of it."""

from collections.abc import Iterator

from plts.contract.requests import AnalysisOptions, CutOff, View
from plts.design import is_variant
from plts.errors import Fault
from plts.records.participant import Participant
from plts.refusals.designs import DesignRefusal
from plts.refusals.results import ResultWarning
from plts.store.participants import (
    count_guessed_offers,
    find_participants,
    has_doses,
    in_conflict,
    infected_after,
    reported_variants,
)
from plts.trials.allocation.trial_clock import MISTYPED_YEAR_DAYS, last_day, today
from plts.trials.calendar import date_of, day_number
from plts.trials.ledger.snapshot import TrialSnapshot
from plts.trials.participant.endpoints import Endpoint, primary_endpoint, spells_of
from plts.trials.participant.spells import Spell, cohort_of, entry_time
from plts.trials.recording.factors import levels_of
from plts.trials.results.follow_up import everyone_with_offers, with_cohorts


def cut_off(snapshot: TrialSnapshot, options: CutOff) -> int:
    """The last day that an analysis takes in."""
    present = last_day(snapshot)
    if options.as_of is None:
        return present
    day = day_number(options.as_of)
    if snapshot.design.clock == "replay":
        return day if snapshot.trial.final_day is None else min(day, present)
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

    def endpoint(self, options: AnalysisOptions) -> Endpoint:
        """The primary endpoint, narrowed by the options. A population replaces its people."""
        endpoint = primary_endpoint(self.design)
        if (population := options.population) is not None:
            onset = 0 if population == "itt" else self.design.onset_days
            if population == endpoint.population == "per_protocol":
                onset = endpoint.onset_days
            endpoint = endpoint._replace(population=population, onset_days=onset, levels=())
        levels = dict(endpoint.levels) | self._subgroup(options.subgroup)
        return endpoint._replace(
            levels=tuple(levels.items()), variant=options.variant, severe=options.severe
        )

    def spells(self, one: Participant, endpoint: Endpoint) -> list[Spell]:
        """In order of time, and none beyond the cut-off."""
        if endpoint.population == "itt" and one.duplicate_of and self._counts_for_both(one):
            one = one._replace(excluded=None)
        found = []
        for spell in reversed(spells_of(one, endpoint, self.design, self.calendar)):
            if spell.start < self.until:
                lasts = spell.stop is None or spell.stop > self.until
                found.append(spell.still_lasting(self.until) if lasts else spell)
        return found

    def first_cohort(self, one: Participant, spell: Spell) -> int:
        if len(one.allocations) == 1:
            return spell.cohort
        day = self.calendar.of(one).day(entry_time(one, 0, self.design))
        return cohort_of(one, 0, day, self.design)

    def is_randomised(self, one: Participant) -> bool:
        """Whether they had been by the cut-off."""
        day = self.calendar.of(one).day
        return bool(one.allocations) and day(entry_time(one, 0, self.design)) <= self.day

    def chosen(self, options: AnalysisOptions) -> Iterator[tuple[Participant, Spell]]:
        """Every spell of the view that the options name."""
        endpoint, everyone = self.endpoint(options), everyone_with_offers(self.snapshot)
        return ((one, spell) for one in everyone for spell in self.spells(one, endpoint))

    def untyped(self, endpoint: Endpoint) -> dict[str, int]:
        """By arm, the confirmed cases with no variant that would count, given the right one."""
        counting = endpoint._replace(infections="targets_and_untyped", variant=None)
        counts = dict.fromkeys(self.design.arms, 0)
        for one in infected_after(self.snapshot.connection, self.snapshot.trial.trial):
            if (first := counting.first_infection(one, self.design)) and first.variant is None:
                for spell in self.spells(one, counting):
                    counts[self.design.arms[spell.arm]] += spell.infected
        return counts

    def _subgroup(self, subgroup: str | None) -> dict[str, str]:
        if subgroup is None:
            return {}
        factor, colon, level = subgroup.partition(":")
        if not colon:
            raise DesignRefusal.invalid_subgroup()
        # In an address, an unescaped plus arrives as a space; no level begins or ends with one.
        level = level[:-1] + "+" if level.endswith(" ") else level
        return levels_of(self.design, {factor: level}, "subgroup")

    def _counts_for_both(self, duplicate: Participant) -> bool:
        """A person with two records counts once: by the one that stays, if that was randomised."""
        snapshot, who = self.snapshot, duplicate.duplicate_of or ""
        if snapshot.further_endpoints:  # there it always was
            return False
        return not find_participants(snapshot.connection, snapshot.trial.trial, [who])[
            who
        ].allocations


def warnings_on(scope: Scope, options: AnalysisOptions) -> Iterator[Fault]:
    """Of what a view leaves out, or is not."""
    snapshot, width = scope.snapshot, scope.design.cohort_days
    connection, trial = snapshot.connection, snapshot.trial.trial
    if count := count_guessed_offers(connection, trial):
        yield ResultWarning.offers_guessed(count=count)
        if people := in_conflict(connection, trial):
            yield ResultWarning.slips_not_on_offer(count=len(people))
    if not width:
        yield ResultWarning.no_cohorts()
    if (planned := snapshot.design.cohort_days) and planned != width:
        yield ResultWarning.other_cohorts(planned=planned)
    if not options.as_of and scope.day - (present := today(snapshot)) > MISTYPED_YEAR_DAYS:
        yield ResultWarning.stray_dates(last=date_of(scope.day), present=date_of(present))
    if wanted := options.variant:
        known = [*filter(scope.design.counts_variant, reported_variants(connection, trial))]
        if not any(is_variant(one, wanted) for one in known):
            yield ResultWarning.variant_never_reported(variant=wanted, known=known[:30] or "none")
        if under := [one for one in known if one.casefold().startswith(f"{wanted.casefold()}.")]:
            yield ResultWarning.sublineages_left_out(variant=wanted, known=under[:30])
    if scope.endpoint(options).population == "per_protocol" and not has_doses(connection, trial):
        yield ResultWarning.no_doses_recorded()
