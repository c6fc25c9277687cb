"""A stress study as an ethics board asks for it: the designs, the tests, examples and results."""

from dataclasses import dataclass
from operator import itemgetter

import numpy as np

from plts.contract.design_description import Topic, describe
from plts.design import Design, Rule
from plts.simulation.chunks import Runner
from plts.simulation.engine.outcomes import NOT_MET
from plts.simulation.reporting.comparison import harm_table
from plts.simulation.reporting.pages import render_page
from plts.simulation.results import DesignResult
from plts.simulation.stress.conditions import margin_of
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
                # The mode of an arm that no case speaks for can be too far out for a percentage.
                "estimate": np.maximum(outcomes.theta[0, arm], -20),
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


def _simulated_part(design: Design) -> str:
    """The sentences on what a simulation plays out: not doses, the blind or signing in."""
    topics: tuple[Topic, ...] = ("Allocation", "Enrolment", "Cases", "Stopping")
    description = describe(design)
    return " ".join(sentence for topic in topics for sentence in description[topic])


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
        worst={
            name: max(
                (run for run in result.runs if run.name == name),
                key=lambda run: run.result.false_claim.mean(),
            )
            for name in designs
        },
        most_false_efficacy={
            name: max(
                (stress["designs"][name] for stress in stresses.values()),
                key=itemgetter("false_efficacy"),
            )
            for name in designs
        },
        descriptions={name: _simulated_part(design) for name, design in designs.items()},
        margin_of=margin_of,
    )
