"""The charts of the dashboards and reports. An arm's style follows its place in the design."""

from collections.abc import Sequence
from datetime import timedelta
from itertools import accumulate

from plts.charts.bands import band
from plts.charts.boundary_path import boundary_path
from plts.charts.canvas import Chart
from plts.charts.forest import ForestRow, forest
from plts.charts.plots import Series, bars, lines
from plts.contract.replies import Progress
from plts.contract.results import Comparison, IncidenceDay, PlannedTest
from plts.contract.vaccine_results import ArmWaning, Part, SequenceDay
from plts.design import Design
from plts.trials.results.committee_reports import ClosedOverview

_BLACK = 7


def running_total(progress: Progress, measure: str, label: str) -> Chart:
    days = [one.day for one in progress.days]
    totals = list(accumulate((getattr(one, measure) for one in progress.days), initial=0))
    eve = days[0] - timedelta(days=1)
    return lines([eve, *days], [Series("", totals, _BLACK)], y_label=label, steps=True)


def efficacy(closed: ClosedOverview) -> Chart:
    rows = [_row(closed.design, one.arm, one) for one in closed.analysis.efficacy if one.estimable]
    return forest(rows, margin=_margin(closed.design))


def efficacy_by_part(design: Design, arm: str, parts: Sequence[Part]) -> Chart:
    """One vaccine, with a row for each variant or subgroup."""
    pairs = ((part.name, one) for part in parts for one in part.efficacy if one.arm == arm)
    return forest([_row(design, name, one) for name, one in pairs if one.estimable])


def waning(design: Design, line: ArmWaning) -> Chart:
    days, ve, lower, upper = zip(
        *((one.days, one.ve, one.lower, one.upper) for one in line.curve), strict=True
    )
    since = "onset" if design.onset_days else "allocation"
    return band(
        days, lower, upper, design.arms.index(line.arm), middle=ve, x_label=f"Days since {since}"
    )


def sequence(design: Design, arm: str, days: Sequence[SequenceDay]) -> Chart:
    ends = [day.sequences[arm] for day in days]
    lower, upper = [one.lower for one in ends], [one.upper for one in ends]
    return band(
        [day.day for day in days], lower, upper, design.arms.index(arm), margin=_margin(design)
    )


def path(design: Design, arm: str, test: PlannedTest) -> Chart:
    return boundary_path(test, design.arms.index(arm))


def _row(design: Design, name: str, one: Comparison) -> ForestRow:
    sequence, credible = ((ends.lower, ends.upper) for ends in (one.sequence, one.credible))
    return ForestRow(name, design.arms.index(one.arm), one.ve, sequence, credible)


def _margin(design: Design) -> float | None:
    return design.stopping.efficacy_margin if design.stopping else None


def best(closed: ClosedOverview) -> Chart:
    series = [Series(one.arm, one.prob_best, arm) for arm, one in enumerate(closed.posterior.arms)]
    return bars(series, x_label="Posterior probability", percent=True)


def shares(closed: ClosedOverview) -> Chart:
    series = [
        Series(name, [day[arm] for day in closed.shares.values()], arm)
        for arm, name in enumerate(closed.design.arms)
    ]
    return lines(list(closed.shares), series, y_label="Allocation probability", percent=True)


def incidence(closed: ClosedOverview) -> Chart:
    days = closed.analysis.cumulative_incidence
    series = [
        Series(name, [day.incidence[name] for day in days], arm)
        for arm, name in enumerate(closed.design.arms)
    ]
    x = [one.day for one in days]
    return lines(x, series, y_label="Cumulative incidence", steps=True, percent=True)


def milestones(days: Sequence[IncidenceDay], most: int = 6) -> list[IncidenceDay]:
    """A few days, from the first to the last, for a table beside the curves."""
    places = {round(step * (len(days) - 1) / (most - 1)) for step in range(most)}
    return [days[place] for place in sorted(places)]
