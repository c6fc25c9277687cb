"""Applying what a file says of each participant, by the same rules as single requests."""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from graphlib import CycleError, TopologicalSorter
from operator import attrgetter

from plts.contract import requests
from plts.contract.validation import parse
from plts.errors import Conflict, Fault, Forbidden, InvalidInput, NotFound, PltsError
from plts.files.columns import FACTOR
from plts.files.participant_rows import (
    DoseReport,
    Faults,
    ParticipantRows,
    Report,
    RowsByParticipant,
)
from plts.refusals.files import FileRefusal
from plts.store.records import Participant
from plts.trials.access import STATISTICIANS
from plts.trials.ledger.transaction import Ledger, Model
from plts.trials.recording import corrections, crossover, doses, enrolment, infections, withdrawals
from plts.trials.recording.doubts import redact_refusal, shows_an_outcome
from plts.trials.recording.identities import check_new_id
from plts.trials.recording.timeline import as_recorded

Extent = tuple[int, ...]  # how much a record holds of each of `_NEWS`

_MOST_MODELS = 20_000
MOST_WARNINGS = 1000
_NEWS = (
    "enrolled",
    "allocated",
    "crossovers",
    "infections",
    "withdrawals",
    "exclusions",
    "doses",
    "factors",
)
_NOTHING = (0,) * len(_NEWS)
_OF_ENROLMENT = (
    *("participant_id", "site", "arm", "enrolled_at", "allocated_at", "arms_on_offer"),
    *("consented_at", "eligibility_confirmed"),
)


