"""`plts verify`."""

from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit, Option, echo

from plts.cli.options import AsJson, DataDir

if TYPE_CHECKING:
    from plts.contract.replies import Verification


def verify(
    trial: Annotated[str, Argument(help="The trial's id.")],
    head: Annotated[
        str | None, Option(help="A NUMBER:HASH lodged earlier, which the trail must still hold.")
    ] = None,
    data_dir: DataDir = None,
    as_json: AsJson = False,
) -> None:
    """Check a trial's audit chain and recompute every allocation. Exits 1 on a mismatch.

    It reads the database itself and writes nothing, whether or not the service is running.
    """
    from plts.settings import load_settings
    from plts.store.location import existing_database
    from plts.trials.verification.walk import verify_directly

    with existing_database(load_settings(data_dir), writing=False) as database:
        result = verify_directly(database, trial, head)
    echo(result.model_dump_json() if as_json else describe(result))
    if not result.ok:
        raise Exit(1)


def describe(result: "Verification") -> str:
    if result.ok:
        return (
            f"Trial {result.trial} verified: {result.allocations:,} allocations recomputed, "
            f"{result.entries:,} audit entries intact.\nHead: {result.head}"
        )
    return f"Trial {result.trial} does NOT verify.\n{result.mismatch}"
