"""The validated trial design, shared by the service and the simulator."""

import unicodedata
from collections.abc import Callable
from functools import cache, lru_cache
from itertools import pairwise
from operator import not_
from typing import Annotated, Any, Literal, Self
from zoneinfo import available_timezones

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    SerializerFunctionWrapHandler,
    ValidationError,
    ValidatorFunctionWrapHandler,
    field_validator,
    model_serializer,
    model_validator,
)
from pydantic_core import SchemaError, SchemaValidator, core_schema

from plts.refusals.designs import DesignRefusal

MAX_ARMS = 20
LARGEST_PART = 2**21 - 1  # of a cohort
# What a design stored without these fields means. Every other later field's default is its old
# meaning, and is left out when a design is written, so that an earlier client can still read it.
FORMAT_1_MEANINGS: dict[str, object] = {"cohort_days": 0, "exact_variants": True}


def as_stored(written: dict[str, Any]) -> dict[str, Any]:
    """A stored design's fields, with their old meaning for those that its release lacked."""
    whole = FORMAT_1_MEANINGS | written
    if isinstance(stopping := whole.get("stopping"), dict):
        whole["stopping"] = {"protect": False} | stopping
    return whole


def is_variant(reported: str | None, wanted: str, *, exactly: bool = False) -> bool:
    """Whether a report is of the variant wanted. `BA.5*` stands for BA.5 and all of BA.5.x."""
    if reported is None:
        return False
    if not exactly:
        reported, wanted = reported.casefold(), wanted.casefold()
    lineage = wanted.removesuffix("*").removesuffix(".")
    return reported == wanted or (wanted.endswith("*") and f"{reported}.".startswith(f"{lineage}."))


def _check_name(name: str) -> str:
    if name != name.strip():
        raise ValueError("must not begin or end with white space")
    if not name.isprintable():
        raise ValueError("must not hold NUL, control or invisible characters")
    # Two spellings of one accented letter must not become two participants.
    return unicodedata.normalize("NFC", name)


Name = Annotated[str, Field(min_length=1, max_length=128, strict=True), AfterValidator(_check_name)]
Criterion = Annotated[
    str, Field(min_length=1, max_length=500, strict=True), AfterValidator(_check_name)
]
Count = Annotated[int, Field(ge=0, le=1_000_000_000, strict=True)]
Positive = Annotated[int, Field(ge=1, le=1_000_000_000, strict=True)]
Days = Annotated[int, Field(ge=0, le=3650, strict=True)]
Share = Annotated[float, Field(gt=0, lt=1, strict=True)]
Margin = Annotated[float, Field(ge=0, lt=1, strict=True)]
Flag = Annotated[bool, Field(strict=True)]
Rule = Literal[
    "efficacy", "futility", "inferiority", "best_arm", "control_certainty", "unlikely_best", "harm"
]
Spending = Annotated[float, Field(gt=0, le=20, strict=True)] | Literal["pocock", "obrien_fleming"]
PlannedCases = Annotated[int, Field(ge=1, le=50_000, strict=True)]


@cache
def _timezones() -> set[str]:
    # "localtime" would mean a different zone on each replica.
    return available_timezones() - {"localtime"}


def _check_timezone(name: str) -> str:
    if name not in _timezones():
        raise ValueError("is not a known time zone: give a name such as Europe/London")
    return name


@lru_cache(maxsize=64)
def id_matcher(pattern: str) -> Callable[[str], bool]:
    """By pydantic's engine, whose time is linear whatever the pattern; Python's own is not."""
    # Alone first, so that no stray bracket can close the group around it.
    SchemaValidator(core_schema.str_schema(pattern=pattern))
    return SchemaValidator(core_schema.str_schema(pattern=f"^(?:{pattern})$")).isinstance_python


def _check_pattern(pattern: str) -> str:
    try:
        id_matcher(pattern)
    except SchemaError:
        raise ValueError(
            "must be a regular expression, such as [A-Z]-[0-9]{3}, without look-arounds or "
            "back-references"
        ) from None
    return pattern


Timezone = Annotated[str, AfterValidator(_check_timezone)]
IdPattern = Annotated[Name, AfterValidator(_check_pattern)]


