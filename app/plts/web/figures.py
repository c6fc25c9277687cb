"""The charts of the dashboards and reports. An arm's style follows its place in the design."""

from collections.abc import Iterable, Sequence
from datetime import timedelta
from itertools import accumulate
from math import nan

from plts.charts.bands import band
from plts.charts.boundary_path import boundary_path
from plts.charts.canvas import Chart
from plts.charts.forest import ForestRow, Remark, forest
from plts.charts.plots import Series, lines
from plts.contract.replies import Progress
from plts.contract.results import Comparison, IncidenceDay, PlannedTest
from plts.contract.vaccine_results import ArmWaning, Part, SequenceDay
from plts.design import Design
from plts.trials.results.committee_reports import ClosedOverview
from plts.trials.results.conduct import Conduct
from plts.web.result_wording import indirect_arms, why_no_figure

_BLACK = 7


def running_total(progress: Progress, measure: str, label: str) -> Chart:
    days = [one.day for one in progress.days]
    totals = list(accumulate((getattr(one, measure) for one in progress.days), initial=0))
    eve = days[0] - timedelta(days=1)
    return lines([eve, *days], [Series("", totals, _BLACK)], y_label=label, steps=True)


def plotted(estimates: Iterable[Comparison]) -> bool:
    """Whether a forest plot would draw any of these."""
    return any(one.direct and not why_no_figure(one) for one in estimates)


def efficacy(closed: ClosedOverview) -> Chart:
    rows = [_row(closed.design, one.arm, one) for one in closed.analysis.efficacy]
    return forest(rows, margin=_margin(closed.design))


def efficacy_by_part(design: Design, arm: str, parts: Sequence[Part]) -> Chart:
    """One vaccine, with a row for each variant or subgroup."""
    pairs = ((part.name, one) for part in parts for one in part.efficacy if one.arm == arm)
    return forest([_row(design, name, one) for name, one in pairs])


def waning(design: Design, line: ArmWaning) -> Chart:
    days, ve, lower, upper = zip(
        *((one.days, one.ve, one.lower, one.upper) for one in line.curve), strict=True
    )
    return band(days, lower, upper, design.arms.index(line.arm), middle=ve, x_label="Days at risk")


def sequence(design: Design, arm: str, days: Sequence[SequenceDay]) -> Chart:
    ends = [day.sequences[arm] for day in days]
    lower, upper = [one.lower for one in ends], [one.upper for one in ends]
    return band(
        [day.day for day in days], lower, upper, design.arms.index(arm), margin=_margin(design)
    )


def planned_test(design: Design, arm: str, test: PlannedTest) -> Chart:
    return boundary_path(test, design.arms.index(arm))


def _row(design: Design, name: str, one: Comparison) -> ForestRow | Remark:
    if reason := why_no_figure(one):
        return Remark(name, reason)
    if not one.direct:
        return Remark(name, "Indirect only: see the table")
    assert one.interval
    sequence, interval = ((ends.lower, ends.upper) for ends in (one.sequence, one.interval))
    return ForestRow(name, design.arms.index(one.arm), one.ve, sequence, interval)


def _marked(closed: ClosedOverview, arm: str) -> str:
    """An arm's name in a chart of the model's estimates."""
    return f"{arm} (indirect)" if arm in indirect_arms(closed.analysis.efficacy) else arm


def _margin(design: Design) -> float | None:
    return design.stopping.efficacy_margin if design.stopping else None


def shares(closed: ClosedOverview) -> Chart:
    series = [
        Series(name, [day[arm] for day in closed.shares.values()], arm)
        for arm, name in enumerate(closed.design.arms)
    ]
    return lines(list(closed.shares), series, y_label="Allocation probability", percent=True)


def incidence(closed: ClosedOverview) -> Chart:
    days, modelled = closed.analysis.cumulative_incidence, closed.analysis.cohort_days
    series = [
        Series(_marked(closed, name) if modelled else name, while_followed(days, name), arm)
        for arm, name in enumerate(closed.design.arms)
    ]
    x = [one.day for one in days]
    return lines(x, series, y_label="Cumulative incidence", steps=True, percent=True)


def while_followed(days: Sequence[IncidenceDay], arm: str) -> list[float]:
    """An arm's curve, blank after its last day with anyone at risk: the model would climb on."""
    last = max((place for place, day in enumerate(days) if day.at_risk[arm]), default=-1)
    return [day.incidence[arm] if place <= last else nan for place, day in enumerate(days)]


def observed(design: Design, conduct: Conduct) -> Chart:
    days = max(len(one.incidence) for one in conduct.observed)
    series = [
        Series(name, [*one.incidence, *[nan] * (days - len(one.incidence))], arm)
        for arm, (name, one) in enumerate(zip(design.arms, conduct.observed, strict=True))
    ]
    x_label = f"Days since {'dose 1' if conduct.dosed else 'allocation'}"
    return lines(range(days), series, x_label=x_label, y_label="Infected", steps=True, percent=True)


def round_days(conduct: Conduct, most: int = 8) -> range:
    """A few days, for the numbers at risk under the observed curves."""
    days = max(len(one.at_risk) for one in conduct.observed)
    steps = (size * 10**power for power in range(6) for size in (1, 2, 5))
    return range(0, days, next(step for step in steps if step * most >= days))


def milestones(days: Sequence[IncidenceDay], most: int = 6) -> list[IncidenceDay]:
    """A few days, from the first to the last, for a table beside the curves."""
    places = {round(step * (len(days) - 1) / (most - 1)) for step in range(most)}
    return [days[place] for place in sorted(places)]
