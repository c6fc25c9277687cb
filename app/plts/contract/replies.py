"""Replies about trials, keys, participants and the audit trail."""

from datetime import date, datetime
from operator import not_
from typing import Any, Self

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    PrivateAttr,
    SerializerFunctionWrapHandler,
    computed_field,
    field_serializer,
    model_validator,
)

from plts.contract.tolerance import (
    AnyDesign,
    AnyExclusion,
    AnyInfectionStatus,
    AnyRole,
    AnyStatus,
    AnyWithdrawalKind,
)
from plts.design import FORMAT_1_MEANINGS, Design, as_stored
from plts.errors import Fault


class Reply(BaseModel):
    """Ignores unknown fields, so that a client keeps working against a later service."""

    model_config = ConfigDict(frozen=True)


class WarningDetail(Reply):
    code: str = Field(description="Stays the same in every release; the message may not.")
    message: str
    row: int | None = Field(None, exclude_if=not_, description="In an imported file.")
    _fault: Fault | None = PrivateAttr(None)

    @classmethod
    def of(cls, fault: Fault) -> Self:
        made = cls(code=fault.code, message=fault.message, row=fault.row)
        made._fault = fault
        return made

    @property
    def fault(self) -> Fault:
        """For the console, which words it anew."""
        return self._fault or Fault(self.message, code=self.code)


class WarningReply(Reply):
    warnings: list[WarningDetail] = Field(
        default_factory=list,
        exclude_if=not_,
        description="What does not count, or may be a slip or mislead. Absent if there is none.",
    )


class TrialSummary(WarningReply):
    id: str
    status: AnyStatus
    created_at: datetime
    secret_hash: str = Field(description="SHA-256 of the secret behind the next draw. Publish it.")
    blinded: bool
    clock: str
    resolution: str
    timezone: str
    crossover_open: bool
    target_variants: list[str] | None = Field(None, description="Those counted; null for all.")
    id_pattern: str | None = None
    factors: dict[str, list[str]] = Field(default_factory=dict)
    dose_days: list[int] = Field(default_factory=lambda: [0])
    eligibility: list[str] = Field(default_factory=list, description="To confirm at enrolment.")
    practice: bool = Field(False, description="A copy for training, with no real participant.")
    lost_since: datetime | None = Field(
        None, description="After a restore, until the trial goes on: when its backup ended."
    )
    arms: list[str] | None = Field(None, exclude_if=not_, description="Absent for blinded roles.")


class DesignVersion(WarningReply):
    version: int
    created_at: datetime
    reason: str | None
    design: AnyDesign

    @computed_field(description="Fields of the design that 0.1.0's client could not have read.")  # type: ignore[prop-decorator]
    @property
    def omitted(self) -> dict[str, Any]:
        """Those with a value that an ordinary trial, new or of format 1, has."""
        design = self.design
        omitted = {
            name: value
            for name, old in FORMAT_1_MEANINGS.items()
            if (value := getattr(design, name)) in (old, Design.model_fields[name].default)
        }
        if design.stopping and not design.stopping.planned_cases:
            omitted["stopping"] = {"protect": design.stopping.protect}
        return omitted

    @field_serializer("design", mode="wrap")
    def _omit(self, design: Design, write: SerializerFunctionWrapHandler):  # type: ignore[no-untyped-def]
        # Unannotated, or pydantic would put the annotation in the schema in place of the design's.
        written = write(design)
        for name in self.omitted:
            if name == "stopping":
                del written[name]["protect"]
            else:
                del written[name]
        return written

    @model_validator(mode="before")
    @classmethod
    def _make_whole(cls, sent: Any) -> Any:
        if not (isinstance(sent, dict) and isinstance(sent.get("design"), dict)):
            return sent
        omitted, design = sent.get("omitted", {}), sent["design"]
        if "stopping" in omitted:
            design = design | {"stopping": omitted["stopping"] | design["stopping"]}
        return sent | {"design": as_stored(omitted | design)}


class SiteSummary(WarningReply):
    name: str
    timezone: str
    cap: int | None
    paused: bool
    registered: bool = Field(description="If not, it is known only from its keys or participants.")


class IdCheck(WarningReply):
    participant_id: str
    enrolled: bool = Field(description="Whether just this ID is enrolled already.")


