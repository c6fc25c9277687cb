"""`plts sample-size`."""

import json
from typing import TYPE_CHECKING, Annotated

from typer import Option, echo

from plts.cli.options import AsJson
from plts.cli.simulate import ScenarioName

if TYPE_CHECKING:
    from plts.simulation.sample_size import Attempt, SampleSize


def sample_size(
    scenario: ScenarioName = "covid",
    design: Annotated[str | None, Option(help="Needed if the scenario has several.")] = None,
    goal: Annotated[
        str, Option(help="bip (pick the best arm), or a stopping rule such as efficacy.")
    ] = "bip",
    arm: Annotated[str | None, Option(help="Count the rule only when this arm meets it.")] = None,
    power: Annotated[float, Option(help="The wanted chance of meeting the goal.")] = 0.9,
    replicates: Annotated[int, Option(help="Trials simulated at each enrolment.")] = 1000,
    seed: Annotated[int | None, Option(help="By default a fresh one, which is printed.")] = None,
    jobs: Annotated[int | None, Option(help="Processes; by default one for each core.")] = None,
    as_json: AsJson = False,
) -> None:
    """Find the smallest enrolment at which a design reaches a wanted power."""
    from plts.simulation import sample_size as search

    found = search.sample_size(
        scenario,
        design=design,
        goal=goal,
        arm=arm,
        power=power,
        replicates=replicates,
        seed=seed,
        jobs=jobs,
        progress=_show_attempt,
    )
    echo(json.dumps(found.summary(), indent=2) if as_json else _describe(found))


def _show_attempt(tried: "Attempt") -> None:
    power = f"{tried.power:5.1f}% ± {tried.power_se:.1f}"
    echo(f"{tried.participants:>13,} participants: {power}", err=True)


def _describe(found: "SampleSize") -> str:
    goal = found.goal if found.arm is None else f"{found.goal} of {found.arm}"
    limits = [
        f"{count:,} are {verdict}."
        for count, verdict in ((found.too_few, "too few"), (found.enough, "enough"))
        if count is not None
    ]
    if len(limits) < 2:
        limits.append("Raise --replicates to bound the answer on both sides.")
    return (
        f"{found.design} needs about {found.participants:,} participants for a power of "
        f"{found.wanted_power:g}% ({goal}).\n"
        f"A separate run at that size gave {found.power:.1f}% ± {found.power_se:.1f}.\n"
        f"Beyond Monte Carlo error: {' '.join(limits)}\n"
        f"{found.replicates:,} replicates at each size, seed {found.seed}."
    )
