"""A trial's participants and cohorts, as an analysis needs them."""

from collections.abc import Iterator
from operator import attrgetter

from plts.design import Design
from plts.records.participant import Participant
from plts.store.participants import every_participant
from plts.store.trials import design_versions
from plts.trials.allocation.draws import uncapped_offer
from plts.trials.ledger.snapshot import TrialSnapshot

_offer = attrgetter("offer")


def with_cohorts(design: Design, cohort_days: int | None) -> Design:
    """The design with another width of cohorts, which the probabilities then do not divide."""
    if cohort_days in (None, design.cohort_days):
        return design
    return design.model_copy(update={"cohort_days": cohort_days, "update": "allocation"})


def everyone_with_offers(snapshot: TrialSnapshot) -> Iterator[Participant]:
    """Format 1 did not record the arms on offer, so they come from the design then in force."""
    connection, trial = snapshot.connection, snapshot.trial.trial
    designs = {row.version: row.design for row in design_versions(connection, trial)}
    for one in every_participant(connection, trial):
        if None in map(_offer, one.allocations):
            completed = (
                made._replace(offer=uncapped_offer(designs[made.design_version], one.site))
                if made.offer is None
                else made
                for made in one.allocations
            )
            one = one._replace(allocations=tuple(completed))
        yield one
