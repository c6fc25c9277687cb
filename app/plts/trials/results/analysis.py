"""The trial's conclusions so far: efficacy, incidence, the model check and the stopping rules."""

from collections.abc import Iterator

import numpy as np

from plts.contract import results
from plts.contract.requests import AnalysisOptions
from plts.design import Design
from plts.errors import Fault
from plts.refusals.results import ResultWarning
from plts.stats.hazards_check import Exposure, check_hazards
from plts.stats.incidence import cumulative_incidence, standardised_incidence
from plts.stats.posterior import Posterior, fit_posterior
from plts.stats.risk_sets import RiskSets
from plts.stats.tabulation import Changes, Tabulation, numbers_at_risk, tabulate
from plts.store.database import Database
from plts.store.totals import tally_by_arm
from plts.trials.access import RESULT_READERS, Caller
from plts.trials.allocation.rule_status import status_on
from plts.trials.allocation.trial_clock import today
from plts.trials.calendar import date_of
from plts.trials.ledger.entries_and_exits import stored_changes
from plts.trials.ledger.snapshot import TrialSnapshot
from plts.trials.ledger.transaction import open_snapshot
from plts.trials.results import caveats
from plts.trials.results.comparisons import compare, linked_arms
from plts.trials.results.follow_up import everyone_with_offers
from plts.trials.results.planned_tests import with_tests
from plts.trials.results.populations import Scope, warnings_on
from plts.trials.results.progress import counts_by
from plts.trials.results.spell_table import SpellTable
from plts.trials.written import with_warnings


def read_analysis(database: Database, caller: Caller, options: AnalysisOptions) -> results.Analysis:
    caller.require(RESULT_READERS, "read results by arm")
    with open_snapshot(database, caller, unblinded="analysis") as snapshot:
        return analysis_of(snapshot, options)


def analysis_of(snapshot: TrialSnapshot, options: AnalysisOptions) -> results.Analysis:
    scope = Scope(snapshot, options)
    design, day, endpoint = scope.design, scope.day, scope.endpoint(options)
    changes, unknown_level = _changes(scope, options)
    table = tabulate(changes, len(design.arms))
    sets = table.sets
    fit = fit_posterior(sets.at_risk, sets.cases, prior_sd=design.prior_sd, ties=design.ties)
    pairs = compare(design, sets, fit)
    efficacy = [pair for pair in pairs if pair.versus == design.arms[0]]
    # A record far ahead of the others is in the estimates, but settles no day for the rules.
    judged_on = day if options.as_of or design.clock == "live" else today(snapshot)
    if not options.selects and design == snapshot.design:
        efficacy = with_tests(snapshot, efficacy, judged_on)
    analysis = results.Analysis(
        as_of=date_of(day),
        population=endpoint.population,
        variant=options.variant,
        subgroup=options.subgroup or next((":".join(one) for one in endpoint.levels), None),
        severe=options.severe,
        onset_days=endpoint.onset_days,
        cases=dict(zip(design.arms, sets.cases.sum(axis=0).tolist(), strict=True)),
        pending=_tallied(scope, "suspected"),
        untyped=scope.untyped(endpoint) if options.variant or design.target_variants else None,
        unknown_level=unknown_level if endpoint.levels else None,
        cohort_days=design.cohort_days,
        events=int(fit.events),
        alpha=design.alpha,
        efficacy=efficacy,
        comparisons=[pair for pair in pairs if pair.versus != design.arms[0]],
        cumulative_incidence=_incidence(snapshot, design, changes, sets, fit, day),
        proportional_hazards=_hazards_check(snapshot, table, fit),
        stopping=status_on(snapshot, judged_on) if design.stopping else None,
    )
    warnings = [
        *caveats.on_the_rules(analysis.stopping),
        *_on_the_view(scope, options, fit),
        *caveats.on_estimates(efficacy),
        *caveats.on_the_analysis(design, analysis),
        *caveats.on_lost_cases(design, changes, sets),
    ]
    return with_warnings(analysis, warnings)


