"""Applying what a file says of each participant, through the use cases that requests go through."""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from graphlib import CycleError, TopologicalSorter
from operator import attrgetter
from typing import Any

from plts.contract import requests
from plts.contract.validation import parse
from plts.errors import Conflict, Fault, Forbidden, InvalidInput, NotFound, PltsError
from plts.files.columns import FACTOR
from plts.files.participant_rows import Faults, ParticipantRows, Report, RowsByParticipant
from plts.records.participant import BASELINE_FIELDS, REPORT_LISTS, Participant, term_key
from plts.refusals.files import FileRefusal, FileWarning
from plts.trials.access import STATISTICIANS
from plts.trials.ledger.saving import save_participant
from plts.trials.ledger.transaction import Ledger
from plts.trials.participant.spells import entry_time
from plts.trials.recording import (
    adverse_events,
    corrections,
    crossover,
    doses,
    enrolment,
    infections,
    withdrawals,
)
from plts.trials.recording.batches import redact_refusal, shows_an_outcome
from plts.trials.recording.dates import as_recorded, given_time

MOST_WARNINGS = 1000

_Counts = tuple[int, ...]  # how many of each of `_COUNTED` a record holds
_COUNTED = (
    *("enrolled", "allocated", "crossovers", "withdrawals", "exclusions", "factors"),
    *(one.name for one in REPORT_LISTS),
)
_reports = attrgetter(*(one.name for one in REPORT_LISTS))
_AS_IN_THE_FILE = ("site", "code", *(one.name for one in BASELINE_FIELDS))


