"""The bodies of requests. Unknown fields are refused."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from plts.contract.values import (
    AT_A_SITE,
    Day,
    DoseNumber,
    Exclusion,
    HoldScope,
    InfectionStatus,
    Population,
    Role,
    State,
    Text,
    Transition,
    TrialId,
    When,
    WithdrawalKind,
)
from plts.design import (
    Count,
    Criterion,
    Design,
    Flag,
    Frozen,
    IdPattern,
    Name,
    Positive,
    Share,
    Startup,
    Timezone,
)
from plts.refusals.access import AccessRefusal
from plts.refusals.allocations import AllocationRefusal
from plts.refusals.doses import DoseRefusal
from plts.refusals.records import RecordRefusal
from plts.refusals.safety import SafetyRefusal
from plts.refusals.sites import SiteRefusal

_LOST = "Statistician only: from the slip of an allocation that a restore lost. It gives the arm."
Levels = Annotated[dict[Name, Name], Field(max_length=10)]


class NewTrial(Design):
    id: TrialId

    def design(self) -> Design:
        return Design.model_validate(self.model_dump(exclude={"id"}))


class NewKey(Frozen):
    name: Name = Field(description="Who holds the key. The audit trail shows this name.")
    role: Role
    site: Name | None = Field(None, description="For site, investigator and pharmacist only.")

    @model_validator(mode="after")
    def _check_site(self) -> Self:
        at_a_site = self.role in AT_A_SITE
        if at_a_site and self.site is None:
            raise AccessRefusal.key_needs_site.objection(role=self.role)
        if not at_a_site and self.site is not None:
            raise AccessRefusal.key_takes_no_site.objection(role=self.role)
        return self


class StatusChange(Frozen):
    action: Transition
    reason: Text
    hold_dosing: Flag = Field(False, description="With a pause: place a hold on the trial too.")

    @model_validator(mode="after")
    def _check_hold(self) -> Self:
        if self.hold_dosing and self.action != "pause":
            raise SafetyRefusal.hold_needs_pause.objection()
        return self


class WithReason(Frozen):
    reason: Text


class DatedChange(WithReason):
    """A change that a restore can lose, and that is then put back."""

    made_at: When | None = Field(None, description="After a restore: when it was first made.")


class Repeatable(DatedChange):
    """A dated change whose time can be corrected, by sending it again."""

    redate: Flag = Field(False, description="It has been put back already, with the wrong time.")


class NewHold(Repeatable):
    """Name at most one of the four. With none, the whole trial is held."""

    site: Name | None = None
    arm: Name | None = None
    lot: Name | None = None
    participant_id: Name | None = None

    @property
    def target(self) -> tuple[HoldScope, str | None]:
        return (*self._named(), ("trial", None))[0]

    def _named(self) -> list[tuple[HoldScope, str]]:
        names: dict[HoldScope, str | None] = {
            "site": self.site,
            "arm": self.arm,
            "lot": self.lot,
            "participant": self.participant_id,
        }
        return [(scope, name) for scope, name in names.items() if name]

    @model_validator(mode="after")
    def _check_target(self) -> Self:
        if len(named := self._named()) > 1:
            raise SafetyRefusal.hold_has_two_targets.objection(given=[one for one, _ in named])
        return self


class NewSite(Frozen):
    name: Name
    timezone: Timezone | None = Field(None, description="The trial's, if left out.")
    cap: Positive | None = Field(None, description="The most people that the site randomises.")


class SiteChange(NewSite):
    """Name only what changes. A null takes away `timezone` or `cap`."""

    reason: Text
    paused: Flag | None = Field(None, description="A paused site reports, but randomises no one.")
    hold_dosing: Flag = Field(False, description="With a pause: place a hold on the site too.")

    @model_validator(mode="after")
    def _check_changes(self) -> Self:
        if self.hold_dosing and not self.paused:
            raise SafetyRefusal.hold_needs_pause.objection()
        if self.paused is None and not self.model_fields_set & {"timezone", "cap"}:
            raise SiteRefusal.no_site_change.objection()
        return self


class ParticipantFilter(Frozen):
    site: Name | None = None
    state: State | None = None
    containing: Name | None = Field(None, description="Part of an ID, in any case.")


class AboutParticipant(Frozen):
    participant_id: Name


class NewEnrollment(AboutParticipant):
    site: Name | None = Field(None, description="The key's own site, if left out.")
    enrolled_at: When | None = Field(None, description="Now, if left out.")
    factors: Levels | None = Field(None, description="The level of each of the design's factors.")
    allocate: Flag = Field(False, description="Randomise at once, and reply with the allocation.")
    arm: Name | None = Field(None, description="Statistician only: randomised elsewhere.")
    allocated_at: When | None = Field(None, description="With `arm`: when. Else at enrolment.")
    code: Name | None = Field(None, description=_LOST)
    consented_at: When | None = Field(None, description="When they gave their consent.")
    eligibility_confirmed: Flag = Field(False, description="They meet each of the criteria.")
    ineligible: Flag = Field(False, description="They were found not to, and are not randomised.")

    @property
    def made_elsewhere(self) -> bool:
        return self.arm is not None or self.code is not None

    @model_validator(mode="after")
    def _check_elsewhere(self) -> Self:
        if self.allocated_at and not self.made_elsewhere:
            raise AllocationRefusal.allocation_date_needs_arm.objection()
        return self


class NewInfection(AboutParticipant):
    infected_at: When
    variant: Name | None = None
    reinfection: Flag = Field(False, description="Confirms a further infection of one person.")
    status: InfectionStatus = Field("confirmed", description="Only a confirmed one counts.")
    severe: Flag = False


class NewWithdrawal(AboutParticipant):
    withdrawn_at: When
    reason: Text | None = None
    kind: WithdrawalKind = Field("withdrew", description="Only the first two are dropping out.")


class NewCrossover(AboutParticipant):
    crossed_at: When | None = Field(None, description="For a replay clock, or with `arm`.")
    arm: Name | None = Field(None, description="Statistician only: crossed over elsewhere.")
    code: Name | None = Field(None, description=_LOST)


class NewDose(AboutParticipant):
    number: DoseNumber = Field(description="From 1; after a crossover, from 1 again.")
    given_at: When
    lot: Name | None = None
    arm: Name | None = Field(None, description="From a role that sees arms: what was really given.")
    crossover: Flag | None = Field(None, description="Whose course; by default, told by the date.")
    again: Flag | None = Field(
        None,
        description="This number was given a second time. By default, true if it is recorded for "
        "another day.",
    )


class NewAdverseEvent(AboutParticipant):
    """A serious one."""

    began_at: When
    term: Criterion = Field(description="What it was, such as a MedDRA preferred term.")
    related: Flag | None = Field(None, description="Whether it is judged related to a dose.")


class Unblinding(WithReason):
    participant_id: Name | None = None
    code: Name | None = Field(None, description="From their slip, in place of the ID.")
    accidental: Flag = Field(
        False, description="Record that the blind has been broken already. No arm is shown."
    )

    @model_validator(mode="after")
    def _check_who(self) -> Self:
        if (self.participant_id is None) == (self.code is None):
            raise SafetyRefusal.unblinding_names_no_one.objection("participant_id")
        return self


class Correction(AboutParticipant):
    """Name only what changes."""

    reason: Text
    site: Name | None = Field(None, description="Statistician only.")
    enrolled_at: When | None = None
    consented_at: When | None = None
    eligibility_confirmed: Flag | None = Field(None, description="False marks them `ineligible`.")
    ineligible: Flag | None = None
    allocated_at: When | None = Field(None, description="Statistician only; if made elsewhere.")
    allocated_arm: Name | None = Field(None, description="Statistician only; if made elsewhere.")
    infected_at: When | None = None
    variant: Name | None = Field(None, description="An explicit null clears it.")
    status: InfectionStatus | None = None
    severe: Flag | None = None
    infection: When | None = Field(
        None, description="Which infection, by its recorded date, if there are several."
    )
    withdrawn_at: When | None = None
    withdrawal_kind: WithdrawalKind | None = None
    later_death_at: When | None = Field(None, description="Of a death after a withdrawal.")
    adverse_event: When | None = Field(
        None, description="Which adverse event the next three change, if there are several."
    )
    adverse_event_term: Criterion | None = Field(None, description="Which, of those on that day.")
    began_at: When | None = None
    term: Criterion | None = None
    related: Flag | None = Field(None, description="An explicit null clears it.")
    factors: Levels | None = Field(None, description="New levels of the factors named.")
    dose: DoseNumber | None = Field(None, description="Which dose the next three change.")
    dose_given_at: When | None = Field(None, description="Which, if that dose was given twice.")
    given_at: When | None = None
    lot: Name | None = Field(None, description="An explicit null clears it.")
    arm: Name | None = Field(None, description="What was really given.")
    crossover: Flag | None = Field(None, description="Whether the dose or arm is the crossover's.")
    exclude: Exclusion | None = None
    duplicate_of: Name | None = None
    retract: (
        Literal["infection", "withdrawal", "exclusion", "dose", "adverse_event", "death"] | None
    ) = None

    @property
    def changes_infection(self) -> bool:
        shared = NewInfection.model_fields.keys() - AboutParticipant.model_fields.keys()
        given = self.model_fields_set & shared
        return "variant" in given or any(getattr(self, name) is not None for name in given)

    @property
    def changes_adverse_event(self) -> bool:
        return bool(self.began_at or self.term or "related" in self.model_fields_set)

    @property
    def changes_dose(self) -> bool:
        return bool(self.given_at or self.arm or "lot" in self.model_fields_set)

    @model_validator(mode="after")
    def _check_changes(self) -> Self:
        if self.dose is None and (self.changes_dose or self.retract == "dose"):
            raise DoseRefusal.which_dose.objection()
        corrected = {
            "dose": self.changes_dose,
            "infection": self.changes_infection,
            "withdrawal": bool(self.withdrawn_at or self.withdrawal_kind),
            "exclusion": self.exclude is not None,
            "adverse_event": self.changes_adverse_event,
            "death": self.later_death_at is not None,
        }
        naming = {"participant_id", "reason", "infection", "dose", "crossover", "duplicate_of"}
        naming |= {"dose_given_at", "adverse_event", "adverse_event_term"}
        given = (getattr(self, name) for name in self.model_fields_set - naming)
        if not (any(corrected.values()) or any(one not in (None, {}) for one in given)):
            raise RecordRefusal.nothing_to_correct.objection()
        if self.retract and corrected[self.retract]:
            raise RecordRefusal.corrected_and_retracted.objection(what=self.retract)
        if (self.exclude == "duplicate") != (self.duplicate_of is not None):
            raise RecordRefusal.duplicate_needs_original.objection()
        return self


class NewArm(Startup):
    name: Name


class Amendment(Repeatable):
    """Name only what changes. A null takes away a share, a cap, a limit or a pattern."""

    open_arms: tuple[NewArm, ...] = ()
    close_arms: tuple[Name, ...] = ()
    stop_dosing: tuple[Name, ...] = Field((), description="For safety. It closes the arms too.")
    resume_dosing: tuple[Name, ...] = Field((), description="The arms stay closed to newcomers.")
    resume_crossover: Flag = Field(False, description="After a rule's lapse has suspended it.")
    add_variants: tuple[Name, ...] = Field(
        (), description="More names for `target_variants`. Earlier reports of them count too."
    )
    id_pattern: IdPattern | None = None
    max_participants: Positive | None = None
    eligibility: tuple[Criterion, ...] | None = Field(None, description="The whole new list.")
    investigator_unblinds: Flag | None = None
    second_factor: Flag | None = None
    burn_in: Count | None = None
    power: float | None = Field(None, strict=True)
    min_probability: float | None = Field(None, strict=True)
    control_share: Share | None = None
    arm_cap: Positive | dict[Name, Positive] | None = None
    site_arms: dict[Name, tuple[Name, ...] | None] = Field(
        default_factory=dict, description="New stock of the sites named; null for every arm."
    )


class AuditFilter(Frozen):
    participant_id: Name | None = None
    action: Name | None = None
    actor: Name | None = None
    since: When | None = None
    until: When | None = Field(None, description="A date includes the whole of that day.")


class CutOff(Frozen):
    as_of: Day | None = Field(None, description="The cut-off: later days are left out.")


class View(CutOff):
    cohort_days: Annotated[int, Field(ge=0, le=3650)] | None = Field(
        None, description="Another width than the design's; 0 compares everyone."
    )


class AnalysisOptions(View):
    population: Population | None = Field(
        None, description="In place of the primary endpoint's people."
    )
    variant: Name | None = Field(
        None, description="Others end follow-up. BA.5* takes its sublineages too."
    )
    severe: bool = Field(False, description="Severe cases alone. Others end follow-up.")
    subgroup: Annotated[str, Field(min_length=1, max_length=257)] | None = Field(
        None, description="As age:65+."
    )

    @property
    def selects(self) -> bool:
        return bool(self.population or self.variant or self.subgroup or self.severe)
