"""The `plts` command. Each subcommand imports what it needs only when it runs."""

import sys
from typing import Annotated

from typer import Exit, Option, Typer, echo

from plts.cli import (
    administer,
    backup,
    boundaries,
    demo,
    files,
    optimise,
    replay,
    sample_size,
    serve,
    simulate,
    unblind,
    verify,
)
from plts.errors import PltsError

_FAULTS_SHOWN = 50

# Tracebacks stay plain, because Typer's own can print local variables, and so keys.
app = Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
app.command()(serve.serve)
app.command()(demo.demo)
app.command()(replay.replay)
app.command()(simulate.simulate)
app.command()(sample_size.sample_size)
app.command()(optimise.optimise)
app.command("optimize", hidden=True)(optimise.optimise)
app.command()(boundaries.boundaries)
app.command()(verify.verify)
app.command()(unblind.unblind)
app.command("import")(files.import_file)
app.command()(files.export)
app.command()(backup.backup)
app.command()(backup.restore)
app.command()(backup.recover)
app.add_typer(administer.trials, name="trials")
app.add_typer(administer.keys, name="keys")
app.add_typer(administer.sites, name="sites")
app.add_typer(administer.holds, name="holds")


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        echo(f"plts {version('plts')}")
        raise Exit


@app.callback()
def overview(
    _: Annotated[
        bool, Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Run and simulate adaptive multi-arm vaccine trials."""


def main() -> None:
    """Run the command line.

    Exits 2 on a refusal, which leaves 1 for a trial that does not verify.
    """
    try:
        app(prog_name="plts")
    except PltsError as error:
        echo(f"Error: {error.message}", err=True)
        others = [
            fault for fault in error.faults if fault.row or fault.message not in error.message
        ]
        for fault in others[:_FAULTS_SHOWN]:
            echo(f"  {f'Row {fault.row}: ' if fault.row else ''}{fault.message}", err=True)
        if len(others) > _FAULTS_SHOWN:
            echo(f"  and {len(others) - _FAULTS_SHOWN} more", err=True)
        sys.exit(2)
    except OSError as error:
        echo(f"Error: {error}", err=True)
        sys.exit(2)
