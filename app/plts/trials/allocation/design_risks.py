"""The ways in which a design may fail its volunteers, of which whoever runs it is warned."""

import re
from collections.abc import Iterator

from plts.design import Design
from plts.errors import Fault
from plts.refusals.designs import DesignWarning
from plts.stats.planned_looks import equal_arm_looks
from plts.stats.planned_test import Plan

# Below this share, the control has too few cases to prove a modest vaccine.
_LEAST_FOR_THE_CONTROL = 0.1
_SMALL_PLAN = 100  # a larger one is slow to work out, and needs no check
_CONTROL_NAME = re.compile(
    r"plac[eé]bo|saline|(?<![a-z])(contr[oô]le?|ctrl|pbo|sham|dummy|comparator|nacl)(?![a-z])",
    re.IGNORECASE,
)


def risks_of(design: Design) -> Iterator[Fault]:
    rules, adapts = design.stopping, design.policy != "rct" and design.power > 0
    control_share = design.control_share or design.min_probability
    if (
        adapts
        and control_share < _LEAST_FOR_THE_CONTROL
        and design.arms[0] not in design.closed_arms
    ):
        yield DesignWarning.control_may_starve()
    if not (rules and rules.harm_alpha):
        yield DesignWarning.no_rule_for_harm()
    drops_losers = rules and {"unlikely_best", "inferiority", "best_arm"}.intersection(rules.close)
    top_two = design.policy == "ttplts" and design.beta < 1
    if adapts and top_two and len(design.arms) - len(design.closed_arms) > 1 and not drops_losers:
        yield DesignWarning.runner_up_keeps_a_share(share=1 - design.beta)
    if adapts and design.update != "cohort":
        if rules and rules.planned_cases:
            yield DesignWarning.plan_without_cohort_updates()
        elif design.cohort_days and not (control_share or design.burn_in):
            yield DesignWarning.swings_within_cohorts()
    plan = Plan.of(design)
    if plan and plan.planned_cases <= _SMALL_PLAN and (equal_arm_looks(plan).boundary < 0).all():
        yield DesignWarning.plan_too_small(cases=plan.planned_cases)
    named_as_controls = [arm for arm in design.arms if _CONTROL_NAME.search(arm)]
    if named_as_controls and design.arms[0] not in named_as_controls:
        yield DesignWarning.control_is_not_first(arm=named_as_controls[0], first=design.arms[0])
    for variant in design.target_variants or ():
        if "*" in variant[:-1] or variant == "*":
            yield DesignWarning.misplaced_star(variant=variant)