def efficacy_of(scope: Scope) -> list[results.Comparison]:
    """Each vaccine against the control on the primary endpoint, and nothing else."""
    design, (changes, _) = scope.design, _changes(scope, AnalysisOptions())
    sets = tabulate(changes, len(design.arms)).sets
    fit = fit_posterior(sets.at_risk, sets.cases, prior_sd=design.prior_sd, ties=design.ties)
    return compare(design, sets, fit, with_each_other=False)


def _changes(scope: Scope, options: AnalysisOptions) -> tuple[Changes, dict[str, int]]:
    """The view's entries and exits, and by arm the people whose level leaves them out of it.

    The stored totals serve the primary endpoint. Any other view needs every participant read.
    """
    width, endpoint = scope.design.cohort_days, scope.endpoint(options)
    if not options.selects and width in (0, scope.snapshot.design.cohort_days):
        changes = stored_changes(scope.snapshot, by_cohort=bool(width))
        unknown = _tallied(scope, "unknown_level") if endpoint.levels else {}
        return changes.select(changes.time <= scope.until), unknown
    table, unknown = SpellTable(), dict.fromkeys(scope.design.arms, 0)
    for one in everyone_with_offers(scope.snapshot):
        for spell in scope.spells(one, endpoint):
            table.add(spell, spell.cohort)
        if endpoint.levels and endpoint.lacks_level(one) and scope.is_randomised(one):
            unknown[scope.design.arms[one.allocations[0].arm]] += not one.excluded
    return table.arrays()[0].changes(), unknown


def _tallied(scope: Scope, measure: str) -> dict[str, int]:
    """By first arm."""
    snapshot = scope.snapshot
    counts = tally_by_arm(snapshot.connection, snapshot.trial.trial, measure, scope.day)
    return {name: counts.get(arm, 0) for arm, name in enumerate(scope.design.arms)}


def _on_the_view(scope: Scope, options: AnalysisOptions, fit: Posterior) -> Iterator[Fault]:
    yield from warnings_on(scope, options)
    if options.selects:
        yield ResultWarning.exploratory_view()
    if not fit.converged:
        yield ResultWarning.fit_failed()


def _incidence(
    snapshot: TrialSnapshot,
    design: Design,
    changes: Changes,
    sets: RiskSets,
    fit: Posterior,
    until: int,
) -> list[results.IncidenceDay]:
    """At the end of each day on which something happened."""
    arms = design.arms
    days = sorted({day for day in counts_by(snapshot, "day") if day < until} | {until})
    ends = np.array([snapshot.calendar.last_tick(day) for day in days])
    if design.cohort_days:
        times, row = np.unique(sets.time, return_inverse=True)
        everyone = numbers_at_risk(changes, times, len(arms)).sum(axis=1)
        times, curves = standardised_incidence(sets, fit.theta, everyone[row])
        # The model says nothing of an arm that was never beside one with a case.
        groups = np.array(linked_arms(sets))
        curves = curves * np.isin(groups, groups[sets.cases.any(axis=0)])
    else:
        times, curves = cumulative_incidence(tabulate(changes.pooled(), len(arms)).sets)
    incidence = np.vstack([np.zeros(len(arms)), curves])[np.searchsorted(times, ends, "right")]
    return [
        results.IncidenceDay(
            day=date_of(day),
            incidence=dict(zip(arms, risks.tolist(), strict=True)),
            at_risk=dict(zip(arms, counts.tolist(), strict=True)),
        )
        for day, risks, counts in zip(
            days, incidence, numbers_at_risk(changes, ends, len(arms)), strict=True
        )
    ]


def _hazards_check(
    snapshot: TrialSnapshot, table: Tabulation, fit: Posterior
) -> results.HazardsCheck:
    sets = table.sets
    day = np.array([snapshot.calendar.day_of_tick(time) for time in sets.time.tolist()])[:, None]
    exposure = Exposure(
        day - table.entry_days / np.maximum(sets.at_risk, 1),
        day - table.case_entry_days / np.maximum(sets.cases, 1),
    )
    check = check_hazards(sets, fit.theta, exposure)
    return results.HazardsCheck(
        p_value=check.p_value,
        arms=[
            results.HazardTrend(arm=arm, **(vars(trend) if trend else {}))
            for arm, trend in zip(snapshot.design.arms[1:], check.trends[1:], strict=True)
        ],
    )
