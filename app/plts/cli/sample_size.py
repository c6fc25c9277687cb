"""`plts sample-size`."""

import json
from typing import TYPE_CHECKING, Annotated

from typer import Option, echo

from plts.cli.display import print_notes, print_table
from plts.cli.options import AsJson
from plts.cli.simulate import ScenarioName

if TYPE_CHECKING:
    from plts.simulation.sample_size import Attempt, SampleSize, SampleSizes


def sample_size(
    scenario: ScenarioName = "covid",
    design: Annotated[
        list[str] | None, Option(help="Needed if the scenario has several; may be repeated.")
    ] = None,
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
    """Find the smallest enrolment at which each design reaches a wanted power."""
    from plts.simulation import sample_size as search
    from plts.simulation.scenarios.loading import load_scenario

    loaded = load_scenario(scenario)
    print_notes(loaded.notes, as_json=as_json)
    found = search.sample_size(
        loaded,
        designs=design,
        goal=goal,
        arm=arm,
        power=power,
        replicates=replicates,
        seed=seed,
        jobs=jobs,
        progress=_show_attempt,
    )
    if as_json:
        echo(json.dumps(found.summary(), indent=2))
    else:
        _print_sizes(found)


def _show_attempt(design: str, tried: "Attempt") -> None:
    power = f"{tried.power:5.1f}% ± {tried.power_se:.1f}"
    echo(f"{design}: {tried.participants:>9,} participants: {power}", err=True)


def _print_sizes(found: "SampleSizes") -> None:
    for size in found.designs.values():
        echo(_describe(size) + "\n")
    if len(found.designs) > 1:
        rows = [
            [
                name,
                f"{run.participants:,}",
                f"{run.power:.1f} ± {run.power_se:.1f}",
                _infections(run),
            ]
            for name, run in found.at_equal_enrolment.items()
        ]
        print_table("At equal enrolment", ["Design", "Participants", "Power %", "Infections"], rows)
    echo("Infections compare only at equal enrolment: people who are not enrolled fall ill too.")


def _infections(run: "Attempt | SampleSize") -> str:
    error = "" if run.infections_se is None else f" ± {run.infections_se:.1f}"
    return f"{run.infections:,.1f}{error}"


def _describe(found: "SampleSize") -> str:
    goal = found.goal if found.arm is None else f"{found.goal} of {found.arm}"
    limits = [
        f"{count:,} are clearly {verdict}."
        for count, verdict in ((found.too_few, "too few"), (found.enough, "enough"))
        if count is not None
    ]
    if len(limits) < 2:
        limits.append("Raise --replicates to bound the answer on both sides.")
    return (
        f"{found.design} needs about {found.participants:,} participants for a power of "
        f"{found.wanted_power:g}% ({goal}).\n"
        f"A separate run at that size gave {found.power:.1f}% ± {found.power_se:.1f}, "
        f"and {_infections(found)} infections.\n"
        f"{' '.join(limits)}\n"
        f"{found.replicates:,} replicates at each size, seed {found.seed}."
    )
