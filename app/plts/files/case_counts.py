"""A file of dated case counts, in the layouts of the agencies that publish them."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta
from functools import partial
from typing import Literal, get_args

from plts.contract.files import DateOrder
from plts.errors import Fault, InvalidInput
from plts.files.cells import Row, trim
from plts.files.dates import DateColumn
from plts.files.numbers import NumberColumn
from plts.files.regions import REGIONS, check_series, choose_rows
from plts.files.table import Table, open_table, simplify

# Simplified headings, in order of preference.
_DATES = (
    ".*date.*|datum|fecha|data|jour",
    "day",
    "yearweek|isoweek|week((end|start|begin|commenc).*)?|mmwrweek",
)
_COUNTS = (
    "cases|newcases|dailycases|count|casecount|infections|newinfections",
    "casesweekly|weekly(count|cases)|metricvalue|(daily)?new.*cases(?!.*(smooth|per|rate|roll)).*",
)
_YEARS = ("year", "mmwryear", "isoyear", "jahr", "meldejahr")
_A_DATE = re.compile(r"\d{1,2}[/.]\d{1,2}[/.]\d\d(\d\d)?|\d{4}-\d\d-\d\d")
_WEEK_NUMBER = re.compile(r"\d\d?(\.0+)?")
_YEAR_AND_WEEK = re.compile(r"(\d{4})[-_ ]?(?:K?W(\d\d?)|(\d\d))", re.ASCII | re.IGNORECASE)

WeekNumbers = Literal["iso", "cdc"]
Count = tuple[int, date | None, float | None]  # a row, its day and its count


@dataclass(frozen=True)
class CaseCounts:
    """The dated counts that a file holds.

    Oldest first. `heading` is empty where the dates head the columns.
    """

    cases: dict[date, float]
    blank: set[date]  # days that are listed without a count
    heading: str
    notes: list[str]
    date_heading: str = ""
    numbered_weeks: bool = False  # if so, each date is the first day of its week


def read_case_counts(
    data: bytes,
    *,
    filename: str = "",
    date_column: str | None = None,
    count_column: str | None = None,
    region: str | None = None,
    where: Mapping[str, str] | None = None,
    date_order: DateOrder | None = None,
    encoding: str | None = None,
    decimal: Literal[".", ","] | None = None,
    sheet: str | None = None,
    week_numbers: WeekNumbers | None = None,
) -> CaseCounts:
    """The counts as the file has them. `filename` is for messages: the bytes tell the format."""
    dated = [re.escape(simplify(date_column))] if date_column else _DATES
    counted = [re.escape(simplify(count_column))] if count_column else _COUNTS

    def score(headings: Sequence[str]) -> int:
        if len(_dated_columns(headings)) > 2:
            return 1000
        if sum(map(bool, headings)) < 2 or not _fitting(headings, dated):
            return 0
        words = sum(heading[:1].isalpha() for heading in headings)
        return 1 + words + 100 * bool(_fitting(headings, counted))

    try:
        if date_order not in (None, *get_args(DateOrder)):
            raise InvalidInput("date_order must be dmy, mdy or ymd.", field="date_order")
        table = open_table(data, score, encoding=encoding, sheet=sheet)
        if len(wide := _dated_columns(table.headings)) > 2:
            table, notes, summed = choose_rows(table, None, wide, region, where or {})
            return _gather(_across(table, wide, date_order, decimal), "", notes, summed=summed)
        if not date_column and None not in map(table.find, ("yearweek", "casesweekly")):
            dated = ["yearweek"]  # ECDC's dateRep is the Monday after that week
        dates = _choose(table, "date_column", date_column, dated)
        if "mmwr" in simplify(table.headings[dates]):
            week_numbers = week_numbers or "cdc"
        table = _with_years_joined(table, dates, week_numbers)
        counts = _choose(table, "count_column", count_column, counted, beside=dates)
        table.require_unmerged((dates, counts))
        table, notes, summed = choose_rows(table, dates, [dates, counts], region, where or {})
        notes += check_series(table, table.headings[counts], chosen=bool(count_column))
        if not summed:
            _refuse_second_series(table, dates, counts)
        weekly = bool(week_numbers) or "week" in simplify(table.headings[dates])
        read_week = partial(_numbered_week, numbers=week_numbers, weekly=weekly)
        found = _down(table, dates, counts, date_order, decimal, read_week)
        return replace(
            _gather(found, table.headings[counts], notes, summed=summed),
            date_heading=table.headings[dates],
            numbered_weeks=any(map(read_week, table.distinct(dates, 1))),
        )
    except InvalidInput as error:
        message = f"{filename}: {error.message}" if filename else error.message
        raise InvalidInput(message, field=error.field, faults=error.faults) from None


def _dated_columns(headings: Sequence[str]) -> list[int]:
    return [at for at, heading in enumerate(headings) if _A_DATE.fullmatch(heading)]


def _fitting(headings: Sequence[str], patterns: Sequence[str]) -> list[int]:
    for pattern in patterns:
        if found := [at for at, one in enumerate(headings) if re.fullmatch(pattern, simplify(one))]:
            return found
    return []


def _choose(
    table: Table, option: str, named: str | None, patterns: Sequence[str], beside: int | None = None
) -> int:
    if named:
        return table.column(named, option)
    taken = (beside, table.find(*_YEARS))
    headings = ["" if at in taken else one for at, one in enumerate(table.headings)]
    others = [at for at, one in enumerate(headings) if one and not REGIONS.fullmatch(simplify(one))]
    found = _fitting(headings, patterns)
    found = [at for at in found if "cases" not in simplify(headings[at]) or beside is not None]
    if len(found := found or others) != 1:
        raise InvalidInput(
            f"Set {option}: the file does not show which column is meant. {table.list_columns()}",
            field=option,
        )
    return found[0]


def _with_years_joined(table: Table, dates: int, numbers: WeekNumbers | None) -> Table:
    """Where years and the weeks' numbers have a column each, make them one, as in 2021-W9."""
    year = table.find(*_YEARS)
    if year is None or dates in (year, table.find("day"), table.find("month")):
        return table
    if not any(map(_WEEK_NUMBER.fullmatch, table.distinct(dates, 1))):
        return table
    if numbers is None:
        raise InvalidInput(
            'The weeks are numbered: set week_numbers = "iso" if they begin on Monday, or "cdc" if '
            "they are the CDC's, which begin on Sunday.",
            field="week_numbers",
        )
    table.require_unmerged([year])

    def source() -> Iterator[Row]:
        for row, cells in table.rows():
            if _WEEK_NUMBER.fullmatch(trim(cells[dates])):
                cells[dates] = "-W".join(trim(cells[at]).partition(".")[0] for at in (year, dates))
            yield row, cells

    return replace(table, source=source)


