"""Binomial counts for many small groups, at a cost that follows the events and not the groups."""

import numpy as np

from plts.stats.arrays import Floats, Ints, first_of_runs


def sample_events(people: Ints, chance: Floats, rng: np.random.Generator) -> Ints:
    """Draw who has an event, when each of `people` [N] has one with `chance` [N].

    Returns the group of each event, in order.
    """
    if chance.max(initial=0) > 0.5 or people @ chance > len(people) / 2:
        return np.repeat(np.arange(len(people)), rng.binomial(people, chance))
    length = -np.log1p(-chance)
    ends = np.cumsum(people * length)
    total = ends[-1] if len(ends) else 0.0
    hits = np.sort(rng.random(rng.poisson(total))) * total
    group = np.searchsorted(ends, hits, side="right")
    person = np.minimum(((ends[group] - hits) / length[group]).astype(np.int64), people[group] - 1)
    return group[first_of_runs(group) | first_of_runs(person)]
