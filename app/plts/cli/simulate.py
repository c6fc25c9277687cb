"""`plts simulate`."""

import json
import os
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option, echo

from plts.cli.display import print_notes, progress_bar
from plts.cli.options import AsJson
from plts.cli.simulation_tables import print_result, print_stress
from plts.errors import InvalidInput

ScenarioName = Annotated[
    str, Argument(help="A built-in scenario's name, or a TOML file.", metavar="[SCENARIO]")
]


def simulate(
    scenario: Annotated[
        str | None,
        Argument(
            help="A built-in scenario's name, or a TOML file. By default covid, or with --stress "
            "policies.",
            metavar="[SCENARIO]",
        ),
    ] = None,
    replicates: Annotated[int, Option(help="Simulated trials of each design.")] = 1000,
    seed: Annotated[int | None, Option(help="By default a fresh one, which is shown.")] = None,
    jobs: Annotated[int | None, Option(help="Processes; by default one for each core.")] = None,
    scheduler: Annotated[str | None, Option(help="The address of a Dask cluster to use.")] = None,
    design: Annotated[
        list[str] | None,
        Option(
            help="Only this design; may be repeated. Every scenario also takes ordinary, "
            "drop_losers and recommended."
        ),
    ] = None,
    daily_coverage: Annotated[
        bool, Option("--daily-coverage", help="Count the intervals that ever miss the truth.")
    ] = False,
    by_arm: Annotated[
        bool, Option("--by-arm", help="Also show each arm's numbers, bias and coverage.")
    ] = False,
    stress: Annotated[
        bool, Option("--stress", help="Count false claims and power in what breaks trials.")
    ] = False,
    report: Annotated[Path | None, Option(help="Write a self-contained HTML page.")] = None,
    csv: Annotated[Path | None, Option(help="Write a table of every replicate.")] = None,
    as_json: AsJson = False,
) -> None:
    """Compare a scenario's designs by Monte Carlo. With no argument, the paper's six."""
    from plts.simulation.reporting.replicates_csv import replicates_csv
    from plts.simulation.run import simulate as run
    from plts.simulation.stress.study import StressResult

    check_outputs({"--report": report, "--csv": csv}, [scenario] if scenario else [])
    if stress and by_arm:
        raise InvalidInput("--stress prints no table by arm: use --csv.", field="--by-arm")
    with progress_bar("Simulating trials") as progress:
        options: dict[str, Any] = {
            "replicates": replicates,
            "seed": seed,
            "jobs": jobs,
            "scheduler": scheduler,
            "designs": design,
            "daily_coverage": daily_coverage,
            "progress": progress,
        }
        result = run(scenario, stress=True, **options) if stress else run(scenario, **options)
    print_notes(result.scenario.notes, as_json=as_json)
    if as_json:
        echo(json.dumps(result.summary(), indent=2))
    elif isinstance(result, StressResult):
        print_stress(result)
    else:
        print_result(result, by_arm=by_arm)
    if csv:
        with csv.open("wb") as file:
            file.writelines(replicates_csv(result))
    if report:
        from plts.simulation.reporting.html_report import write_report

        write_report(result, report)


def check_outputs(outputs: dict[str, Path | None], scenarios: list[str]) -> None:
    """Refuse, before a long run, a file that cannot be written or that would replace another."""
    taken = {os.path.realpath(one): "a scenario" for one in scenarios if Path(one).is_file()}
    for option, path in outputs.items():
        if path is None:
            continue
        check_writable(option, path)
        if (place := os.path.realpath(path)) in taken:
            raise InvalidInput(
                f"{option} {path} is also {taken[place]}: name another file.", field=option
            )
        if not path.exists() or path.is_file():  # a pipe or a device can take both
            taken[place] = option


def check_writable(option: str, path: Path) -> None:
    """Refuse an output that cannot be written."""
    if path.is_dir() or not path.parent.is_dir():
        raise InvalidInput(f"{option} {path}: name a file in a folder that exists.", field=option)
    if not os.access(path if path.exists() else path.parent, os.W_OK):
        raise InvalidInput(f"{option} {path} may not be written: choose another.", field=option)
