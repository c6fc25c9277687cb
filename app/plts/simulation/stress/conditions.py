"""The stress scenarios. Each keeps a scenario's arms, size and epidemic, and changes its truth."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from plts.design import Design, Stopping
from plts.simulation.scenarios.estimands import states_its_start
from plts.simulation.scenarios.ground_truth import GroundTruth
from plts.simulation.scenarios.scenario import HighRisk, RiskTrend, Scenario, Site, Variant

USUAL_MARGIN = 0.3

_FALLING = RiskTrend(first=2.0, last=0.5)
_MINORITY = HighRisk(share=0.1, ratio=36.0)  # a tenth of the people, with four fifths of the risk
# From 0 to 14 days. A quarter come after the usual 7 settling days, and so rewrite judged days.
_LATE = (1.0, 2.0, 3.0, 4.0, 4.0, 4.0, 3.0, 3.0, 2.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0)
_HARMFUL, _FADING, _LASTING = -0.5, 0.98, 0.55  # efficacies
_EARLY_RISK, _USUAL_ONSET = 5.0, 14

# In the order of a study's runs, and short enough to label a chart's row.
TITLES = {
    "as_given": "The trial as given",
    "no_efficacy": "No vaccine works",
    "at_margin": "All at the margin",
    "equal_vaccines": "Equal vaccines",
    "risk_falling": "Recruits' risk falls",
    "risk_rising": "Recruits' risk rises",
    "risk_stepping": "Risk drops overnight",
    "waning": "Protection wanes",
    "late_reports": "Late reports",
    "uneven_sites": "Uneven sites",
    "high_risk_minority": "A minority at high risk",
    "one_works": "Only one works",
    "unequal_waning": "The leader fades",
    "one_harms": "One does harm",
    "one_doubles_risk": "One doubles the risk",
    "early_harm": "Harm before protection",
    "variant_escapes": "A variant escapes",
    "all_at_once": "Several at once",
}


@dataclass(frozen=True)
class Condition:
    """One stress: what is true in it, why it is tried, and the scenario with its one design."""

    name: str
    truth: str
    reason: str
    scenario: Scenario

    @property
    def title(self) -> str:
        """Its name in words."""
        return TITLES[self.name]

    @property
    def durable_vaccine(self) -> int | None:
        """The vaccine that protects the first recruits best on the last day, if one alone does."""
        ratio = GroundTruth(self.scenario).ratio_from(0)[:, -1]
        (best, *tied) = np.flatnonzero(ratio == ratio.min()).tolist()
        return best if best and not tied else None


def conditions(scenario: Scenario, name: str) -> list[Condition]:
    """The stresses for one of a scenario's designs, at that design's own margin."""
    design = watching_every_claim(scenario.design(name))
    base, margin = scenario.revise(designs={name: design}, published={}), margin_of(design)
    vaccines, days = base.arms[1:], base.days
    ground_truth = GroundTruth(base)
    enrolling = np.flatnonzero(ground_truth.daily_arrivals)
    step = int(enrolling[0] + 0.225 * (enrolling[-1] + 1 - enrolling[0])) or 1
    if (ground_truth.epoch_day + step) % 7 == 0:
        step += 3  # on the first day of a weekly cohort, a step would test nothing
    half_life = max(round(0.9 * days), 1)
    waning = dict.fromkeys(vaccines, float(half_life))

    at_margin = _all_at(base, _theta(margin))
    equal = _all_at(base, float(np.mean([base.theta[arm] for arm in vaccines])))
    all_equal = f"Every vaccine has {-math.expm1(-equal['theta'][vaccines[0]]):z.0%} efficacy"
    on_margin = "Every vaccine is at the margin"

    def stress(key: str, truth: str, reason: str, keys: dict[str, Any]) -> Condition:
        return Condition(key, truth, reason, base.revise(**keys))

    return [
        stress(
            "as_given",
            "The scenario as it was written.",
            "It shows the power that the design was planned to have.",
            {},
        ),
        stress(
            "no_efficacy",
            "No vaccine does anything.",
            "A useless vaccine must not be declared effective.",
            _all_at(base, 0.0),
        ),
        stress(
            "at_margin",
            f"{on_margin} of efficacy.",
            "This is where a false claim is likeliest: every claim of any kind is false.",
            at_margin,
        ),
        stress(
            "equal_vaccines",
            f"{all_equal}.",
            "Adaptive allocation follows chance leads. It must not turn one into a finding.",
            equal,
        ),
        stress(
            "risk_falling",
            f"{on_margin}. Recruits' risk falls fourfold over enrolment.",
            "A roll-out takes those at most risk first, which flatters the arms favoured later.",
            at_margin | {"recruit_risk": _FALLING},
        ),
        stress(
            "risk_rising",
            f"{on_margin}. Recruits' risk rises fourfold over enrolment.",
            "Recruitment may move to where the epidemic is, which harms the arms favoured later.",
            at_margin | {"recruit_risk": RiskTrend(first=0.5, last=2.0)},
        ),
        stress(
            "risk_stepping",
            f"{on_margin}. Recruits' risk falls 16-fold on day {step}.",
            "Eligibility can widen overnight, even in the middle of a cohort.",
            at_margin | {"recruit_risk": ((4.0,) * step + (0.25,))[:days]},
        ),
        stress(
            "waning",
            f"{all_equal} at first, and it halves in {half_life} days.",
            "The arms favoured later have fresher doses, and so look better than they are.",
            equal | {"waning_half_life": waning},
        ),
        stress(
            "late_reports",
            f"{on_margin}. Infections are reported up to 14 days late.",
            "A late report changes days that the rules have already judged.",
            at_margin | {"reporting_delay": _LATE},
        ),
        stress(
            "uneven_sites",
            f"{on_margin}. Three sites have 1, 3 and 0.4 times the hazard. The second starts "
            "late, and the third stocks only every other vaccine.",
            "An arm looks good if it is given mostly where there is little infection.",
            at_margin | _uneven_sites(base, name, enrolling),
        ),
        stress(
            "high_risk_minority",
            f"{on_margin}. A tenth of the people, who cannot be told apart, carry 80% of the risk.",
            "They fall ill first, and sooner on the control, so efficacy seems to fade.",
            at_margin | {"high_risk": _MINORITY},
        ),
        *_unequal_vaccines(base, margin),
        stress(
            "all_at_once",
            "The scenario's own vaccines, with falling risk, waning, late reports and the minority "
            "at high risk.",
            "It shows how much of the power is left in a hard trial.",
            {
                "recruit_risk": _FALLING,
                "waning_half_life": waning,
                "reporting_delay": _LATE,
                "high_risk": _MINORITY,
            },
        ),
    ]


def _unequal_vaccines(base: Scenario, margin: float) -> Iterator[Condition]:
    """The stresses in which one vaccine stands apart. A lone vaccine is spared two of them."""
    ranked = sorted(base.arms[1:], key=base.theta.__getitem__)
    worst, best = ranked[0], ranked[-1]
    if len(ranked) > 1:
        # Where the scenario's best is no better than the margin, it halves the margin's hazard.
        works = base.theta[best] if base.theta[best] > _theta(margin) else _theta((1 + margin) / 2)
        yield Condition(
            "one_works",
            f"Vaccine {best} has {-math.expm1(-works):z.0%} efficacy. The rest are at the margin.",
            "Most candidates fail. One that works must be found, and must carry no other with it.",
            base.revise(**_all_at(base, _theta(margin), {best: works})),
        )
        half_life = max(round(base.days / 5), 1)
        keys = _all_at(base, 0.0, {best: _theta(_FADING), ranked[-2]: _theta(_LASTING)})
        yield Condition(
            "unequal_waning",
            f"Vaccine {best} starts at {_FADING:.0%} efficacy, which halves in {half_life} days. "
            f"Vaccine {ranked[-2]} stays at {_LASTING:.0%}. Any others do nothing.",
            "The early leader fades. A design that closes its rivals loses the one that lasts.",
            base.revise(**keys | {"waning_half_life": {best: float(half_life)}}),
        )
    lasting = {arm: days for arm, days in base.waning_half_life.items() if arm != worst}
    yield Condition(
        "one_harms",
        f"Vaccine {worst} raises the risk of infection by {-_HARMFUL:.0%}.",
        "Vaccines have done harm before. Few people should be given such a one.",
        base.revise(theta=base.theta | {worst: _theta(_HARMFUL)}, waning_half_life=lasting),
    )
    yield Condition(
        "one_doubles_risk",
        f"Vaccine {worst} doubles the risk of infection.",
        "It shows how soon a plainly harmful vaccine is stopped.",
        base.revise(theta=base.theta | {worst: -math.log(2)}, waning_half_life=lasting),
    )
    yield from _early_harm(base, best)
    yield Condition(
        "variant_escapes",
        f"From day {base.days // 2}, vaccine {best} gives no protection.",
        "A new variant can defeat the leader, after allocation has come to favour it.",
        base.revise(variant=Variant(day=base.days // 2, escape={best: 1.0})),
    )


def _early_harm(base: Scenario, best: str) -> Iterator[Condition]:
    """Harm during the onset wait. A scenario with no wait gets one, which the design knows of."""
    ((name, design),) = base.designs.items()
    wait = base.onset_days or min(_USUAL_ONSET, GroundTruth(base).followed_for(design) // 4)
    if not base.onset_days and not states_its_start(design):
        design = design.model_copy(update={"onset_days": max(design.onset_days, wait)})
    if wait:
        yield Condition(
            "early_harm",
            f"Vaccine {best} has {_EARLY_RISK:g} times the risk for {wait} days, and then its "
            "efficacy as written.",
            "An endpoint that waits for protection to begin cannot see harm during the wait.",
            base.revise(onset_days=wait, onset_risk={best: _EARLY_RISK}, designs={name: design}),
        )


def _theta(efficacy: float) -> float:
    return -math.log1p(-efficacy)


def _all_at(base: Scenario, theta: float, but: dict[str, float] | None = None) -> dict[str, Any]:
    """The keys that give the vaccines one theta for good, `but` for some with their own."""
    truth = {base.arms[0]: 0.0} | dict.fromkeys(base.arms[1:], theta) | (but or {})
    return {"theta": truth, "onset_risk": {}, "waning_half_life": {}, "variant": None}


def margin_of(design: Design) -> float:
    """The efficacy that the design's claims are about."""
    stopping = design.stopping
    given = (stopping.efficacy_margin, stopping.futility_margin) if stopping else ()
    return next((margin for margin in given if margin is not None), USUAL_MARGIN)


