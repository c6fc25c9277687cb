"""A stress study as an ethics board asks for it: the designs, the tests, examples and results."""

from dataclasses import dataclass

from plts.charts.canvas import Chart
from plts.charts.intervals import IntervalRow, intervals
from plts.design import Design, Rule
from plts.simulation.chunks import Runner
from plts.simulation.engine.outcomes import NOT_MET
from plts.simulation.reporting.comparison import harm_table, never_seen
from plts.simulation.reporting.conclusion import power_of, stress_conclusion
from plts.simulation.reporting.pages import render_page
from plts.simulation.results import DesignResult
from plts.simulation.stress.conditions import margin_of
from plts.simulation.stress.limits import worst
from plts.simulation.stress.study import StressResult, StressRun

_EXAMPLES = ("as_given", "no_efficacy", "risk_stepping")
_FINDINGS: dict[Rule, str] = {
    "efficacy": "proven effective",
    "futility": "shown futile",
    "inferiority": "shown worse than another",
    "best_arm": "shown the best",
    "harm": "shown harmful",
}


@dataclass(frozen=True)
class Example:
    """One trial, played afresh and not chosen for how it went."""

    run: StressRun
    trial: DesignResult

    def arms(self) -> list[dict[str, object]]:
        """What became of each arm."""
        trial, outcomes = self.trial, self.trial.outcomes
        return [
            {
                "name": name,
                "truth": trial.truth[arm],
                "estimate": outcomes.theta[0, arm],
                "people": int(outcomes.given[0, arm]),
                "infections": int(outcomes.infections[0, arm]),
                "events": self._events(arm),
            }
            for arm, name in enumerate(trial.design.arms)
        ]

    def _events(self, arm: int) -> str:
        outcomes = self.trial.outcomes
        false = {rule: self.trial.findings(rule)[1][0, arm] for rule in outcomes.met_on}
        events = [
            (outcomes.met_on[rule][0, arm], f"falsely {words}" if false[rule] else words)
            for rule, words in _FINDINGS.items()
            if rule in false
        ]
        events.append((outcomes.closed_on[0, arm], "closed"))
        return "; ".join(f"day {day}: {words}" for day, words in sorted(events) if day != NOT_MET)


def _false_claims_chart(runs: list[StressRun], style: int) -> Chart:
    """One design's false claims in each stress, of the kind that comes nearest to its limit."""
    kind = worst([limit for run in runs for limit in run.limits]).kind
    rows = [
        IntervalRow(run.condition.title, style, one.made.percent, one.made.interval(), one.allowed)
        for run in runs
        for one in run.limits
        if one.kind == kind
    ]
    return intervals(rows, x_label=f"Trials with {kind}, %")


def render_stress_report(result: StressResult) -> str:
    """The page's HTML."""
    shown = [run for run in result.runs if run.condition.name in _EXAMPLES]
    trials = Runner(1, result.seed).play([(run.condition.scenario, run.name) for run in shown])
    designs: dict[str, Design] = {run.name: result.scenario.design(run.name) for run in result.runs}
    stresses = result.summary()["stresses"]
    return render_page(
        "stress.html",
        result.scenario,
        result=result,
        designs=designs,
        stresses=stresses,
        harm=harm_table(stresses),
        examples=list(map(Example, shown, trials)),
        conclusion=stress_conclusion(result),
        charts={
            name: _false_claims_chart([run for run in result.runs if run.name == name], style)
            for style, name in enumerate(designs, start=1)
        },
        never_seen=never_seen(result.replicates),
        power_of=power_of,
        margin_of=margin_of,
    )
