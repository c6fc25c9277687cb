"""Runs designs through every stress, and sums up their false claims and power."""

import os
import shlex
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from importlib.metadata import version
from typing import Any

import numpy as np

from plts.charts.formats import count
from plts.simulation.chances import Chance
from plts.simulation.chunks import Runner
from plts.simulation.engine.outcomes import NOT_MET
from plts.simulation.results import DesignResult, mean_of, percent_of
from plts.simulation.scenarios.loading import ScenarioSource, with_standard_designs
from plts.simulation.scenarios.scenario import Scenario
from plts.simulation.stress.conditions import TITLES, Condition, conditions
from plts.simulation.stress.limits import Limit, Verdict, overall
from plts.stats.planned_test import Plan


@dataclass(frozen=True)
class StressRun:
    """The design `name` under one stress."""

    condition: Condition
    name: str
    result: DesignResult
    study_size: int = 1  # in runs

    @property
    def efficacy_alpha(self) -> float:
        """The chance of a false claim of efficacy that the design allows."""
        design = self.result.design
        return design.alpha / 2 if Plan.of(design) else design.alpha

    @cached_property
    def limits(self) -> list[Limit]:
        """False claims of any kind, then those of efficacy, each with what the design allows."""
        result, checked = self.result, 2 * self.study_size
        of_any_kind, of_efficacy = Chance.of(result.false_claim), Chance.of(result.false_efficacy)
        return [
            Limit("a false claim", of_any_kind, 100 * result.design.alpha, checked),
            Limit("a false claim of efficacy", of_efficacy, 100 * self.efficacy_alpha, checked),
        ]

    @property
    def verdict(self) -> Verdict:
        """What the replicates show of both limits."""
        return overall(self.limits)

    @property
    def above_alpha(self) -> bool:
        """Whether false claims were commoner than the design promises, by chance or not."""
        return any(limit.made.percent > limit.allowed + 1e-9 for limit in self.limits)

    @property
    def clearly_above_alpha(self) -> bool:
        """Whether a design that just kept its promises would seldom have done so badly."""
        return self.verdict == "above"

    def summary(self) -> dict[str, Any]:
        """Chances are in percent. A figure is None where no vaccine is of the kind it needs."""
        result, durable = self.result, self.condition.durable_vaccine
        outcomes, harmful = result.outcomes, result.harmful
        provable = result.holds("efficacy").any()
        return {
            **percent_of("false_claim", result.false_claim),
            **percent_of("false_efficacy", result.false_efficacy),
            **percent_of("power", np.isfinite(result.proven_on) if provable else ()),
            **mean_of("infections", result.infections),
            **percent_of(
                "durable_closed", outcomes.closed_on[:, durable] != NOT_MET if durable else ()
            ),
            **mean_of("given_harmful", outcomes.given @ harmful if harmful.any() else ()),
            "harm": result.harm() if "harm" in outcomes.met_on else None,
            "alpha": result.design.alpha,
            "efficacy_alpha": self.efficacy_alpha,
            "above_alpha": self.above_alpha,
            "false_claim_interval": list(self.limits[0].made.interval()),
            "false_efficacy_interval": list(self.limits[1].made.interval()),
            "verdict": self.verdict,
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
        """Whether the designs keep their promise, if the replicates are enough to tell."""
        limits = [limit for run in self.runs for limit in run.limits]
        trials = f"{count(self.replicates, 'simulated trial')} of each stress"
        found = overall(limits)
        if found == "within":
            return "False claims are within the limits for every design in every stress."
        if found == "above":
            above = sum(run.verdict == "above" for run in self.runs)
            return (
                f"False claims are above a limit in {above} of the {len(self.runs)} runs, by more "
                "than chance would explain."
            )
        if self.replicates < (least := max(limit.least_trials for limit in limits)):
            return (
                f"No verdict: {trials} cannot show that false claims are within the limits. That "
                f"takes at least {least:,}, and usually 1,000 or more."
            )
        unsettled = sum(run.verdict == "unsettled" for run in self.runs)
        return (
            f"No verdict: no design is shown to exceed a limit on false claims, but {trials} "
            f"do not rule that out in {unsettled} of the {len(self.runs)} runs."
        )

    def summary(self) -> dict[str, Any]:
        """What `plts simulate --stress --json` prints."""
        stresses: dict[str, Any] = {}
        for run in self.runs:
            condition = run.condition
            entry = {
                "title": condition.title,
                "truth": condition.truth,
                "reason": condition.reason,
                "designs": {},
            }
            stresses.setdefault(condition.name, entry)["designs"][run.name] = run.summary()
        return {
            "scenario": self.scenario.name,
            "replicates": self.replicates,
            "seed": self.seed,
            "version": self.version,
            "command": self.command,
            "conclusion": self.verdict,
            "stresses": stresses,
        }


def run_stress(
    scenario: Scenario, names: Sequence[str], runner: Runner, *, source: ScenarioSource
) -> StressResult:
    """Play the named designs of a scenario, which was loaded from `source`."""
    command = _command(source, () if list(names) == list(scenario.designs) else names, runner)
    scenario = with_standard_designs(scenario, names)
    planned = [(condition, name) for name in names for condition in conditions(scenario, name)]
    planned.sort(key=lambda pair: list(TITLES).index(pair[0].name))
    results = runner.play([(condition.scenario, name) for condition, name in planned])
    runs = tuple(
        StressRun(*pair, result, len(planned))
        for pair, result in zip(planned, results, strict=True)
    )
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
