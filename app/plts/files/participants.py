"""Participant tables, and lists of infections or withdrawals: what each row says."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import reduce
from typing import Any, NamedTuple

from plts.contract.files import ImportOptions
from plts.errors import Fault, InvalidInput
from plts.files import adverse_events, recoding, time_to_event, unread
from plts.files.columns import Columns
from plts.files.participant_cells import reader_of
from plts.files.table import Table, open_table
from plts.records.fields import file_fields
from plts.records.participant import Infection
from plts.refusals.files import FileRefusal, FileWarning

_OF_AN_INFECTION = {"later_infections", *(one.column for one in file_fields(Infection))}


class Statement(NamedTuple):
    """One row. `values` has the cells that hold something good, by field."""

    row: int
    values: dict[str, Any]
    faults: list[Fault]


class ParticipantFile:
    """Opening it finds the header; iterating over it reads the rows one by one."""

    def __init__(self, data: bytes, options: ImportOptions, factors: Sequence[str] = ()) -> None:
        wanted = Columns(options.map, factors, keep_codes=options.keep_codes)
        table = open_table(data, wanted.score, encoding=options.encoding, sheet=options.sheet)
        for pair in options.only:
            table = _only(table, pair)
        places = wanted.locate(table, dated=bool(options.start))
        table.require_unmerged(places.values())
        self.is_listing = adverse_events.is_listing(table, places)
        if self.is_listing:
            table, notes = adverse_events.serious_rows(table, places)
        else:
            notes = [*unread.warnings_of(table, places)]
        self._timed = not places.keys().isdisjoint(("event", "censored"))
        self._of_an_event = {"began_at", "term", *(["serious"] if self.is_listing else [])}
        self._always_timed = "infected_at" not in places
        self._start_as_allocation = self._timed and places.get("allocated_at", -1) == table.find(
            "startdt"
        )
        self._table, self._start = table, options.start
        self._screened_out = recoding.screened_out(table, places.get("arm"))
        self._notes = {one.message: one for one in notes}
        if self._timed:
            found = time_to_event.check_table(table, places, only=options.only)
            self._notes |= {one.code: one for one in found}
        self.screen_failures: dict[int, None] = {}  # their rows
        codes = recoding.read_codes(options.values, places)
        self._readers = [
            (field, at, table.reader(self._reader(field, at, codes.get(field), options)))
            for field, at in places.items()
        ]
        # CDISC counts the day of allocation as day 1.
        self._first_day = int("days" in places and places["days"] == table.find("aval"))
        if "days" in places:
            counted_from = places.get(
                "days_from", table.find("startdt") if self._start_as_allocation else None
            )
            origin = (
                "the day of allocation" if counted_from is None else table.headings[counted_from]
            )
            heading, first = table.headings[places["days"]], self._first_day
            self._notes["days"] = FileWarning.read_as_days(
                heading=heading, origin=origin, first=first
            )
        self.columns = {field: table.headings[at] for field, at in places.items()}
        self.ignored_columns = [
            heading
            for at, heading in enumerate(table.headings)
            if heading and at not in places.values()
        ]

    @property
    def notes(self) -> list[Fault]:
        """Of what was not taken at its word, in the rows read so far."""
        left_out = (replace(FileWarning.screen_failure(), row=row) for row in self.screen_failures)
        return [*self._notes.values(), *left_out]

    def _reader(
        self, field: str, at: int, meanings: dict[str, str] | None, options: ImportOptions
    ) -> Callable[[str], Any]:
        read = reader_of(field) or self._table.dates(at, options.date_order).read
        steps = (
            [recoding.by_codes(meanings, flag=field in ("event", "censored"))] if meanings else []
        )
        if field in ("participant_id", "site", "duplicate_of"):
            steps.append(recoding.as_a_name(self._table, at, self._notes, site=field == "site"))
        return reduce(lambda then, step: lambda cell: then(step(cell)), reversed(steps), read)

    def __iter__(self) -> Iterator[Statement]:
        for row, cells in self._table.rows():
            if fault := self._table.overflow(row, cells):
                yield Statement(row, {}, [fault])
            elif self._screened_out(cells):
                self.screen_failures[row] = None
            else:
                yield self._read(row, cells)

    def _read(self, row: int, cells: list[str]) -> Statement:
        values, faults = {}, []
        for field, at, read in self._readers:
            try:
                if cells[at] and (value := read(cells[at])) is not None:
                    values[field] = value
            except ValueError as error:
                faults.append(
                    FileRefusal.bad_cell.fault(
                        field, heading=self.columns[field], problem=str(error)
                    )
                )
            except InvalidInput as error:
                raise InvalidInput(error.fault, faults=[replace(error.fault, row=row)]) from None
        if self._start and not self.is_listing and "allocated_at" not in values:
            values.setdefault("enrolled_at", self._start)
        if self._start_as_allocation and "allocated_at" in values:
            values["start_heading"] = self.columns["allocated_at"]
        if self._timed and not faults:
            fault = time_to_event.settle(
                values, first_day=self._first_day, always_timed=self._always_timed
            )
            faults += filter(None, [fault])
        if not faults and "participant_id" not in values:
            faults.append(FileRefusal.row_needs_id.fault())
        elif not faults and "infected_at" not in values and any(map(values.get, _OF_AN_INFECTION)):
            faults.append(FileRefusal.row_needs_infection_date.fault())
        elif not faults and ("dose_number" in values) != ("given_at" in values):
            faults.append(FileRefusal.row_needs_whole_dose.fault())
        elif not faults and 0 < len(self._of_an_event & values.keys()) < len(self._of_an_event):
            faults.append(FileRefusal.row_needs_whole_event.fault())
        return Statement(row, values, faults and [replace(fault, row=row) for fault in faults])


def _only(table: Table, pair: str) -> Table:
    heading, _, value = pair.partition("=")
    column = table.column(heading, "only")
    chosen = table.only(column, value)
    if next(chosen.rows(), None) is None:
        raise FileRefusal.no_row_has(heading=heading, value=value, values=table.distinct(column))
    return chosen
