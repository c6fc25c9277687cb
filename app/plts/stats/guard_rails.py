"""The limits that a design puts on what its policy asks for."""

import numpy as np

from plts.design import Design
from plts.stats.arrays import Bools, Floats, log_normalise


def guard(design: Design, log_weights: Floats, available: Bools, starting: Bools) -> Floats:
    """Probabilities [..., K] after power, min_probability, control_share and start-up shares.

    `log_weights` is finite for the arms that are available and not starting.
    """
    contest = available & ~starting
    logs = np.where(contest, design.power * np.where(contest, log_weights, 0), -np.inf)
    floor = design.min_probability
    if floor:
        with np.errstate(divide="ignore"):
            logs = np.log(_lift(np.exp(log_normalise(logs)), contest, floor))
    if design.control_share is None and not design.startup:
        return np.exp(log_normalise(logs))

    fixed = _fixed_shares(design, available, starting)
    free = available & (fixed == 0)
    taken = fixed.sum(axis=-1, keepdims=True)
    # Scaling in logs keeps the vaccines' ratios even when the control held all but 1e-300.
    shares: Floats = (1 - taken) * np.exp(log_normalise(np.where(free, logs, -np.inf)))
    if floor:
        shares = _lift(shares, free, floor)
    # Where every available arm has a fixed share, those shares are scaled up to fill the whole.
    shares += fixed / np.where(free.any(axis=-1, keepdims=True) | (taken == 0), 1, taken)
    return shares


def _fixed_shares(design: Design, available: Bools, starting: Bools) -> Floats:
    """The stated shares [..., K] of the control and of arms in start-up; 0 for the others."""
    startup = [design.startup[arm].share if arm in design.startup else 0 for arm in design.arms]
    fixed = np.where(starting, startup, 0.0)
    fixed[..., 0] = design.control_share or 0
    return np.where(available, fixed, 0.0)


def _lift(shares: Floats, among: Bools, floor: float) -> Floats:
    """max(floor, c * shares) for the arms `among`, with the c that keeps the total.

    Were the m largest shares the ones above the floor, c would be what the floors of the others
    leave, over their sum. Any wrong m overstates c, so the least of these candidates is right.
    """
    largest = np.cumsum(np.sort(shares, axis=-1)[..., ::-1], axis=-1)
    floored = np.maximum(among.sum(axis=-1, keepdims=True) - np.arange(shares.shape[-1]) - 1, 0)
    left = largest[..., -1:] - floor * floored
    scale = (left / np.where(largest > 0, largest, 1)).min(axis=-1, keepdims=True)
    return np.where(among, np.maximum(floor, scale * shares), 0.0)