class RowImporter:
    """Records a file's rows in a ledger. Refusals are added to `faults`, with their rows."""

    def __init__(self, ledger: Ledger, faults: Faults) -> None:
        self._ledger = ledger
        self._faults = faults
        self._counts: Counter[tuple[_Counts, _Counts]] = Counter()  # people, by before and after
        self.warnings: list[Fault] = []
        self.warned = self._unchanged = 0
        self._has_arms = self._warned_of_start = False
        self.withheld: PltsError | None = None  # to raise if the file has no other fault
        # No two arms of a design differ by case alone.
        self._arms = {arm.casefold(): arm for arm in ledger.design.arms}

    def run(self, file: RowsByParticipant) -> dict[str, int]:
        """Apply the file. Returns how many people it names, and how much of each kind is new."""
        ledger, find = self._ledger, self._ledger.participants.find
        self._has_arms = "arm" in file.fields
        to_exclude: list[ParticipantRows] = []
        before: dict[str, Participant | None] = {}
        for said in ledger.in_pages(file.merged(self._faults), attrgetter("who")):
            old = find(said.who)
            applied = said.sound and self._apply(said, old)
            if applied and ("excluded" in said.rows or "duplicate_of" in said.rows):
                to_exclude.append(said)
                before[said.who] = old
            else:
                self._count(old, find(said.who))
        # A duplicate's original may come later in the file, so exclusions wait for the end.
        for said in ledger.in_pages(_originals_last(to_exclude), attrgetter("who")):
            row = said.rows.get("excluded") or said.rows["duplicate_of"]
            self._attempt(self._exclude, said, row)
            self._count(before[said.who], find(said.who))
        return _totals(self._counts) | {"unchanged": self._unchanged}

    def _count(self, old: Participant | None, new: Participant | None) -> None:
        self._counts[_counts(old), _counts(new)] += 1
        self._unchanged += old == new

    def _apply(self, said: ParticipantRows, old: Participant | None) -> bool:
        """Record all but an exclusion. False if the enrolment is refused, which stops the rest."""
        rows = said.rows
        if not self._attempt(self._enrol, said, rows["participant_id"]):
            return False
        if row := rows.get("crossed_at") or rows.get("crossover_arm"):
            self._attempt(self._cross_over, said, row)
        if reports := said.reports.get("doses"):
            for row, fields in sorted(reports, key=lambda one: one.fields["number"]):
                self._attempt(partial(self._dose, fields | _again(fields, reports)), said, row)
        if reports := said.reports.get("infections"):
            for row, fields in sorted(reports, key=lambda one: one.fields["reinfection"]):
                self._attempt(partial(self._infect, fields, old), said, row)
        if row := (
            rows.get("withdrawn_at") or rows.get("withdrawal_reason") or rows.get("withdrawal_kind")
        ):
            self._attempt(self._withdraw, said, row)
        if row := rows.get("later_death_at"):
            self._attempt(self._die, said, row)
        if reports := said.reports.get("adverse_events"):
            for row, fields in reports:
                self._attempt(
                    partial(self._adverse_event, fields | _related(fields, reports)), said, row
                )
        return True

    def _attempt(
        self, step: Callable[[ParticipantRows], None], said: ParticipantRows, row: int
    ) -> bool:
        try:
            step(said)
        except (InvalidInput, Conflict, NotFound, Forbidden) as error:
            refusal = redact_refusal(self._ledger, said.who, error)
            row = said.rows.get(refusal.field or "", row)
            if shows_an_outcome(refusal):
                self.withheld = refusal
            else:
                self._faults.add(replace(refusal.fault, row=row))
            self._ledger.take_warnings()
            return False
        for warning in self._ledger.take_warnings():
            if warning.code != "nothing_changed":
                self.warned += 1
                if self.warned <= MOST_WARNINGS:
                    self.warnings.append(replace(warning, row=row))
        return True

    def _enrol(self, said: ParticipantRows) -> None:
        ledger, values = self._ledger, said.values
        old, arm = ledger.participants.find(said.who), self._arm(values.get("arm"), "arm")
        enrolled_at, allocated_at = values.get("enrolled_at"), values.get("allocated_at")
        if old is not None and ledger.caller.covers(old):
            enrolled_at = enrolled_at and as_recorded(ledger, old, enrolled_at, [old.enrolled_at])
        elif not (enrolled_at or allocated_at):
            raise FileRefusal.row_needs_enrolment()
        if "start_heading" in values and old and old.allocations and ledger.caller.covers(old):
            # Only a file that brings its own allocations can mean STARTDT as their date.
            day = ledger.calendar.of(old).day
            later = day(ledger.calendar.of(old).instant(values["allocated_at"]))
            if later > day(entry_time(old, 0, ledger.design)):
                if not self._warned_of_start:
                    ledger.warn(FileWarning.entry_not_read(heading=values["start_heading"]))
                allocated_at, self._warned_of_start = None, True
        elsewhere = bool(arm or values.get("code"))
        if allocated_at and not elsewhere and not (old and old.allocations):
            raise FileRefusal.row_needs_arm()
        fields = {name: values[name] for name in _AS_IN_THE_FILE if name in values}
        if allocated_at and elsewhere:
            fields["allocated_at"] = allocated_at
        if factors := ledger.design.factors:
            fields["factors"] = {x: values[FACTOR + x] for x in factors if FACTOR + x in values}
        request = requests.NewEnrollment(
            participant_id=said.who, enrolled_at=enrolled_at, arm=arm, **fields
        )
        offer, zone = values.get("arms_on_offer"), values.get("kept_timezone")
        record = enrolment.record_enrolment(
            ledger, request, from_file=True, offer=offer, timezone=zone
        )
        if self._has_arms and not (old or record.allocations):
            ledger.warn(FileWarning.arm_is_blank())
        if allocated_at and not elsewhere:
            enrolment.check_allocation_date(ledger, record, allocated_at)

    def _cross_over(self, said: ParticipantRows) -> None:
        ledger, values = self._ledger, said.values
        record = ledger.participant(said.who)
        made = record.allocations
        arm = self._arm(values.get("crossover_arm"), "crossover_arm")
        when, code = values.get("crossed_at"), values.get("crossover_code")
        if when is None or not (arm or code or made[1:]):
            raise FileRefusal.row_needs_whole_crossover()
        # The file may be of a blinded trial, where those who stay on their arm cross over too.
        if not ledger.design.blinded and len(made) == 1 and arm == ledger.design.arms[made[0].arm]:
            return
        when = as_recorded(ledger, record, when, [second.allocated_at for second in made[1:]])
        request = requests.NewCrossover(
            participant_id=said.who, crossed_at=when, arm=arm, code=code
        )
        crossover.record_crossover(ledger, request, values.get("crossover_arms_on_offer"))

    def _infect(
        self, fields: dict[str, Any], before: Participant | None, said: ParticipantRows
    ) -> None:
        """Record an infection. A date alone may match one recorded `before` the import."""
        ledger, when = self._ledger, fields["infected_at"]
        if before:
            same, variant = ledger.design.same_variant, fields.get("variant")
            alike = [one.infected_at for one in before.infections if same(one.variant, variant)]
            when = as_recorded(ledger, before, when, alike)
        request = parse(
            requests.NewInfection, fields | {"participant_id": said.who, "infected_at": when}
        )
        infections.record_infection(ledger, request)

    def _dose(self, fields: dict[str, Any], said: ParticipantRows) -> None:
        arm = self._arm(fields.get("arm"), "given_arm")
        fields = fields | {"participant_id": said.who, "arm": arm}
        noted = {name: fields.pop(name, None) for name in ("held_by", "stand_in")}
        trusted = self._ledger.caller.sees_arms(self._ledger.design)
        in_file = {name: value for name, value in noted.items() if value and trusted}
        doses.record_dose(self._ledger, parse(requests.NewDose, fields), in_file)

    def _adverse_event(self, fields: dict[str, Any], said: ParticipantRows) -> None:
        request = parse(requests.NewAdverseEvent, fields | {"participant_id": said.who})
        adverse_events.record_adverse_event(self._ledger, request)

    def _die(self, said: ParticipantRows) -> None:
        ledger, record = self._ledger, self._ledger.participant(said.who)
        # A site's report of a death on the day of a withdrawal is refused as a likely slip. A
        # file that gives both, as an export does, means both.
        both = said.values.get("withdrawal_kind", "died") != "died"
        known = filter(None, (record.later_death_at, None if both else record.withdrawn_at))
        when = as_recorded(ledger, record, said.values["later_death_at"], known)
        if both and record.withdrawn_at and ledger.caller.sees_outcomes(ledger.design):
            at = given_time(ledger, record, when, "later_death_at")
            day = ledger.calendar.of(record).day
            if day(at) == day(record.withdrawn_at) and record.later_death_at in (None, at):
                if record.later_death_at is None:
                    dead = record._replace(later_death_at=at)
                    save_participant(ledger, "report_withdrawal", record, dead)
                return
        request = requests.NewWithdrawal(participant_id=said.who, withdrawn_at=when, kind="died")
        withdrawals.record_withdrawal(ledger, request)

    def _withdraw(self, said: ParticipantRows) -> None:
        ledger, values = self._ledger, said.values
        if "withdrawn_at" not in values:
            raise FileRefusal.row_needs_withdrawal_date()
        record = ledger.participant(said.who)
        known = [record.withdrawn_at] if record.withdrawn_at else []
        request = requests.NewWithdrawal(
            participant_id=said.who,
            withdrawn_at=as_recorded(ledger, record, values["withdrawn_at"], known),
            reason=values.get("withdrawal_reason"),
            **({"kind": kind} if (kind := values.get("withdrawal_kind")) else {}),
        )
        withdrawals.record_withdrawal(ledger, request)

    def _exclude(self, said: ParticipantRows) -> None:
        old, original = self._ledger.participant(said.who), said.values.get("duplicate_of")
        kind = said.values.get("excluded", "duplicate")
        if old.excluded and (old.excluded, old.duplicate_of) != (kind, original):
            raise FileRefusal.exclusion_already_recorded()
        asked = {"participant_id": said.who, "exclude": kind, "duplicate_of": original}
        request = parse(requests.Correction, asked | {"reason": "Excluded in an imported file."})
        corrections.record_correction(self._ledger, request)

    def _arm(self, name: str | None, column: str) -> str | None:
        """The design's spelling of an arm."""
        if name and name.casefold() not in self._arms and self._ledger.caller.role in STATISTICIANS:
            raise FileRefusal.arm_is_coded(arm=name, column=column, arms=self._ledger.design.arms)
        return name and self._arms.get(name.casefold(), name)


