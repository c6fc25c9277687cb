"""Finding the table in a file, whatever its format: the one reader behind every kind of file."""

import re
import unicodedata
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import lru_cache, partial
from itertools import islice
from typing import NamedTuple, TypeVar

from plts.contract.files import DateOrder
from plts.errors import Fault
from plts.files import datasets, delimited, encodings, limits
from plts.files.cells import Row, bare, trim
from plts.files.dates import EPOCH_1900, DateColumn
from plts.files.formats import dataset_kind, unpacked
from plts.files.workbook import Workbook
from plts.refusals.files import FileRefusal

Value = TypeVar("Value")
Score = Callable[[Sequence[str]], int]

_HEADER_SEARCH_ROWS = 50
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"


def simplify(heading: str) -> str:
    """Reduce a heading to a form for comparing.

    `Participant ID`, `participant_id` and `participantId` are one heading.
    """
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", heading[:200]).casefold())


def fold(cell: str) -> str:
    """Reduce a value to a form for comparing, whatever its case or way of writing an accent."""
    return unicodedata.normalize("NFKC", trim(cell)).casefold()


@dataclass(frozen=True)
class Table:
    """A file's headings and rows, whatever its format."""

    headings: list[str]
    header_row: int
    source: Callable[[], Iterator[Row]]
    code_pages: tuple[str, ...] = ()
    epoch: datetime = EPOCH_1900
    delimited: bool = True
    merged: Mapping[range, str] = field(default_factory=dict)  # cells, by their columns

    def rows(self) -> Iterator[Row]:
        """The rows below the header that hold anything, each at least as wide as the header."""
        width = len(self.headings)
        for number, cells in self.source():
            if number <= self.header_row or not any(map(trim, cells)):
                continue
            if len(cells) < width:
                cells += [""] * (width - len(cells))
            # Files joined end to end repeat their header.
            if trim(cells[0]) != self.headings[0] or list(map(trim, cells)) != self.headings:
                yield number, cells

    def overflow(self, number: int, cells: list[str]) -> Fault | None:
        """Find a row that is wider than the header.

        In text, cells beyond the header are the sign of a row whose cells have shifted.
        """
        width = len(self.headings)
        if len(cells) == width or not self.delimited or not any(map(trim, cells[width:])):
            return None
        return replace(FileRefusal.too_many_cells.fault(cells=len(cells), width=width), row=number)

    def column(self, heading: str, option: str) -> int:
        """The position of the column that the user named in `option`."""
        found = [at for at, own in enumerate(self.headings) if own == trim(heading)] or [
            at for at, own in enumerate(self.headings) if simplify(own) == simplify(heading)
        ]
        if len(found) != 1:
            raise FileRefusal.no_such_column(
                option, heading=heading, count=len(found) or "none", columns=self.list_columns()
            )
        return found[0]

    def require_unmerged(self, columns: Collection[int]) -> None:
        for span, cells in self.merged.items():
            if any(column in span for column in columns):
                raise FileRefusal.merged_cells(cells=cells)

    def find(self, *names: str) -> int | None:
        """The column with the first of these simplified headings that the table has."""
        own = [*map(simplify, self.headings)]
        return next((own.index(name) for name in names if name in own), None)

    def only(self, column: int, value: str) -> "Table":
        """The rows that have this value, in any case."""
        wanted = fold(value)

        def source() -> Iterator[Row]:
            for row in self.rows():
                if fold(encodings.decode_heading(row[1][column], self.code_pages)) == wanted:
                    yield row

        return replace(self, source=source)

    def held(self) -> "Table":
        """A copy with its rows in memory, for a small table that is read many times."""
        rows = list(self.rows())
        return replace(self, source=rows.__iter__)

    def distinct(self, column: int, most: int = 30) -> list[str]:
        """The first so many values of a column."""
        found: dict[str, None] = {}
        for cell in self.cells(column):
            if text := trim(bare(cell))[:60]:
                found[text] = None
                if len(found) == most:
                    break
        return list(found)

    def list_columns(self) -> str:
        names = [repr(heading[:60]) for heading in self.headings if heading]
        return f"Its columns are {', '.join(names[:40])}{' and more' * (len(names) > 40)}."

    def reader(self, read: Callable[[str], Value]) -> Callable[[str], Value]:
        """`read`, on cells decoded first. Most columns repeat a few values, so it remembers."""
        pages = self.code_pages
        decoding = (lambda cell: read(encodings.decode_cell(cell, pages))) if pages else read
        return lru_cache(maxsize=4096, typed=True)(decoding)

    def cells(self, column: int) -> Iterator[str]:
        for _, cells in self.rows():
            yield encodings.decode_heading(cells[column], self.code_pages)

    def dates(self, column: int, order: DateOrder | None) -> DateColumn:
        return DateColumn(self.headings[column], partial(self.cells, column), order, self.epoch)


