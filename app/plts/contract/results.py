"""Replies with results by arm, which only the statistician receives."""

from datetime import date, datetime
from operator import not_

from pydantic import Field

from plts.contract.replies import Reply, WarningReply


class ArmPosterior(Reply):
    arm: str
    theta: float = Field(description="Minus the log hazard ratio against the control.")
    se: float
    ve: float = Field(description="Vaccine efficacy, 1 - exp(-theta).")
    prob_best: float = Field(description="Among all arms, open or closed.")
    allocation_probability: float = Field(description="For the next participant.")
    enrolled: int = Field(description="Allocations to the arm, crossovers included.")
    infections: int = Field(description="Those that the model counts.")
    at_risk: int = Field(description="Still followed in this arm, onset waits included.")
    open: bool


class Posterior(WarningReply):
    """The paper's model, which steers allocation. Draw conclusions from the analysis."""

    purpose: str = (
        "This fit steers allocation and claims nothing: it compares early recruits with late ones. "
        "Take efficacy from the analysis."
    )
    events: int
    log_likelihood: float = Field(description="Partial, at the mode, without the prior.")
    converged: bool = Field(description="If not, allocation falls back to equal shares.")
    design_version: int
    arms: list[ArmPosterior]


class Interval(Reply):
    """On the scale of efficacy. A null lower end is unbounded."""

    lower: float | None
    upper: float


class PlannedLook(Reply):
    day: date
    cases: int = Field(description="In the vaccine and the control, while both had people at risk.")
    vaccine_cases: int
    information: int = Field(description="What those cases are worth with equal arms.")
    boundary: int = Field(description="The most vaccine cases that cross it; -1 if none would.")
    alpha_spent: float = Field(description="In all, up to this look.")


class PlannedTest(Reply):
    """The group-sequential test of the design, on settled days and by today's records."""

    met: bool
    looks: list[PlannedLook]
    p_value: float | None = Field(
        description="One-sided and stagewise: as if the trial had stopped at the first look that "
        "crossed, or else at the latest. Only a boundary decides."
    )
    level: float = Field(description="The one-sided alpha of this vaccine's test.")
    planned_cases: int
    note: str | None = Field(None, exclude_if=not_, description="Why the sequence seems to differ.")


class Comparison(Reply):
    """The efficacy of `arm` relative to `versus`: 1 minus their hazard ratio."""

    arm: str
    versus: str
    ve: float
    estimable: bool = Field(
        True, description="If not, the data hold no comparison of the two, and `ve` means nothing."
    )
    theta: float | None = Field(None, description="Minus the log hazard ratio.")
    se: float | None = None
    interval: Interval | None = Field(
        None, description="Profile likelihood at 1 - alpha, with no prior; for one look."
    )
    informative_cases: int | None = Field(
        None, description="Those in the two arms while both had people at risk in one stratum."
    )
    informative_cases_in_arm: int | None = Field(None, description="Those of them in `arm`.")
    direct: bool = Field(True, description="If not, `ve` is pieced together through other arms.")
    too_few_cases: bool = Field(
        False, exclude_if=not_, description="`ve` then says next to nothing."
    )
    sequence: Interval = Field(description="Valid however often it is looked at.")
    credible: Interval = Field(description="Laplace, at 1 - alpha; not valid for repeated looks.")
    test: PlannedTest | None = Field(
        None, exclude_if=not_, description="Against the control, in the view that the rules judge."
    )


class IncidenceDay(Reply):
    day: date
    incidence: dict[str, float]
    at_risk: dict[str, int]


class HazardTrend(Reply):
    """Null where the data are too few. Protection that wanes has a negative slope."""

    arm: str
    slope: float | None = Field(None, description="Change in theta per day since allocation.")
    se: float | None = None
    p_value: float | None = None


class HazardsCheck(Reply):
    p_value: float | None = Field(description="Of all arms together.")
    arms: list[HazardTrend]


class Recommendation(Reply):
    rule: str
    arm: str
    day: date
    recorded_at: datetime
    severe: bool = Field(False, exclude_if=not_, description="For harm: by severe disease.")


class StoppingStatus(Reply):
    settled_until: date
    last_look: date | None
    met: dict[str, list[str]] = Field(description="For each rule, the arms that meet it now.")
    recommendations: list[Recommendation] = Field(description="Each rule's first being met.")
    closed_arms: list[str]
    held_arms: list[str] = Field(default_factory=list)
    no_longer_met: dict[str, list[str]] = Field(
        default_factory=dict, description="The rules that closed an arm, and are not met now."
    )
    crossover_suspended: bool = False
    awaiting_confirmation: list[str] = Field(
        default_factory=list,
        description="The arms that the rules would close, but for `confirm` or untyped cases.",
    )


class Analysis(WarningReply):
    as_of: date
    population: str | None = None
    variant: str | None = None
    subgroup: str | None = None
    severe: bool = False
    onset_days: int | None = Field(None, description="Before a case counts in this view.")
    cases: dict[str, int] = Field(default_factory=dict, description="By the arm at the time.")
    pending: dict[str, int] = Field(
        default_factory=dict, description="Suspected cases that are still open, by first arm."
    )
    untyped: dict[str, int] | None = Field(
        None, description="Where variants matter: the cases in this population that have none."
    )
    unknown_level: dict[str, int] | None = Field(
        None, description="Beside a subgroup: the people whose level is not known, by first arm."
    )
    cohort_days: int = Field(0, description="The width of the cohorts compared within; 0 for none.")
    events: int
    alpha: float
    efficacy: list[Comparison] = Field(description="Each vaccine against the control.")
    comparisons: list[Comparison] = Field(description="Each vaccine against each other one.")
    cumulative_incidence: list[IncidenceDay] = Field(
        description="With cohorts, the model's risk had everyone been in the arm; without, each "
        "arm's own Kaplan-Meier estimate."
    )
    proportional_hazards: HazardsCheck
    stopping: StoppingStatus | None


class SiteShares(Reply):
    site: str | None = Field(description="Null for any site that has every arm in stock.")
    before: dict[str, float]
    after: dict[str, float]


class AmendmentPreview(WarningReply):
    """The next allocation's probabilities, without the amendment and with it."""

    sites: list[SiteShares]
