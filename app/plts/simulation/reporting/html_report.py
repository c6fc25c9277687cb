"""A simulation as one self-contained page, for a protocol or an ethics board."""

from os import PathLike
from pathlib import Path

import numpy as np

from plts.charts.canvas import Chart
from plts.charts.intervals import IntervalRow, intervals
from plts.charts.plots import Series, bars, lines
from plts.errors import InvalidInput
from plts.simulation.chances import Chance
from plts.simulation.reporting.comparison import designs_table, never_seen, vaccines_table, warnings
from plts.simulation.reporting.conclusion import comparison_conclusion, interval_of_mean, power_of
from plts.simulation.reporting.pages import by_arm, in_words, render_page
from plts.simulation.reporting.stress_report import render_stress_report
from plts.simulation.results import DesignResult, SimulationResult
from plts.simulation.stress.study import StressResult


def write_report(result: SimulationResult | StressResult, path: str | PathLike[str]) -> None:
    """Write the page, which loads nothing and runs no script, as UTF-8."""
    page = render_report(result)
    try:
        Path(path).write_text(page, encoding="utf-8")
    except OSError as error:
        raise InvalidInput(
            f"The report {path} cannot be written ({error.strerror}): choose another place."
        ) from None


def render_report(result: SimulationResult | StressResult) -> str:
    """The page's HTML."""
    if isinstance(result, StressResult):
        return render_stress_report(result)
    summaries = result.summary()["designs"]
    return render_page(
        "report.html",
        result.scenario,
        result=result,
        summaries=summaries,
        never_seen=never_seen(result.replicates),
        conclusion=comparison_conclusion(result),
        conclusion_charts=_conclusion_charts(result),
        compared=designs_table(summaries),
        vaccines=vaccines_table(summaries),
        warnings=warnings(result, summaries),
        infections_chart=infections_chart(result),
        participants_chart=_participants_chart,
    )


def infections_chart(result: SimulationResult) -> Chart:
    """Each design's mean infections so far."""
    series = [
        Series(in_words(name), np.insert(design.curves.infections, 0, 0), style)
        for style, (name, design) in enumerate(result.designs.items(), start=1)
    ]
    days = np.arange(result.scenario.days + 1)
    return lines(days, series, x_label="Day", y_label="Infections so far")


def _conclusion_charts(result: SimulationResult) -> dict[str, Chart]:
    """What each design costs and what it achieves, by caption."""
    proving = all(map(power_of, result.designs.values()))
    costs, gains = [], []
    for style, (name, played) in enumerate(result.designs.items(), start=1):
        ill, met = played.infections, (power_of(played) if proving else None)
        met = met or Chance.of(played.picked_best)
        costs.append(IntervalRow(in_words(name), style, float(ill.mean()), interval_of_mean(ill)))
        gains.append(IntervalRow(in_words(name), style, met.percent, met.interval()))
    goal = "rightly prove a vaccine" if proving else "pick the best arm"
    return {
        "Mean infections: fewer is better": intervals(costs, x_label="Infections"),
        f"Trials that {goal}: more is better": intervals(gains, x_label="Trials, %"),
    }


def _participants_chart(result: DesignResult) -> Chart:
    return bars(by_arm(result, result.curves.participants[-1]), x_label="Participants")
