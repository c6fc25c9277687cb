"""A file of dated case counts, from which a scenario takes its hazard."""

from collections.abc import Callable, Sequence
from datetime import date, datetime
from typing import Literal, get_args

from plts.contract.files import DateOrder
from plts.errors import Fault, InvalidInput
from plts.files.numbers import NumberColumn
from plts.files.table import Table, open_table, simplify

_DATES = ("day", "datum", "fecha", "data", "jour")
_COUNTS = ("cases", "newcases", "dailycases", "count", "casecount", "infections", "newinfections")


def read_case_counts(
    data: bytes,
    *,
    filename: str = "",
    date_column: str | None = None,
    count_column: str | None = None,
    date_order: DateOrder | None = None,
    encoding: str | None = None,
    decimal: Literal[".", ","] | None = None,
    sheet: str | None = None,
) -> dict[date, float]:
    """Cases by day, oldest first. A day whose count is empty is left out.

    Without `count_column`, the counts are the one column headed like `cases` or `new cases`, or
    else the only column beside the dates. `filename` is for messages: the bytes tell the format.
    """

    def is_date(heading: str) -> bool:
        name = simplify(heading)
        return name == simplify(date_column) if date_column else "date" in name or name in _DATES

    def is_count(heading: str) -> bool:
        return simplify(heading) in ((simplify(count_column),) if count_column else _COUNTS)

    def score(headings: Sequence[str]) -> int:
        if sum(map(bool, headings)) < 2 or not any(map(is_date, headings)):
            return 0
        words = sum(heading[:1].isalpha() for heading in headings)
        return 1 + words + 100 * any(map(is_count, headings))

    try:
        if date_order not in (None, *get_args(DateOrder)):
            raise InvalidInput("date_order must be dmy, mdy or ymd.", field="date_order")
        table = open_table(data, score, encoding=encoding, sheet=sheet)
        dates = _choose(table, "date_column", date_column, is_date)
        counts = _choose(table, "count_column", count_column, is_count, beside=dates)
        return _read(table, dates, counts, date_order, decimal)
    except InvalidInput as error:
        message = f"{filename}: {error.message}" if filename else error.message
        raise InvalidInput(message, field=error.field, faults=error.faults) from None


def _choose(
    table: Table,
    option: str,
    named: str | None,
    fits: Callable[[str], bool],
    beside: int | None = None,
) -> int:
    if named:
        return table.column(named, option)
    others = [at for at, heading in enumerate(table.headings) if heading and at != beside]
    found = [at for at in others if fits(table.headings[at])] or others
    if len(found) != 1:
        raise InvalidInput(
            f"Set {option}: the file does not show which column is meant. {table.list_columns()}",
            field=option,
        )
    return found[0]


def _read(
    table: Table, dates: int, counts: int, order: DateOrder | None, decimal: str | None
) -> dict[date, float]:
    read_date = table.reader(table.dates(dates, order).read)
    numbers = NumberColumn(table.headings[counts], lambda: table.cells(counts), decimal)
    read_count = table.reader(numbers.read)
    cases: dict[date, float] = {}
    faults: list[Fault] = []
    for row, cells in table.rows():
        try:
            if fault := table.overflow(row, cells):
                faults.append(fault)
            elif (count := read_count(cells[counts])) is not None:
                _add(cases, read_date(cells[dates]), count)
            else:
                read_date(cells[dates])
        except ValueError as error:
            faults.append(Fault(f"{error}.", row=row))
    if faults:
        more = f" {len(faults) - 1} more rows are bad." * (len(faults) > 1)
        raise InvalidInput(f"Row {faults[0].row}: {faults[0].message}{more}", faults=faults)
    if not cases:
        raise InvalidInput(f"The column {table.headings[counts]!r} holds no counts.")
    return dict(sorted(cases.items()))


def _add(cases: dict[date, float], when: date | None, count: float) -> None:
    if when is None:
        raise ValueError("The count has no date. Add it, or delete the row")
    day = when.date() if isinstance(when, datetime) else when
    if count < 0:
        raise ValueError(f"The count {count:g} is negative. Correct it, or use a smoothed column")
    if day in cases:
        raise ValueError(f"{day} appears twice. Keep one row for each day, of one region")
    cases[day] = count
