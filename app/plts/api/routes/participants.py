"""Reading participants, and breaking the blind."""

from typing import Annotated

from fastapi import Header, Query, Response

from plts.api.routing import REPEAT, Called, Limit, Number, examples, keyed_router, reply, written
from plts.contract import replies
from plts.contract.requests import ParticipantFilter, Unblinding
from plts.design import Name
from plts.trials import dispensing, lookups, unblinding
from plts.trials.recording import identities
from plts.trials.results import uncounted

router = keyed_router("Participants")


class ParticipantQuery(ParticipantFilter):
    after: Name | None = None
    limit: Limit = 100


@router.get("/participants", response_model=replies.ParticipantPage)
async def list_participants(call: Called, query: Annotated[ParticipantQuery, Query()]) -> Response:
    """A page of participants, in order of ID. `state=crossover_due` lists whom to call back.

    `state=suspected` lists those with a case that is neither confirmed nor rejected yet.
    """
    return reply(
        await call.read_queue(
            lookups.list_participants, query, after=query.after, limit=query.limit
        )
    )


@router.get("/enrollments/check", response_model=replies.IdCheck)
async def check_id(call: Called, participant_id: Name) -> Response:
    """The refusal or the warnings that enrolling this ID would get. Nothing is recorded."""
    return reply(await call.write_queue(identities.check_id, participant_id))


@router.get("/infections/uncounted", response_model=replies.UncountedPage)
async def list_uncounted(call: Called, after: Name | None = None, limit: Limit = 100) -> Response:
    """Statistician: each reported infection that the analysis leaves out, and why."""
    return reply(await call.read_queue(uncounted.list_uncounted, after=after, limit=limit))


@router.get("/participant", response_model=replies.Participant)
async def find_participant(call: Called, participant_id: Name) -> Response:
    """One participant's record. This never randomises."""
    return reply(await call.write_queue(lookups.find_participant, participant_id))


@router.get("/allocations", response_model=replies.AllocationPage)
async def list_allocations(call: Called, after: Number = 0, limit: Limit = 100) -> Response:
    """Statistician: a page of allocations in sequence, with their probabilities and draws."""
    return reply(await call.read_queue(lookups.list_allocations, after=after, limit=limit))


@router.get("/doses/due", response_model=replies.DueDosePage)
async def list_due_doses(call: Called, after: Name | None = None, limit: Limit = 100) -> Response:
    """A page of the people whose next dose is due or overdue."""
    return reply(await call.read_queue(dispensing.list_due, after=after, limit=limit))


@router.get("/codes", response_model=replies.Allocation)
async def look_up_code(
    call: Called,
    code: Annotated[Name, Query(examples=["7K2M-9QXD-4HBT"])],
    lot: Annotated[Name | None, Query(description="The lot in hand, to check for a hold.")] = None,
) -> Response:
    """Pharmacist: the arm behind a blinded trial's code. Read its `warnings` before a dose."""
    return reply(await call.write_queue(dispensing.look_up_code, code, lot))


@router.post(
    "/unblindings", status_code=201, response_model=replies.UnblindedParticipant, responses=REPEAT
)
async def unblind(
    call: Called,
    body: Annotated[
        Unblinding, examples(emergency={"participant_id": "007", "reason": "Anaphylaxis"})
    ],
    idempotency_key: Annotated[
        str | None, Header(max_length=200, description="Send the same again to retry.")
    ] = None,
) -> Response:
    """Show what one participant was given, in an emergency. Each call but a retry is logged."""
    return written(await call.urgent_queue(unblinding.unblind, body, idempotency_key))