class RowImporter:
    def __init__(self, ledger: Ledger, faults: Faults) -> None:
        self._ledger = ledger
        self._faults = faults
        self._changes: Counter[tuple[Extent, Extent]] = Counter()
        self.warnings: list[Fault] = []
        self.warned = 0
        self.withheld: PltsError | None = None  # to raise if the file has no other fault
        self._models: dict[tuple[object, ...], Model] = {}
        # By a row: a stored record, without its ID, to which that row added nothing.
        self._repeats: dict[tuple[object, ...], tuple[object, ...]] = {}
        self._of_enrolment = {*_OF_ENROLMENT, *(FACTOR + name for name in ledger.design.factors)}
        self._to_exclude: list[ParticipantRows] = []
        self._extents: dict[str, Extent] = {}  # of those, before the import
        # No two arms of a design differ by case alone.
        self._arms = {arm.casefold(): arm for arm in ledger.design.arms}

    def run(self, dossiers: RowsByParticipant) -> dict[str, int]:
        """How many participants the file names, and how much of each kind is new."""
        ledger = self._ledger
        for dossier in ledger.in_pages(dossiers.merged(self._faults), attrgetter("who")):
            if not self._like_another(dossier):
                self._take(dossier)
        # A duplicate's original may come later in the file, so exclusions wait for the end.
        for dossier in ledger.in_pages(_originals_last(self._to_exclude), attrgetter("who")):
            row = dossier.rows.get("excluded") or dossier.rows["duplicate_of"]
            self._attempt(self._exclude, dossier, row)
            self._count(dossier, self._extents[dossier.who])
        return _totals(self._changes)

    def _like_another(self, dossier: ParticipantRows) -> bool:
        """Most rows differ from an earlier one by their ID alone, and are checked for just that."""
        if not dossier.sound or dossier.infections or dossier.doses:
            return False
        old = self._ledger.find(dossier.who)
        return self._repeated_alike(dossier, old) if old else self._enrolled_alike(dossier)

    def _repeated_alike(self, dossier: ParticipantRows, old: Participant) -> bool:
        if self._repeats.get(_all_but_the_id(dossier)) != old[1:]:
            return False
        if dossier.values.get("arm"):
            self._ledger.note_unblinded_read(dossier.who)
        extent = _extent(old)
        self._changes[extent, extent] += 1
        return True

    def _enrolled_alike(self, dossier: ParticipantRows) -> bool:
        ledger, who = self._ledger, dossier.who
        if not (model := self._models.get(_all_but_the_id(dossier))):
            return False
        try:
            if check_new_id(ledger, who):
                return False
        except PltsError:
            return False
        ledger.enrol_like(model, who)
        self._changes[_NOTHING, _extent(model.participant)] += 1
        return True

    def _take(self, dossier: ParticipantRows) -> None:
        before = _extent(self._ledger.find(dossier.who))
        applied = dossier.sound and self._apply(dossier)
        if applied and ("excluded" in dossier.rows or "duplicate_of" in dossier.rows):
            self._to_exclude.append(dossier)
            self._extents[dossier.who] = before
        else:
            self._count(dossier, before)

    def _count(self, dossier: ParticipantRows, before: Extent) -> None:
        self._changes[before, _extent(self._ledger.find(dossier.who))] += 1

    def _apply(self, dossier: ParticipantRows) -> bool:
        """Whether the enrolment was good. If not, the rest cannot be judged."""
        rows = dossier.rows
        if not self._attempt(self._enrol, dossier, rows["participant_id"]):
            return False
        if row := rows.get("crossed_at") or rows.get("crossover_arm"):
            self._attempt(self._cross_over, dossier, row)
        for dose in sorted(dossier.doses, key=lambda dose: dose.number):
            self._attempt(partial(self._dose, dose), dossier, dose.row)
        for report in sorted(dossier.infections, key=lambda report: report.reinfection):
            self._attempt(partial(self._infect, report), dossier, report.row)
        if (
            row := rows.get("withdrawn_at")
            or rows.get("withdrawal_reason")
            or rows.get("withdrawal_kind")
        ):
            self._attempt(self._withdraw, dossier, row)
        return True

    def _attempt(
        self, step: Callable[[ParticipantRows], None], dossier: ParticipantRows, row: int
    ) -> bool:
        try:
            step(dossier)
        except (InvalidInput, Conflict, NotFound, Forbidden) as error:
            refusal = redact_refusal(self._ledger, dossier.who, error)
            row = dossier.rows.get(refusal.field or "", row)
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

    def _enrol(self, dossier: ParticipantRows) -> None:
        ledger = self._ledger
        old = ledger.find(dossier.who)
        record = self._check_and_enrol(dossier, old)
        if not ledger.has_warned and dossier.values.keys() <= self._of_enrolment:
            self._keep_as_model(dossier, old, record)

    def _keep_as_model(
        self, dossier: ParticipantRows, old: Participant | None, new: Participant
    ) -> None:
        ledger, design = self._ledger, self._ledger.design
        unique = any(made.code or made.sequence for made in new.allocations)
        if unique or len(self._models) + len(self._repeats) >= _MOST_MODELS:
            return
        limited = design.max_participants or design.arm_cap or ledger.register.site(new.site).cap
        if old == new:
            self._repeats[_all_but_the_id(dossier)] = new[1:]
        elif not (old or limited):
            self._models[_all_but_the_id(dossier)] = ledger.model_of(new)

    def _check_and_enrol(self, dossier: ParticipantRows, old: Participant | None) -> Participant:
        ledger, values = self._ledger, dossier.values
        arm = self._arm(values.get("arm"))
        enrolled_at, allocated_at = values.get("enrolled_at"), values.get("allocated_at")
        if old is not None and ledger.caller.covers(old):
            enrolled_at = enrolled_at and as_recorded(ledger, old, enrolled_at, [old.enrolled_at])
        elif not (enrolled_at or allocated_at):
            raise FileRefusal.row_needs_enrolment()
        elsewhere = bool(arm or values.get("code"))
        if allocated_at and not elsewhere and not (old and old.allocations):
            raise FileRefusal.row_needs_arm()
        request = requests.NewEnrollment(
            participant_id=dossier.who,
            site=values.get("site"),
            enrolled_at=enrolled_at,
            arm=arm,
            allocated_at=allocated_at if elsewhere else None,
            code=values.get("code"),
            consented_at=values.get("consented_at"),
            eligibility_confirmed=values.get("eligibility_confirmed", False),
            factors={
                name: values[FACTOR + name]
                for name in ledger.design.factors
                if FACTOR + name in values
            }
            or None,
        )
        offer = values.get("arms_on_offer")
        record = enrolment.record_enrolment(ledger, request, from_file=True, offer=offer)
        if allocated_at and not elsewhere:
            enrolment.check_allocation_date(ledger, record, allocated_at)
        return record

    def _cross_over(self, dossier: ParticipantRows) -> None:
        ledger, values = self._ledger, dossier.values
        record = ledger.participant(dossier.who)
        made = record.allocations
        arm, when = self._arm(values.get("crossover_arm")), values.get("crossed_at")
        code = values.get("crossover_code")
        if when is None or not (arm or code or made[1:]):
            raise FileRefusal.row_needs_whole_crossover()
        # The file may be of a blinded trial, where those who stay on their arm cross over too.
        if not ledger.design.blinded and len(made) == 1 and arm == ledger.design.arms[made[0].arm]:
            return
        when = as_recorded(ledger, record, when, [second.allocated_at for second in made[1:]])
        request = requests.NewCrossover(
            participant_id=dossier.who, crossed_at=when, arm=arm, code=code
        )
        crossover.record_crossover(ledger, request, values.get("crossover_arms_on_offer"))

    def _infect(self, report: Report, dossier: ParticipantRows) -> None:
        ledger = self._ledger
        record, same = ledger.participant(dossier.who), ledger.design.same_variant
        alike = [one.infected_at for one in record.infections if same(one.variant, report.variant)]
        request = requests.NewInfection(
            participant_id=dossier.who,
            infected_at=as_recorded(ledger, record, report.infected_at, alike),
            variant=report.variant,
            reinfection=report.reinfection,
        )
        infections.record_infection(ledger, request)

    def _dose(self, report: DoseReport, dossier: ParticipantRows) -> None:
        fields = report._asdict() | {"participant_id": dossier.who, "arm": self._arm(report.arm)}
        del fields["row"]
        doses.record_dose(self._ledger, requests.NewDose(**fields))

    def _withdraw(self, dossier: ParticipantRows) -> None:
        if "withdrawn_at" not in dossier.values:
            raise FileRefusal.row_needs_withdrawal_date()
        record = self._ledger.participant(dossier.who)
        known = record.withdrawn_at
        request = requests.NewWithdrawal(
            participant_id=dossier.who,
            withdrawn_at=as_recorded(
                self._ledger, record, dossier.values["withdrawn_at"], [known] if known else []
            ),
            reason=dossier.values.get("withdrawal_reason"),
            **({"kind": kind} if (kind := dossier.values.get("withdrawal_kind")) else {}),
        )
        withdrawals.report_withdrawal(self._ledger, request)

    def _exclude(self, dossier: ParticipantRows) -> None:
        old, original = self._ledger.participant(dossier.who), dossier.values.get("duplicate_of")
        kind = dossier.values.get("excluded", "duplicate")
        if old.excluded and (old.excluded, old.duplicate_of) != (kind, original):
            raise FileRefusal.exclusion_already_recorded()
        asked = {"participant_id": dossier.who, "exclude": kind, "duplicate_of": original}
        request = parse(requests.Correction, asked | {"reason": "Excluded in an imported file."})
        corrections.record_correction(self._ledger, request)

    def _arm(self, name: str | None) -> str | None:
        if name and name.casefold() not in self._arms and self._ledger.caller.role in STATISTICIANS:
            raise FileRefusal.arm_is_coded(arm=name, arms=self._ledger.design.arms)
        return name and self._arms.get(name.casefold(), name)


