"""Replies about safety: holds, events by arm, and deviations."""

from datetime import date, datetime
from operator import not_

from pydantic import Field

from plts.contract.replies import Reply, WarningReply

_WITHHELD = "Null where it could tell this role an arm, an illness or a result."


class Hold(WarningReply):
    id: str
    scope: str = Field(description="trial, site, arm, lot or participant.")
    site: str | None = Field(None, exclude_if=not_)
    arm: str | None = Field(None, exclude_if=not_)
    lot: str | None = Field(None, exclude_if=not_)
    participant_id: str | None = Field(None, exclude_if=not_)
    reason: str | None = Field(description=_WITHHELD)
    placed_at: datetime
    placed_by: str | None = Field(description=_WITHHELD)
    lifted_at: datetime | None = Field(description="Null while it is in force.")
    lifted_by: str | None
    lift_reason: str | None = Field(description=_WITHHELD)
    may_lift: bool = Field(description="Whether it is in force, and this role may lift it.")


class SafetyCounts(Reply):
    randomised: int = Field(0, description="People, by their first allocation.")
    dosed: int = Field(0, description="People given this product. Someone given two counts twice.")
    deaths: int = 0
    adverse_events: int = Field(0, description="Serious ones.")
    related_adverse_events: int = 0
    people_with_adverse_events: int = 0
    severe_infections: int = Field(0, description="Confirmed ones, of any variant.")


class ArmSafety(SafetyCounts):
    arm: str


class SafetyEvent(Reply):
    kind: str = Field(description="death, adverse_event or severe_infection.")
    participant_id: str = Field(description="Of a person with two records, the one that stays.")
    site: str | None
    at: datetime
    arm: str | None = Field(description="Last given before it, or else allocated.")
    given: list[str] = Field(description="Every product given before it.")
    days_since_dose: int | None
    term: str | None
    related: bool | None


class HarmEvidence(Reply):
    """One vaccine against the control, by intention to treat."""

    arm: str
    severe: bool = Field(description="Of severe disease, and not of any infection.")
    cases: int
    control_cases: int
    ratio: float = Field(description="How much likelier these cases are if it does harm.")
    boundary: float = Field(description="The ratio at which the rule is met.")
    met: bool


class Safety(WarningReply):
    as_of: date
    arms: list[ArmSafety]
    not_randomised: SafetyCounts
    total: SafetyCounts
    harm: list[HarmEvidence] = Field(description="Empty without `stopping.harm_alpha`.")
    events: list[SafetyEvent] = Field(description="Earliest first.")


class Deviation(Reply):
    participant_id: str
    site: str | None
    kind: str
    dose: int | None = Field(description="The number of the dose, if it is about one.")
    crossover: bool = Field(description="Whether that dose is of the course after a crossover.")


class DeviationPage(Reply):
    deviations: list[Deviation]
    next: str | None
