"""Participant tables, and lists of infections or withdrawals: what each row says."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property, reduce
from typing import Any, NamedTuple

from plts.contract.files import ImportOptions
from plts.errors import Fault, InvalidInput
from plts.files import adverse_events, recoding, time_to_event, unread
from plts.files.columns import Columns, holds_statuses
from plts.files.participant_cells import reader_of
from plts.files.table import Table, open_table
from plts.records.fields import file_fields
from plts.records.participant import Infection
from plts.refusals.files import FileRefusal, FileWarning

_OF_AN_INFECTION = {"later_infections", *(one.column for one in file_fields(Infection))}
_NAMES = ("participant_id", "site", "duplicate_of", "lot")
# Release 0.2.0 passed over these columns, so a file may use their headings for something else.
_NEWER = ("infection_status", "severe", "ineligible", "adverse_events", "held_by", "stand_in")
_DEATH = re.compile("death|died|dead|deceased", re.IGNORECASE)


class ParsedRow(NamedTuple):
    """One row. `values` has the cells that hold something good, by field."""

    row: int
    values: dict[str, Any]
    faults: list[Fault]


class ParticipantFile:
    """A file to import. Opening it finds the columns, and iterating over it reads the rows."""

    def __init__(self, data: bytes, options: ImportOptions, factors: Sequence[str] = ()) -> None:
        wanted = Columns(options.map, factors, keep_codes=options.keep_codes)
        table = open_table(data, wanted.score, encoding=options.encoding, sheet=options.sheet)
        for pair in options.only:
            table = _only(table, pair)
        places = wanted.locate(table, dated=bool(options.start))
        table.require_unmerged(places.values())
        self.is_listing = adverse_events.is_listing(table, places)
        if self.is_listing:
            table, notes = adverse_events.prepared(table, places), [*unread.fatal_events(table)]
        else:
            notes = [*unread.warnings_of(table, places)]
        self._table, self._start = table, options.start
        self._of_an_event = {"began_at", "term", *(["serious"] if self.is_listing else [])}
        self._timed = not places.keys().isdisjoint(("event", "censored"))
        self._always_timed = "infected_at" not in places
        start = table.find("startdt")
        self._start_as_allocation = self._timed and places.get("allocated_at", -1) == start
        # CDISC counts the day of allocation as day 1.
        self._first_day = int("days" in places and places["days"] == table.find("aval"))
        if self._timed:
            notes += time_to_event.check_table(table, places, only=options.only)
        if "days" in places:
            at = places.get("days_from", start if self._start_as_allocation else None)
            origin = "the day of allocation" if at is None else table.headings[at]
            heading, first = table.headings[places["days"]], self._first_day
            notes.append(FileWarning.read_as_days(heading=heading, origin=origin, first=first))
        self._notes = {one.message: one for one in notes}
        self._screened_out = recoding.screened_out(table, places.get("arm"))
        # The rows that are left out. A preview reads some of them twice.
        self.screen_failures: dict[int, None] = {}
        self._not_serious: set[int] = set()
        codes = recoding.read_codes(options.values, places)
        mapped = (pair.partition("=")[0].strip() for pair in options.map)
        self._lenient = {*_NEWER} - {*mapped, *codes}
        self._readers = {
            field: (at, table.reader(self._reader(field, at, codes.get(field), options)))
            for field, at in places.items()
        }
        self.columns = {field: table.headings[at] for field, at in places.items()}
        self.ignored_columns = [
            heading
            for at, heading in enumerate(table.headings)
            if heading and at not in places.values()
        ]

    @property
    def notes(self) -> list[Fault]:
        """The warnings about the file, and about the rows read so far."""
        count = len(self._not_serious)
        not_serious = [FileWarning.not_serious(count=count)] if count else []
        left_out = (replace(FileWarning.screen_failure(), row=row) for row in self.screen_failures)
        return [*not_serious, *self._notes.values(), *left_out]

    def _reader(
        self, field: str, at: int, meanings: dict[str, str] | None, options: ImportOptions
    ) -> Callable[[str], Any]:
        read = reader_of(field) or self._table.dates(at, options.date_order).read
        steps = (
            [recoding.by_codes(meanings, flag=field in ("event", "censored"))] if meanings else []
        )
        if field in _NAMES:
            steps.append(recoding.as_a_name(self._table, at, self._notes, site=field == "site"))
        return reduce(lambda then, step: lambda cell: then(step(cell)), reversed(steps), read)

    def __iter__(self) -> Iterator[ParsedRow]:
        for row, cells in self._table.rows():
            if fault := self._table.overflow(row, cells):
                yield ParsedRow(row, {}, [fault])
            elif self._screened_out(cells):
                self.screen_failures[row] = None
            elif self.is_listing and self._is_not_serious(cells):
                self._not_serious.add(row)
            else:
                yield self._read(row, cells)

    def _is_not_serious(self, cells: list[str]) -> bool:
        at, read = self._readers["serious"]
        try:
            return read(cells[at]) is False
        except ValueError:  # `_read` reports it
            return False

    def _read(self, row: int, cells: list[str]) -> ParsedRow:
        values, faults = {}, []
        for field, (at, read) in self._readers.items():
            try:
                if cells[at] and (value := read(cells[at])) is not None:
                    values[field] = value
            except ValueError as error:
                heading, problem = self.columns[field], str(error)
                if self._may_pass_over(field, cells[at]):
                    note = FileWarning.cell_not_read(heading=heading, problem=problem)
                    self._notes.setdefault(field, replace(note, row=row))
                else:
                    bad = FileRefusal.bad_cell.fault(field, heading=heading, problem=problem)
                    faults.append(bad)
            except InvalidInput as error:
                raise InvalidInput(error.fault, faults=[replace(error.fault, row=row)]) from None
        if self._start and not self.is_listing and "allocated_at" not in values:
            values.setdefault("enrolled_at", self._start)
        if self._start_as_allocation and "allocated_at" in values:
            values["start_heading"] = self.columns["allocated_at"]
        if "withdrawn_at" in values:
            self._read_death(values)
        if self._timed and not faults:
            fault = time_to_event.read_outcome(
                values, first_day=self._first_day, always_timed=self._always_timed
            )
            faults += filter(None, [fault])
        if not faults and (fault := self._missing_cell(values)):
            faults.append(fault)
        return ParsedRow(row, values, faults and [replace(fault, row=row) for fault in faults])

    def _may_pass_over(self, field: str, cell: str) -> bool:
        """Whether an unreadable cell may be about something else than plts's field of that name."""
        if field not in self._lenient or "[[" in cell:
            return False
        return field != "infection_status" or not self._has_statuses

    @cached_property
    def _has_statuses(self) -> bool:
        if "infected_at" not in self._readers:
            return False
        status, time = (self._readers[one][0] for one in ("infection_status", "infected_at"))
        return holds_statuses(self._table, status, time)

    def _read_death(self, values: dict[str, Any]) -> None:
        """A death on or before the end of study is what ended it, unless the row says otherwise."""
        death, kind = values.get("later_death_at"), values.get("withdrawal_kind")
        if death and kind in (None, "died") and str(death)[:10] <= str(values["withdrawn_at"])[:10]:
            values.update(withdrawn_at=values.pop("later_death_at"), withdrawal_kind="died")
        elif not (death or kind) and _DEATH.fullmatch(values.get("withdrawal_reason", "")):
            self._notes["death"] = FileWarning.reason_is_death()

    def _missing_cell(self, values: dict[str, Any]) -> Fault | None:
        if "participant_id" not in values:
            return FileRefusal.row_needs_id.fault()
        if "infected_at" not in values and any(map(values.get, _OF_AN_INFECTION)):
            return FileRefusal.row_needs_infection_date.fault()
        if ("dose_number" in values) != ("given_at" in values):
            return FileRefusal.row_needs_whole_dose.fault()
        if 0 < len(self._of_an_event & values.keys()) < len(self._of_an_event):
            return FileRefusal.row_needs_whole_event.fault()
        return None


def _only(table: Table, pair: str) -> Table:
    """The rows that HEADING=VALUE picks."""
    heading, _, value = pair.partition("=")
    column = table.column(heading, "only")
    chosen = table.only(column, value)
    if next(chosen.rows(), None) is None:
        raise FileRefusal.no_row_has(heading=heading, value=value, values=table.distinct(column))
    return chosen
