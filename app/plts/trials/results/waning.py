"""Efficacy by the time since allocation, as a curve with a band for each vaccine."""

import numpy as np
from scipy.special import ndtri

from plts.contract.replies import WarningDetail
from plts.contract.requests import AnalysisOptions
from plts.contract.vaccine_results import ArmWaning, Waning, WaningPoint
from plts.refusals.results import ResultWarning
from plts.stats.hazards_check import MIN_CASES
from plts.stats.tabulation import Spells, tabulate
from plts.stats.waning import WaningFit, fit_waning
from plts.store.database import Database
from plts.trials.access import RESULT_READERS, Caller
from plts.trials.calendar import date_of
from plts.trials.ledger.transaction import open_snapshot
from plts.trials.results import caveats
from plts.trials.results.comparisons import efficacy, linked_arms
from plts.trials.results.populations import Scope, warnings_on
from plts.trials.results.spell_table import SpellTable

_MOST_POINTS = 60


def read_waning(database: Database, caller: Caller, options: AnalysisOptions) -> Waning:
    caller.require(RESULT_READERS, "read results by arm")
    with open_snapshot(database, caller, unblinded="waning") as snapshot:
        scope, table = Scope(snapshot, options), SpellTable()
        for one, spell in scope.chosen(options):
            table.add(spell, scope.first_cohort(one, spell))
        return waning_of(scope, table.arrays()[0], options)


def waning_of(scope: Scope, spells: Spells, options: AnalysisOptions) -> Waning:
    """The strata must be the first allocations' cohorts.

    Then those who crossed over are compared with their own cohort's early vaccinees, which keeps
    the curve estimable once no one is left on the control (Fintzi and Follmann, 2021).
    """
    design, per_day = scope.design, scope.calendar.ticks_per_day
    arms = len(design.arms)
    fit = fit_waning(spells, arms, prior_sd=design.prior_sd, ticks_per_day=per_day)
    sets = tabulate(spells.changes(), arms).sets
    cases, group = sets.cases.sum(axis=0), linked_arms(sets)
    found = []
    for arm, name in list(enumerate(design.arms))[1:]:
        known = ArmWaning(arm=name, cases=int(cases[arm]), finding="too_few_cases")
        if fit.converged and group[arm] == group[0]:
            longest = int((spells.stop - spells.start)[spells.arm == arm].max()) // per_day
            known = _with_line(
                known,
                fit,
                arm,
                longest,
                design.alpha,
                enough=min(cases[0], cases[arm]) >= MIN_CASES,
            )
        found.append(known)
    warnings = list(warnings_on(scope, options))
    if options.variant:
        warnings += caveats.on_gaps(scope.untyped(scope.endpoint(options)), None)
    else:
        warnings += caveats.on_the_mix_of_variants(scope)
    beside = sets.cases.T @ (sets.at_risk > 0)
    if indirect := [
        one.arm
        for arm, one in enumerate(found, 1)
        if one.curve and not beside[arm, 0] + beside[0, arm]
    ]:
        warnings.append(ResultWarning.indirect_estimate(arms=indirect))
    return Waning(
        warnings=[*map(WarningDetail.of, warnings)],
        as_of=date_of(scope.day),
        cohort_days=design.cohort_days,
        alpha=design.alpha,
        arms=found,
    )


def _with_line(
    known: ArmWaning, fit: WaningFit, arm: int, longest: int, alpha: float, *, enough: bool
) -> ArmWaning:
    """The curve goes no further than anyone in the arm has been followed."""
    (theta, slope), (se, slope_se) = (
        fit.estimate[arm].tolist(),
        np.sqrt(fit.covariance[arm].diagonal()).tolist(),
    )
    line = {"theta": theta, "se": se, "slope": slope, "slope_se": slope_se}
    if not enough:
        return known.model_copy(update=line)
    reach, step = ndtri(1 - alpha / 2), 7 * (1 + longest // (7 * _MOST_POINTS))
    days = np.union1d(np.arange(0, longest, step), [longest])
    curve = [
        WaningPoint(
            days=day,
            ve=efficacy(mean),
            lower=efficacy(mean - reach * sd),
            upper=efficacy(mean + reach * sd),
        )
        for day, mean, sd in zip(days.tolist(), *fit.at(arm, days.astype(float)), strict=True)
    ]
    finding = "cannot_tell" if abs(slope) < reach * slope_se else "wanes" if slope < 0 else "rises"
    return known.model_copy(update=line | {"finding": finding, "curve": curve})
