"""`plts unblind`."""

from typing import Annotated

from typer import Argument, Option, echo

from plts.cli.options import DataDir
from plts.errors import Conflict, InvalidInput


def unblind(
    trial: Annotated[str | None, Argument(help="The trial's id.")] = None,
    participant_id: Annotated[str | None, Argument(help="Or give --code.")] = None,
    code: Annotated[str | None, Option(help="From the participant's slip.")] = None,
    by: Annotated[str | None, Option(help="Your name, for the audit trail.")] = None,
    reason: Annotated[str | None, Option(help="Who asked, and why.")] = None,
    log: Annotated[bool, Option("--log", help="Only log the earlier ones, now.")] = False,
    data_dir: DataDir = None,
) -> None:
    """Show what one person was given, in an emergency, while the database takes no writes.

    It reads the database itself, or a standby. The unblinding waits in the data directory, and is
    logged once writes work again.
    """
    from plts.contract.requests import Unblinding
    from plts.contract.validation import parse
    from plts.settings import load_settings
    from plts.store.location import existing_database
    from plts.trials.operator_unblinding import log_waiting, unblind_without_writing

    settings = load_settings(data_dir)
    if log:
        with existing_database(settings) as database:
            logged, waiting = log_waiting(database, settings.data_dir)
        echo(f"Unblindings logged: {logged}.")
        if waiting:
            raise Conflict(" ".join(f"{path} still waits. {waiting[path]}" for path in waiting))
        return
    if not (trial and by and by.strip().isprintable() and by.strip() and reason):
        raise InvalidInput("Give the trial, the participant, --by and --reason.")
    request = parse(Unblinding, {"participant_id": participant_id, "code": code, "reason": reason})
    with existing_database(settings, writing=False) as database:
        found = unblind_without_writing(database, settings.data_dir, trial, by.strip(), request)
    echo(f"{found.participant_id} was given: {', '.join(found.given) or 'no recorded dose'}.")
    for dose in found.doses_given:
        lot = f", lot {dose.lot}" if dose.lot else ""
        echo(f"Dose {dose.number} on {dose.given_at:%Y-%m-%d}: {dose.product}{lot}.")
    for record in (found, *found.duplicates):
        for made in filter(None, (record.allocation, record.crossover)):
            echo(f"Allocated on {made.allocated_at:%Y-%m-%d}: {made.arm}.")
    for warning in found.warnings:
        echo(warning.message)
    echo(
        f"This waits in {settings.data_dir} to be logged. A service with that data directory logs "
        "it once writes work. Otherwise, run `plts unblind --log` then."
    )
