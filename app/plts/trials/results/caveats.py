"""Warnings that a figure rests on little, or on an assumption that the data contradict."""

from collections import Counter
from collections.abc import Iterator

import numpy as np
from scipy.special import chdtrc

from plts.contract.results import Analysis, Comparison, StoppingStatus
from plts.design import Design
from plts.errors import Fault
from plts.refusals.results import ResultWarning
from plts.stats.risk_sets import RiskSets
from plts.stats.tabulation import Changes, numbers_at_risk
from plts.store.participants import variants_in_order
from plts.trials.results.populations import Scope

_SMALL_P = 0.01
# Cases are "lost" in numbers worth a warning from this many, and this share, upwards.
_MANY_LOST, _LARGE_SHARE_LOST = 10, 0.25


def on_the_rules(status: StoppingStatus | None) -> Iterator[Fault]:
    if status and (harmful := status.met.get("harm")):
        yield ResultWarning.harm_is_shown(arms=harmful)
    for rule, arms in status.no_longer_met.items() if status else ():
        yield ResultWarning.rule_no_longer_met(rule=rule.replace("_", " "), arms=arms)
    if status and status.crossover_suspended:
        yield ResultWarning.crossover_is_suspended()


def on_estimates(efficacy: list[Comparison]) -> Iterator[Fault]:
    if indirect := [one.arm for one in efficacy if one.estimable and not one.direct]:
        yield ResultWarning.indirect_estimate(arms=indirect)
    if few := [one.arm for one in efficacy if one.estimable and one.too_few_cases]:
        yield ResultWarning.too_few_cases(arms=few)


def on_the_analysis(design: Design, analysis: Analysis) -> Iterator[Fault]:
    stopping, status = design.stopping, analysis.stopping
    if (p_value := analysis.proportional_hazards.p_value) is not None and p_value < _SMALL_P:
        yield ResultWarning.efficacy_not_constant(p=p_value)
    caseless = [one.arm for one in analysis.efficacy if one.direct and not analysis.cases[one.arm]]
    if caseless and stopping and stopping.control_certainty:
        yield ResultWarning.certainty_without_cases(arms=caseless)
    if pending := sum(analysis.pending.values()):
        yield ResultWarning.cases_pending(count=pending)
    yield from on_gaps(analysis.untyped, analysis.unknown_level)
    if status and status.awaiting_confirmation and stopping and not stopping.confirm:
        yield ResultWarning.waiting_for_typing(arms=status.awaiting_confirmation)


def on_gaps(untyped: dict[str, int] | None, unknown: dict[str, int] | None) -> Iterator[Fault]:
    """Of cases with no variant, and of people with no level of the subgroup's factor."""
    if untyped and any(untyped.values()):
        yield ResultWarning.untyped_cases(counts=[f"{n:,} in {arm}" for arm, n in untyped.items()])
    if unknown and any(unknown.values()):
        yield ResultWarning.unknown_levels(counts=[f"{n:,} in {arm}" for arm, n in unknown.items()])


def on_lost_cases(design: Design, changes: Changes, sets: RiskSets) -> Iterator[Fault]:
    """Of cases that the strata leave with no one of the other arm to compare them with."""
    times, row = np.unique(sets.time, return_inverse=True)
    anywhere = numbers_at_risk(changes, times, len(design.arms))[row] > 0
    here = sets.at_risk > 0
    cases = sets.cases[:, 1:] + sets.cases[:, :1]
    possible, kept = (
        (cases * (there[:, 1:] & there[:, :1])).sum(axis=0) for there in (anywhere, here)
    )
    for arm, of, informative in zip(design.arms[1:], possible.tolist(), kept.tolist(), strict=True):
        if informative and of - informative >= max(_MANY_LOST, _LARGE_SHARE_LOST * of):
            yield ResultWarning.many_cases_lost(arm=arm, informative=informative, cases=of)


def on_the_mix_of_variants(scope: Scope) -> Iterator[Fault]:
    """If the earlier half of the typed cases had other variants than the later half."""
    reports = variants_in_order(scope.snapshot.connection, scope.snapshot.trial.trial)
    names = [
        variant.casefold()
        for at, variant in reports
        if scope.calendar.day(at) <= scope.day and scope.design.counts_variant(variant)
    ]
    earlier, later = Counter(names[: len(names) // 2]), Counter(names[len(names) // 2 :])
    common = [name for name, count in (earlier + later).items() if count >= 10]
    table = np.array([[half[name] for name in common] for half in (earlier, later)])
    if len(common) < 2 or not table.sum(axis=1).all():
        return
    expected = np.outer(table.sum(axis=1), table.sum(axis=0)) / table.sum()
    if chdtrc(len(common) - 1, ((table - expected) ** 2 / expected).sum()) < _SMALL_P:
        yield ResultWarning.variants_changed()
