"""`plts boundaries`."""

import json
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option, echo

from plts.cli.administer import Arms, read_design
from plts.cli.display import print_table
from plts.cli.options import AsJson
from plts.errors import InvalidInput

if TYPE_CHECKING:
    from plts.charts.boundary_table import BoundaryTable


def boundaries(
    design: Annotated[Path, Option(help="A TOML file of design fields, with planned_cases.")],
    arms: Arms = None,
    efficacy: Annotated[
        list[str] | None,
        Option(help="True efficacies at which to give the power, as 0.6,0.7.", metavar="LIST"),
    ] = None,
    at: Annotated[
        list[str] | None,
        Option(help="Only the looks at these numbers of cases, as 60,120.", metavar="LIST"),
    ] = None,
    every: Annotated[bool, Option("--all", help="Every look, where each day is one.")] = False,
    as_json: AsJson = False,
) -> None:
    """Print the boundaries of a design's planned test, for the protocol. Needs no server."""
    from plts.charts.boundary_table import BoundaryTable
    from plts.contract.requests import NewTrial
    from plts.contract.validation import parse

    if at and every:
        raise InvalidInput("Give --at or --all, not both.")
    trial = parse(NewTrial, read_design(design, arms) | {"id": "unnamed"})
    table = BoundaryTable.of(trial, [_efficacy(one) for one in _items(efficacy)])
    if at:
        table = table.at([_cases(one) for one in _items(at)])
    elif not (every or as_json):
        table = table.readable()
    if as_json:
        return echo(json.dumps(_summary(table), indent=2))
    rows = [row.cells() for row in table.rows]
    print_table("Boundaries of the planned test", table.headings(), rows)
    echo("\n".join(table.notes()))
    if not at and len(table.rows) < table.looks:
        echo("Add --all for the rest, or choose some with --at.")


def _items(given: list[str] | None) -> list[str]:
    """The values of an option that may be repeated, or hold several between commas."""
    return [item.strip() for one in given or () for item in one.split(",")]


def _efficacy(text: str) -> float:
    with suppress(ValueError):
        if -10 <= (value := float(text)) < 1:
            return value
    raise InvalidInput(f"--efficacy takes fractions from -10 to below 1, as 0.6, not {text!r}.")


def _cases(text: str) -> int:
    try:
        return int(text)
    except ValueError:
        raise InvalidInput(f"--at takes whole numbers of cases, as 60, not {text!r}.") from None


def _summary(table: "BoundaryTable") -> dict[str, Any]:
    return {
        "efficacy_margin": table.margin,
        "level": table.plan.level,
        "planned_cases": table.plan.planned_cases,
        "spending": table.plan.spending,
        "efficacies": table.efficacies,
        "looks": [asdict(row) for row in table.rows],
        "notes": table.notes(),
    }
