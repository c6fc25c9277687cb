"""What a search may not change: the scenarios, and the design's fields that are the protocol's."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

from plts.contract.validation import parse_toml
from plts.design import Design
from plts.errors import InvalidInput
from plts.simulation.scenarios.estimands import holds, theta_at_looks
from plts.simulation.scenarios.ground_truth import GroundTruth
from plts.simulation.scenarios.ignored_fields import notes_on
from plts.simulation.scenarios.scenario import Scenario
from plts.simulation.scenarios.standard_designs import standard_design

Fields = dict[str, Any]
"""A design's fields as a file has them, without `arms`."""

_ALLOCATION = {"policy", "beta", "eta", "prior_sd", "update"}
_GUARD_RAILS = {"burn_in", "power", "min_probability", "control_share"}
_PLAN = {"planned_cases", "looks", "spending", "unlikely_best"}


@dataclass(frozen=True)
class Protocol:
    """The scenarios, and the design `source` of the first, whose other fields the search keeps."""

    scenarios: tuple[Scenario, ...]
    source: str

    @classmethod
    def of(cls, scenarios: Sequence[Scenario], source: str | None = None) -> Self:
        """Check that one design can serve all the scenarios, and prove something in one."""
        names = [scenario.name for scenario in scenarios]
        if not names:
            raise InvalidInput("Name at least one scenario.", field="scenario")
        if twice := [name for name in names if names.count(name) > 1]:
            raise InvalidInput(
                f"Two scenarios are called {twice[0]}: leave one out, or give it another `name`.",
                field="scenario",
            )
        protocol = cls(tuple(scenarios), _usual_source(scenarios[0]) if source is None else source)
        if all(theta is None for theta in protocol.best_theta):
            raise InvalidInput(
                f"No vaccine in {' or '.join(names)} is above the margin of {protocol.margin:.0%}, "
                "so no design has any power: add a scenario in which one is.",
                field="scenario",
            )
        return protocol

    @cached_property
    def fixed(self) -> Fields:
        """The fields that every candidate has."""
        self.scenarios[0].design(self.source)  # refuses an unknown name
        return _fixed_fields(self.scenarios[0], self.source)

    @property
    def margin(self) -> float:
        """The efficacy that a vaccine must be shown to exceed."""
        return float(self.fixed["stopping"]["efficacy_margin"])

    @cached_property
    def best_theta(self) -> list[float | None]:
        """The true theta of each scenario's best vaccine; None if it is not above the margin."""
        best = []
        for scenario in self.scenarios_with(self.standard("recommended")):
            design = scenario.design(self.source)
            theta = theta_at_looks(GroundTruth(scenario), design)[-1]
            above = theta[holds("efficacy", design, theta)]
            best.append(float(above.max()) if len(above) else None)
        return best

    def standard(self, name: str) -> Fields:
        """A standard design, such as the recommended one, under this protocol."""
        return self.complete(standard_design(name, {}))

    def complete(self, settings: Fields) -> Fields:
        """A whole design, from the settings that the search chose."""
        stopping = settings["stopping"] | self.fixed["stopping"]
        if "unlikely_best" in stopping:
            stopping["close"] = [*stopping["close"], "unlikely_best"]
        fields = _without(settings, {"stopping"}) | {"update": "cohort"} | self.fixed
        return self.with_plan(fields | {"stopping": stopping}, stopping["planned_cases"])

    def with_plan(self, fields: Fields, cases: int) -> Fields:
        """The design with this many planned cases. The protocol's looks keep their fractions."""
        plan: Fields = {"planned_cases": cases}
        own = self.scenarios[0].designs[self.source].stopping
        if own and own.planned_cases and own.looks is not None:
            looks = {round(look * cases / own.planned_cases) for look in own.looks}
            plan["looks"] = sorted(looks - {0, cases})
        return fields | {"stopping": fields["stopping"] | plan}

    def scenarios_with(self, fields: Fields) -> list[Scenario]:
        """Each scenario with this as its only design, which is called `source`."""
        revised = []
        for scenario in self.scenarios:
            try:
                design = parse_toml(Design, {"arms": scenario.arms, **fields})
                revised.append(scenario.revise(designs={self.source: design}))
            except InvalidInput as error:
                raise InvalidInput(
                    f"The fields kept from the design {self.source} of {self.scenarios[0].name} "
                    f"do not suit the search in {scenario.name}. {error.message}",
                    field=error.field,
                ) from None
        return revised

    def notes(self) -> Iterator[str]:
        """What the reader should know of how the scenarios were taken."""
        first, *others = self.scenarios
        yield (
            f"The margin of {100 * self.margin:g}%, alpha and every other field that is not "
            f"searched come from [designs.{self.source}] in {first.name}, or from the recommended "
            "design where that is silent."
        )
        yield from notes_on(self.source, first.designs[self.source])
        for scenario in others:
            if differing := _differences(
                self.fixed, _fixed_fields(scenario, _usual_source(scenario))
            ):
                yield f"{scenario.name}'s own design differs in {differing}, which was not used."
            if scenario.arms != first.arms:
                yield f"{scenario.name} has other arms. A design file has those of {first.name}."
        for scenario, theta in zip(self.scenarios, self.best_theta, strict=True):
            if theta is None:
                yield (
                    f"No vaccine in {scenario.name} is above the margin, so the floors on power "
                    "and on the day of proof do not apply there."
                )
        for arm, day in first.opens.items():
            if day:
                yield (
                    f"{arm} joins on day {day} in {first.name}. A design has no such field, so a "
                    "trial made from it offers that arm at once unless you close it."
                )


def _usual_source(scenario: Scenario) -> str:
    """The design called recommended; or else the first that has a margin; or else the first."""

    def preference(name: str) -> tuple[bool, bool]:
        stopping = scenario.designs[name].stopping
        return name == "recommended", bool(stopping and stopping.efficacy_margin is not None)

    return max(scenario.designs, key=preference)


def _fixed_fields(scenario: Scenario, source: str) -> Fields:
    """What the design states and the search leaves alone, over the recommended design's."""
    usual = standard_design("recommended", dict(scenario))
    own = scenario.designs[source].model_dump(mode="json", exclude_unset=True, exclude_none=True)
    if not own.get("cohort_days"):
        own.pop("cohort_days", None)
    stopping = _without(usual["stopping"] | own.get("stopping", {}), _PLAN)
    closing = dict.fromkeys(["efficacy", *stopping["close"]])
    stopping["close"] = [rule for rule in closing if rule != "unlikely_best"]
    return _without(usual | own, {"arms"} | _ALLOCATION | _GUARD_RAILS) | {"stopping": stopping}


def _without(fields: Fields, keys: set[str]) -> Fields:
    return {key: value for key, value in fields.items() if key not in keys}


def _differences(one: Fields, other: Fields) -> str:
    first, second = (_without(each, {"stopping"}) | each["stopping"] for each in (one, other))
    return ", ".join(key for key in first | second if first.get(key) != second.get(key))