class Frozen(BaseModel):
    """A value that refuses unknown fields, NaN and infinity."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class Startup(Frozen):
    """A new arm gets a fixed `share` of allocations until it has `participants`."""

    share: Share
    participants: Positive


class Stopping(Frozen):
    """Rules judged once a day, on days more than `settling_days` old."""

    efficacy_margin: Annotated[float, Field(ge=-10, lt=1, strict=True)] | None = Field(
        None,
        description="Met by a vaccine whose efficacy is shown to lie above this. Below 0, it is a "
        "margin of non-inferiority against an active control.",
    )
    planned_cases: PlannedCases | None = Field(
        None,
        exclude_if=not_,
        description="Makes `efficacy` a group-sequential test, with this information at each "
        "vaccine's last look. With equal arms, that is the cases in it and the control.",
    )
    looks: tuple[PlannedCases, ...] | None = Field(
        None,
        max_length=100,
        exclude_if=lambda looks: looks is None,
        description="The information at the earlier looks, rising. Left out, every day is a look.",
    )
    spending: Spending = Field(
        2,
        exclude_if=lambda spending: spending == 2,
        description="How alpha is spent: as a power of the information, or by a named function.",
    )
    futility_margin: Margin | None = Field(
        None, description="Met by a vaccine whose efficacy is shown to lie below this."
    )
    inferiority: Flag = Field(False, description="Met by a vaccine shown worse than an open one.")
    best_arm: Flag = Field(False, description="Met by an arm shown better than every other.")
    control_certainty: Annotated[float, Field(gt=0.5, lt=1, strict=True)] | None = Field(
        None,
        description="Met by a vaccine that beats the control with this posterior probability. "
        "It guides allocation and is no claim of efficacy.",
    )
    unlikely_best: Annotated[float, Field(gt=0, lt=0.5, strict=True)] | None = Field(
        None,
        description="Met by an open vaccine whose posterior probability of being the best open "
        "arm is below this. It guides allocation and is no claim of inferiority.",
    )
    harm_alpha: Annotated[float, Field(ge=1e-6, le=0.5, strict=True)] | None = Field(
        None,
        exclude_if=not_,
        description="Met by a vaccine that is shown to raise the risk of infection, or of severe "
        "disease. Each of the two tests stops a harmless one with at most this chance.",
    )
    planned_arms: Annotated[int, Field(ge=2, le=MAX_ARMS, strict=True)] | None = Field(
        None,
        description="The most arms that the trial will ever have. Alpha is split for this many "
        "from the start, so that it still holds over the whole trial when arms are added.",
    )
    settling_days: Days = 7
    close: tuple[Rule, ...] = Field(
        (),
        description="The rules that close arms when met; the others only recommend. `harm` puts "
        "its arm on hold, even under `confirm`.",
    )
    confirm: Flag = Field(
        False,
        exclude_if=not_,
        description="A rule in `close` waits for the statistician to close its arm by amendment.",
    )

    protect: Flag = Field(
        True,
        description="Once efficacy has closed the control, crossovers get only proven vaccines, "
        "and a vaccine that is shown to be worse than a proven one closes.",
    )

    @property
    def rules(self) -> tuple[Rule, ...]:
        """The rules that are switched on."""
        switched: dict[Rule, bool] = {
            "efficacy": self.efficacy_margin is not None,
            "futility": self.futility_margin is not None,
            "inferiority": self.inferiority,
            "best_arm": self.best_arm,
            "control_certainty": self.control_certainty is not None,
            "unlikely_best": self.unlikely_best is not None,
            "harm": self.harm_alpha is not None,
        }
        return tuple(rule for rule, on in switched.items() if on)

    @field_validator("spending", mode="wrap")
    @classmethod
    def _check_spending(cls, given: object, validate: ValidatorFunctionWrapHandler) -> Any:
        """One message for both forms, where pydantic would give one for each."""
        try:
            return validate(given)
        except ValidationError:
            raise ValueError(
                "must be 'pocock' or 'obrien_fleming', in lower case, or a number above 0 and at "
                "most 20"
            ) from None

    @field_validator("looks", mode="before")
    @classmethod
    def _check_looks(cls, given: object) -> object:
        if isinstance(given, list | tuple) and any(isinstance(look, float) for look in given):
            raise ValueError(
                "must be whole numbers of cases, not fractions: for a look half-way to 200 "
                "planned cases, give 100"
            )
        return given

    @model_validator(mode="after")
    def _check_rules(self) -> Self:
        if not (self.rules or self.planned_cases):
            raise DesignRefusal.no_rule_set.objection()
        for rule in self.close:
            if rule not in self.rules:
                raise DesignRefusal.closing_rule_not_set.objection(rule=rule)
        return self

    @model_validator(mode="after")
    def _check_plan(self) -> Self:
        if self.planned_cases is None:
            if self.looks is not None or self.spending != 2:
                raise DesignRefusal.plan_needs_cases.objection("planned_cases")
        elif self.efficacy_margin is None:
            raise DesignRefusal.plan_needs_margin.objection("efficacy_margin")
        elif self.looks and (
            list(self.looks) != sorted(set(self.looks)) or self.looks[-1] > self.planned_cases
        ):
            raise DesignRefusal.looks_out_of_order.objection("looks")
        return self


class Primary(Frozen):
    """The protocol's primary endpoint: what the analysis gives unasked, and the rules judge."""

    population: Literal["itt", "per_protocol"] | None = Field(
        None, description="If left out, as the model counts."
    )
    onset_days: Days | None = Field(
        None,
        description="Days before cases count; per protocol, after the last dose. If left out, the "
        "design's, or none under `itt`.",
    )
    subgroup: Annotated[str, Field(min_length=1, max_length=257, strict=True)] | None = Field(
        None, description="As serostatus:negative."
    )
    untyped: Literal["counted", "ignored"] = Field(
        "counted", description="With `target_variants`: whether a case with no variant counts."
    )


