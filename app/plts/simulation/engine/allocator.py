"""Randomises many people at once, with the same law as the service does one by one."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from plts.design import Design
from plts.simulation.engine.observed_data import ObservedData
from plts.simulation.engine.period_fits import PeriodFits
from plts.simulation.scenarios.ground_truth import GroundTruth
from plts.stats.allocation import Phase, allocation_probabilities, caps, phase, startup_sizes
from plts.stats.arrays import Bools, Floats, Ints


def room_at(design: Design, allocated: Ints, site: str, closed: Bools) -> Floats:
    """[...]: how many more people a site is sure to allocate; inf if no cap binds.

    The control's room does not count, since no one is allocated where it alone is left.
    """
    available = phase(design, allocated, site=site, closed=closed).available
    room: Floats = np.where(available, np.subtract(caps(design), allocated), 0)[..., 1:].sum(-1)
    return room


def may_cross(design: Design) -> Bools:
    """[K]: the arms whose participants cross over once the arm has closed."""
    all_closed = design.model_copy(update={"closed_arms": design.arms})
    return np.isin(np.arange(len(design.arms)), all_closed.crossing_arms)


@dataclass(frozen=True)
class Queue:
    """N batches of people who wait for an arm, by replicate and then in turn."""

    replicate: Ints
    site: Ints
    people: Ints


@dataclass(frozen=True)
class Allocations:
    """What some of a queue's batches, or their first people, were given in one phase."""

    batch: Ints  # [N], their places in the queue
    replicate: Ints  # [N]
    site: Ints  # [N]
    offer: Ints  # [N], the available arms as a cohort's bits
    counts: Ints  # [N, K]
    probabilities: Floats  # [N, K]


