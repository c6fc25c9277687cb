"""A participant's record as an export's cells, in the form that an import reads."""

from collections.abc import Callable
from datetime import datetime
from typing import Any, NamedTuple

from plts.files.participant_cells import write_list, write_offer
from plts.files.writing import Cell
from plts.records.fields import ARM, OUTCOME, SEALED, Field, file_fields
from plts.records.participant import REPORT_LISTS, Dose, Infection, Participant, keeps_arm
from plts.trials.access import STATISTICIANS
from plts.trials.ledger.snapshot import TrialSnapshot
from plts.trials.participant.spells import entry_time

# These keep their places, for programs that count columns. Any other field's column follows them.
_FIRST_COLUMNS = (
    *("participant_id", "site", "arm", "enrolled_at", "infected_at", "withdrawn_at"),
    *("variant", "later_infections", "withdrawal_reason", "allocated_at", "sequence", "code"),
    *("crossover_arm", "crossed_at", "crossover_code", "excluded", "duplicate_of"),
    *("withdrawal_kind", "unblinded_at", "arms_on_offer", "crossover_arms_on_offer", "doses"),
    *("consented_at", "eligibility_confirmed", "kept_timezone"),
)
_DECLARED = (*file_fields(Participant), *file_fields(Infection), *REPORT_LISTS)
PARTICIPANT_COLUMNS = tuple(dict.fromkeys((*_FIRST_COLUMNS, *(one.column for one in _DECLARED))))
_FIRST_INFECTION = [one.column for one in file_fields(Infection)]


class RecordCells:
    """Turns records into cells, leaving empty whatever the caller may not see."""

    def __init__(self, snapshot: TrialSnapshot) -> None:
        design, caller = snapshot.design, snapshot.caller
        self._snapshot, self._arms = snapshot, design.arms
        self._sees_offers = caller.role in STATISTICIANS
        sees = {SEALED: caller.sees_arms(design), OUTCOME: caller.sees_outcomes(design)}
        self._hidden = {mark for mark, seen in sees.items() if not seen}
        self._sees_arms, self._sees_outcomes = sees.values()
        self._own, self._lists = (
            [one for one in fields if self._hidden.isdisjoint(one.marks)]
            for fields in (file_fields(Participant), REPORT_LISTS)
        )

    def of_participant(self, one: Participant) -> list[Cell]:
        """The cells of `PARTICIPANT_COLUMNS`, and then those of the factors."""
        snapshot, show = self._snapshot, self._snapshot.calendar.of(one).show
        cells = {
            field.column: self._cell(field, value, show)
            for field in self._own
            if (value := getattr(one, field.name)) != field.default
        }
        if one.withdrawn_at and self._sees_outcomes:
            cells["withdrawal_kind"] = one.withdrawal_kind
        if one.timezone != snapshot.register.site(one.site).timezone:
            cells["kept_timezone"] = one.timezone or snapshot.design.timezone
        if unblinded := snapshot.unblinded.get(one.participant_id):
            cells["unblinded_at"] = show(unblinded)
        for field in self._lists:
            if found := getattr(one, field.name):
                reports = [self.of_report(one, report) for report in found]
                if field.holds is Infection:
                    cells.update(zip(_FIRST_INFECTION, reports.pop(0), strict=True))
                cells[field.column] = write_list([_as_released(field.holds, x) for x in reports])
        for index, made in enumerate(one.allocations):
            arm, code, at, offer = _OF_ALLOCATIONS[index]
            cells[arm] = self._arms[made.arm] if self._sees_arms else None
            cells[code], cells[at] = made.code, show(entry_time(one, index, snapshot.design))
            cells[offer] = self._offer(one, index) if self._sees_offers else None
            cells.setdefault("sequence", made.sequence)
        levels = map((one.factors or {}).get, snapshot.design.factors)
        return [*map(cells.get, PARTICIPANT_COLUMNS), *levels]

    def of_report(self, one: Participant, report: NamedTuple) -> list[Cell]:
        """The cells of an infection, a dose or the like."""
        show = self._snapshot.calendar.of(one).show
        return [
            self._cell(field, getattr(report, field.name), show)
            if self._hidden.isdisjoint(field.marks)
            else None
            for field in file_fields(type(report))
        ]

    def _cell(self, field: Field, value: Any, show: Callable[[datetime], str]) -> Cell:
        if value is None:
            return None
        if field.type is datetime:
            return show(value)
        if field.type is bool:
            return int(value)
        return self._arms[value] if field.type is int and ARM in field.marks else value  # type: ignore[no-any-return]

    def _offer(self, one: Participant, index: int) -> str:
        """An allocation's arms on offer, as an import takes them."""
        # Release 0.2.0 stored some offers with unknown arms, or without the arm that was given.
        made = one.allocations[index]
        own = 0 if keeps_arm(one, index) else 1 << made.arm
        return write_offer((made.offer or 0) % 2 ** len(self._arms) | own, made.cohort_part)


def _as_released(kind: type, cells: list[Cell]) -> list[Cell]:
    """Drop a report's newer cells if they are unused, so that earlier releases can read it."""
    for field in reversed(file_fields(kind)[_RELEASED_CELLS.get(kind, 0) :]):
        if cells[-1] not in (field.default, None):
            break
        cells = cells[:-1]
    return cells


_RELEASED_CELLS: dict[type, int] = {Infection: 2, Dose: 5}
_OF_ALLOCATIONS = (
    ("arm", "code", "allocated_at", "arms_on_offer"),
    ("crossover_arm", "crossover_code", "crossed_at", "crossover_arms_on_offer"),
)
