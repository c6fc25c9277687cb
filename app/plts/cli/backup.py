"""`plts backup`, `plts restore` and `plts recover`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit, Option, echo

from plts.cli.options import DataDir
from plts.cli.verify import describe
from plts.errors import Conflict

if TYPE_CHECKING:
    from plts.store.database import Database


def _embedded_data_dir(data_dir: Path | None) -> Path:
    from plts.settings import load_settings

    settings = load_settings(data_dir)
    if settings.database_url:
        raise Conflict(
            "PLTS_DATABASE_URL is set, and this command is for the embedded database. "
            "Use that server's own pg_dump and pg_restore, and after a restore `plts recover`."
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
    file: Annotated[Path, Argument(help="A file from `plts backup`.")],
    data_dir: DataDir = None,
    moved: Annotated[
        bool,
        Option(
            "--moved",
            help="The old service was stopped before the backup and is gone for good, so nothing "
            "is lost: carry on as before.",
        ),
    ] = False,
) -> None:
    """Restore a backup into a new data directory. Each trial is verified, and comes back paused.

    Exits 1 on a mismatch.
    """
    from plts.store.backup import restoring

    target = _embedded_data_dir(data_dir)
    with restoring(file, target) as database:
        lines, sound = _check(database, moved=moved)
    echo("\n".join([*lines, f"Restored into {target}."]))
    if not sound:
        raise Exit(1)


def recover(data_dir: DataDir = None) -> None:
    """Run this after Postgres's own restore, or a disk's snapshot, before the service starts.

    It verifies each trial and pauses it, as `plts restore` does. Exits 1 on a mismatch.
    """
    from contextlib import closing

    from plts.settings import load_settings
    from plts.store.database import Database
    from plts.store.location import database_url
    from plts.store.migrate import migrate, stored_format

    with database_url(load_settings(data_dir)) as url, closing(Database(url)) as database:
        if database.is_being_served():
            raise Conflict(
                "plts is running on this database, and nothing was changed. If the database was "
                "restored, stop the service at once and run this again."
            )
        if stored_format(database) is None:
            raise Conflict("The database holds nothing of plts: restore it first.")
        migrate(database)
        lines, sound = _check(database, moved=False)
    echo("\n".join(lines))
    if not sound:
        raise Exit(1)


def _check(database: "Database", *, moved: bool) -> tuple[list[str], bool]:
    from plts.trials.recovery import mark_restored
    from plts.trials.verification.walk import verify_all

    results = verify_all(database)
    lines = [describe(result) for result in results]
    for trial in [] if moved else mark_restored(database):
        if trial.lost_since is None:
            lines.append(
                f"Trial {trial.id} is locked, and stays so. If it was unlocked after the backup, "
                "unlock it again and repeat what was recorded since."
            )
            continue
        lines.append(
            f"Trial {trial.id} is {trial.status}. Anything recorded after "
            f"{trial.lost_since:%Y-%m-%d %H:%M:%S} UTC is lost. Its statistician should sign in to "
            f"the console and follow Recovery.\nThe hash of its new secret: {trial.secret_hash}"
        )
    return lines, all(result.ok for result in results)
