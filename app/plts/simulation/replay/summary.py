"""What a replayed trial found, beside the truth that only the replay knows."""

from typing import Any

import numpy as np

from plts.client import Client
from plts.design import Design
from plts.simulation.replay.individuals import Individuals
from plts.simulation.scenarios.estimands import theta_so_far
from plts.simulation.scenarios.ground_truth import GroundTruth
from plts.stats.allocation import phase
from plts.stats.risk_sets import NEVER


def summarise(
    statistician: Client, design: Design, ground_truth: GroundTruth, people: Individuals
) -> dict[str, Any]:
    """The service's analysis beside the truth, with efficacies as fractions."""
    fits = {fit.arm: fit for fit in statistician.posterior().arms}
    estimates = {
        found.arm: {"ve": found.ve, "lower": found.credible.lower, "upper": found.credible.upper}
        for found in statistician.analysis().efficacy
    }
    infections = np.bincount(people.arm[people.ill_on != NEVER], minlength=len(design.arms))
    truth = theta_so_far(ground_truth, design)[-1]
    arms = [
        {
            "arm": name,
            "true_ve": float(0.0 - np.expm1(-theta)),
            **estimates.get(name, dict.fromkeys(("ve", "lower", "upper"), 0.0)),
            "participants": fits[name].enrolled,
            "infections": int(ill),
            "prob_best": fits[name].prob_best,
        }
        for name, theta, ill in zip(design.arms, truth, infections, strict=True)
    ]
    return {
        "alpha": design.alpha,
        "participants": int((people.arm >= 0).sum()),
        "crossovers": int(people.crossed.sum()),
        "infections": int(infections.sum()),
        "infections_under_equal_randomisation": equal_randomisation_cost(ground_truth, design),
        "arms": arms,
    }


def equal_randomisation_cost(ground_truth: GroundTruth, design: Design) -> float:
    """The infections expected if each site split its recruits equally over the arms it has."""
    total, nobody = 0.0, np.zeros(len(design.arms), dtype=np.int64)
    room = design.max_participants or np.inf
    for day, site in zip(*np.nonzero(ground_truth.arrivals), strict=True):
        arms = phase(
            design, nobody, site=ground_truth.sites[site], closed=ground_truth.opens > day
        ).available
        if arms[1:].any():
            chance = ground_truth.chance_of_infection(day, site, ground_truth.followed_for(design))
            enrolled = min(ground_truth.arrivals[day, site], room)
            total, room = total + enrolled * chance[arms].mean(), room - enrolled
    return float(total)
