"""Gathering a file's rows by participant, in little memory."""

import pickle
from array import array
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from datetime import date
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from plts.errors import Fault
from plts.files import limits
from plts.files.participants import Statement
from plts.refusals.files import FileRefusal

_CHUNK = 5000
_INFECTION = ("infected_at", "variant", "reinfection", "repeat_instance", "later_infections")
_DOSE = ("dose_number", "given_at", "lot", "given_arm", "after_crossover")
_OF_ONE_ROW = {*_INFECTION, *_DOSE, "doses"}
_ENROLMENT = ("site", "arm", "code", "enrolled_at", "allocated_at")


class Report(NamedTuple):
    row: int
    infected_at: date
    variant: str | None
    reinfection: bool


class DoseReport(NamedTuple):
    row: int
    number: int
    given_at: date
    lot: str | None
    arm: str | None
    crossover: bool | None


@dataclass(slots=True)
class ParticipantRows:
    """All that a file says of one participant. `rows` has the row of each of the `values`."""

    who: str
    values: dict[str, Any] = field(default_factory=dict)
    rows: dict[str, int] = field(default_factory=dict)
    infections: list[Report] = field(default_factory=list)
    doses: list[DoseReport] = field(default_factory=list)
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

    def __init__(self, statements: Iterable[Statement], faults: Faults) -> None:
        self._faults = faults
        self._packed: list[bytes] = []
        self.rows = 0
        self.fields: set[str] = set()  # those with a value in some row
        self.excluded_or_original: set[str] = set()
        self.reports = 0  # of infections and doses
        hashes = array("q")
        named = self._named(statements)
        while chunk := list(islice(named, _CHUNK)):
            hashes.extend(hash(values["participant_id"]) for _, values, _ in chunk)
            self._packed.append(pickle.dumps(chunk))
        # A participant is handed on at their last row. A clash of hashes only delays that.
        _, from_end = np.unique(np.asarray(hashes)[::-1], return_index=True)
        self._is_last = np.zeros(len(hashes), bool)
        self._is_last[len(hashes) - 1 - from_end] = True

    def merged(self, faults: Faults) -> Iterator[ParticipantRows]:
        """Rows of one participant that disagree are added to `faults`."""
        waiting: dict[str, ParticipantRows] = {}
        rows = (row for packed in self._packed for row in pickle.loads(packed))
        for (row, values, sound), is_last in zip(rows, self._is_last.tolist(), strict=True):
            who = values["participant_id"]
            if is_last and who not in waiting and _OF_ONE_ROW.isdisjoint(values):
                yield ParticipantRows(who, values, dict.fromkeys(values, row), sound=sound)
                continue
            dossier = waiting.pop(who, None) or ParticipantRows(who)
            dossier.sound &= sound
            self._merge(dossier, row, values, faults)
            if is_last:
                yield dossier
            else:
                waiting[who] = dossier
        yield from waiting.values()

    def _named(self, statements: Iterable[Statement]) -> Iterator[tuple[int, dict[str, Any], bool]]:
        for row, values, faults in statements:
            self.rows += 1
            self.fields.update(values)
            if not _OF_ONE_ROW.isdisjoint(values):
                self.reports += ("infected_at" in values) + len(values.get("later_infections", ()))
                self.reports += len(values.get("doses", ()))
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
        self, dossier: ParticipantRows, row: int, values: dict[str, Any], faults: Faults
    ) -> None:
        if "infected_at" in values:
            further = values.get("reinfection", "repeat_instance" in values)
            dossier.infections.append(
                Report(row, values["infected_at"], values.get("variant"), further)
            )
            for at, variant in values.get("later_infections", ()):
                dossier.infections.append(Report(row, at, variant, True))
        if "given_at" in values:
            dossier.doses.append(DoseReport._make((row, *map(values.get, _DOSE))))
        dossier.doses += [DoseReport(row, *dose) for dose in values.get("doses", ())]
        for name, value in values.items():
            if name in _OF_ONE_ROW:
                continue
            first = dossier.rows.setdefault(name, row)
            if dossier.values.setdefault(name, value) != value:
                fault = FileRefusal.rows_disagree.fault(name, first=first)
                faults.add(replace(fault, row=row))
