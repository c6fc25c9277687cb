"""The trial's follow-up for an analysis: its stored entries and exits, or its participants."""

from collections.abc import Iterable, Iterator, Sequence
from operator import attrgetter
from typing import Any

import numpy as np

from plts.design import Design
from plts.records.participant import Participant
from plts.records.trial import RiskPlace, RiskSums
from plts.stats.tabulation import Changes
from plts.store.participants import every_participant
from plts.store.totals import risk_change_pages
from plts.store.trials import design_versions
from plts.trials.allocation.draws import offer_elsewhere
from plts.trials.ledger.snapshot import TrialSnapshot

_offer = attrgetter("offer")
_NUMBERS = (*RiskPlace._fields[1:], *RiskSums._fields)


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
                made._replace(offer=offer_elsewhere(designs[made.design_version], one.site))
                if made.offer is None
                else made
                for made in one.allocations
            )
            one = one._replace(allocations=tuple(completed))
        yield one


def stored_changes(snapshot: TrialSnapshot, *, by_cohort: bool) -> Changes:
    return as_changes(
        risk_change_pages(snapshot.connection, snapshot.trial.trial), by_cohort=by_cohort
    )[0]


def as_changes(
    pages: Iterable[Sequence[Sequence[Any]]], *, by_cohort: bool
) -> tuple[Changes, list[tuple[str, int]]]:
    """From rows of a `RiskPlace` and its sums. Also each stratum's site and cohort, by number."""
    strata: dict[tuple[str, int], int] = {}
    cohort = RiskPlace._fields.index("cohort")
    blocks = [np.zeros((0, 1 + len(_NUMBERS)), np.int64)]
    for page in filter(len, pages):
        numbered = [
            (strata.setdefault((row[0], row[cohort] * by_cohort), len(strata)), *row[1:])
            for row in page
        ]
        blocks.append(np.array(numbered, np.int64))
    columns = dict(zip(("stratum", *_NUMBERS), np.concatenate(blocks).T, strict=True))
    del columns["cohort"], columns["completions"]
    return Changes(**columns), list(strata)
