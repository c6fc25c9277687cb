"""Runs designs through every stress, and sums up their false claims and power."""

import math
import os
import shlex
from collections.abc import Sequence
from dataclasses import dataclass
from importlib.metadata import version
from typing import Any

import numpy as np

from plts.simulation.chunks import Runner
from plts.simulation.engine.outcomes import NOT_MET
from plts.simulation.results import DesignResult, mean_of, percent_of
from plts.simulation.scenarios.loading import ScenarioSource
from plts.simulation.scenarios.scenario import Scenario
from plts.simulation.stress.conditions import Condition, conditions
from plts.stats.arrays import Bools
from plts.stats.planned_test import Plan


@dataclass(frozen=True)
class StressRun:
    """The design `name` under one stress."""

    condition: Condition
    name: str
    result: DesignResult

    @property
    def efficacy_alpha(self) -> float:
        """The chance of a false claim of efficacy that the design allows."""
        design = self.result.design
        return design.alpha / 2 if Plan.of(design) else design.alpha

    @property
    def _promises(self) -> list[tuple[Bools, float]]:
        """The trials with any false claim, then one of efficacy, each with the share allowed."""
        result = self.result
        of_efficacy = np.asarray(result.findings("efficacy")[1].any(axis=1))
        return [(result.false_claim, result.design.alpha), (of_efficacy, self.efficacy_alpha)]

    @property
    def above_alpha(self) -> bool:
        """Whether false claims were commoner than the design promises, by chance or not."""
        return any(false.mean() > alpha for false, alpha in self._promises)

    @property
    def clearly_above_alpha(self) -> bool:
        """Whether a design that just kept its promises would seldom have done so badly."""
        return any(
            false.mean() > alpha + 2 * math.sqrt(alpha * (1 - alpha) / len(false))
            for false, alpha in self._promises
        )

    def summary(self) -> dict[str, Any]:
        """Chances are in percent. A figure is None where no vaccine is of the kind it needs."""
        result, durable = self.result, self.condition.durable_vaccine
        outcomes, harmful = result.outcomes, result.harmful
        true, false = result.findings("efficacy")
        power = percent_of("power", true.any(axis=1))
        return {
            **percent_of("false_claim", result.false_claim),
            **percent_of("false_efficacy", false.any(axis=1)),
            **(power if result.holds("efficacy").any() else dict.fromkeys(power)),
            **mean_of("infections", outcomes.infections.sum(axis=1)),
            **percent_of(
                "durable_closed", outcomes.closed_on[:, durable] != NOT_MET if durable else ()
            ),
            **mean_of("given_harmful", outcomes.given @ harmful if harmful.any() else ()),
            "harm": result.harm() if "harm" in outcomes.met_on else None,
            "alpha": result.design.alpha,
            "efficacy_alpha": self.efficacy_alpha,
            "above_alpha": self.above_alpha,
        }


@dataclass(frozen=True)
class StressResult:
    """Every design under every stress. `command` reproduces it, with the same version."""

    scenario: Scenario
    replicates: int
    seed: int
    version: str
    command: str
    runs: tuple[StressRun, ...]  # by stress, then by design

    @property
    def verdict(self) -> str:
        """One sentence on whether the designs kept their promise."""
        above = sum(run.above_alpha for run in self.runs)
        planned = any(Plan.of(run.result.design) for run in self.runs)
        limit = "alpha" + " (half of it, for efficacy by a planned test)" * planned
        if not above:
            return f"False claims stayed at or below {limit} for every design in every stress."
        clearly = sum(run.clearly_above_alpha for run in self.runs)
        return (
            f"False claims were above {limit} in {above} of the {len(self.runs)} runs, and in "
            f"{clearly or 'none'} by more than chance would explain."
        )

    def summary(self) -> dict[str, Any]:
        """What `plts simulate --stress --json` prints."""
        stresses: dict[str, Any] = {}
        for run in self.runs:
            condition = run.condition
            entry = {"truth": condition.truth, "reason": condition.reason, "designs": {}}
            stresses.setdefault(condition.name, entry)["designs"][run.name] = run.summary()
        return {
            "scenario": self.scenario.name,
            "replicates": self.replicates,
            "seed": self.seed,
            "version": self.version,
            "command": self.command,
            "stresses": stresses,
        }


def run_stress(
    scenario: Scenario, names: Sequence[str], runner: Runner, *, source: ScenarioSource
) -> StressResult:
    """Play the named designs of a scenario, which was loaded from `source`."""
    by_stress = zip(*(conditions(scenario, name) for name in names), strict=True)
    planned = [pair for stress in by_stress for pair in zip(stress, names, strict=True)]
    results = runner.play([(condition.scenario, name) for condition, name in planned])
    runs = tuple(StressRun(*pair, result) for pair, result in zip(planned, results, strict=True))
    command = _command(source, () if list(names) == list(scenario.designs) else names, runner)
    return StressResult(scenario, runner.replicates, runner.seed, version("plts"), command, runs)


def _command(source: ScenarioSource, names: Sequence[str], runner: Runner) -> str:
    """The command that reproduces a study.

    A scenario that was given as a mapping has no file to name, so that call is Python's.
    """
    if not isinstance(source, str | os.PathLike):
        designs = f", designs={list(names)!r}" if names else ""
        numbers = f"replicates={runner.replicates}, seed={runner.seed}"
        return f"plts.simulate(scenario, stress=True, {numbers}{designs})"
    words = ["plts", "simulate", os.fspath(source), "--stress"]
    words += ["--replicates", str(runner.replicates), "--seed", str(runner.seed)]
    return shlex.join([*words, *(f"--design={name}" for name in names)])
