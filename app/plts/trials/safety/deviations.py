"""The list of departures from the protocol, for monitors. It names no arm, product or lot."""

from collections import Counter
from collections.abc import Iterator
from itertools import islice

from plts.contract import safety
from plts.contract.requests import View
from plts.records.participant import Participant
from plts.store.database import Database
from plts.store.participants import every_participant
from plts.trials.access import OVERSEERS, Caller
from plts.trials.ledger.safety_notices import wrong_doses
from plts.trials.ledger.transaction import open_snapshot
from plts.trials.participant.doubts import doubts
from plts.trials.participant.person import with_every_dose
from plts.trials.results.flow import overdue_doses
from plts.trials.results.populations import Scope

# By the code of the warning that the site was given.
_KINDS = {
    "wrong_product": "wrong_product",
    "dose_despite_hold": "dose_despite_hold",
    "held_product_given": "held_product_given",
    "dose_beyond_schedule": "extra_dose",
    "dose_given_twice": "extra_dose",
    "dose_outside_window": "dose_outside_window",
    "dose_too_soon": "doses_too_close",
    "dose_after_leaving": "dose_after_leaving",
    "dosed_though_ineligible": "dosed_though_ineligible",
    "allocated_though_ineligible": "allocated_though_ineligible",
    "allocated_without_consent": "allocated_without_consent",
    "consented_late": "allocated_without_consent",
}


def list_deviations(
    database: Database, caller: Caller, *, after: str | None, limit: int
) -> safety.DeviationPage:
    """`limit` counts people, so that no one's deviations are split between pages."""
    caller.require(OVERSEERS, "list deviations")
    with open_snapshot(database, caller, unblinded="deviations") as snapshot:
        scope = Scope(snapshot, View())
        everyone = every_participant(snapshot.connection, caller.trial, after=after or "")
        of_each = (list(_of_participant(scope, one)) for one in everyone)
        found = list(islice(filter(None, of_each), limit + 1))
    return safety.DeviationPage(
        deviations=[one for theirs in found[:limit] for one in theirs],
        next=found[limit - 1][0].participant_id if len(found) > limit else None,
    )


def _of_participant(scope: Scope, one: Participant) -> Iterator[safety.Deviation]:
    for kind, course in dict.fromkeys(_departures(scope, one)):
        crossover, number = course or (False, None)
        yield safety.Deviation(
            participant_id=one.participant_id,
            site=one.site,
            kind=kind,
            dose=number,
            crossover=crossover,
        )


def _departures(scope: Scope, one: Participant) -> Iterator[tuple[str, tuple[bool, int] | None]]:
    snapshot = scope.snapshot
    sees_arms = snapshot.caller.sees_arms(scope.design)
    for doubt in doubts(one, scope.design, scope.calendar):
        if (kind := _KINDS.get(doubt.warning.code)) and (sees_arms or not doubt.shows_arm):
            yield kind, doubt.dose
    for dose in wrong_doses(one):
        yield "wrong_product", (dose.crossover, dose.number)
    if one.excluded:
        yield one.excluded, None
    elif one.doses or (one.allocations and snapshot.records_doses):
        dosed = with_every_dose(one, snapshot.other_records(one))
        counts = Counter((dose.crossover, dose.number) for dose in dosed.doses)
        yield from (("extra_dose", course) for course in counts if counts[course] > 1)
        for index in range(len(one.allocations)):
            crossed = (made.allocated_at for made in one.allocations[index + 1 :])
            for number in overdue_doses(scope, dosed, index, one.withdrawn_at, *crossed):
                yield "dose_missing", (index > 0, number)
    if one.participant_id in snapshot.unblinded:
        yield "unblinded", None
