"""What a simulated trial's findings are judged against.

A vaccine that wanes, or that a variant escapes, has no one efficacy. Its truth on a day is then its
mean over the follow-up so far: the infections that the trial's recruits would have had on that
vaccine, over those that they would have had on the control, counting each person from the end of
the onset wait. It depends on no allocation, and is what an equally randomised trial estimates while
infection is rare. So is the truth of a primary endpoint that starts before the vaccines protect.
"""

import math

import numpy as np

from plts.design import Design, Rule
from plts.simulation.scenarios.ground_truth import GroundTruth
from plts.simulation.scenarios.scenario import Scenario
from plts.stats.arrays import Bools, Floats

# A truth that equals a margin, up to the rounding between VE and theta, does not clear it.
_ROUNDING = 1e-9


def is_per_protocol(design: Design) -> bool:
    """Whether the primary endpoint counts from the last dose."""
    return design.primary is not None and design.primary.population == "per_protocol"


def primary_wait(design: Design) -> int:
    """The days from an allocation until the primary endpoint counts someone dosed on time."""
    return design.primary_onset + (design.dose_days[-1] if is_per_protocol(design) else 0)


def counts_unprotected_days(scenario: Scenario, design: Design) -> bool:
    """Whether the primary endpoint is meant to take in days before the vaccines protect.

    A design's own `onset_days` is only a guess at the onset: too short a one shows as bias.
    """
    return states_its_start(design) and primary_wait(design) < scenario.onset_days


def states_its_start(design: Design) -> bool:
    """Whether `primary` says from when cases count, and does not leave that to the model."""
    primary = design.primary
    return primary is not None and (primary.population, primary.onset_days) != (None, None)


def truth_moves(scenario: Scenario, design: Design) -> bool:
    """Whether the true efficacy depends on how long the trial has run."""
    return scenario.efficacy_changes or counts_unprotected_days(scenario, design)


def theta_so_far(ground_truth: GroundTruth, design: Design) -> Floats:
    """[T + 1, K]: the true theta, over the infections dated up to each day."""
    theta = np.tile(ground_truth.theta, (ground_truth.days + 1, 1))
    scenario = ground_truth.scenario
    if not truth_moves(scenario, design):
        return theta
    age = np.arange(ground_truth.days)
    counted = (age >= primary_wait(design)) & (age < ground_truth.followed_for(design))
    if not states_its_start(design):
        counted &= age >= scenario.onset_days
    weight = counted * (1 - ground_truth.dropout) ** age
    cases = np.zeros((ground_truth.days, len(ground_truth.theta)))
    for index, hazard in enumerate(ground_truth.hazards):
        recruits = (
            ground_truth.arrivals[:, ground_truth.hazard_of == index].sum(axis=1)
            * ground_truth.recruit_risk
        )
        for arm, ratio in enumerate(ground_truth.ratio):
            cases[:, arm] += hazard * np.convolve(recruits, weight * ratio)[: ground_truth.days]
    cases += (cases[:, :1] - cases) * ground_truth.escaped.T
    cases = cases.cumsum(axis=0)
    begun = np.flatnonzero(cases.min(axis=1) > 0)
    theta[begun + 1] = np.log(cases[begun, :1] / cases[begun])
    return theta


def theta_at_looks(ground_truth: GroundTruth, design: Design) -> Floats:
    """[T + 1, K]: the true theta over the days that each day's look takes as settled."""
    settling = design.stopping.settling_days if design.stopping else 0
    settled = np.maximum(np.arange(ground_truth.days + 1) - settling - 1, 0)
    settled[-1] = ground_truth.days
    return theta_so_far(ground_truth, design)[settled]


def theta_at_worst(ground_truth: GroundTruth) -> Floats:
    """[K]: the truth for `harm`, which is right about a vaccine that ever raises the risk."""
    theta: Floats = -np.log(ground_truth.ratio.max(axis=1))
    return theta


def holds(rule: Rule, design: Design, theta: Floats) -> Bools:
    """[..., K]: the arms of which the rule's finding would be true, were `theta` the truth."""
    stopping = design.stopping
    efficacy = -math.log1p(-((stopping and stopping.efficacy_margin) or 0))
    futility = -math.log1p(-((stopping and stopping.futility_margin) or 0))
    gaps: dict[Rule, Floats] = {
        "efficacy": theta - efficacy,
        "futility": futility - theta,
        "inferiority": theta[..., 1:].max(axis=-1, keepdims=True) - theta,
        "best_arm": theta - np.sort(theta)[..., -2:-1],
        "control_certainty": theta,
        "unlikely_best": theta.max(axis=-1, keepdims=True) - theta,
        "harm": -theta,
    }
    # The only rule that the control can meet is best_arm.
    can_meet = (np.arange(theta.shape[-1]) > 0) | (rule == "best_arm")
    return can_meet & (gaps[rule] > _ROUNDING)
