"""Sets up a scenario's trial on a running service, plays every day of it, and sums it up."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from plts.errors import TooLarge
from plts.simulation.arguments import choose_seed
from plts.simulation.replay.hosted_trial import HostedTrial
from plts.simulation.replay.individuals import Individuals
from plts.simulation.replay.replayer import TrialReplayer
from plts.simulation.replay.summary import summarise
from plts.simulation.scenarios.ground_truth import GroundTruth
from plts.simulation.scenarios.loading import ScenarioSource, load_scenario, with_standard_designs
from plts.simulation.scenarios.scenario import Scenario, Site

_MOST_REPLAYED = 10_000_000


@dataclass(frozen=True)
class ReplayResult:
    """A finished replay. `summary` is what `plts replay --json` prints, and holds no key."""

    trial: str
    statistician_key: str
    site_keys: dict[str, str]
    summary: dict[str, Any]


def replay(
    url: str,
    admin_key: str,
    scenario: ScenarioSource = "covid",
    *,
    design: str | None = None,
    seed: int | None = None,
    one_by_one: bool = False,
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> ReplayResult:
    """Run one new trial of a scenario's `design`.

    The seed fixes the replay's own draws only, for the service randomises with its secret.
    """
    scenario, seed = load_scenario(scenario), choose_seed(seed)
    if scenario.participants > _MOST_REPLAYED:
        raise TooLarge(f"A replay takes at most {_MOST_REPLAYED:,} participants: lower them.")
    name = design or _default_design(scenario)
    scenario = with_standard_designs(scenario, [name])
    chosen = scenario.design(name)
    if scenario.sites == {"main": Site()} and not chosen.site_arms:
        sites = dict.fromkeys(("north", "south", "west"), Site())
        scenario = scenario.revise(sites=sites, designs={name: chosen})

    with HostedTrial(url, admin_key, scenario, chosen) as trial:
        ground_truth = GroundTruth(scenario)
        people = Individuals(ground_truth, chosen, np.random.default_rng(seed))
        replayer = TrialReplayer(trial, chosen, ground_truth, people, one_by_one=one_by_one)
        for day in range(scenario.days):
            replayer.play(day)
            progress(day + 1, scenario.days)
        summary = {"trial": trial.id, "scenario": scenario.name, "design": name, "seed": seed}
        summary |= summarise(trial.statistician, chosen, ground_truth, people)
        return ReplayResult(trial.id, trial.statistician_key, trial.site_keys, summary)


def _default_design(scenario: Scenario) -> str:
    """The one named after the scenario, or else the first top-two, adaptive or any design."""

    def rank(name: str) -> tuple[bool, ...]:
        policy = scenario.designs[name].policy
        return name != scenario.name, policy != "ttplts", policy == "rct"

    return min(scenario.designs, key=rank)
