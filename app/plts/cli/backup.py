"""`plts backup` and `plts restore`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, echo

from plts.cli.options import DataDir
from plts.cli.verify import describe
from plts.errors import Conflict


def _embedded_data_dir(data_dir: Path | None) -> Path:
    from plts.settings import load_settings

    settings = load_settings(data_dir)
    if settings.database_url:
        raise Conflict(
            "PLTS_DATABASE_URL is set, and this command is for the embedded database. "
            "Use that server's own pg_dump and pg_restore."
        )
    return settings.data_dir


def backup(
    file: Annotated[Path, Argument(help="The file to write.")], data_dir: DataDir = None
) -> None:
    """Back up the embedded database, whether or not the service is running."""
    from plts.store.backup import write_backup

    write_backup(_embedded_data_dir(data_dir), file)
    echo(f"Wrote {file}. It holds every arm and each trial's secret: keep it as safe as the trial.")


def restore(
    file: Annotated[Path, Argument(help="A file from `plts backup`.")], data_dir: DataDir = None
) -> None:
    """Restore a backup into a new data directory, and verify each trial. Exits 1 on a mismatch."""
    from plts.store.backup import restoring
    from plts.trials.verification.walk import verify_all

    target = _embedded_data_dir(data_dir)
    with restoring(file, target) as database:
        results = verify_all(database)
    for result in results:
        echo(describe(result))
    echo(f"Restored into {target}.")
    if not all(result.ok for result in results):
        raise Exit(1)
