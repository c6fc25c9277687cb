"""The rows of a text file: CSV, TSV and their kin."""

import csv
import io
import re
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from plts.errors import Fault, InvalidInput
from plts.files import limits
from plts.files.cells import Row
from plts.refusals.files import FileRefusal

DELIMITERS = ",;\t|"

_SPACED = re.compile(r'"[^"]*"( "[^"]*")+\r?\n')  # as R's write.table heads a file
_DECLARATION = re.compile(r'\ufeff*"?sep=(.)"?[,;\t]*\s*', re.IGNORECASE)


class BadQuotation(InvalidInput):
    """A stray quote, after which the ends of rows can no longer be told."""


def delimiters(data: bytes, encoding: str) -> str:
    """The one that Excel's `sep=` line declares, or else all that may be meant."""
    first = _open(data, encoding).readline(10_000)
    if _SPACED.fullmatch(first):
        return " "
    declared = _DECLARATION.fullmatch(first[:100])
    return declared[1] if declared and declared[1] not in '"\r' else DELIMITERS


def check_text(data: bytes, encoding: str) -> None:
    """Refuse at once what is no text, or has too many lines."""
    stream, feeds, returns = _open(data, encoding), 0, 0
    if "\0" in stream.read(1000):
        raise FileRefusal.not_a_table()
    stream.seek(0)
    while block := stream.read(2**20):
        feeds, returns = feeds + block.count("\n"), returns + block.count("\r")
        limits.check_rows(feeds or returns)


def read_rows(
    data: bytes, encoding: str, delimiter: str, *, after: int | None = None
) -> Iterator[Row]:
    """Read a text file's rows.

    Rows are numbered as a spreadsheet does: a line break inside quotes starts no new one.

    Quotation is checked in the rows after `after`, the header; a title may hold anything.
    """
    stream = _open(data, encoding)
    number, room = 0, limits.MAX_ROW_CHARACTERS
    taken: list[str] = []

    def lines() -> Iterator[str]:
        nonlocal room
        while line := stream.readline(room + 1):
            room -= len(line)
            if room < 0:
                excess = f"{limits.MAX_ROW_CHARACTERS:,} characters in a row"
                raise limits.too_large(excess, f"Check row {number + 1}, and its quotation marks.")
            taken.append(line.lstrip("\ufeff").rstrip("\x1a"))
            yield taken[-1]

    reader = partial(csv.reader, lines(), delimiter=delimiter, skipinitialspace=True)
    lenient, strict = reader(), reader(strict=True)
    while True:
        try:
            cells = next(lenient if after is None or number < after else strict)
        except StopIteration:
            return
        except csv.Error:
            cells = _without_padding("".join(taken), delimiter, number + 1)
        if "NA" in cells and '"NA"' in (line := "".join(taken)):
            cells = _with_quoted_na(cells, line, delimiter)
        number, room = number + 1, limits.MAX_ROW_CHARACTERS
        taken.clear()
        limits.check_rows(number)
        if any(cells):
            yield number, cells


def _with_quoted_na(cells: list[str], line: str, delimiter: str) -> list[str]:
    """R quotes text, and not a missing value. A row in which all is quoted tells nothing."""
    written = re.findall(
        f'(?:^|{re.escape(delimiter)})("(?:[^"]|"")*+"|[^{re.escape(delimiter)}]*)', line
    )
    if len(written) != len(cells) or all(one.startswith('"') for one in written):
        return cells
    return ["'NA" if raw == '"NA"' else cell for raw, cell in zip(written, cells, strict=True)]


def _without_padding(text: str, delimiter: str, row: int) -> list[str]:
    """Forgive spaces after a closing quote, but no stray quote: it swallows the rows below."""
    mark = re.escape(delimiter)
    padded = f'((?:^|{mark}) *"(?:[^"]|"")*+") *(?={mark}|[\r\n]|$)'
    mended = re.sub(padded, r"\1", text)
    try:
        return next(csv.reader([mended], delimiter=delimiter, skipinitialspace=True, strict=True))
    except csv.Error:
        fault = replace(FileRefusal.bad_quotation.fault(), row=row)
        summary = Fault(f"Row {row}: {fault}", code=fault.code)
        raise BadQuotation(summary, faults=[fault]) from None


def _open(data: bytes, encoding: str) -> io.TextIOWrapper:
    return io.TextIOWrapper(io.BytesIO(data), encoding, "surrogateescape", newline="")