def watching_every_claim(design: Design) -> Design:
    """The design with all four claims switched on. Those added close nothing, so it runs alike.

    Anyone may read any of them off the confidence sequences, whether or not a rule is set.
    """
    rules = design.stopping.model_dump(exclude_none=True) if design.stopping else {}
    if "efficacy_margin" not in rules:
        rules["protect"] = False  # or what the added rule proves would steer the crossovers
    margins = {"efficacy_margin": margin_of(design), "futility_margin": max(margin_of(design), 0.0)}
    stopping = Stopping(**margins | rules | {"inferiority": True, "best_arm": True})
    return design.model_copy(update={"stopping": stopping})


def _uneven_sites(base: Scenario, name: str, enrolling: np.ndarray) -> dict[str, Any]:
    """The keys for the stress of uneven sites.

    They replace the scenario's own sites, and the design's stock.
    """

    def scaled(factor: float) -> tuple[float, ...]:
        return tuple(min(factor * hazard, 1.0) for hazard in base.hazard)

    arrivals = tuple(GroundTruth(base).daily_arrivals.astype(float).tolist())
    sites = {
        "large": Site(share=2.0),
        "late": Site(hazard=scaled(3.0), start_day=int(enrolling[int(0.3 * len(enrolling))])),
        "quiet": Site(hazard=scaled(0.4), arms=base.arms[:1] + base.arms[1::2]),
    }
    design = base.designs[name].model_copy(update={"site_arms": {}})
    return {"sites": sites, "enrolment": arrivals, "designs": {name: design}}