class Design(Frozen):
    """How a trial allocates and concludes. By default it allocates as in the paper."""

    arms: tuple[Name, ...] = Field(min_length=2, max_length=MAX_ARMS, description="Control first.")
    policy: Literal["ttplts", "plts", "rct", "dew"] = "ttplts"
    beta: float = Field(0.5, gt=0, le=1, strict=True, description="Top-two's leader share.")
    eta: float = Field(0.1, gt=0, le=100, strict=True, description="DEW's learning rate.")
    # Above 1000, rounding in the covariance could fail verification on another numpy build.
    prior_sd: float = Field(10.0, ge=0.01, le=1000, strict=True)
    ties: Literal["breslow", "efron"] = "breslow"
    resolution: Literal["day", "instant"] = "day"
    timezone: Timezone = "UTC"
    clock: Literal["live", "replay"] = "live"
    target_variants: Annotated[tuple[Name, ...], Field(min_length=1)] | None = None
    exact_variants: Flag = Field(False, description="A variant's name must match in case too.")
    by_site: Flag = False
    onset_days: Days = 0
    cohort_days: Days = Field(
        7,
        description="Claims compare only people allocated in the same run of this many days. "
        "0 compares everyone, which misleads when later recruits differ from earlier ones.",
    )
    update: Literal["allocation", "cohort"] = Field(
        "allocation",
        description="How often the probabilities are refitted. With `stopping.planned_cases` the "
        "default is `cohort`, which gives everyone in a cohort the same ones.",
    )
    follow_up_days: Annotated[int, Field(ge=1, le=36_500, strict=True)] | None = Field(
        None,
        exclude_if=not_,
        description="No one is at risk after the day of their first allocation plus this.",
    )
    dose_days: tuple[Days, ...] = Field(
        (0,),
        min_length=1,
        max_length=10,
        exclude_if=lambda days: days == (0,),
        description="The days after an allocation on which its doses are due.",
    )
    dose_window_days: Days = Field(
        7,
        exclude_if=lambda days: days == 7,
        description="A dose may be this many days early or late.",
    )
    dose_gaps: tuple[tuple[Positive, Positive], ...] = Field(
        (),
        exclude_if=not_,
        description="The least and most days from each dose to the next, in place of the later "
        "doses' windows.",
    )
    stopped_dosing: tuple[Name, ...] = Field(
        (), exclude_if=not_, description="Arms of which no further dose may be given."
    )
    held_arms: tuple[Name, ...] = Field(
        (), exclude_if=not_, description="Arms that are on hold. Only placing a hold sets it."
    )
    factors: dict[Name, tuple[Name, ...]] = Field(
        default_factory=dict,
        max_length=10,
        exclude_if=not_,
        description="Each factor's levels, for subgroups.",
    )
    burn_in: Count = Field(0, description="Participants allocated equally before adapting.")
    power: float = Field(1.0, ge=0, le=100, strict=True)
    min_probability: float = Field(0.0, ge=0, le=0.5, strict=True)
    control_share: Share | None = None
    arm_cap: Positive | dict[Name, Positive] | None = Field(
        None, description="The most allocations that an arm takes: one number, or one by arm."
    )
    site_arms: dict[Name, tuple[Name, ...]] = Field(
        default_factory=dict, description="The arms in stock at a site; other sites have all."
    )
    closed_arms: tuple[Name, ...] = ()
    startup: dict[Name, Startup] = Field(default_factory=dict)
    crossover: Literal["control", "closed_arms", "never"] = Field(
        "control", description="Whose participants may be randomised again once their arm closes."
    )
    crossover_suspended: Flag = Field(
        False,
        exclude_if=not_,
        description="Set when a rule that closed an arm is no longer met, until an amendment.",
    )
    id_pattern: IdPattern | None = Field(
        None,
        exclude_if=not_,
        description="A regular expression that each new ID must match whole. With it, an ID that "
        "looks like one in use is refused, and not only warned of.",
    )
    max_participants: Positive | None = Field(
        None, exclude_if=not_, description="Recruitment stops once this many are randomised."
    )
    eligibility: tuple[Criterion, ...] = Field(
        (),
        max_length=50,
        exclude_if=not_,
        description="What a site must confirm, with the date of consent, before it randomises.",
    )
    blinded: Flag = False
    investigator_unblinds: Flag = Field(
        False,
        exclude_if=not_,
        description="At a site that has an investigator, only they unblind in an emergency.",
    )
    second_factor: Flag = Field(
        False, exclude_if=not_, description="People need a second factor to open this trial."
    )
    practice: Flag = Field(
        False, exclude_if=not_, description="For training: every page and slip says so."
    )
    alpha: float = Field(0.05, ge=1e-6, le=0.5, strict=True)
    primary: Primary | None = Field(None, exclude_if=lambda primary: primary is None)
    stopping: Stopping | None = None

    @model_validator(mode="before")
    @classmethod
    def _default_update(cls, given: Any) -> Any:
        if isinstance(given, dict) and "update" not in given and given.get("cohort_days") != 0:
            rules = given.get("stopping")
            rules = vars(rules) if isinstance(rules, Stopping) else rules
            if isinstance(rules, dict) and rules.get("planned_cases"):
                return given | {"update": "cohort"}
        return given

    @model_serializer(mode="wrap")
    def _leave_out_usual_update(self, write: SerializerFunctionWrapHandler):  # type: ignore[no-untyped-def]
        # Unannotated, or pydantic would put the annotation in the schema in place of the design's.
        written = write(self)
        if self.update == "allocation" and not (self.stopping and self.stopping.planned_cases):
            written.pop("update", None)
        return written

    @property
    def planned_arms(self) -> int:
        """The number of arms over whose pairs alpha is split."""
        planned = self.stopping.planned_arms if self.stopping else None
        return max(len(self.arms), planned or 0)

    @property
    def primary_onset(self) -> int:
        """The days before the primary endpoint counts a case."""
        if self.primary and self.primary.onset_days is not None:
            return self.primary.onset_days
        return 0 if self.primary and self.primary.population == "itt" else self.onset_days

    @property
    def subgroup_levels(self) -> dict[str, str]:
        """The primary endpoint's factor and level, as `factors` spells them. Empty for everyone."""
        factor, _, level = ((self.primary and self.primary.subgroup) or "").partition(":")
        known = [one for one in self.factors.get(factor, ()) if one.casefold() == level.casefold()]
        return {factor: known[0]} if known else {}

    def cap(self, arm: str) -> int | None:
        """The most allocations that `arm` takes, if it has a limit."""
        return self.arm_cap.get(arm) if isinstance(self.arm_cap, dict) else self.arm_cap

    @property
    def crossing_arms(self) -> list[int]:
        """The positions of the closed arms whose participants may be randomised again."""
        allowed = {"control": self.arms[:1], "closed_arms": self.arms}.get(self.crossover, ())
        return [arm for arm, name in enumerate(allowed) if name in self.closed_arms]

    def counts_variant(self, variant: str | None) -> bool:
        targets = self.target_variants
        return targets is None or any(
            is_variant(variant, one, exactly=self.exact_variants) for one in targets
        )

    def same_variant(self, one: str | None, other: str | None) -> bool:
        if self.exact_variants or one is None or other is None:
            return one == other
        return one.casefold() == other.casefold()

    @model_validator(mode="after")
    def _check_periods(self) -> Self:
        if self.follow_up_days is not None and self.follow_up_days <= self.onset_days:
            raise DesignRefusal.follow_up_within_onset.objection()
        if self.update == "cohort" and not self.cohort_days:
            raise DesignRefusal.update_needs_cohorts.objection("update")
        return self

    @model_validator(mode="after")
    def _check_doses_and_factors(self) -> Self:
        if list(self.dose_days) != sorted(set(self.dose_days)):
            raise DesignRefusal.doses_out_of_order.objection()
        intervals = [later - earlier for earlier, later in pairwise(self.dose_days)]
        if self.dose_gaps and len(self.dose_gaps) != len(intervals):
            raise DesignRefusal.wrong_number_of_gaps.objection(
                "dose_gaps", doses=len(self.dose_days)
            )
        for (least, most), days in zip(self.dose_gaps, intervals, strict=False):
            if not least <= days <= most:
                raise DesignRefusal.gap_excludes_schedule.objection("dose_gaps", days=days)
        if not set(self.stopped_dosing) <= set(self.closed_arms):
            raise DesignRefusal.stopped_arm_open.objection()
        for factor, levels in self.factors.items():
            distinct = len({level.casefold() for level in levels})
            if ":" in factor or not 2 <= distinct == len(levels) <= 30:
                raise DesignRefusal.invalid_factor.objection(factor=factor)
        return self

    @model_validator(mode="after")
    def _check_primary(self) -> Self:
        if self.primary is None:
            return self
        if self.primary.subgroup and not self.subgroup_levels:
            known = [f"{name}:{one}" for name, levels in self.factors.items() for one in levels]
            raise DesignRefusal.unknown_subgroup.objection(
                "primary.subgroup", known=known or "none"
            )
        wait = self.primary_onset + self.dose_days[-1] * (self.primary.population == "per_protocol")
        if self.follow_up_days is not None and self.follow_up_days <= wait:
            raise DesignRefusal.follow_up_before_primary.objection("follow_up_days", days=wait)
        return self

    @model_validator(mode="after")
    def _check_arm_names(self) -> Self:
        if len({arm.casefold() for arm in self.arms}) < len(self.arms):
            raise DesignRefusal.arm_named_twice.objection("arms")
        named = {
            "closed_arms": self.closed_arms,
            "stopped_dosing": self.stopped_dosing,
            "held_arms": self.held_arms,
            "startup": tuple(self.startup),
            "arm_cap": tuple(self.arm_cap) if isinstance(self.arm_cap, dict) else (),
            **{f"site_arms.{site}": arms for site, arms in self.site_arms.items()},
        }
        for field, arms in named.items():
            for arm in arms:
                if arm not in self.arms:
                    raise DesignRefusal.arm_not_in_design.objection(field, arm=arm)
            if len(set(arms)) < len(arms):
                raise DesignRefusal.arm_named_twice.objection(field)
        for site, arms in self.site_arms.items():
            if len(arms) < 2:
                raise DesignRefusal.too_little_stock.objection(f"site_arms.{site}")
        return self

    @model_validator(mode="after")
    def _check_guard_rails(self) -> Self:
        open_arms = [arm for arm in self.arms if arm not in self.closed_arms]
        if not (open_arms or self.stopped_dosing):  # a stop for safety is never refused
            raise DesignRefusal.no_arm_left_open.objection()
        fixed = {arm: start.share for arm, start in self.startup.items() if arm in open_arms}
        if self.arms[0] in self.startup:
            raise DesignRefusal.startup_for_control.objection()
        if self.control_share is not None and self.arms[0] in open_arms:
            fixed[self.arms[0]] = self.control_share
        if any(share < self.min_probability for share in fixed.values()):
            raise DesignRefusal.share_below_floor.objection()
        free = len(open_arms) - len(fixed)
        needed = sum(fixed.values()) + free * self.min_probability
        if needed > 1 + 1e-12 or (free and sum(fixed.values()) >= 1):
            raise DesignRefusal.shares_too_large.objection(needed=needed, arms=len(open_arms))
        caps = [self.cap(arm) for arm in self.arms]
        if None not in caps and self.burn_in > sum(cap or 0 for cap in caps):
            raise DesignRefusal.burn_in_above_caps.objection()
        return self


RECOMMENDED: dict[str, Any] = {
    "policy": "plts",
    "prior_sd": 2,
    "control_share": 0.2,
    "stopping": {
        "efficacy_margin": 0.3,
        "planned_cases": 200,
        "spending": "pocock",
        "harm_alpha": 0.05,
        "settling_days": 3,
        "close": ["efficacy", "harm"],
    },
}
"""The fields of the recommended design. Add the arms, and the days that they take to protect."""
