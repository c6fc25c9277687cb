"""Plays a scenario day by day against a running service, learning arms only from its replies."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from plts.client import ApiError
from plts.contract.replies import Allocation
from plts.contract.values import MAX_BATCH
from plts.design import Design
from plts.simulation.engine.allocator import may_cross, room_at
from plts.simulation.engine.crossovers import room_needed
from plts.simulation.replay.hosted_trial import HostedTrial
from plts.simulation.replay.individuals import Individuals
from plts.simulation.scenarios.estimands import is_per_protocol
from plts.simulation.scenarios.ground_truth import GroundTruth
from plts.stats.allocation import phase
from plts.stats.arrays import Bools, Ints
from plts.stats.stopping import barred_to_crossovers


class TrialReplayer:
    """Does what the sites would do: enrols, crosses over, doses and reports."""

    def __init__(
        self,
        trial: HostedTrial,
        design: Design,
        ground_truth: GroundTruth,
        people: Individuals,
        *,
        one_by_one: bool,
    ) -> None:
        self._trial, self._design, self._one_by_one = trial, design, one_by_one
        self._ground_truth, self._people = ground_truth, people
        self._closed = np.isin(design.arms, design.closed_arms + design.held_arms)
        self._proven, self._held = np.zeros((2, len(design.arms)), dtype=bool)

    def play(self, day: int) -> None:
        """Play one day of the trial.

        The day's first allocation makes the service take its look, so singles come first.
        """
        self._trial.open_arms(day)
        sites = range(len(self._ground_truth.sites))
        singles = None if self._one_by_one else 1
        for site in sites:
            self._enrol_singly(day, site, self._people.arriving(day, site)[:singles])
        self._note_closures(day)
        for site in sites:
            self._cross_over(day, site)
        for site in sites if singles else ():
            self._enrol_together(day, site, self._people.arriving(day, site)[singles:])
        for site in sites if is_per_protocol(self._design) else ():
            self._dose(day, site)
        for site in sites:
            self._report(day + 1, site)

    def _enrol_singly(self, day: int, site: int, people: Ints) -> None:
        client = self._trial.sites[site]
        for person in people[:, None]:
            if not self._vacancies(day, site):
                return
            client.enrol(_id(person[0]), enrolled_at=self._trial.date_of(day))
            try:
                self._vaccinate(day, site, person, [client.allocate(_id(person[0]))])
            except ApiError:
                # Today's look may have closed the site's last vaccine; all else is a fault.
                self._note_closures(day)
                if self._room(day, site):
                    raise

    def _enrol_together(self, day: int, site: int, people: Ints) -> None:
        # A batch is refused whole, so none is larger than is sure to find a vaccine on offer.
        while size := int(min(len(people), self._vacancies(day, site), MAX_BATCH)):
            batch, people = people[:size], people[size:]
            items = _items(batch, enrolled_at=self._trial.date_of(day))
            self._vaccinate(day, site, batch, self._trial.sites[site].allocate_many(items))

    def _cross_over(self, day: int, site: int) -> None:
        """Send those who may cross over.

        In a blinded trial everyone is sent, since whom a site sends would show their arm.
        """
        arms = self._closed & may_cross(self._design)
        if not arms.any():
            return
        people = self._people.free_to_cross(day, site, arms)
        crossing = people[arms[self._people.arm[people]]]
        barred = barred_to_crossovers(self._design, self._closed_on(day), self._proven)
        room = room_at(self._design, self._people.allocated, self._ground_truth.sites[site], barred)
        if room_needed(self._design, np.array(len(crossing))) > room:
            return
        for batch in _batches(people if self._design.blinded else crossing):
            self._vaccinate(day, site, batch, self._send_again(day, site, batch))

    def _send_again(self, day: int, site: int, people: Ints) -> Sequence[Allocation]:
        """Ask for crossovers. The look that this very request sets off may suspend them."""
        client = self._trial.sites[site]
        items = list(_items(people, crossed_at=self._trial.date_of(day)))
        try:
            return client.cross_over_many(items)
        except ApiError as error:
            if error.code != "crossover_suspended":
                raise
        self._trial.resume_crossover()
        return client.cross_over_many(items)

    def _dose(self, day: int, site: int) -> None:
        """Give every dose on its day. Someone who kept their arm goes on with its course."""
        for number, dose_day in enumerate(self._design.dose_days, start=1):
            for batch in _batches(self._people.due_a_dose(day, site, dose_day)):
                self._trial.sites[site].report_doses(
                    {
                        "participant_id": _id(who),
                        "number": number,
                        "given_at": self._trial.date_of(day),
                        "crossover": bool(self._people.crossed[who]),
                    }
                    for who in batch
                )

    def _report(self, day: int, site: int) -> None:
        client, ill_on = self._trial.sites[site], self._people.ill_on
        variant = (self._design.target_variants or (None,))[0]
        infected, withdrawn = self._people.reports_due(day, site)
        for batch in _batches(infected):
            client.report_infections(
                {
                    "participant_id": _id(who),
                    "infected_at": self._trial.date_of(ill_on[who]),
                    "variant": variant,
                }
                for who in batch
            )
        for batch in _batches(withdrawn):
            client.report_withdrawals(_items(batch, withdrawn_at=self._trial.date_of(day)))

    def _vaccinate(self, day: int, site: int, people: Ints, made: Sequence[Allocation]) -> None:
        if self._design.blinded:
            # A site's reply holds only a code, so the statistician looks the arms up.
            made = list(self._trial.statistician.allocations(after=(made[0].sequence or 1) - 1))
        arms = {one.participant_id: self._design.arms.index(one.arm or "") for one in made}
        closed, name = self._closed_on(day), self._ground_truth.sites[site]
        available = phase(self._design, self._people.allocated, site=name, closed=closed).available
        self._people.vaccinate(people, np.array([arms[_id(who)] for who in people]), day, available)

    def _note_closures(self, day: int) -> None:
        stopping = self._design.stopping
        if not (stopping and stopping.close):
            return
        if "harm" in stopping.close:
            self._held = np.isin(self._design.arms, self._trial.held_arms())
            self._people.note_closed(day, self._held)
        if stopping.confirm:
            self._trial.confirm_closings()
        closed = [fit.arm for fit in self._trial.statistician.posterior().arms if not fit.open]
        self._closed = np.isin(self._design.arms, closed)
        if stopping.protect and self._closed[0]:
            self._proven = np.isin(self._design.arms, self._trial.proven_arms())
        if not stopping.confirm:
            self._people.note_closed(day, self._closed)

    def _vacancies(self, day: int, site: int) -> float:
        """The room for newcomers."""
        left = self._design.max_participants or np.inf
        return min(self._room(day, site), left - self._people.recruited)

    def _room(self, day: int, site: int) -> float:
        name = self._ground_truth.sites[site]
        return float(room_at(self._design, self._people.allocated, name, self._closed_on(day)))

    def _closed_on(self, day: int) -> Bools:
        closed: Bools = self._closed | self._held | (self._ground_truth.opens > day)
        return closed


def _id(person: int) -> str:
    return f"P{person + 1:06d}"


def _items(people: Ints, **fields: object) -> Iterable[dict[str, object]]:
    return ({"participant_id": _id(person), **fields} for person in people)


def _batches(people: Ints) -> Iterator[Ints]:
    return (people[first : first + MAX_BATCH] for first in range(0, len(people), MAX_BATCH))