class KeySummary(Reply):
    id: str
    name: str
    role: AnyRole
    site: str | None
    created_at: datetime
    revoked_at: datetime | None


class IssuedKey(KeySummary):
    key: str = Field(description="Shown once: only its hash is stored.")


class Enrollment(WarningReply):
    participant_id: str
    site: str | None
    enrolled_at: datetime


class DoseGiven(Reply):
    participant_id: str = Field(description="Of the record that has it: a person may have two.")
    number: int
    crossover: bool
    given_at: datetime
    product: str
    allocated: str = Field(description="What it should have been.")
    lot: str | None


class Allocation(WarningReply):
    participant_id: str
    arm: str | None = Field(None, exclude_if=not_, description="Absent for blinded roles.")
    code: str | None = Field(None, exclude_if=not_, description="In a blinded trial only.")
    sequence: int | None = Field(description="Null for someone randomised elsewhere.")
    allocated_at: datetime
    external: bool = Field(False, exclude_if=not_, description="Randomised elsewhere.")
    do_not_give: bool = Field(
        False, exclude_if=not_, description="Dosing is stopped or on hold; a look-up says why."
    )
    forced: bool = Field(False, exclude_if=not_, description="Only this arm was on offer.")
    kept: bool = Field(
        False, exclude_if=not_, description="A blinded crossover that keeps the arm: see `give`."
    )
    give: str | None = Field(None, exclude_if=not_, description="With `kept`: the control's name.")
    doses_given: list[DoseGiven] = Field(
        default_factory=list, exclude_if=not_, description="At a look-up: all that they have had."
    )
    held_lots: list[str] = Field(
        default_factory=list, exclude_if=not_, description="At a look-up: lots not to use."
    )


class Infection(WarningReply):
    participant_id: str
    infected_at: datetime
    variant: str | None
    reported_at: datetime
    status: AnyInfectionStatus = "confirmed"
    severe: bool = False
    not_counted: WarningDetail | None = Field(
        None, exclude_if=not_, description="Why the analysis leaves it out. Absent if it counts."
    )


class UncountedInfection(Infection):
    site: str | None


class UncountedPage(Reply):
    infections: list[UncountedInfection]
    next: str | None


class Withdrawal(WarningReply):
    participant_id: str
    withdrawn_at: datetime
    reason: str | None
    kind: AnyWithdrawalKind | None = None
    later_death_at: datetime | None = Field(None, exclude_if=not_, description="A death after it.")


class AdverseEvent(WarningReply):
    participant_id: str
    began_at: datetime
    term: str
    related: bool | None


class Dose(WarningReply):
    participant_id: str
    number: int
    crossover: bool = Field(description="Of the course that follows a crossover.")
    given_at: datetime
    lot: str | None = Field(None, exclude_if=not_, description="Absent for blinded roles.")
    arm: str | None = Field(None, exclude_if=not_, description="Absent for blinded roles.")
    held_by: str | None = Field(
        None, exclude_if=not_, description="The scope of a hold in spite of which it was given."
    )


class NextDose(Reply):
    number: int
    crossover: bool
    opens: date = Field(description="After `closes`, if the dose before was very late.")
    due_on: date
    closes: date
    skipped: bool = Field(
        False, exclude_if=not_, description="It is not recorded, though a later dose is."
    )


class DueDose(Reply):
    participant_id: str
    site: str | None
    code: str | None
    number: int
    crossover: bool
    opens: date
    due_on: date
    closes: date
    overdue: bool
    give: str | None = Field(None, exclude_if=not_, description="Absent for blinded roles.")
    do_not_give: bool = Field(
        False,
        exclude_if=not_,
        description="Never for a reason that shows an arm to a blinded role.",
    )
    warnings: list[WarningDetail] = Field(
        default_factory=list, exclude_if=not_, description="Why not, or what to check first."
    )


class DueDosePage(Reply):
    doses: list[DueDose]
    next: str | None
    held_lots: list[str] = Field(
        default_factory=list, exclude_if=not_, description="Absent for blinded roles."
    )


