"""`plts optimise`."""

import json
import os
import shutil
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option, echo

from plts.cli.display import print_table, progress_bar
from plts.cli.options import AsJson
from plts.cli.simulate import check_outputs, check_writable
from plts.cli.simulation_tables import figure_cells
from plts.errors import InvalidInput

_COLUMNS = [
    ("Infections", "infections", 1),
    ("Power %", "power", 1),
    ("Day of proof", "proof_day", 1),
    ("Picks the best %", "bip", 1),
]


def optimise(
    scenarios: Annotated[
        list[str], Argument(help="Built-in scenarios' names, or TOML files.", metavar="SCENARIO...")
    ],
    power: Annotated[float, Option(help="The least chance of proving a vaccine.")] = 0.9,
    bip: Annotated[float | None, Option(help="The least chance of picking the best arm.")] = None,
    by_day: Annotated[int | None, Option(help="The latest median day of proof.")] = None,
    design: Annotated[
        str | None,
        Option(help="The first scenario's design that gives the fields which are not searched."),
    ] = None,
    replicates: Annotated[
        int, Option(help="Trials that confirm each finalist; the search is in proportion.")
    ] = 2000,
    seed: Annotated[int | None, Option(help="By default a fresh one, which is shown.")] = None,
    jobs: Annotated[int | None, Option(help="Processes; by default one for each core.")] = None,
    scheduler: Annotated[str | None, Option(help="The address of a Dask cluster to use.")] = None,
    output: Annotated[Path | None, Option(help="Write the design as a TOML file.")] = None,
    report: Annotated[Path | None, Option(help="Write a self-contained HTML page.")] = None,
    as_json: AsJson = False,
) -> None:
    """Find the design with the fewest infections that meets your floors. Also spelt optimize."""
    from plts.simulation.optimisation import search
    from plts.simulation.optimisation.conclusion import conclusion
    from plts.simulation.optimisation.design_file import as_toml, design_file
    from plts.simulation.optimisation.report import render_report
    from plts.simulation.optimisation.scores import Floors

    floors = Floors(power, bip, by_day)
    outputs = {"--output": output, "--report": report}
    check_outputs(outputs, scenarios)
    for option, path in outputs.items():
        if path and (not path.exists() or path.is_file()):
            check_writable(option, _draft_of(Path(os.path.realpath(path))))
    with progress_bar("Simulating trials") as progress:
        found = search.optimise(
            scenarios,
            floors,
            design=design,
            replicates=replicates,
            seed=seed,
            jobs=jobs,
            scheduler=scheduler,
            progress=progress,
        )
    for scenario in found.protocol.scenarios:
        for account in scenario.curves_read:
            echo(account, err=as_json)
    summary = found.summary() | {
        "conclusion": conclusion(found),
        "notes": list(found.protocol.notes()),
    }
    if as_json:
        echo(json.dumps(summary, indent=2))
        if not found.meets_floors:
            echo(summary["conclusion"][0], err=True)
    else:
        echo("\n\n".join(summary["conclusion"]) + "\n")
        _print_confirmation(summary)
        echo(f"\nThe design:\n\n{as_toml(summary['design'])}")
        echo("\n".join(summary["notes"]))
    if output:
        _write_whole(output, design_file(found))
    if report:
        _write_whole(report, render_report(found))


def _print_confirmation(summary: dict[str, Any]) -> None:
    for scenario in summary["scenarios"]:
        rows = []
        for name, entry in summary["designs"].items():
            figures = entry["scenarios"][scenario]
            verdict = "missed" if figures["misses"] else "met"
            rows.append([name, *figure_cells(figures, _COLUMNS), verdict])
        print_table(
            f"{scenario}: {summary['replicates']:,} fresh replicates, after a search with seed "
            f"{summary['seed']}",
            ["Design", *(heading for heading, _, _ in _COLUMNS), "Floors"],
            rows,
        )
    echo("Monte Carlo standard errors are in brackets. The day of proof is the median.")


def _draft_of(path: Path) -> Path:
    return path.with_name(f".plts-{os.getpid()}.part")


def _write_whole(path: Path, text: str) -> None:
    """Replace a file in one step, so that a full disk leaves no half of a design."""
    if path.exists() and not path.is_file():  # a pipe or a device
        path.write_text(text, encoding="utf-8")
        return
    target = path.resolve()
    draft = _draft_of(target)
    try:
        draft.write_text(text, encoding="utf-8", errors="replace")
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    except OSError as error:
        raise InvalidInput(f"{path} cannot be written ({error.strerror}).") from None
    finally:
        draft.unlink(missing_ok=True)
