"""`plts.simulate`: compares a scenario's designs, as written or under stress."""

from collections.abc import Callable, Sequence
from importlib.metadata import version
from typing import Literal, TypedDict, Unpack, overload

from plts.errors import InvalidInput
from plts.simulation.arguments import check_whole, choose_seed
from plts.simulation.chunks import Runner
from plts.simulation.results import SimulationResult
from plts.simulation.scenarios.loading import ScenarioSource, load_scenario, with_standard_designs
from plts.simulation.stress.study import StressResult, run_stress

MAX_REPLICATES = 10_000_000


class _Options(TypedDict, total=False):
    replicates: int
    seed: int | None
    jobs: int | None
    scheduler: str | None
    designs: Sequence[str] | None
    daily_coverage: bool
    progress: Callable[[int, int], None] | None


@overload
def simulate(
    scenario: ScenarioSource | None = None,
    *,
    stress: Literal[False] = False,
    **options: Unpack[_Options],
) -> SimulationResult: ...
@overload
def simulate(
    scenario: ScenarioSource | None = None, *, stress: Literal[True], **options: Unpack[_Options]
) -> StressResult: ...
def simulate(
    scenario: ScenarioSource | None = None,
    *,
    replicates: int = 1000,
    seed: int | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    designs: Sequence[str] | None = None,
    daily_coverage: bool = False,
    progress: Callable[[int, int], None] | None = None,
    stress: bool = False,
) -> SimulationResult | StressResult:
    """Compare a scenario's designs, or those named in `designs`, by Monte Carlo.

    Any scenario also takes the designs "ordinary", "drop_losers" and "recommended".
    `scenario` is a built-in name, a TOML file's path or a mapping with a file's keys; by default
    "covid", or with `stress` "policies". One `seed` gives the same numbers for any `jobs` (by
    default all cores) and on a Dask `scheduler`; without one, a seed is drawn and kept in the
    result. `daily_coverage` also checks the intervals against the truth every day. `progress` is
    called with the trials done and the trials in all. `stress` runs each design through the
    conditions that break trials, and gives its false claims and power in each.
    """
    if scenario is None:
        scenario = "policies" if stress else "covid"
    loaded, seed = load_scenario(scenario), choose_seed(seed)
    check_whole("replicates", replicates, 1, MAX_REPLICATES)
    if stress and daily_coverage:
        raise InvalidInput(
            "A stress study counts false claims, not intervals: leave out daily_coverage.",
            field="daily_coverage",
        )
    names = list(dict.fromkeys(designs or loaded.designs))
    runner = Runner(replicates, seed, jobs, scheduler, daily_coverage, progress)
    if stress:
        return run_stress(loaded, names, runner, source=scenario)
    loaded = with_standard_designs(loaded, names)
    results = dict(zip(names, runner.play([(loaded, name) for name in names]), strict=True))
    return SimulationResult(loaded, replicates, seed, version("plts"), results)
