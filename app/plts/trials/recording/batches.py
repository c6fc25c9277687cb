"""Applying one request, or many as all or nothing."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TypeVar

from plts.contract.requests import AboutParticipant
from plts.errors import Fault, PltsError
from plts.refusals.records import RecordRefusal
from plts.store.database import Database
from plts.trials.access import RECORDERS, Caller
from plts.trials.ledger.transaction import Ledger, open_ledger
from plts.trials.written import Written, with_warnings

# Refusals that show whether, or when, someone was infected.
_SHOW_AN_INFECTION = {
    *("infection_has_another_variant", "infection_already_recorded", "infection_time_taken"),
    *("infected_before_crossover", "too_many_infections", "infection_differs"),
}

Request = TypeVar("Request", bound=AboutParticipant)
Reply = TypeVar("Reply")


def write_one(
    database: Database, caller: Caller, apply: Callable[[Ledger, Request], Reply], request: Request
) -> Written[Reply]:
    caller.require(RECORDERS, "record or allocate")
    with open_ledger(database, caller) as ledger:
        reply, warnings = _answer(ledger, apply, request)
        return Written(reply, ledger.has_written, warnings)


def write_batch(
    database: Database,
    caller: Caller,
    apply: Callable[[Ledger, Request], Reply],
    requests: Sequence[Request],
) -> Written[list[Reply]]:
    """The same as one by one in order, but a single refusal undoes all and every one is listed."""
    caller.require(RECORDERS, "record or allocate")
    answers: list[Reply] = []
    refusals: list[tuple[int, PltsError]] = []
    with open_ledger(database, caller) as ledger:
        for index, request in enumerate(ledger.in_pages(requests, lambda one: one.participant_id)):
            try:
                answers.append(_answer(ledger, apply, request)[0])
            except PltsError as refusal:
                refusals.append((index, refusal))
        if refusals:
            refusals = [one for one in refusals if not shows_an_outcome(one[1])]
            if not refusals:
                raise RecordRefusal.needs_site_staff()
            index, first = refusals[0]
            summary = (
                f"Nothing was written: {len(refusals)} of {len(requests)} items were refused. "
                f"Item {index}: {first.message}"
            )
            faults = [replace(error.fault, index=at) for at, error in refusals]
            raise type(first)(Fault(summary, code=first.code), faults=faults)
        return Written(answers, ledger.has_written)


def _answer(
    ledger: Ledger, apply: Callable[[Ledger, Request], Reply], request: Request
) -> tuple[Reply, list[Fault]]:
    try:
        reply = apply(ledger, request)
    except PltsError as refusal:
        ledger.take_warnings()
        raise redact_refusal(ledger, request.participant_id, refusal) from None
    warnings = ledger.take_warnings()
    return with_warnings(reply, warnings), warnings


def redact_refusal(ledger: Ledger, participant_id: str, refusal: PltsError) -> PltsError:
    """To someone who sees arms but not outcomes, a refusal that shows one is bare, and logged."""
    events = (refusal.fault.parameters.get(part) for part in ("event", "other"))
    telling = refusal.code in _SHOW_AN_INFECTION or "infection" in events
    if telling and not ledger.caller.sees_outcomes(ledger.design):
        ledger.note_unblinded_read(participant_id, "outcome")
        return RecordRefusal.needs_site_staff()
    return refusal


def shows_an_outcome(refusal: PltsError) -> bool:
    """A batch or a file never says which items these were, or one try would list the infected."""
    return refusal.code == RecordRefusal.needs_site_staff.name
