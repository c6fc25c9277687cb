"""`plts import` and `plts export`."""

import re
import sys
from enum import StrEnum
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Annotated

from typer import Argument, FileBinaryRead, Option, echo

from plts.cli.options import DEFAULT_URL, AsJson, Url
from plts.errors import PltsError
from plts.files import limits

if TYPE_CHECKING:
    from plts.contract.files import ImportResult

Key = Annotated[str, Option(help="Your key for the trial.", envvar="PLTS_KEY")]

# The largest file allowed takes minutes, and the reply comes only at the end.
_TIMEOUT_SECONDS = 1800
_RECORD_COUNTS = (
    "enrolled",
    "allocated",
    "infections",
    "withdrawals",
    "crossovers",
    "exclusions",
    "doses",
    "adverse_events",
    "holds",
    "factors",
)


class Table(StrEnum):
    participants = "participants"
    allocations = "allocations"
    spells = "spells"
    doses = "doses"
    adverse_events = "adverse_events"
    holds = "holds"


def import_file(
    file: Annotated[FileBinaryRead, Argument(help="A table or a dataset; - for standard input.")],
    key: Key,
    url: Url = DEFAULT_URL,
    dry_run: Annotated[bool, Option("--dry-run", help="Preview, and change no record.")] = False,
    pairs: Annotated[
        list[str] | None,
        Option("--map", metavar="FIELD=HEADING", help="Once for each column not recognised."),
    ] = None,
    date_order: Annotated[
        str | None, Option(help="dmy, mdy or ymd, for dates such as 01/02/2021.")
    ] = None,
    encoding: Annotated[str | None, Option(help="For text not in Unicode, as cp1252.")] = None,
    sheet: Annotated[str | None, Option(help="For a workbook with several tables.")] = None,
    keep_codes: Annotated[
        bool, Option("--keep-codes", help="After a restore: read the slips' codes.")
    ] = False,
    values: Annotated[
        list[str] | None,
        Option(metavar="FIELD:CODE=MEANING", help="Once for each code, as arm:1=placebo."),
    ] = None,
    only: Annotated[
        list[str] | None, Option(metavar="HEADING=VALUE", help="Read just these rows.")
    ] = None,
    start: Annotated[
        str | None, Option(help="The date of enrolment, where rows have none.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Import participants, infections or withdrawals: all of a file, or none of it."""
    from plts.client import ApiError, Client

    data = file.read(limits.MAX_FILE_BYTES + 1)
    limits.check_size(len(data))
    with Client(url, key, timeout=_TIMEOUT_SECONDS) as client:
        try:
            result = client.import_file(
                data,
                dry_run=dry_run,
                map=pairs or (),
                values=values,
                only=only,
                start=start,
                date_order=date_order,
                encoding=encoding,
                sheet=sheet,
                keep_codes=keep_codes or None,
            )
        except ApiError as refusal:
            raise _explained(refusal) from None
    echo(result.model_dump_json() if as_json else _describe(result))
    for warning in [] if as_json else result.warnings:
        echo(f"Warning{f', row {warning.row}' if warning.row else ''}: {warning.message}", err=True)
    if not as_json and (more := result.warned - len(result.warnings)) > 0:
        echo(f"There are {more:,} more warnings.", err=True)


def export(
    table: Annotated[Table, Argument(help="Allocations and spells need a statistician's key.")],
    key: Key,
    url: Url = DEFAULT_URL,
    output: Annotated[
        Path | None,
        Option("--output", "-o", dir_okay=False, help="By default, standard output."),
    ] = None,
    cohort_days: Annotated[
        int | None, Option(help="For spells: another width of cohorts than the design's.")
    ] = None,
    population: Annotated[str | None, Option(help="For spells: itt or per_protocol.")] = None,
    severe: Annotated[bool, Option("--severe", help="For spells: severe cases alone.")] = False,
    variant: Annotated[str | None, Option(help="For spells: count this variant alone.")] = None,
    subgroup: Annotated[str | None, Option(help="For spells: as age:65+.")] = None,
    as_of: Annotated[str | None, Option(help="For spells: the cut-off date.")] = None,
) -> None:
    """Export one of a trial's tables as CSV. `spells` is the start/stop table for a Cox model."""
    from plts.client import Client

    if output and not output.parent.is_dir():
        raise PltsError(f"There is no folder {output.parent}: make it, or change --output.")
    with Client(url, key) as client:
        download = partial(
            client.export,
            table.value,
            cohort_days=cohort_days,
            population=population,
            severe=severe or None,
            variant=variant,
            subgroup=subgroup,
            as_of=as_of,
        )
        if output is None:
            download(sys.stdout.buffer)
        elif output.exists() and not output.is_file():
            with output.open("wb") as device:
                download(device)
        else:
            # A download that breaks off must not pass for the whole trial.
            with TemporaryDirectory(dir=output.parent) as folder:
                draft = Path(folder, output.name)
                draft.touch(0o600)
                with draft.open("wb") as stream:
                    download(stream)
                draft.replace(output)


def _explained(refusal: PltsError) -> PltsError:
    """Every bad row, and the service's options under the names that they have here."""
    rows = [f"\n  Row {fault.row}: {fault.message}" for fault in refusal.faults if fault.row]
    text = refusal.message + "".join(rows if len(rows) > 1 else ())
    text = text.replace("with keep_codes", "with --keep-codes")
    for option in ("date_order", "encoding", "sheet", "map", "values", "only", "start"):
        flag = f"--{option.replace('_', '-')}"
        text = re.sub(rf"(?<=[Ss]et ){option}\b|^{option}(?= cannot| names)", flag, text)
    return PltsError(text)


def _describe(result: "ImportResult") -> str:
    added = [f"{name} {count:,}" for name in _RECORD_COUNTS if (count := getattr(result, name))]
    lines = [
        f"Read {result.rows:,} rows on {result.participants:,} participants.",
        "Columns: " + ", ".join(f"{field} from {name!r}" for field, name in result.columns.items()),
    ]
    if result.ignored_columns:
        lines.append(f"Not read: {', '.join(map(repr, result.ignored_columns))}")
    for row in result.preview:
        cells = (f"{field} {value!r}" for field, value in row.items() if value and field != "row")
        lines.append(f"  Row {row['row']}: {', '.join(cells)}")
    verb = "A dry run, so no record was changed. New" if result.dry_run else "Imported"
    if not added and (changed := result.participants - result.unchanged):
        added = [f"details of participants already recorded {changed:,}"]
    lines.append(f"{verb}: {', '.join(added)}." if added else "Nothing in the file is new.")
    return "\n".join(lines)
