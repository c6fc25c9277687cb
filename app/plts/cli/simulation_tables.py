"""The tables that `plts simulate` prints."""

from __future__ import annotations

from textwrap import fill
from typing import TYPE_CHECKING

from typer import echo

from plts.charts.formats import count
from plts.cli.display import print_table

if TYPE_CHECKING:
    from plts.simulation.chances import Chance
    from plts.simulation.reporting.comparison import Columns, Summary, Table
    from plts.simulation.results import SimulationResult
    from plts.simulation.stress.study import StressResult

_PAPER: Columns = [
    ("ISR", "isr", 1),
    ("BIP %", "bip", 1),
    ("EPR", "epr", 3),
    ("Infections", "infections", 1),
]
_RULES: Columns = [
    ("False positive %", "false_positive", 1),
    ("Power %", "power", 1),
    ("Day first met", "day", 1),
]
_ARMS: Columns = [
    ("People", "participants", 0),
    ("Infections", "infections", 1),
    ("Bias", "bias", 3),
    ("Median bias", "median_bias", 3),
    ("Coverage %", "coverage", 1),
]
_MISSES: Columns = [("Sequence %", "sequence_miss", 1), ("Wald %", "wald_miss", 1)]
_STRESSES: Columns = [
    ("Power %", "power", 1),
    ("Infections", "infections", 1),
    ("Durable closed %", "durable_closed", 1),
    ("Given harm", "given_harmful", 0),
]


def print_stress(result: StressResult) -> None:
    """The conclusion, a table of stresses for each design, and how the rule for harm does."""
    from plts.simulation.reporting.comparison import harm_table, never_seen
    from plts.simulation.reporting.conclusion import stress_conclusion

    _print_conclusion(stress_conclusion(result))
    echo()
    for name in dict.fromkeys(run.name for run in result.runs):
        rows = [
            [
                run.condition.title,
                run.verdict,
                *(_with_interval(limit.made) for limit in run.limits),
                *figure_cells(run.summary(), _STRESSES),
            ]
            for run in result.runs
            if run.name == name
        ]
        headings = ["Stress", "Verdict", "False claim %", "Of efficacy %"]
        print_table(
            f"{result.scenario.name} under stress, design {name}: "
            f"{count(result.replicates, 'replicate')}, seed {result.seed}",
            [*headings, *(heading for heading, _, _ in _STRESSES)],
            rows,
        )
    echo("Brackets hold an exact 95% interval, or else a Monte Carlo standard error.")
    echo(never_seen(result.replicates))
    echo("Verdict: whether false claims are shown to be within or above the design's alpha.")
    echo("False claim: of efficacy, futility, inferiority or a best arm, on any day.")
    echo("Power: some vaccine is rightly proven effective; empty where none is.")
    echo("Durable closed: the trial closed the vaccine that protects best on its last day.")
    echo("Given harm: the people given a vaccine that is truly worse than the control.")
    if harm := harm_table(result.summary()["stresses"]):
        echo()
        _print_with_notes("The rule for harm", harm)


def print_result(result: SimulationResult, *, by_arm: bool) -> None:
    """The comparison of designs, then whichever further tables the run has figures for."""
    from plts.simulation.reporting.comparison import (
        designs_table,
        never_seen,
        vaccines_table,
        warnings,
    )
    from plts.simulation.reporting.conclusion import comparison_conclusion

    designs = result.summary()["designs"]
    title = f"{result.scenario.name}: {count(result.replicates, 'replicate')}, seed {result.seed}"
    compared = designs_table(designs)
    as_the_paper = not compared or any(name in result.scenario.published for name in designs)
    if compared:
        _print_with_notes(title, compared)
    if as_the_paper:
        _print_as_the_paper("The paper's measures" if compared else title, result, designs)
    if vaccines := vaccines_table(designs):
        _print_with_notes("Vaccines", vaccines)
    _print_parts("Stopping rules", "Rule", _RULES, designs, "rules")
    if any("any_sequence_miss" in summary for summary in designs.values()):
        misses = {
            name: {"arms": dict(list(summary["arms"].items())[1:]) | _any_pair(summary)}
            for name, summary in designs.items()
        }
        _print_parts("Intervals that ever miss the truth", "Arm", _MISSES, misses, "arms")
    if by_arm:
        _print_parts("Arms, with the last estimate of theta", "Arm", _ARMS, designs, "arms")
    if as_the_paper:
        echo("Monte Carlo standard errors are in brackets. ISR: in-sample regret.")
        echo("BIP: trials that pick the best arm. EPR: expected policy regret.")
    else:
        echo("Monte Carlo standard errors are in brackets.")
    echo(never_seen(result.replicates))
    if result.scenario.efficacy_changes:
        echo("Under waning or a variant, the truth is each vaccine's mean efficacy so far.")
    for warning in warnings(result, designs):
        echo(warning)
    echo()
    _print_conclusion(comparison_conclusion(result))


def _print_conclusion(sentences: list[str]) -> None:
    verdict, *designs = sentences
    echo(fill(verdict, 80))
    for sentence in designs:
        echo(fill(sentence, 80, initial_indent="- ", subsequent_indent="  "))
    echo("The conclusion's brackets are 95% intervals, exact for percentages.")


def _with_interval(chance: Chance) -> str:
    lower, upper = chance.interval()
    return f"{chance.percent:.1f} ({lower:.1f}-{upper:.1f})"


def _print_with_notes(title: str, table: Table) -> None:
    rows = [[*names, *figure_cells(figures, table.columns)] for names, figures in table.rows]
    print_table(title, table.headings, rows)
    echo("".join(f"{fill(note, 80)}\n" for note in table.notes))


def _print_as_the_paper(title: str, result: SimulationResult, designs: dict[str, Summary]) -> None:
    published = result.scenario.published
    rows = []
    for name, summary in designs.items():
        rows.append([name, *figure_cells(summary, _PAPER)])
        if paper := published.get(name):
            rows.append(["  paper", f"{paper.isr:.2f}", f"{paper.bip:.1f}", f"{paper.epr:.3f}", ""])
    print_table(title, ["Design", *(heading for heading, _, _ in _PAPER)], rows)


def _print_parts(
    title: str, label: str, columns: Columns, designs: dict[str, Summary], key: str
) -> None:
    rows = [
        [name, part.replace("_", " ") if key == "rules" else part, *figure_cells(figures, columns)]
        for name, summary in designs.items()
        for part, figures in summary[key].items()
    ]
    if rows:
        print_table(title, ["Design", label, *(heading for heading, _, _ in columns)], rows)


def _any_pair(summary: Summary) -> dict[str, Summary]:
    keys = ("sequence_miss", "sequence_miss_se")
    return {"(any pair)": {key: summary[f"any_{key}"] for key in keys}}


def figure_cells(summary: Summary, columns: Columns) -> list[str]:
    """Each column's figure, with its standard error in brackets unless every trial agreed."""
    cells = []
    for _, key, places in columns:
        value, error = summary.get(key), summary.get(f"{key}_se")
        text = "" if value is None else f"{value:z,.{places}f}"
        cells.append(f"{text} ({error:,.{places}f})" if error else text)
    return cells
