"""Races three families of designs, and confirms the best of each on a fresh seed."""

import os
import shlex
from collections.abc import Callable, Sequence
from importlib.metadata import version

import numpy as np

from plts.simulation.arguments import check_whole, choose_seed
from plts.simulation.optimisation.enrolment import enrolment_needed
from plts.simulation.optimisation.outcome import Finalist, Optimisation
from plts.simulation.optimisation.protocol import Protocol
from plts.simulation.optimisation.race import ROUNDS, Candidate, Race, best_of
from plts.simulation.optimisation.scorer import Scorer
from plts.simulation.optimisation.scores import Floors
from plts.simulation.optimisation.space import FAMILIES, Space
from plts.simulation.run import MAX_REPLICATES
from plts.simulation.scenarios.loading import load_scenario, with_standard_designs

_LEAST_REPLICATES = 100


def optimise(
    sources: Sequence[str | os.PathLike[str]],
    floors: Floors,
    *,
    design: str | None = None,
    replicates: int = 2000,
    seed: int | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Optimisation:
    """Find the design with the fewest infections that meets the floors in every scenario.

    `design` names the first scenario's design that gives the fields which are not searched.
    `replicates` is the size of the confirmation, and the search's rounds are in proportion.
    """
    seed = choose_seed(seed)
    check_whole("replicates", replicates, _LEAST_REPLICATES, MAX_REPLICATES)
    scenarios = [load_scenario(source) for source in sources]
    if design is not None and scenarios:
        scenarios[0] = with_standard_designs(scenarios[0], [design])
    protocol = Protocol.of(scenarios, design)
    scorer = Scorer(seed, jobs, scheduler, progress)
    scorer.expect(_most_trials(replicates) * len(scenarios))

    rng = np.random.default_rng([seed, 1])
    races = [
        Race(Space.of(protocol, one, floors.power), floors, replicates, rng) for one in FAMILIES
    ]
    leaders = _run(races, scorer, replicates)
    favourite = best_of(list(leaders.values()), floors, replicates)
    chosen = next(name for name, leader in leaders.items() if leader is favourite)

    scores = scorer.score([(protocol, one.fields) for one in leaders.values()], replicates)
    confirmation_seed = scorer.last_seed
    finalists = {
        name: Finalist(leader.fields, score)
        for (name, leader), score in zip(leaders.items(), scores, strict=True)
    }
    winner = confirmed_winner(chosen, finalists, floors)
    enrolment = None
    if finalists[winner].score.misses(floors):
        enrolment = enrolment_needed(protocol, finalists[winner].fields, floors, scorer, replicates)
    return Optimisation(
        protocol=protocol,
        floors=floors,
        replicates=replicates,
        seed=seed,
        confirmation_seed=confirmation_seed,
        version=version("plts"),
        command=_command(sources, floors, design=design, replicates=replicates, seed=seed),
        tried={race.space.family: [one.score for one in race.tried] for race in races},
        finalists=finalists,
        chosen=chosen,
        winner=winner,
        enrolment=enrolment,
    )


def _run(races: Sequence[Race], scorer: Scorer, replicates: int) -> dict[str, Candidate]:
    """The recommended design, which runs in every round, and the winner of each race."""
    recommended, protocol = races[-1].standard, races[-1].space.protocol
    for stage in ROUNDS:
        entrants = [one for race in races for one in race.next_round(stage)]
        if recommended not in entrants:
            entrants.append(recommended)
        runs = [(protocol, one.fields) for one in entrants]
        scores = scorer.score(runs, stage.replicates(replicates))
        for entrant, score in zip(entrants, scores, strict=True):
            entrant.scores.append(score)
    return {"recommended": recommended} | {race.space.family: race.winner() for race in races}


def _most_trials(replicates: int) -> int:
    """In each scenario. The recommended design runs beside the families."""
    racing = sum(
        (len(FAMILIES) * (stage.kept + stage.new) + 1) * stage.replicates(replicates)
        for stage in ROUNDS
    )
    return racing + (len(FAMILIES) + 1) * replicates


def confirmed_winner(chosen: str, finalists: dict[str, Finalist], floors: Floors) -> str:
    """The search's choice, unless the confirmation shows that another finalist is better.

    Taking the lowest of several close figures would flatter it, so a rival must be clearly ahead.
    The recommended design need only be ahead. If none meets the floors, it is the nearest to them.
    """
    own = finalists[chosen].score
    better = []
    for name, finalist in finalists.items():
        saving, error = finalist.score.saving(own)
        ahead = saving > (0 if name == "recommended" else 2 * error)
        if not finalist.score.misses(floors) and (ahead or own.misses(floors)):
            better.append(name)
    if not better and own.misses(floors):
        return min(finalists, key=lambda name: finalists[name].score.shortfall(floors, 0, 1))
    return min(better, key=lambda name: finalists[name].score.infections.mean(), default=chosen)


def _command(sources: Sequence[str | os.PathLike[str]], floors: Floors, **options: object) -> str:
    """The command that repeats a search."""
    words = ["plts", "optimise", *map(str, sources)]
    for name, value in (vars(floors) | options).items():
        if value is not None:
            words += [f"--{name.replace('_', '-')}", str(value)]
    return shlex.join(words)
