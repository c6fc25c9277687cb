"""The rows of a statistics program's dataset.

A process of its own reads them, so that no crash, loop or appetite of the library's can take a
worker down. It writes a line of JSON for each row, the headings first.
"""

import io
import subprocess
import sys
from collections.abc import Iterator, Sequence

from pydantic_core import from_json

from plts.files import limits
from plts.files.cells import DateCell, Number, Row
from plts.files.formats import Dataset
from plts.refusals.files import FileRefusal

TOO_LARGE = 3  # as the reader's exit status
_SECONDS = 20
_SECONDS_FOR_A_MEBIBYTE = 3
_KINDS = {"n": Number, "d": DateCell, "t": str, "l": str}


def convert(
    data: bytes, kind: Dataset, encoding: str | None, long_texts: Sequence[str] = ()
) -> bytes:
    """A dataset as lines of JSON, for `read_rows`.

    Of Stata's columns of long texts, only those named are read. `unread` lists the others.
    """
    seconds = _SECONDS + _SECONDS_FOR_A_MEBIBYTE * len(data) // 2**20
    command = [sys.executable, "-P", "-m", "plts.files.dataset_reader", kind, str(seconds)]
    try:
        done = subprocess.run(
            [*command, encoding or "", *long_texts],
            input=data,
            capture_output=True,
            timeout=4 * seconds,
        )
    except subprocess.TimeoutExpired:
        raise FileRefusal.damaged_dataset(format=kind) from None
    if done.returncode == TOO_LARGE:
        sizes = (
            f"{limits.MAX_ROWS:,} rows, {limits.MAX_ROW_CHARACTERS:,} characters in a row, or "
            f"{limits.MAX_FILE_BYTES // 2**20} MiB as text"
        )
        raise limits.too_large(sizes, "Leave out the columns that plts does not read, or split it.")
    if done.returncode:
        raise FileRefusal.damaged_dataset(format=kind)
    return done.stdout


def read_rows(converted: bytes) -> Iterator[Row]:
    """Read a dataset's rows.

    The headings are row 0, so that the others have the numbers that the program shows.
    """
    for number, line in enumerate(io.BytesIO(converted)):
        yield number, [_KINDS[cell[0]](cell[1:]) for cell in from_json(line)]


def unread(converted: bytes) -> list[str]:
    """The headings of the columns that were left empty."""
    return [cell[1:] for cell in from_json(io.BytesIO(converted).readline()) if cell[0] == "l"]
