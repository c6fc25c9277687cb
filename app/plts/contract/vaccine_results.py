"""Replies with the rest of a vaccine trial's analysis. Only unblinded readers receive them."""

from datetime import date

from pydantic import Field

from plts.contract.replies import Reply, WarningReply
from plts.contract.results import Comparison, Interval


class WaningPoint(Reply):
    days: int = Field(description="Since their time at risk began.")
    ve: float
    lower: float
    upper: float


class ArmWaning(Reply):
    """theta(s) = theta + slope * s. The numbers are null where no model could be fitted."""

    arm: str
    cases: int
    theta: float | None = None
    se: float | None = None
    slope: float | None = Field(
        None, description="Per day. Protection that wanes has a negative one."
    )
    slope_se: float | None = None
    finding: str = Field(description="wanes, rises, cannot_tell or too_few_cases.")
    curve: list[WaningPoint] = Field(default_factory=list, description="With a pointwise band.")


class Waning(WarningReply):
    as_of: date
    cohort_days: int
    alpha: float
    purpose: str = "One look, not a sequence: the band does not allow for looking again and again."
    arms: list[ArmWaning]


class Part(Reply):
    """Each vaccine against the control, in one population, variant or subgroup."""

    name: str
    cases: dict[str, int]
    efficacy: list[Comparison]
    untyped: dict[str, int] | None = Field(None, description="Beside a variant: cases with none.")
    unknown_level: dict[str, int] | None = Field(
        None, description="Beside a subgroup: the people whose level is not known."
    )


class ArmFlow(Reply):
    """By first allocation. `left_out` and `analysed` add up to `randomised`."""

    arm: str
    randomised: int
    left_out: dict[str, int] = Field(description="Never at risk in this population, by reason.")
    analysed: int
    ended: dict[str, int] = Field(description="The analysed, by how their follow-up stands.")
    ended_in_another_arm: dict[str, int] = Field(
        default_factory=dict, description="Those of `ended` who were last at risk in another arm."
    )


class ArmRate(Reply):
    """By the arm that people were in at the time."""

    arm: str
    person_years: float
    cases: int
    rate: float | None = Field(
        description="Cases per 1,000 person-years. Crude: compare by efficacy."
    )


class PopulationResult(Part):
    flow: list[ArmFlow]
    rates: list[ArmRate]


class SiteArms(Reply):
    site: str | None
    randomised: dict[str, int]
    cases: dict[str, int] = Field(description="Those that the analysis counts.")


class SequenceDay(Reply):
    day: date
    sequences: dict[str, Interval]


class Breakdown(WarningReply):
    as_of: date
    cohort_days: int
    enrolled: int
    not_randomised: int
    populations: list[PopulationResult] = Field(
        description="primary if there is one, model, itt and per_protocol."
    )
    variants: list[Part]
    subgroups: list[Part]
    severe: Part | None = Field(None, description="If any counted case is severe.")
    sites: list[SiteArms]
    deviations: dict[str, dict[str, int]] = Field(description="People, by kind and by first arm.")
    sequences: list[SequenceDay] = Field(
        description="As they stood on some days, by today's records."
    )