def _again(dose: dict[str, Any], doses: list[Report]) -> dict[str, bool]:
    """Mark a dose as given again only if the file itself has that dose at two times."""
    same = [one.fields for one in doses if one.fields["number"] == dose["number"]]
    times = {one["given_at"] for one in same if one.get("crossover") == dose.get("crossover")}
    return {"again": len(times) > 1}


def _related(event: dict[str, Any], events: list[Report]) -> dict[str, bool]:
    """Mark an event as related if any of its rows says so. Each grade may have its own row."""
    named = (event["began_at"], term_key(event["term"]))
    same = (x.fields for x in events if (x.fields["began_at"], term_key(x.fields["term"])) == named)
    return {"related": True} if any(one.get("related") for one in same) else {}


def _counts(record: Participant | None) -> _Counts:
    if record is None:
        return (0,) * len(_COUNTED)
    made = len(record.allocations)
    ended = (record.withdrawn_at is not None) + (record.later_death_at is not None)
    excluded = record.excluded is not None
    reports = map(len, _reports(record))
    return (1, made > 0, made > 1, ended, excluded, len(record.factors or ()), *reports)


def _totals(people: Counter[tuple[_Counts, _Counts]]) -> dict[str, int]:
    totals = dict.fromkeys(("participants", "unchanged", *_COUNTED), 0)
    for (before, after), count in people.items():
        totals["participants"] += count
        for name, had, has in zip(_COUNTED, before, after, strict=True):
            totals[name] += count * (has - had)
    return totals


def _originals_last(people: list[ParticipantRows]) -> list[ParticipantRows]:
    """Put each duplicate before its original, which must not be excluded yet when it is named."""
    by_id = {said.who: said for said in people}
    order: TopologicalSorter[str] = TopologicalSorter()
    for who, said in by_id.items():
        order.add(said.values.get("duplicate_of", ""), who)
    try:
        return [by_id[who] for who in order.static_order() if who in by_id]
    except CycleError:
        return people  # the row that closes the circle is refused
