"""What a simulation shows, in plain sentences, for the top of the page and for the terminal."""

import math
from collections.abc import Iterator

import numpy as np
from scipy.special import stdtrit

from plts.charts.formats import count
from plts.simulation.chances import MISS, Chance
from plts.simulation.reporting.pages import in_words
from plts.simulation.results import DesignResult, SimulationResult
from plts.simulation.scenarios.ground_truth import GroundTruth
from plts.simulation.stress.limits import overall, worst
from plts.simulation.stress.study import StressResult
from plts.stats.arrays import Ints

# Infections are skewed, so Student's interval for their mean cannot be trusted on fewer trials.
_LEAST_FOR_A_MEAN = 30


def comparison_conclusion(result: SimulationResult) -> list[str]:
    """The verdict on infections, then a sentence on what each design achieves."""
    achieved = [_achievement(name, played) for name, played in result.designs.items()]
    return [" ".join(_fewest_infections(result)), *achieved]


def stress_conclusion(result: StressResult) -> list[str]:
    """The verdict on false claims, then a sentence on each design's worst case."""
    said = [result.verdict]
    for name in dict.fromkeys(run.name for run in result.runs):
        runs = [run for run in result.runs if run.name == name]
        limits = [limit for run in runs for limit in run.limits]
        limit = worst(limits)
        where = next(run.condition.title for run in runs if limit in run.limits)
        kept = sum(run.verdict == "within" for run in runs)
        found = {
            "within": "within its limits in every stress",
            "above": f"above a limit in {sum(run.verdict == 'above' for run in runs)} of the "
            f"{len(runs)} stresses",
            "unsettled": f"not settled in {len(runs) - kept} of the {len(runs)} stresses",
        }[overall(limits)]
        power = power_of(next(run.result for run in runs if run.condition.name == "as_given"))
        said.append(
            f"{in_words(name)}: {found}. At worst, under {_quoted(where)}, it made {limit.kind} "
            f"in {limit.made} of trials, where {limit.allowed:g}% is allowed."
            + (f" Its power in the trial as given is {power}." if power else "")
        )
    return said


def interval_of_mean(values: Ints, miss: float = MISS) -> tuple[float, float] | None:
    """Student's interval; None if there are too few values for it."""
    if len(values) < _LEAST_FOR_A_MEAN:
        return None
    reach = stdtrit(len(values) - 1, 1 - miss / 2) * values.std(ddof=1) / math.sqrt(len(values))
    return float(values.mean() - reach), float(values.mean() + reach)


def power_of(played: DesignResult) -> Chance | None:
    """How often some vaccine is rightly proven; None if none could be."""
    if "efficacy" not in played.outcomes.met_on or not played.holds("efficacy").any():
        return None
    return Chance.of(np.isfinite(played.proven_on))


def _fewest_infections(result: SimulationResult) -> Iterator[str]:
    infections = {name: played.infections for name, played in result.designs.items()}
    leader, *others = sorted(infections, key=lambda name: infections[name].mean())
    mean, trials = infections[leader].mean(), count(result.replicates, "simulated trial")
    if not others:
        yield f"Under {_quoted(leader)}, {mean:,.1f} people fell ill on average, in {trials}."
        return
    if not _follow_alike(result):
        yield "These designs cannot be ranked by infections: they enrol different numbers of"
        yield "people, or follow them for different times."
        return
    # The leader was picked by its results, so the intervals allow for every pair of designs.
    miss = MISS / math.comb(len(infections), 2)
    gaps = {name: interval_of_mean(infections[name] - infections[leader], miss) for name in others}
    close = [name for name, gap in gaps.items() if gap is None or gap[0] <= 0]
    if result.replicates < _LEAST_FOR_A_MEAN:
        yield f"No verdict: {trials} of each design cannot show which has the fewest infections."
        yield "Use 1,000 replicates or more."
    elif close:
        tied = " and ".join(map(_quoted, [leader, *close]))
        yield f"No design is shown to have the fewest infections: {trials} of each"
        yield f"do not tell {tied} apart."
    else:
        yield f"The design {_quoted(leader)} has the fewest infections: {mean:,.1f} on average."
    ordinary = [name for name, one in result.designs.items() if one.design.policy == "rct"]
    rival = next(name for name in [*ordinary, *others] if name != leader)
    if rival not in close and (gap := gaps[rival]):
        fewer = infections[rival].mean() - mean
        yield f"Under {_quoted(leader)}, {fewer:,.1f} fewer people ({gap[0]:,.1f} to"
        yield f"{gap[1]:,.1f}) fall ill than under {_quoted(rival)}."


def _quoted(name: str) -> str:
    return f"\u201c{in_words(name)}\u201d"


def _follow_alike(result: SimulationResult) -> bool:
    """Whether infections compare: those who are not enrolled or followed fall ill uncounted."""
    truth, designs = GroundTruth(result.scenario), result.designs.values()
    enrolled = [played.outcomes.participants.sum(axis=1).mean() for played in designs]
    followed = {min(truth.followed_for(played.design), result.scenario.days) for played in designs}
    # A rule that now and then ends a trial early does not make it a smaller trial.
    return len(followed) == 1 and bool(min(enrolled) >= 0.99 * max(enrolled))


def _achievement(name: str, played: DesignResult) -> str:
    power = power_of(played)
    proves = f"rightly proved a vaccine in {power} of trials, and " if power else ""
    picks = f"picked the best arm in {Chance.of(played.picked_best)}{'' if power else ' of trials'}"
    return f"{in_words(name)}: {played.infections.mean():,.1f} infections; {proves}{picks}."