class Participant(Enrollment):
    allocation: Allocation | None
    crossover: Allocation | None
    infections: list[Infection]
    withdrawal: Withdrawal | None
    excluded: AnyExclusion | None
    duplicate_of: str | None
    timezone: str | None = Field(None, description="That of all their dates.")
    unblinded_at: datetime | None = Field(None, description="When their blind was first broken.")
    crossover_due: bool = False
    factors: dict[str, str] = Field(default_factory=dict)
    doses: list[Dose] = Field(default_factory=list)
    consented_at: datetime | None = None
    eligibility_confirmed: bool = False
    ineligible: bool = Field(False, exclude_if=not_, description="Found not to meet the criteria.")
    adverse_events: list[AdverseEvent] = Field(default_factory=list, exclude_if=not_)
    on_hold: bool = Field(False, exclude_if=not_, description="They, their site or the trial.")
    other_records: list[str] = Field(
        default_factory=list, exclude_if=not_, description="The IDs of the same person."
    )
    next_dose: NextDose | None = Field(
        None, exclude_if=not_, description="Counting every record of the person. It ignores holds."
    )


class UnblindedParticipant(Participant):
    """`warnings` say where what was given differs from the allocation."""

    given: list[str] = Field(
        default_factory=list,
        description="Each product that the person really had, under any of their records.",
    )
    doses_given: list[DoseGiven] = Field(default_factory=list, description="Earliest first.")
    duplicates: list[Participant] = Field(
        default_factory=list, exclude_if=not_, description="Their other records, unblinded too."
    )


class ParticipantPage(Reply):
    participants: list[Participant]
    next: str | None = Field(description="Pass as `after` for the next page; null on the last.")


class AllocationRecord(Allocation):
    crossover: bool
    design_version: int
    probabilities: dict[str, float]
    fit: int | None
    draw: float | None
    fallback: bool = Field(description="The fit failed, and equal shares were used.")


class AllocationPage(Reply):
    allocations: list[AllocationRecord]
    next: int | None


class AuditEntry(Reply):
    number: int
    at: datetime
    actor: str
    role: str
    key_id: str | None
    action: str
    participant_id: str | None
    old: dict[str, Any] | None
    new: dict[str, Any] | None
    reason: str | None
    part: int | None = Field(None, exclude_if=not_, description="Its place in a large import.")
    sealed: dict[str, Any] | None = Field(
        None, exclude_if=not_, description="Arms, probabilities and designs: statistician only."
    )
    hash: str


class AuditPage(Reply):
    entries: list[AuditEntry]
    next: int | None


class AuditHead(Reply):
    trial: str
    secret_hash: str
    at: datetime
    head: str = Field(description="NUMBER:HASH of the latest entry. Lodge it elsewhere.")


class Verification(Reply):
    trial: str
    ok: bool
    entries: int
    allocations: int
    head: str | None = Field(description="The last entry that was found sound.")
    mismatch: str | None = Field(description="The first record that disagrees.")


class Counts(Reply):
    enrolled: int = 0
    allocated: int = 0
    crossed_over: int = 0
    infected: int = 0
    suspected: int = Field(0, description="Cases that are neither confirmed nor rejected yet.")
    withdrawn: int = Field(0, description="Dropped out: withdrew, or were lost.")
    died: int = 0
    completed: int = Field(0, description="Reported as having completed their follow-up.")
    outside_vaccine: int = Field(0, description="Followed no further, after another vaccine.")
    excluded: int = 0


class SiteCounts(Counts):
    site: str | None


class DayCounts(Counts):
    day: date


class ReportingDelay(Reply):
    """Days from infection to its report, at one site."""

    site: str | None
    reports: int
    median: float
    ninetieth_percentile: float
    longest: int


class Unblinded(Reply):
    participant_id: str
    site: str | None
    unblinded_at: datetime


class Progress(Reply):
    """Holds nothing by arm."""

    total: Counts
    sites: list[SiteCounts]
    days: list[DayCounts]
    delays: list[ReportingDelay]
    unblinded: list[Unblinded] = Field(default_factory=list, description="In an emergency.")


class FaultDetail(Reply):
    code: str = "refused"
    message: str
    field: str | None = Field(None, exclude_if=not_)
    index: int | None = Field(None, exclude_if=lambda index: index is None)
    row: int | None = Field(None, exclude_if=not_)


class Problem(Reply):
    """An RFC 9457 problem document."""

    type: str = "about:blank"
    title: str
    status: int
    code: str = Field("refused", description="Stays the same in every release; `detail` may not.")
    detail: str
    errors: list[FaultDetail] = Field(default_factory=list, exclude_if=not_)
