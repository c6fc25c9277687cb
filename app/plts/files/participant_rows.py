"""Gathering a file's rows by participant, in little memory."""

import pickle
from array import array
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, field, replace
from datetime import datetime
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from plts.errors import Fault
from plts.files import limits
from plts.files.participants import ParsedRow
from plts.records.fields import file_fields
from plts.records.participant import REPORT_LISTS
from plts.refusals.files import FileRefusal

_CHUNK = 5000
# For each kind of report: its list, the column of its date, and its other columns' fields.
_REPORTS = [
    (
        reports,
        next(one.column for one in file_fields(reports.holds) if one.type is datetime),
        {one.column: one.name for one in file_fields(reports.holds)},
    )
    for reports in REPORT_LISTS
]
_OF_ONE_ROW = {"reinfection", "repeat_instance", "serious"}.union(
    *({reports.column, *columns} for reports, _, columns in _REPORTS)
)
_ENROLMENT = ("site", "arm", "code", "enrolled_at", "allocated_at")


class Report(NamedTuple):
    """An infection, a dose or the like, by the names of its record's fields."""

    row: int
    fields: dict[str, Any]


@dataclass(slots=True)
class ParticipantRows:
    """All that a file says of one participant. `rows` has the row of each of the `values`."""

    who: str
    values: dict[str, Any] = field(default_factory=dict)
    rows: dict[str, int] = field(default_factory=dict)
    reports: dict[str, list[Report]] = field(default_factory=dict)  # by the record's list
    sound: bool = True  # false once a cell on which the enrolment rests is bad


class Faults:
    """The bad rows so far. Past the limit the file is given up, so that the list stays bounded."""

    def __init__(self) -> None:
        self._faults: list[Fault] = []

    def add(self, fault: Fault) -> None:
        if len(self._faults) >= limits.MAX_FAULTS:
            self.refuse_any(at_least=True)
        self._faults.append(fault)

    def copy(self) -> "Faults":
        made = Faults()
        made._faults = list(self._faults)
        return made

    def refuse_any(self, *, at_least: bool = False) -> None:
        if not self._faults:
            return
        faults = sorted(self._faults, key=lambda fault: fault.row or 0)
        rows = len({fault.row for fault in faults})
        count = "1 row is" if rows == 1 else f"{'at least ' * at_least}{rows:,} rows are"
        raise FileRefusal.bad_rows(faults=faults, count=count, row=faults[0].row, first=faults[0])


class RowsByParticipant:
    """Reads every row at once and keeps it packed, at about a tenth of its size as objects."""

    def __init__(self, parsed_rows: Iterable[ParsedRow], faults: Faults) -> None:
        self._faults = faults
        self._packed: list[bytes] = []
        self.count = 0
        self.fields: set[str] = set()  # those with a value in some row
        self.excluded_or_original: set[str] = set()
        self.reports = 0  # of infections, doses and adverse events
        hashes = array("q")
        named = self._named(parsed_rows)
        while chunk := list(islice(named, _CHUNK)):
            hashes.extend(hash(values["participant_id"]) for _, values, _ in chunk)
            self._packed.append(pickle.dumps(chunk))
        # A participant is handed on at their last row. A clash of hashes only delays that.
        self._hashes, from_end = np.unique(np.asarray(hashes)[::-1], return_index=True)
        self._is_last = np.zeros(len(hashes), bool)
        self._is_last[len(hashes) - 1 - from_end] = True

    def names_any_of(self, ids: Collection[str]) -> bool:
        """Whether the file says anything of these people, or makes one of them an original."""
        in_a_row = np.isin([hash(who) for who in ids], self._hashes).any()
        return bool(in_a_row) or not self.excluded_or_original.isdisjoint(ids)

    def merged(self, faults: Faults) -> Iterator[ParticipantRows]:
        """Rows of one participant that disagree are added to `faults`."""
        waiting: dict[str, ParticipantRows] = {}
        rows = (row for packed in self._packed for row in pickle.loads(packed))
        for (row, values, sound), is_last in zip(rows, self._is_last.tolist(), strict=True):
            who = values["participant_id"]
            if is_last and who not in waiting and _OF_ONE_ROW.isdisjoint(values):
                yield ParticipantRows(who, values, dict.fromkeys(values, row), sound=sound)
                continue
            said = waiting.pop(who, None) or ParticipantRows(who)
            said.sound &= sound
            self._merge(said, row, values, faults)
            if is_last:
                yield said
            else:
                waiting[who] = said
        yield from waiting.values()

    def _named(
        self, parsed_rows: Iterable[ParsedRow]
    ) -> Iterator[tuple[int, dict[str, Any], bool]]:
        for row, values, faults in parsed_rows:
            self.count += 1
            self.fields.update(values)
            if not _OF_ONE_ROW.isdisjoint(values):
                for reports, dated, _ in _REPORTS:
                    self.reports += (dated in values) + len(values.get(reports.column, ()))
            if "excluded" in values or "duplicate_of" in values:
                self.excluded_or_original |= {
                    values.get("participant_id", ""),
                    values.get("duplicate_of", ""),
                }
            sound = True
            for fault in faults:
                self._faults.add(fault)
                sound &= fault.field not in _ENROLMENT
            if "participant_id" in values:
                # Half an event would be refused again, for a reason that is not the real one.
                kept = ("participant_id", *_ENROLMENT)
                yield row, {k: values[k] for k in kept if k in values} if faults else values, sound

    def _merge(
        self, said: ParticipantRows, row: int, values: dict[str, Any], faults: Faults
    ) -> None:
        for reports, dated, names in _REPORTS:
            found = list(values.get(reports.column, ()))
            if dated in values:
                found.insert(0, {names[one]: values[one] for one in names if one in values})
            for place, fields in enumerate(found):
                if reports.name == "infections":
                    further = values.get("reinfection", "repeat_instance" in values)
                    fields["reinfection"] = further or place > 0
                said.reports.setdefault(reports.name, []).append(Report(row, fields))
        for name, value in values.items():
            if name in _OF_ONE_ROW:
                continue
            first = said.rows.setdefault(name, row)
            if said.values.setdefault(name, value) != value:
                fault = FileRefusal.rows_disagree.fault(name, first=first)
                faults.add(replace(fault, row=row))
