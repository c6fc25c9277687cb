"""Deaths, serious adverse events and severe disease by arm. Each person and event counts once."""

from collections import Counter
from collections.abc import Iterator, Sequence
from datetime import datetime
from math import exp
from typing import NamedTuple

from plts.contract import safety
from plts.contract.requests import CutOff, View
from plts.records.participant import Participant, death_of, term_key
from plts.stats.harm import log_harm_ratios, shows_harm
from plts.store.database import Database
from plts.store.participants import every_participant
from plts.trials.access import RESULT_READERS, Caller
from plts.trials.calendar import date_of
from plts.trials.ledger.risk_table import judging_sets
from plts.trials.ledger.transaction import open_snapshot
from plts.trials.participant.endpoints import SEVERE_DISEASE, harm_endpoints
from plts.trials.participant.person import DoseGiven, doses_given
from plts.trials.participant.spells import entry_time
from plts.trials.results.populations import Scope

_COUNTED_AS = {
    "death": "deaths",
    "adverse_event": "adverse_events",
    "severe_infection": "severe_infections",
}
_LARGEST_LOG = 700  # of a number that JSON can hold


class _Event(NamedTuple):
    kind: str
    at: datetime
    record: Participant
    term: str | None = None
    related: bool | None = None


def read_safety(database: Database, caller: Caller, options: CutOff) -> safety.Safety:
    caller.require(RESULT_READERS, "read results by arm")
    with open_snapshot(database, caller, unblinded="safety") as snapshot:
        return safety_of(Scope(snapshot, View(as_of=options.as_of)), cut=bool(options.as_of))


def safety_of(scope: Scope, *, cut: bool) -> safety.Safety:
    """Unless it is `cut` off at the scope's day, an event counts whatever its date."""
    arms = scope.design.arms
    counts: dict[int | None, Counter[str]] = {arm: Counter() for arm in (*range(len(arms)), None)}
    listing = []
    for records in _people(scope):
        day = scope.calendar.of(records[0]).day
        doses = [x for x in doses_given(records) if not cut or day(x.dose.given_at) <= scope.day]
        doses = [*_without_dummies(doses)]
        randomised = [x for x in records if (scope.is_randomised(x) if cut else x.allocations)]
        if randomised:
            counts[randomised[0].allocations[0].arm]["randomised"] += 1
        for product in {one.product for one in doses}:
            counts[product]["dosed"] += 1
        affected = set()
        for event in _events(scope, records):
            if cut and day(event.at) > scope.day:
                continue
            before = [one for one in doses if _no_later(scope, one.dose.given_at, event)]
            arm = before[-1].product if before else _allocated(scope, randomised, event)
            counts[arm][_COUNTED_AS[event.kind]] += 1
            if event.kind == "adverse_event":
                counts[arm]["related_adverse_events"] += bool(event.related)
                counts[arm]["people_with_adverse_events"] += arm not in affected
                affected.add(arm)
            listing.append(_listed(scope, records[0], event, arm, before))
    return safety.Safety(
        as_of=date_of(scope.day),
        arms=[safety.ArmSafety(arm=name, **counts[arm]) for arm, name in enumerate(arms)],
        not_randomised=safety.SafetyCounts(**counts[None]),
        total=safety.SafetyCounts(**sum(counts.values(), Counter[str]())),
        harm=[*_harm(scope, cut=cut)],
        events=sorted(listing, key=lambda one: (one.at, one.participant_id)),
    )


def _people(scope: Scope) -> Iterator[Sequence[Participant]]:
    """Each person's records, with the one that stays first."""
    snapshot = scope.snapshot
    for one in every_participant(snapshot.connection, snapshot.trial.trial):
        if (records := snapshot.records_of_person(one))[0] is one:
            yield records


def _without_dummies(doses: list[DoseGiven]) -> Iterator[DoseGiven]:
    """The control that only keeps a vaccinee's blind must not take over their events."""
    vaccinated = False
    for one in doses:
        if not (one.is_dummy or (one.dose.stand_in and vaccinated)):
            vaccinated |= one.product > 0
            yield one


def _events(scope: Scope, records: Sequence[Participant]) -> list[_Event]:
    """An event that two records both have, by its day and its term, is one."""
    found: dict[tuple[object, ...], _Event] = {}
    for record in records:
        day, own = scope.calendar.of(record).day, list[tuple[tuple[object, ...], _Event]]()
        if died := death_of(record):
            own.append(((), _Event("death", died, record)))
        for one in record.adverse_events:
            event = _Event("adverse_event", one.began_at, record, one.term, one.related)
            own.append(((day(one.began_at), term_key(one.term)), event))
        for case in record.infections:
            if case.severe and case.status == "confirmed":
                event = _Event("severe_infection", case.infected_at, record)
                own.append(((day(case.infected_at),), event))
        for key, event in own:
            found.setdefault(key, event)
    return list(found.values())


def _no_later(scope: Scope, at: datetime, event: _Event) -> bool:
    """An event with a date alone follows all else on that day."""
    calendar = scope.calendar.of(event.record)
    if isinstance(calendar.shown(event.at), datetime):
        return at <= event.at
    return calendar.day(at) <= calendar.day(event.at)


def _allocated(scope: Scope, randomised: Sequence[Participant], event: _Event) -> int | None:
    """The arm that they were on at the event, or else their first."""
    for record in randomised[:1]:
        crossed = record.allocations[1:] and _no_later(
            scope, entry_time(record, 1, scope.design), event
        )
        return record.allocations[1 if crossed else 0].arm
    return None


def _listed(
    scope: Scope, stays: Participant, event: _Event, arm: int | None, before: list[DoseGiven]
) -> safety.SafetyEvent:
    arms, calendar = scope.design.arms, scope.calendar.of(event.record)
    since = calendar.day(event.at) - calendar.day(before[-1].dose.given_at) if before else None
    return safety.SafetyEvent(
        kind=event.kind,
        participant_id=stays.participant_id,
        site=stays.site,
        at=calendar.local(event.at),
        arm=None if arm is None else arms[arm],
        given=[*dict.fromkeys(arms[one.product] for one in before)],
        days_since_dose=since,
        term=event.term,
        related=event.related,
    )


def _harm(scope: Scope, *, cut: bool) -> Iterator[safety.HarmEvidence]:
    snapshot, stopping = scope.snapshot, scope.design.stopping
    if not (stopping and stopping.harm_alpha):
        return
    for endpoint in harm_endpoints(snapshot.design):
        sets = judging_sets(snapshot.connection, snapshot.trial, endpoint.number)
        sets = sets.until(scope.until) if cut else sets
        ratios = log_harm_ratios(sets.at_risk, sets.cases)
        for arm, name in list(enumerate(scope.design.arms))[1:]:
            cases = sets.cases[(sets.at_risk[:, [0, arm]] > 0).all(axis=1)].sum(axis=0)
            yield safety.HarmEvidence(
                arm=name,
                severe=endpoint.number == SEVERE_DISEASE,
                cases=cases[arm],
                control_cases=cases[0],
                ratio=exp(min(ratios[arm], _LARGEST_LOG)),
                boundary=1 / stopping.harm_alpha,
                met=shows_harm(ratios, stopping.harm_alpha)[arm],
            )
