"""Searches for the smallest enrolment at which a design reaches a wanted power."""

import math
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from functools import cache
from typing import Any

import numpy as np

from plts.design import Design, Rule
from plts.errors import InvalidInput
from plts.simulation.arguments import choose_seed
from plts.simulation.results import DesignResult, mean_of
from plts.simulation.run import simulate
from plts.simulation.scenarios.loading import ScenarioSource, load_scenario, with_standard_designs
from plts.simulation.scenarios.scenario import MAX_PARTICIPANTS, Scenario
from plts.stats.arrays import Bools

# Monte Carlo error swamps any finer search.
_PRECISION = 1.02
_MOST_GROWTH = 16


@dataclass(frozen=True)
class Attempt:
    """A design's power, in percent, and its mean infections at one enrolment, with their errors."""

    participants: int
    power: float
    power_se: float
    infections: float
    infections_se: float | None


@dataclass(frozen=True)
class SampleSize:
    """A search's answer. Powers are in percent.

    `power` and `infections` come from a further run on another seed, since the search favours lucky
    ones. The true answer should lie between `too_few` and `enough`, the nearest attempts whose
    power was two standard errors below and above that wanted; either is None if there was none.
    """

    scenario: str
    design: str
    goal: str
    arm: str | None
    wanted_power: float
    replicates: int
    seed: int
    participants: int
    power: float
    power_se: float
    infections: float
    infections_se: float | None
    too_few: int | None
    enough: int | None
    attempts: tuple[Attempt, ...]


@dataclass(frozen=True)
class SampleSizes:
    """Each design's answer, and a run of each at the largest of those enrolments.

    Infections compare only there, since people whom a smaller trial leaves out fall ill too.
    """

    designs: dict[str, SampleSize]
    at_equal_enrolment: dict[str, Attempt]

    def summary(self) -> dict[str, Any]:
        """What `plts sample-size --json` prints: for a single design, just its answer."""
        first, *others = self.designs.values()
        return asdict(self) if others else asdict(first)


def sample_size(
    scenario: ScenarioSource,
    *,
    designs: Sequence[str] | None = None,
    goal: str = "bip",
    arm: str | None = None,
    power: float = 0.9,
    replicates: int = 1000,
    seed: int | None = None,
    jobs: int | None = None,
    progress: Callable[[str, Attempt], None] | None = None,
) -> SampleSizes:
    """Scale a scenario's enrolment, over the same days, until `goal` is met with chance `power`.

    `goal` is "bip", picking the best arm, or one of the design's stopping rules, met by an arm of
    which it is true; `arm` narrows that to one. The search takes power to grow with enrolment.
    """
    loaded, seed = load_scenario(scenario), choose_seed(seed)
    names = list(designs or [_only_design(loaded)])
    loaded = with_standard_designs(loaded, names)
    if not 0 < power < 1:
        raise InvalidInput(f"power must be a fraction such as 0.9, not {power}.", field="power")
    rules = {name: _rule_of(name, loaded.design(name), goal, arm) for name in names}
    wanted = 100 * power

    @cache
    def attempt(name: str, participants: int, stream: int) -> Attempt:
        scaled = loaded.revise(participants=participants)
        result = simulate(scaled, designs=[name], replicates=replicates, seed=stream, jobs=jobs)
        tried = _attempt(result.designs[name], rules[name], arm)
        if progress:
            progress(name, tried)
        return tried

    def size(name: str) -> SampleSize:
        attempts: list[Attempt] = []

        def record(participants: int) -> Attempt:
            attempts.append(attempt(name, participants, seed))
            return attempts[-1]

        found = _search(name, record, loaded.participants, wanted)
        below = [one.participants for one in attempts if one.power + 2 * one.power_se < wanted]
        above = [one.participants for one in attempts if one.power - 2 * one.power_se > wanted]
        return SampleSize(
            scenario=loaded.name,
            design=name,
            goal=goal,
            arm=arm,
            wanted_power=wanted,
            replicates=replicates,
            seed=seed,
            **asdict(attempt(name, found, seed ^ 1)),
            too_few=max(below, default=None),
            enough=min(above, default=None),
            attempts=tuple(sorted(attempts, key=lambda tried: tried.participants)),
        )

    sizes = {name: size(name) for name in rules}
    largest = max(found.participants for found in sizes.values())
    return SampleSizes(sizes, {name: attempt(name, largest, seed ^ 1) for name in sizes})


def _search(name: str, attempt: Callable[[int], Attempt], start: int, wanted: float) -> int:
    """Double or halve until the answer is bracketed, then bisect on a log scale."""
    most = min(_MOST_GROWTH * start, MAX_PARTICIPANTS)
    low, high = 0, start
    while (tried := attempt(high)).power < wanted:
        if high == most:
            raise InvalidInput(
                f"Even {most:,} participants give {name} a power of only {tried.power:.1f}%: ask "
                "for less, change the design, or raise the scenario's participants to search "
                "further.",
                field="power",
            )
        low, high = high, min(2 * high, most)
    while high > max(low * _PRECISION, low + 1):
        middle = max(round(math.sqrt(low * high)), low + 1) if low else high // 2
        low, high = (middle, high) if attempt(middle).power < wanted else (low, middle)
    return high


def _attempt(result: DesignResult, rule: Rule | None, arm: str | None) -> Attempt:
    successes = _successes(result, rule, arm)
    # Agresti and Coull's error, which is not 0 when every replicate agrees.
    share = (int(successes.sum()) + 2) / (len(successes) + 4)
    error = math.sqrt(share * (1 - share) / (len(successes) + 4))
    infections: dict[str, Any] = mean_of("infections", result.infections)
    power = 100 * float(successes.mean())
    return Attempt(result.scenario.participants, power, 100 * error, **infections)


def _only_design(scenario: Scenario) -> str:
    if len(scenario.designs) > 1:
        known = ", ".join(scenario.designs)
        raise InvalidInput(f"Name a design, or several: the scenario has {known}.", field="design")
    return next(iter(scenario.designs))


def _rule_of(name: str, design: Design, goal: str, arm: str | None) -> Rule | None:
    """The stopping rule that `goal` names; None for "bip"."""
    if arm not in (None, *design.arms):
        raise InvalidInput(f"arm must be one of {', '.join(design.arms)}.", field="arm")
    if goal == "bip":
        if arm is not None:
            raise InvalidInput("arm goes with a stopping rule: name one as the goal.", field="arm")
        return None
    rules = design.stopping.rules if design.stopping else ()
    for rule in rules:
        if rule == goal:
            return rule
    raise InvalidInput(
        f"The design {name} has no goal {goal!r}: choose from {', '.join(['bip', *rules])}, or "
        "set the rule under its stopping.",
        field="goal",
    )


def _successes(result: DesignResult, rule: Rule | None, arm: str | None) -> Bools:
    """[R]: the replicates that met the goal."""
    if rule is None:
        return result.picked_best
    counted = result.holds(rule) & np.array([arm in (None, each) for each in result.design.arms])
    if not counted.any():
        raise InvalidInput(
            f"In this scenario {rule} is not true of {arm or 'any arm'}, so it has no power: "
            "change the truth or the rule.",
            field="goal",
        )
    return np.asarray(result.findings(rule)[0][:, counted].any(axis=1))
