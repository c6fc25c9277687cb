"""A scenario: the truth that a trial would meet, and the designs to compare under it."""

import math
from collections.abc import Mapping
from datetime import date
from typing import Annotated, Any, Literal, Self

from pydantic import Field, TypeAdapter, field_validator, model_validator

from plts.contract.validation import parse_toml
from plts.design import MAX_ARMS, Days, Design, Frozen, Name, Positive, Share
from plts.errors import InvalidInput
from plts.simulation.scenarios.ignored_fields import notes_on

MAX_DAYS = 3650
MAX_SITES = 200
MAX_PARTICIPANTS = 1_000_000_000

Number = Annotated[float, Field(strict=True)]
Hazard = Annotated[
    tuple[Annotated[Number, Field(ge=0, le=1)], ...], Field(min_length=1, max_length=MAX_DAYS)
]
Weights = Annotated[
    tuple[Annotated[Number, Field(ge=0, le=1e12)], ...], Field(min_length=1, max_length=MAX_DAYS)
]
Multiplier = Annotated[Number, Field(ge=1e-6, le=1e6)]
Multipliers = Annotated[tuple[Multiplier, ...], Field(min_length=1, max_length=MAX_DAYS)]


class RiskTrend(Frozen):
    """Recruits' risk on the first and the last day of enrolment; between them it is geometric."""

    first: Multiplier
    last: Multiplier


class HighRisk(Frozen):
    """A `share` of the people, unknown to the trial, have `ratio` times the others' hazard."""

    share: Share
    ratio: Annotated[Number, Field(ge=1, le=1e6)]


class Variant(Frozen):
    """From `day` on, each vaccine in `escape` has lost that part of its efficacy."""

    day: Days
    escape: dict[Name, Annotated[Number, Field(ge=0, le=1)]] = Field(min_length=1)


class Site(Frozen):
    """A site takes `share` parts of the participants; what it leaves unset is the scenario's."""

    share: Annotated[Number, Field(gt=0, le=1e12)] = 1.0
    hazard: Hazard | None = None
    start_day: Days = 0
    enrolment: Weights | None = None
    arms: Annotated[tuple[Name, ...], Field(min_length=2)] | None = None


class Published(Frozen):
    """Figures from elsewhere, to print beside a design's."""

    isr: Number
    bip: Number
    epr: Number