class Allocator:
    """Holds the counts that move a trial from phase to phase."""

    def __init__(
        self,
        design: Design,
        ground_truth: GroundTruth,
        observed: ObservedData,
        rng: np.random.Generator,
    ) -> None:
        self._design, self._rng, self._day, sites = design, rng, 0, ground_truth.sites
        self._fits = (
            PeriodFits(design, ground_truth, observed) if design.update == "cohort" else observed
        )
        self._caps = np.array(caps(design))
        self._startup = np.array(startup_sizes(design))
        self._has_limits = bool(design.burn_in or design.startup or design.arm_cap)
        # Sites with the same stock have the same probabilities, so one site stands for them all.
        stocks = [frozenset(design.site_arms.get(site, design.arms)) for site in sites]
        distinct = list(dict.fromkeys(stocks))
        self._stock_of = np.array([distinct.index(stock) for stock in stocks])
        self._stock_sites = [sites[stocks.index(stock)] for stock in distinct]
        replicates, arms = observed.loss.shape
        # The last probabilities for each stock and replicate, and all that they came from.
        self._probabilities = np.zeros((len(distinct), replicates, arms))
        self._inputs = np.full((len(distinct), replicates, 4), -1)
        self._expected = np.zeros(len(distinct), dtype=bool)
        self._bits = 1 << np.arange(arms)
        self.allocated = np.zeros((replicates, arms), dtype=np.int64)

    def begin_day(self, day: int, arrivals: Floats) -> None:
        """Expect arrivals [S], so that their probabilities share a batch with any crossovers'."""
        self._day, self._expected[:] = day, False
        self._expected[self._stock_of[arrivals > 0]] = True

    def room(self, closed: Bools) -> Floats:
        """[R, S]: `room_at` each site."""
        rooms = [room_at(self._design, self.allocated, site, closed) for site in self._stock_sites]
        return np.stack(rooms, axis=1)[:, self._stock_of]

    def allocate(
        self, queue: Queue, closed: Bools, most: Ints | None = None
    ) -> Iterator[Allocations]:
        """Allocate as many at a time as are sure to meet the same phase.

        Those for whom no vaccine is available are turned away, as are any beyond `most` [R].
        """
        waiting = queue.people.copy()
        full_at = None if most is None else self.allocated.sum(axis=1) + most
        while len(batch := np.flatnonzero(waiting)):
            phases = [
                phase(self._design, self.allocated, site=site, closed=closed)
                for site in self._stock_sites
            ]
            offers = np.array([now.available @ self._bits for now in phases])
            offer = offers[self._stock_of[queue.site[batch]], queue.replicate[batch]]
            # Bit 0 is the control's. Arms only fill, so a site with no vaccine gets none today.
            waiting[batch[offer <= 1]] = 0
            batch, offer = batch[offer > 1], offer[offer > 1]
            people, room = waiting[batch], None
            if full_at is not None:
                left = (full_at - self.allocated.sum(axis=1))[queue.replicate[batch]]
                people = np.clip(left - _ahead(queue.replicate[batch], people), 0, people)
                batch, offer, people = (values[people > 0] for values in (batch, offer, people))
            if self._has_limits:
                turn, people, room = self._within_phase(phases, queue.replicate[batch], people)
                batch, offer = batch[turn], offer[turn]
            if not len(batch):
                return
            replicate, site = queue.replicate[batch], queue.site[batch]
            probabilities = self._shares(phases, self._stock_of[site], replicate)
            counts = self.draw(Queue(replicate, site, people), probabilities, room)
            firsts = np.flatnonzero(np.diff(replicate, prepend=-1))
            self.allocated[replicate[firsts]] += np.add.reduceat(counts, firsts)
            waiting[batch] -= np.einsum("nk->n", counts)
            yield Allocations(batch, replicate, site, offer, counts, probabilities)

    def _within_phase(
        self, phases: list[Phase], replicate: Ints, people: Ints
    ) -> tuple[Bools, Ints, Floats]:
        """The batches whose turn it is, with their people and each arm's room in this phase.

        A replicate's first batch always goes. Those behind it go too if no limit can come first.
        """
        available = np.any([now.available for now in phases], axis=0)
        starting = np.any([now.starting for now in phases], axis=0)
        limit = np.where(starting, np.minimum(self._startup, self._caps), self._caps)
        room = np.where(available, limit - self.allocated, np.inf)
        burn_in_left = np.where(
            phases[0].burning_in, self._design.burn_in - self.allocated.sum(axis=1), np.inf
        )
        ahead = _ahead(replicate, people)
        sure = np.minimum(room.min(axis=1), burn_in_left)
        turn = (ahead == 0) | (ahead + people <= sure[replicate])
        people = np.minimum(people, burn_in_left[replicate]).astype(np.int64)
        return turn, people[turn], room[replicate[turn]]

    def draw(self, turn: Queue, probabilities: Floats, room: Floats | None) -> Ints:
        """Counts [N, K] of independent draws, stopped as soon as an arm fills its `room` [N, K]."""
        counts = self._rng.multinomial(turn.people, np.minimum(probabilities, 1))
        # numpy gives the last arm whatever rounding leaves, even if it is not on offer.
        if len(stray := np.flatnonzero((counts[:, -1] > 0) & (probabilities[:, -1] == 0))):
            counts[stray, probabilities[stray].argmax(axis=1)] += counts[stray, -1]
            counts[stray, -1] = 0
        if room is not None and (filled := ((counts >= room) & (counts > 0)).any(axis=1)).any():
            counts[filled] = self._until_first_fills(counts[filled], room[filled])
        return counts

    def _until_first_fills(self, counts: Ints, room: Floats) -> Ints:
        """Give each draw a uniform time, and keep those up to the first that fills an arm."""
        fills = (counts >= room) & (counts > 0)
        needed = np.where(fills, room, 1).astype(np.int64)
        full_at = np.where(fills, self._rng.beta(needed, np.maximum(counts - needed, 0) + 1), 1.0)
        first = np.arange(counts.shape[1]) == full_at.argmin(axis=1, keepdims=True)
        earlier = np.where(fills, needed - 1, counts)
        kept: Ints = self._rng.binomial(earlier, full_at.min(axis=1, keepdims=True) / full_at)
        kept += first
        return kept

    def _shares(self, phases: list[Phase], stock: Ints, replicate: Ints) -> Floats:
        """[N, K], worked out again only where the data or the phase has changed."""
        fits = self._fits
        if isinstance(fits, PeriodFits):
            fits.renew(self._day, replicate)
        wanted = np.zeros(self._inputs.shape[:2], dtype=bool)
        wanted[stock, replicate] = wanted[self._expected] = True
        for each, now in enumerate(phases):
            arms = (now.available @ self._bits, now.starting @ self._bits)
            inputs = np.column_stack([fits.version, now.burning_in, *arms])
            due = wanted[each] & (arms[0] > 1) & (inputs != self._inputs[each]).any(axis=1)
            if due.any():
                self._inputs[each, due] = inputs[due]
                self._probabilities[each, due] = allocation_probabilities(
                    self._design,
                    fits.steering(due),
                    fits.loss[due],
                    Phase(now.available[due], now.starting[due], now.burning_in[due]),
                )
        place = stock * len(self.allocated) + replicate
        return self._probabilities.reshape(-1, len(self._bits)).take(place, axis=0)


def _ahead(replicate: Ints, people: Ints) -> Ints:
    """[N]: how many of its replicate's people wait in front of each batch."""
    before = np.cumsum(people) - people
    ahead: Ints = before - before[np.searchsorted(replicate, replicate)]
    return ahead
