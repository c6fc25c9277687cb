"""What sites send: enrollments, allocations, reports, crossovers and corrections."""

from collections.abc import Callable
from typing import Annotated, Any, TypeVar

from fastapi import Query, Response
from pydantic import BeforeValidator, Discriminator, Field, Tag

from plts.api.routing import REPEAT, Called, KeyedRoute, examples, keyed_router, reply, written
from plts.api.service import Call
from plts.contract import replies
from plts.contract.requests import (
    AboutParticipant,
    Correction,
    NewAdverseEvent,
    NewCrossover,
    NewDose,
    NewEnrollment,
    NewInfection,
    NewWithdrawal,
)
from plts.contract.values import MAX_BATCH
from plts.design import Name
from plts.refusals.requests import RequestRefusal
from plts.trials.allocation import randomisation
from plts.trials.ledger.transaction import Ledger
from plts.trials.recording import (
    adverse_events,
    corrections,
    crossover,
    doses,
    enrolment,
    infections,
    withdrawals,
)
from plts.trials.recording.batches import write_batch, write_one


class _LedgerRoute(KeyedRoute):
    rechecks_key = True


router = keyed_router("Records", _LedgerRoute)
Item = TypeVar("Item", bound=AboutParticipant)


def _within_limit(items: list[object]) -> list[object]:
    if len(items) > MAX_BATCH:
        raise RequestRefusal.batch_too_large(most=MAX_BATCH)
    return items


OneOrMany = Annotated[
    Annotated[Item, Tag("[one]")]
    | Annotated[
        list[Item],
        Field(min_length=1, max_length=MAX_BATCH),
        BeforeValidator(_within_limit),
        Tag("[many]"),
    ],
    Discriminator(lambda body: "[many]" if isinstance(body, list) else "[one]"),
]


async def _write(
    call: Call, apply: Callable[[Ledger, Item], Any], body: Item | list[Item]
) -> Response:
    if isinstance(body, list):
        return written(await call.write_queue(write_batch, apply, body))
    return written(await call.write_queue(write_one, apply, body))


def _post(path: str, model: Any) -> Callable[..., Any]:
    return router.post(path, status_code=201, response_model=model | list[model], responses=REPEAT)


@router.get("/allocate", response_model=replies.Allocation)
async def allocate(
    call: Called, participant_id: Annotated[Name, Query(examples=["007"])]
) -> Response:
    """Randomise an enrolled participant, once. Every later call returns that allocation."""
    return reply(await call.write_queue(randomisation.allocate, participant_id))


@_post("/enrollments", replies.Allocation | replies.Enrollment)
async def enrol(
    call: Called,
    body: Annotated[
        OneOrMany[NewEnrollment],
        examples(
            one={"participant_id": "007"},
            and_allocate={"participant_id": "008", "allocate": True},
            batch=[{"participant_id": "009"}, {"participant_id": "010"}],
        ),
    ],
) -> Response:
    """Enrol a participant. With `allocate` or `arm`, the reply is the allocation."""
    return await _write(call, enrolment.enrol, body)


@_post("/infections", replies.Infection)
async def report_infection(
    call: Called,
    body: Annotated[
        OneOrMany[NewInfection],
        examples(one={"participant_id": "007", "infected_at": "2021-03-15", "variant": "alpha"}),
    ],
) -> Response:
    """Report an infection, however late. The next allocation takes it into account."""
    return await _write(call, infections.report_infection, body)


@_post("/withdrawals", replies.Withdrawal)
async def report_withdrawal(
    call: Called,
    body: Annotated[
        OneOrMany[NewWithdrawal],
        examples(one={"participant_id": "008", "withdrawn_at": "2021-03-20", "reason": "Moved"}),
    ],
) -> Response:
    """End a participant's follow-up. A death is recorded here, even after a withdrawal."""
    return await _write(call, withdrawals.report_withdrawal, body)


@_post("/doses", replies.Dose)
async def report_dose(
    call: Called,
    body: Annotated[
        OneOrMany[NewDose],
        examples(
            one={"participant_id": "007", "number": 1, "given_at": "2021-03-01", "lot": "L42"}
        ),
    ],
) -> Response:
    """Record a dose that was given. In a blinded trial its lot and product stay sealed."""
    return await _write(call, doses.report_dose, body)


@_post("/adverse-events", replies.AdverseEvent)
async def report_adverse_event(
    call: Called,
    body: Annotated[
        OneOrMany[NewAdverseEvent],
        examples(one={"participant_id": "007", "began_at": "2021-03-02", "term": "Myocarditis"}),
    ],
) -> Response:
    """Record a serious adverse event, to be counted by arm. plts reports it to no regulator."""
    return await _write(call, adverse_events.report_adverse_event, body)


@_post("/crossovers", replies.Allocation)
async def cross_over(
    call: Called, body: Annotated[OneOrMany[NewCrossover], examples(one={"participant_id": "007"})]
) -> Response:
    """Randomise an uninfected participant of a closed control again, once."""
    return await _write(call, crossover.cross_over, body)


@router.post("/corrections", status_code=201, response_model=replies.Participant, responses=REPEAT)
async def correct(
    call: Called,
    body: Annotated[
        Correction,
        examples(
            a_date={"participant_id": "007", "infected_at": "2021-03-14", "reason": "Typing slip"},
            retraction={
                "participant_id": "007",
                "retract": "infection",
                "reason": "False positive",
            },
            duplicate={
                "participant_id": "010",
                "exclude": "duplicate",
                "duplicate_of": "009",
                "reason": "Enrolled twice",
            },
        ),
    ],
) -> Response:
    """Correct a record. The audit trail keeps the old values, and no draw is ever changed."""
    return written(await call.write_queue(write_one, corrections.correct, body))
