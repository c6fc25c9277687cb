"""Each vaccine's planned test, as the analysis shows it."""

from plts.contract.results import Comparison, PlannedLook, PlannedTest
from plts.stats.planned_looks import Look
from plts.stats.planned_test import Plan
from plts.trials.allocation.looks import planned_looks_on
from plts.trials.calendar import date_of
from plts.trials.ledger.snapshot import TrialSnapshot

_WIDER_SEQUENCE = (
    "The planned test is met although the confidence sequence still holds the margin: the sequence "
    "is wider because it must cover every pair of arms at any number of looks, for ever."
)


def with_tests(snapshot: TrialSnapshot, efficacy: list[Comparison], day: int) -> list[Comparison]:
    """The vaccines' comparisons with the control, each with its test if the design plans one."""
    if (plan := Plan.of(snapshot.design)) is None:
        return efficacy
    return [
        one.model_copy(update={"test": _test(plan, looks, one)})
        for one, looks in zip(efficacy, planned_looks_on(snapshot, plan, day), strict=True)
    ]


def _test(plan: Plan, looks: list[Look], comparison: Comparison) -> PlannedTest:
    crossed = next((look for look in looks if look.crossed), None)
    deciding, lower = crossed or next(reversed(looks), None), comparison.sequence.lower
    holds_margin = lower is None or lower <= 1 - plan.odds
    return PlannedTest(
        met=crossed is not None,
        looks=[PlannedLook(**look._asdict() | {"day": date_of(look.day)}) for look in looks],
        p_value=min(deciding.p_value, 1) if deciding else None,
        level=plan.level,
        planned_cases=plan.planned_cases,
        note=_WIDER_SEQUENCE if crossed and holds_margin else None,
    )