class _Header(NamedTuple):
    score: int
    headings: list[str]
    row: int

    @property
    def rank(self) -> tuple[int, int]:
        """Where no heading is known, the widest row is the one to show in the error.

        The first cell counts even if it is empty, as it is above R's row names.
        """
        return self.score, 0 if self.score else any(self.headings) + sum(
            map(bool, self.headings[1:])
        )


def open_table(
    data: bytes, score: Score, *, encoding: str | None = None, sheet: str | None = None
) -> Table:
    """Find the table in a file.

    The header is the early row that `score` rates highest; 0 means that it is none.
    """
    limits.check_size(len(data))
    if data.startswith(_OLD_EXCEL):
        raise FileRefusal.old_workbook()
    data = unpacked(data)
    if kind := dataset_kind(data):
        table = _open_dataset(converted := datasets.convert(data, kind, encoding))
        if needed := _needed(datasets.unread(converted), table.headings, score):
            table = _open_dataset(datasets.convert(data, kind, encoding, needed))
    elif data.startswith(b"PK\x03\x04"):
        table = _open_sheet(Workbook(data), score, sheet)
    else:
        table = _open_text(data, score, encodings.find_encoding(data, encoding))
    if not any(table.headings):
        raise FileRefusal.empty_file()
    return table


def _open_text(data: bytes, score: Score, encoding: str) -> Table:
    delimited.check_text(data, encoding)
    pages = encodings.code_pages(data) if encoding == encodings.UNKNOWN else ()
    read = partial(delimited.read_rows, data, encoding)
    headers = {
        delimiter: _find_header(read(delimiter), score, pages)
        for delimiter in delimited.delimiters(data, encoding)
    }
    delimiter = max(headers, key=lambda delimiter: headers[delimiter].rank)
    _, headings, row = headers[delimiter]
    if not headings:
        next(read(delimiter), None)  # raises whatever kept the first row from being read
    table = Table(headings, row, partial(read, delimiter, after=row), pages)
    return replace(table, headings=["", *headings]) if _has_row_names(table, data) else table


def _has_row_names(table: Table, data: bytes) -> bool:
    """Whether the rows begin with R's row names.

    R's write.table numbers its rows in a column that it gives no heading.
    """
    with suppress(delimited.BadQuotation):
        rows = [cells for _, cells in islice(table.rows(), 20)]
        if rows and all(len(cells) == len(table.headings) + 1 and cells[-1] for cells in rows):
            names = [cells[0] for cells in rows]
            counted = len(rows) > 2 and names == [str(number + 1) for number in range(len(rows))]
            return counted or (data.startswith(b'"') and all(map(str.isdigit, names)))
    return False


def _needed(names: list[str], headings: list[str], score: Score) -> list[str]:
    """The columns among `names` that will be read: those that raise the header's score."""
    others = [one for one in headings if one not in names]
    alone = [name for name in names if score([*others, name]) > score(others)]
    without = (
        name for name in names if score([x for x in headings if x != name]) < score(headings)
    )
    return [*dict.fromkeys((*alone, *without))]


def _open_dataset(converted: bytes) -> Table:
    source = partial(datasets.read_rows, converted)
    headings = [_heading(cell, ()) for cell in next(source())[1]]
    if len(headings) > limits.MAX_COLUMNS:
        raise limits.too_large(f"{limits.MAX_COLUMNS:,} columns", "Leave some out.")
    return Table(headings, 0, source, delimited=False)


def _open_sheet(book: Workbook, score: Score, wanted: str | None) -> Table:
    names = [name for name in book.sheets if wanted in (None, name)]
    headers = {name: _find_header(book.read_rows(name), score) for name in names}
    tables = [name for name in names if headers[name].score]
    if not names or len(tables) > 1:
        cause = "has several sheets with a table" if tables else "shows no such sheet"
        raise FileRefusal.sheet_needed(cause=cause, sheets=[*map(repr, tables or book.sheets)])
    name = max(names, key=lambda name: headers[name].rank)
    _, headings, row = headers[name]
    source, merged = partial(book.read_rows, name), book.check_sheet(name, row)
    return Table(headings, row, source, epoch=book.epoch, delimited=False, merged=merged)


def _find_header(rows: Iterator[Row], score: Score, pages: tuple[str, ...] = ()) -> _Header:
    best = _Header(0, [], 0)
    # A fault this early is met again, and reported, when the rows are read.
    with suppress(delimited.BadQuotation):
        for number, cells in islice(rows, _HEADER_SEARCH_ROWS):
            if len(cells) > limits.MAX_COLUMNS:
                raise limits.too_large(f"{limits.MAX_COLUMNS:,} columns", f"Check row {number}.")
            headings = [_heading(cell, pages) for cell in cells]
            header = _Header(score(headings), headings, number)
            if header.rank > best.rank:
                best = header
    return best


def _heading(cell: str, pages: tuple[str, ...]) -> str:
    """Tidy a heading. Short and on one line, for it is quoted in messages."""
    text = trim(encodings.decode_heading(cell[:200], pages))
    return text if text.isprintable() else "".join(c if c.isprintable() else " " for c in text)
