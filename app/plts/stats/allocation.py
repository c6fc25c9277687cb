"""The next allocation's probabilities. The service and the simulator both come here for them."""

from dataclasses import dataclass

import numpy as np

from plts.design import Design
from plts.stats.arrays import Bools, Floats, Ints
from plts.stats.guard_rails import guard
from plts.stats.policies import log_weights
from plts.stats.posterior import Posterior


@dataclass(frozen=True)
class Phase:
    """The stage that a trial has reached: the arms on offer, those in start-up, and burn-in."""

    available: Bools  # [..., K]: open, not on hold, in stock and below its cap
    starting: Bools  # [..., K]: available, and still on its start-up share
    burning_in: Bools  # [...]


def phase(
    design: Design, allocated: Ints, *, site: str | None = None, closed: Bools | None = None
) -> Phase:
    """The phase after `allocated` [..., K] allocations, crossovers and external ones included.

    `closed` [..., K] adds to the design's closed arms.
    """
    available = np.ones(allocated.shape, dtype=bool) if closed is None else ~closed
    stock = design.arms if site is None else design.site_arms.get(site, design.arms)
    if (shut := design.closed_arms + design.held_arms) or stock is not design.arms:
        available &= [arm in stock and arm not in shut for arm in design.arms]
    if design.arm_cap is not None:
        available = available & (allocated < caps(design))
    if design.startup:
        starting = available & (allocated < startup_sizes(design))
    else:
        starting = np.zeros(available.shape, dtype=bool)
    return Phase(available, starting, np.asarray(allocated.sum(axis=-1) < design.burn_in))


def caps(design: Design) -> list[float]:
    """The most allocations that each arm takes; inf for an arm with no cap."""
    return [design.cap(arm) or np.inf for arm in design.arms]


def startup_sizes(design: Design) -> list[int]:
    """The allocations with which each arm leaves start-up; 0 for an arm that has none."""
    return [design.startup[arm].participants if arm in design.startup else 0 for arm in design.arms]


def allocation_probabilities(
    design: Design, posterior: Posterior, loss: Floats, phase: Phase
) -> Floats:
    """Probabilities [..., K] that sum to 1, or are all 0 where no arm is available.

    `loss` [..., K] is DEW's sum of 1/p over the counted infections. The policy gives way to equal
    shares during burn-in, before the first counted infection and when the fit did not converge;
    the guard rails hold throughout.
    """
    adapting = (~phase.burning_in & (posterior.events > 0) & posterior.converged)[..., None]
    weights = log_weights(design, posterior, loss, phase.available & ~phase.starting & adapting)
    return guard(design, np.where(adapting, weights, 0.0), phase.available, phase.starting)
