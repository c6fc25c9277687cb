"""Applying one request, or many as all or nothing."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Generic, NamedTuple, TypeVar

from plts.contract import replies
from plts.contract.requests import AboutParticipant
from plts.errors import Fault, PltsError
from plts.refusals.records import RecordRefusal
from plts.store.database import Database
from plts.trials.access import RECORDERS, Caller
from plts.trials.allocation.looks import look_if_due
from plts.trials.ledger.transaction import Ledger, open_ledger
from plts.trials.recording.doubts import redact_refusal, shows_an_outcome

_NO_ARM = ("no_arm_available", "only_control_left")

Request = TypeVar("Request", bound=AboutParticipant)
Reply = TypeVar("Reply")


class Written(NamedTuple, Generic[Reply]):
    """`created` is false for an exact repeat."""

    reply: Reply
    created: bool
    warnings: Sequence[Fault] = ()


def write_one(
    database: Database, caller: Caller, apply: Callable[[Ledger, Request], Reply], request: Request
) -> Written[Reply]:
    with _recording(database, caller) as ledger:
        reply, warnings = _answer(ledger, apply, request)
    return Written(reply, ledger.changes > 0, warnings)


def write_batch(
    database: Database,
    caller: Caller,
    apply: Callable[[Ledger, Request], Reply],
    requests: Sequence[Request],
) -> Written[list[Reply]]:
    """The same as one by one in order, but a single refusal undoes all and every one is listed."""
    answers: list[Reply] = []
    refusals: list[tuple[int, PltsError]] = []
    with _recording(database, caller) as ledger:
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
    return Written(answers, ledger.changes > 0)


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


@contextmanager
def _recording(database: Database, caller: Caller) -> Iterator[Ledger]:
    caller.require(RECORDERS, "record or allocate")
    ledger = None
    try:
        with open_ledger(database, caller) as ledger:
            yield ledger
    except PltsError as refusal:
        # The refusal undid the look that caused it, and the statistician must learn of that look.
        if refusal.code in _NO_ARM and ledger and (day := ledger.closed_by_look) is not None:
            with open_ledger(database, caller) as again:
                look_if_due(again, day)
        raise


def with_warnings(reply: Reply, warnings: Sequence[Fault]) -> Reply:
    if warnings and isinstance(reply, replies.WarningReply):
        return reply.model_copy(update={"warnings": [*map(replies.WarningDetail.of, warnings)]})
    return reply