class Scenario(Frozen):
    """A scenario with its shorthands spelt out. `load_scenario` makes one from a file."""

    name: str = "scenario"
    description: str = ""
    participants: Positive
    hazard: Hazard = Field(description="The control's rate of infection on each day.")
    theta: dict[Name, Annotated[Number, Field(ge=-20, le=20)]] = Field(
        min_length=2, max_length=MAX_ARMS
    )
    enrolment: Weights | None = Field(None, description="Relative arrivals, from day 0.")
    dropout: Annotated[Number, Field(ge=0, lt=1)] = Field(0.0, description="A daily chance.")
    reporting_delay: Weights = Field((1.0,), description="Relative chances of 0, 1, ... days.")
    onset_days: Days = Field(0, description="Days before protection truly begins.")
    onset_risk: dict[Name, Multiplier] = Field(
        default_factory=dict, description="A vaccine's hazard ratio until then."
    )
    waning_half_life: dict[Name, Annotated[Number, Field(gt=0)]] = Field(default_factory=dict)
    variant: Variant | None = None
    recruit_risk: RiskTrend | Multipliers | None = Field(
        None, description="A lifelong multiplier of the hazard, by the day of recruitment."
    )
    high_risk: HighRisk | None = None
    follow_up_days: Annotated[int, Field(ge=1, le=36_500, strict=True)] | None = Field(
        None, description="Days for which the sites truly follow each person."
    )
    start_date: Annotated[date, Field(ge=date(1970, 1, 1), le=date(2999, 12, 31))] = Field(
        date(2020, 3, 9), description="The date of day 0, which fixes where cohorts begin."
    )
    rct_pick: Literal["model", "infection_rate"] = "model"
    opens: dict[Name, Days] = Field(default_factory=dict)
    sites: dict[Name, Site] = Field({"main": Site()}, min_length=1, max_length=MAX_SITES)
    designs: dict[Name, Design] = Field(min_length=1)
    published: dict[Name, Published] = Field(default_factory=dict)
    curves_read: tuple[str, ...] = ()  # how each file of case counts was understood

    @property
    def arms(self) -> tuple[str, ...]:
        """The arms' names, control first."""
        return tuple(self.theta)

    @property
    def days(self) -> int:
        """The length of the trial."""
        return len(self.hazard)

    @property
    def efficacy_changes(self) -> bool:
        """Whether some vaccine wanes or is escaped, and so has no one true efficacy."""
        return bool(self.waning_half_life or self.variant)

    @property
    def notes(self) -> list[str]:
        """Notes for the reader: how files were read, what is ignored, what is risky."""
        ignored = (note for named in self.designs.items() for note in notes_on(*named))
        risky = (
            f"The design {name} has a planned test, but its probabilities change within a cohort, "
            "so it can make far too many false claims if recruits change too. Keep cohort_days "
            'above 0, and set update = "cohort".'
            for name, design in self.designs.items()
            if design.stopping and design.stopping.planned_cases and design.update != "cohort"
            if design.policy != "rct" and design.power > 0
        )
        return [*self.curves_read, *ignored, *risky]

    def revise(self, **keys: Any) -> "Scenario":
        """A checked copy with some fields replaced, such as `participants` or `designs`."""
        return parse_toml(Scenario, dict(self) | keys)

    def design(self, name: str) -> Design:
        """The named design as it is run: with the stock that the scenario gives each site."""
        if name not in self.designs:
            known = ", ".join(self.designs)
            raise InvalidInput(f"The scenario has no design {name!r}: choose from {known}.")
        stock = {site: entry.arms for site, entry in self.sites.items() if entry.arms}
        design = self.designs[name]
        return design.model_copy(update={"site_arms": stock | design.site_arms})

    @field_validator("recruit_risk", mode="plain")
    @classmethod
    def _check_recruit_risk(cls, given: object) -> RiskTrend | tuple[float, ...] | None:
        """Check only the form that was meant, so that a fault is not reported once for each."""
        if given is None:
            return None
        if isinstance(given, Mapping | RiskTrend):
            return RiskTrend.model_validate(given)
        if isinstance(given, list | tuple):
            return TypeAdapter[tuple[float, ...]](Multipliers).validate_python(given)
        raise ValueError("give a table such as { first = 2.0, last = 0.5 }, or a list by day")

    @field_validator("start_date", mode="before")
    @classmethod
    def _check_start_date(cls, given: object) -> object:
        # pydantic would take a number for seconds since 1970.
        if not isinstance(given, date | str):
            raise ValueError("give a date such as 2020-03-09")
        return given

    @model_validator(mode="after")
    def _check_arms(self) -> Self:
        if self.theta[self.arms[0]] != 0:
            raise ValueError(f"theta.{self.arms[0]} must be 0: the first arm is the control")
        stocks = {f"sites.{name}.arms": site.arms or () for name, site in self.sites.items()}
        lists = {"opens": tuple(self.opens), "waning_half_life": tuple(self.waning_half_life)}
        lists["variant.escape"] = tuple(self.variant.escape) if self.variant else ()
        lists["onset_risk"] = tuple(self.onset_risk)
        for key, arms in (lists | stocks).items():
            if unknown := [arm for arm in arms if arm not in self.theta]:
                known = ", ".join(self.arms)
                raise ValueError(f"{key} names {unknown[0]!r}: choose from the arms {known}")
            if len(set(arms)) < len(arms):
                raise ValueError(f"{key} names one arm twice: remove one")
        if self.opens.get(self.arms[0]):
            raise ValueError("opens is for vaccines: the control is open from day 0")
        if self.arms[0] in self.onset_risk:
            raise ValueError("onset_risk is for vaccines: leave out the control")
        if self.onset_risk and not self.onset_days:
            raise ValueError("onset_risk lasts until protection begins: set onset_days too")
        if self.variant and self.variant.day >= self.days:
            raise ValueError(f"variant.day must be below the trial's {self.days} days")
        for arm, day in self.opens.items():
            if day >= self.days:
                raise ValueError(f"opens.{arm} must be below the trial's {self.days} days")
        return self

    @model_validator(mode="after")
    def _check_days(self) -> Self:
        if not any(self.reporting_delay):
            raise ValueError("reporting_delay holds only zeros: give some delay a weight")
        if isinstance(self.recruit_risk, tuple) and len(self.recruit_risk) > self.days:
            raise ValueError(
                f"recruit_risk has {len(self.recruit_risk)} days: cut it to at most {self.days}"
            )
        for name, site in self.sites.items():
            if site.hazard and len(site.hazard) != self.days:
                raise ValueError(
                    f"sites.{name}.hazard has {len(site.hazard)} days: give it the {self.days} "
                    "of hazard"
                )
            if site.start_day >= self.days:
                raise ValueError(
                    f"sites.{name}.start_day must be below the trial's {self.days} days"
                )
            key = f"sites.{name}.enrolment" if site.enrolment else "enrolment"
            weights = site.enrolment or self.enrolment
            if weights and len(weights) > self.days:
                raise ValueError(f"{key} has {len(weights)} days: cut it to at most {self.days}")
            if weights and not math.fsum(weights[site.start_day :]):
                raise ValueError(
                    f"{key} enrols no one from day {site.start_day} on: give a day a weight above 0"
                )
        return self

    @model_validator(mode="after")
    def _check_designs(self) -> Self:
        for name, design in self.designs.items():
            if design.arms != self.arms:
                raise ValueError(f"designs.{name}.arms differs from theta's arms: leave it out")
            for site in design.site_arms:
                if site not in self.sites:
                    raise ValueError(
                        f"designs.{name}.site_arms names {site!r}: add a table [sites.{site}]"
                    )
        return self
