"""What the terminal and the page both say of a simulation: the main tables, and the warnings."""

from dataclasses import dataclass
from typing import Any

from plts.simulation.chances import Chance
from plts.simulation.reporting.pages import in_words
from plts.simulation.results import SimulationResult
from plts.simulation.scenarios.estimands import counts_unprotected_days

Summary = dict[str, Any]
Columns = list[tuple[str, str, int]]
"""Each column's heading, its key in a summary and its decimal places."""

_DESIGNS: Columns = [
    ("Infections", "infections", 1),
    ("Power %", "power", 1),
    ("Day of proof", "proof_day", 0),
    ("Picks the best %", "bip", 1),
]
_DESIGNS_UNLESS_ZERO: Columns = [
    ("Closes the best %", "best_closed", 1),
    ("Given a harmful vaccine", "given_harmful", 0),
    ("Cross over", "crossovers", 0),
]
_VACCINES: Columns = [
    ("True efficacy %", "efficacy", 0),
    ("Given to", "given", 0),
    ("Closed %", "closed", 1),
    ("Proven %", "proven", 1),
    ("Estimate at proof %", "median_efficacy", 0),
    ("Too high by", "median_excess", 0),
    ("Coverage at proof %", "coverage", 1),
]
_HARM: Columns = [
    ("Harmful stopped %", "stopped", 1),
    ("On day", "day", 0),
    ("With cases", "cases", 0),
    ("Harmless stopped %", "harmless_stopped", 1),
    ("Any harmless %", "any_harmless_stopped", 1),
]
# Closing the best vaccine in this percentage of trials or more gets a sentence of its own.
_OFTEN = 10


@dataclass(frozen=True)
class Table:
    """Each row has a name for each of `labels`, and the summary that its figures come from."""

    labels: list[str]
    columns: Columns
    rows: list[tuple[list[str], Summary]]
    notes: list[str]

    @property
    def headings(self) -> list[str]:
        """The labels, then the columns' headings."""
        return [*self.labels, *(heading for heading, _, _ in self.columns)]


def designs_table(designs: dict[str, Summary]) -> Table | None:
    """What each design costs and proves; None if none of them can prove a vaccine."""
    if not any("power" in summary for summary in designs.values()):
        return None
    further = [
        column
        for column in _DESIGNS_UNLESS_ZERO
        if any(summary[column[1]] for summary in designs.values())
    ]
    notes = [
        "Power: trials that rightly prove some vaccine above the design's margin.",
        "Day of proof: the median day of the first such proof, in those trials.",
    ]
    if any(summary.get("power") is None for summary in designs.values()):
        notes.append("There is no power without an efficacy margin, and a vaccine truly above it.")
    rows = [([name], summary) for name, summary in designs.items()]
    return Table(["Design"], _DESIGNS + further, rows, notes)


def vaccines_table(designs: dict[str, Summary]) -> Table | None:
    """What becomes of each vaccine, in the designs that can prove one."""
    shown = ("efficacy", "given", "closed", "proven")
    rows = [
        ([name, arm], {key: figures[key] for key in shown} | figures["at_proof"])
        for name, summary in designs.items()
        for arm, figures in summary["arms"].items()
        if "at_proof" in figures
    ]
    note = (
        "A vaccine is proven when its results look good, so its estimate on that day runs high. "
        "The table has the median estimate, its median points above the truth until then, and how "
        "often the credible interval holds that truth. Only the trials that prove it count."
    )
    return Table(["Design", "Vaccine"], _VACCINES, rows, [note]) if rows else None


def harm_table(stresses: dict[str, Summary]) -> Table | None:
    """How the rule for harm does in each stress; None if no design has it."""
    rows = [
        ([entry["title"], name], figures["harm"])
        for entry in stresses.values()
        for name, figures in entry["designs"].items()
        if figures["harm"]
    ]
    notes = [
        "A vaccine is harmful if it ever raises the risk of infection, and is stopped if it meets "
        "the rule before the trial ends. The day, and the cases reported in its arm by then, are "
        "medians over the trials that stop it.",
        "Harmless stopped is the chance for each harmless vaccine, which the rule's level bounds. "
        "Any harmless is the chance that a trial stops one or more.",
    ]
    return Table(["Stress", "Design"], _HARM, rows, notes) if rows else None


def never_seen(replicates: int) -> str:
    """What a figure of 0% or 100%, which has no standard error, can be trusted to."""
    _, upper = Chance(0, replicates).interval()
    return f"A figure of 0% or 100% of the trials may be out by up to {upper:.2g} points."


def warnings(result: SimulationResult, designs: dict[str, Summary]) -> list[str]:
    """A sentence for each thing that went wrong in the trials, and that a mean could hide."""
    said = []
    for name, summary in designs.items():
        played, (control, *vaccines) = result.designs[name], summary["arms"]
        for arm, harmful in zip(vaccines, played.harmful[1:], strict=True):
            if harmful and (figures := summary["arms"][arm])["given"]:
                said.append(
                    f"{in_words(name)}: {arm} is truly worse than {control}. On average "
                    f"{figures['given']:,.0f} people were given it, {figures['crossovers']:,.0f} "
                    f"of them by crossing over. It closed in {figures['closed']:.1f}% of trials."
                )
        if summary["best_closed"] >= _OFTEN:
            best = " and ".join(
                arm for arm, is_best in zip(summary["arms"], played.best, strict=True) if is_best
            )
            said.append(
                f"{in_words(name)}: {best}, truly the best over the whole trial, closed in "
                f"{summary['best_closed']:.1f}% of trials."
            )
        if counts_unprotected_days(result.scenario, played.design):
            said.append(
                f"{in_words(name)}: its primary endpoint starts before the vaccines protect, "
                "so the truth is each one's mean efficacy so far, with those days in it."
            )
        if (away := result.scenario.participants - summary["participants"]) > 0:
            said.append(f"{in_words(name)}: on average {away:,.1f} arrivals were turned away.")
        if summary["failed_fits"]:
            said.append(
                f"{in_words(name)}: the last fit did not converge in "
                f"{summary['failed_fits']:,} trials."
            )
    return said