def _refuse_second_series(table: Table, dates: int, counts: int) -> None:
    """Name the column that tells apart the first two rows of one day, if there is one."""
    seen: dict[str, list[str]] = {}
    for _, cells in table.rows():
        first = seen.setdefault(cells[dates], cells)
        if first is not cells and trim(cells[dates]):
            for at, heading in enumerate(table.headings):
                if (
                    at != counts
                    and first[at] != cells[at]
                    and len(values := table.distinct(at)) < 30
                ):
                    raise InvalidInput(
                        f"A day has several rows, by {heading}: {', '.join(values)}. "
                        f'Choose one, as in where = {{ "{heading}" = "{values[0]}" }}.',
                        field="where",
                    )
            return


def _down(
    table: Table,
    dates: int,
    counts: int,
    order: DateOrder | None,
    decimal: str | None,
    read_week: Callable[[str], date | None],
) -> Iterator[Count | Fault]:
    """The counts of a table that has a row for each date."""
    column = table.dates(dates, order)
    read_date = table.reader(lambda cell: read_week(cell) or column.read(cell))
    numbers = NumberColumn(table.headings[counts], lambda: table.cells(counts), decimal)
    read_count = table.reader(partial(_naming, table.headings[counts], numbers.read))
    for row, cells in table.rows():
        yield table.overflow(row, cells) or _count(
            row, read_date, cells[dates], read_count, cells[counts]
        )


def _naming(heading: str, read: Callable[[str], float | None], cell: str) -> float | None:
    try:
        return read(cell)
    except ValueError as error:
        raise ValueError(f"{heading} {error}") from None


def _across(
    table: Table, columns: list[int], order: DateOrder | None, decimal: str | None
) -> Iterator[Count | Fault]:
    """The counts of a table that has a column for each date."""
    headings = [table.headings[at] for at in columns]
    read_date = table.reader(DateColumn("of dates", lambda: headings, order).read)
    for row, cells in table.rows():
        numbers = NumberColumn(f"in row {row}", cells[columns[0] :].copy, decimal)
        for at in columns:
            yield _count(row, read_date, table.headings[at], numbers.read, cells[at])


def _count(
    row: int,
    read_date: Callable[[str], date | None],
    when: str,
    read_count: Callable[[str], float | None],
    count: str,
) -> Count | Fault:
    try:
        number, day = read_count(count), read_date(when)
    except ValueError as error:
        return Fault(f"{error}.", row=row)
    if day is None and number is not None:
        return Fault("The count has no date. Add it, or delete the row.", row=row)
    return row, day.date() if isinstance(day, datetime) else day, number


def _numbered_week(cell: str, numbers: WeekNumbers | None, *, weekly: bool) -> date | None:
    """The first day of a week such as 2021-W09: ISO's Monday, or the CDC's Sunday.

    Without its W it could be a month, so then the column must be known to be `weekly`.
    """
    found = _YEAR_AND_WEEK.fullmatch(trim(cell))
    if not found or not (found[2] or weekly):
        return None
    year, week = int(found[1]), int(found[2] or found[3])
    with suppress(ValueError):
        if numbers != "cdc":
            return date.fromisocalendar(year, week, 1)
        # The first week is that of 4 January, and a week belongs to the year of its Wednesday.
        fourth = date(year, 1, 4)
        sunday = fourth + timedelta(-(fourth.isoweekday() % 7), weeks=week - 1)
        return sunday if (sunday + timedelta(3)).year == year else None
    return None


def _gather(
    counts: Iterator[Count | Fault], heading: str, notes: list[str], *, summed: bool
) -> CaseCounts:
    cases: defaultdict[date, float] = defaultdict(float)
    listed, faults = set(), []
    for one in counts:
        if isinstance(one, Fault):
            faults.append(one)
            continue
        row, day, count = one
        if day is None:
            continue
        listed.add(day)
        if count is not None and day in cases and not summed:
            faults.append(Fault(f"{day} appears twice. Keep one row for each day.", row=row))
        elif count is not None:
            cases[day] += count
    if faults:
        more = f" In all, {len(faults):,} rows are bad." * (len(faults) > 1)
        raise InvalidInput(f"Row {faults[0].row}: {faults[0].message}{more}", faults=faults)
    if not cases:
        raise InvalidInput(f"The column {heading!r} holds no counts.")
    return CaseCounts(dict(sorted(cases.items())), listed - cases.keys(), heading, notes)
