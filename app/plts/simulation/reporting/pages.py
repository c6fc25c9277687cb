"""What the reports share: their templates, their account of a scenario, and their wording."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined

from plts.charts.canvas import Chart
from plts.charts.formats import efficacy
from plts.charts.plots import Series, lines
from plts.charts.styles import arm_style
from plts.contract.design_description import Topic, describe
from plts.design import Design
from plts.simulation.results import DesignResult
from plts.simulation.scenarios.ground_truth import GroundTruth
from plts.simulation.scenarios.scenario import Scenario


def render_page(template: str, scenario: Scenario, **values: Any) -> str:
    """A page about a scenario."""
    templates = Environment(
        loader=PackageLoader("plts.simulation.reporting"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters |= {"estimate": _estimate, "settings": _settings, "efficacy": _efficacy}
    templates.filters |= {"words": in_words, "described": _described}
    templates.globals["arm_style"] = arm_style
    ground_truth = GroundTruth(scenario)
    return templates.get_template(template).render(
        scenario=scenario,
        arrivals=ground_truth.arrivals,
        recruit_risk=_recruit_risk(ground_truth),
        hazard_chart=_hazard_chart(scenario),
        probability_chart=probability_chart,
        **values,
    )


def in_words(name: str) -> str:
    """A design's, scenario's or rule's name as it reads in a sentence."""
    return name.replace("_", " ").strip() or name


def probability_chart(result: DesignResult) -> Chart:
    """Each arm's mean chance of being given, day by day."""
    series = by_arm(result, result.curves.probability.T)
    days = np.arange(result.scenario.days)
    return lines(days, series, x_label="Day", y_label="Assignment probability", percent=True)


def by_arm(result: DesignResult, values: np.ndarray) -> list[Series]:
    """One series for each arm, in that arm's style."""
    return [Series(name, values[arm], arm) for arm, name in enumerate(result.design.arms)]


def _hazard_chart(scenario: Scenario) -> Chart:
    hazards = {name: site.hazard or scenario.hazard for name, site in scenario.sites.items()}
    if len(set(hazards.values())) == 1:
        hazards = {"": next(iter(hazards.values()))}
    series = [
        Series(name, 100_000 * np.array(hazard), style)
        for style, (name, hazard) in enumerate(hazards.items(), start=len(hazards) > 1)
    ]
    return lines(np.arange(scenario.days), series, x_label="Day", y_label="Per 100,000 a day")


def _recruit_risk(ground_truth: GroundTruth) -> str:
    risk = ground_truth.recruit_risk[ground_truth.arrivals.any(axis=1)]
    if (risk == 1).all():
        return "the same whenever they join"
    ends = f"{risk[0]:.3g} times the hazard for the first, {risk[-1]:.3g} for the last"
    if {risk.min(), risk.max()} <= {risk[0], risk[-1]}:
        return ends
    return f"{ends}, and from {risk.min():.3g} to {risk.max():.3g} between"


def _estimate(summary: Mapping[str, Any], key: str, digits: int = 1) -> str:
    """A figure, with its Monte Carlo standard error unless that is 0, which is no certainty."""
    value, error = summary.get(key), summary.get(f"{key}_se")
    if value is None:
        return "\N{EN DASH}"
    return f"{value:z,.{digits}f}" + (f" ± {error:,.{digits}f}" if error else "")


def _efficacy(theta: float) -> str:
    # The mode of an arm that no case speaks for can be far enough out to overflow.
    return efficacy(-math.expm1(-max(theta, -20)))


def _described(design: Design) -> str:
    """The sentences on what a simulation plays out: not doses, the blind or signing in."""
    topics: tuple[Topic, ...] = ("Allocation", "Enrolment", "Cases", "Stopping")
    description = describe(design)
    return " ".join(sentence for topic in topics for sentence in description[topic])


def _settings(design: Design) -> dict[str, Any]:
    """The policy, and every field that is not at its default."""
    changed = design.model_dump(mode="json", exclude_defaults=True, exclude={"arms"})
    stopping = {f"stopping.{key}": value for key, value in changed.pop("stopping", {}).items()}
    return {"policy": design.policy, **changed, **stopping}
