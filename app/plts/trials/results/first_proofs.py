"""Each proven vaccine's result on the day that proved it, to set beside today's."""

from collections.abc import Iterator
from datetime import date
from typing import NamedTuple

from plts.contract.requests import View
from plts.contract.results import Analysis, Comparison
from plts.trials.allocation.findings import last_settled_day
from plts.trials.calendar import date_of, day_number
from plts.trials.ledger.snapshot import TrialSnapshot
from plts.trials.results.analysis import efficacy_of
from plts.trials.results.populations import Scope


class FirstProof(NamedTuple):
    """By today's records, of the cases up to `day`."""

    day: date
    then: Comparison
    now: Comparison


def first_proofs(snapshot: TrialSnapshot, view: View, analysis: Analysis) -> Iterator[FirstProof]:
    by_day: dict[date, list[Comparison]] = {}
    for place, now in enumerate(analysis.efficacy):
        if day := _day_of_proof(snapshot, analysis, now):
            if day not in by_day:
                by_day[day] = efficacy_of(Scope(snapshot, view.model_copy(update={"as_of": day})))
            yield FirstProof(day, by_day[day][place], now)


def _day_of_proof(snapshot: TrialSnapshot, analysis: Analysis, one: Comparison) -> date | None:
    if one.test:
        return next((x.day for x in one.test.looks if x.vaccine_cases <= x.boundary), None)
    for met in analysis.stopping.recommendations if analysis.stopping else ():
        if (met.rule, met.arm) == ("efficacy", one.arm):
            return min(
                date_of(last_settled_day(snapshot.design, day_number(met.day))), analysis.as_of
            )
    return None
