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
from plts.cli.help import Commands
from plts.errors import PltsError

_FAULTS_SHOWN = 50

# Tracebacks stay plain, because Typer's own can print local variables, and so keys.
app = Typer(
    cls=Commands, no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False
)
_TRY, _PLAN, _RUN, _DATA, _KEEP = "Try it", "Plan a trial", "Run a trial", "Data", "Backups"
app.command(rich_help_panel=_TRY)(demo.demo)
app.command(rich_help_panel=_TRY)(replay.replay)
app.command(rich_help_panel=_PLAN)(simulate.simulate)
app.command(rich_help_panel=_PLAN)(sample_size.sample_size)
app.command(rich_help_panel=_PLAN)(optimise.optimise)
app.command("optimize", hidden=True)(optimise.optimise)
app.command(rich_help_panel=_PLAN)(boundaries.boundaries)
app.command(rich_help_panel=_RUN)(serve.serve)
app.add_typer(administer.trials, name="trials", rich_help_panel=_RUN)
app.add_typer(administer.keys, name="keys", rich_help_panel=_RUN)
app.add_typer(administer.sites, name="sites", rich_help_panel=_RUN)
app.add_typer(administer.holds, name="holds", rich_help_panel=_RUN)
app.command("import", rich_help_panel=_DATA)(files.import_file)
app.command(rich_help_panel=_DATA)(files.export)
app.command(rich_help_panel=_DATA)(verify.verify)
app.command(rich_help_panel=_KEEP)(backup.backup)
app.command(rich_help_panel=_KEEP)(backup.restore)
app.command(rich_help_panel=_KEEP)(backup.recover)
app.command(rich_help_panel=_KEEP)(unblind.unblind)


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