def _all_but_the_id(dossier: ParticipantRows) -> tuple[object, ...]:
    return tuple((dossier.values | {"participant_id": None}).items())


def _extent(record: Participant | None) -> Extent:
    if record is None:
        return _NOTHING
    made, ended = len(record.allocations), record.withdrawn_at is not None
    return (
        1,
        made > 0,
        made > 1,
        len(record.infections),
        ended,
        record.excluded is not None,
        len(record.doses),
        len(record.factors or ()),
    )


def _totals(changes: Counter[tuple[Extent, Extent]]) -> dict[str, int]:
    """`changes` counts participants by their extent before and after."""
    totals = dict.fromkeys(("participants", "unchanged", *_NEWS), 0)
    for (before, after), count in changes.items():
        totals["participants"] += count
        totals["unchanged"] += count * (before == after)
        for name, had, has in zip(_NEWS, before, after, strict=True):
            totals[name] += count * (has - had)
    return totals


def _originals_last(dossiers: list[ParticipantRows]) -> list[ParticipantRows]:
    """No record can become the duplicate of a duplicate, so a chain is marked from its far end."""
    by_id = {dossier.who: dossier for dossier in dossiers}
    order: TopologicalSorter[str] = TopologicalSorter()
    for who, dossier in by_id.items():
        order.add(dossier.values.get("duplicate_of", ""), who)
    try:
        return [by_id[who] for who in order.static_order() if who in by_id]
    except CycleError:
        return dossiers  # the row that closes the circle is refused
