"""Holds, safety by arm, and deviations."""

from typing import Annotated

from fastapi import Query, Response

from plts.api.routing import REPEAT, Called, Limit, examples, keyed_router, reply, written
from plts.contract.requests import CutOff, DatedChange, NewHold
from plts.contract.safety import DeviationPage, Hold, Safety
from plts.contract.values import TrialId
from plts.design import Name
from plts.trials.safety import by_arm, deviations, holds

router = keyed_router("Safety")
Placing = Annotated[
    NewHold,
    examples(
        a_person={"participant_id": "007", "reason": "Anaphylaxis after dose 1"},
        a_lot={"lot": "L42", "reason": "Cloudy vials"},
        the_trial={"reason": "Safety review"},
    ),
]
Lifting = Annotated[DatedChange, examples(review={"reason": "The review found no link"})]


@router.post("/holds", status_code=201, response_model=Hold, responses=REPEAT)
async def place_hold(call: Called, body: Placing) -> Response:
    """Stop dosing, at once, for a participant, a lot, an arm, a site or the whole trial."""
    return written(await call.urgent_queue(holds.place, body))


@router.post("/holds/{hold_id}/lift", status_code=201, response_model=Hold, responses=REPEAT)
async def lift_hold(call: Called, hold_id: TrialId, body: Lifting) -> Response:
    """Let dosing go on. A hold's `may_lift` says whether this key may lift it."""
    return written(await call.urgent_queue(holds.lift, hold_id, body))


@router.get("/holds", response_model=list[Hold])
async def list_holds(call: Called) -> Response:
    """The holds that the key may know of, oldest first, with those that have been lifted."""
    return reply(await call.urgent_queue(holds.list_holds))


@router.post("/trials/{trial_id}/holds", status_code=201, response_model=Hold, responses=REPEAT)
async def place_hold_in_trial(call: Called, trial_id: TrialId, body: Placing) -> Response:
    """Administrator: hold a site or the whole trial."""
    return written(await call.urgent_queue(holds.place, body, trial_id))


@router.post(
    "/trials/{trial_id}/holds/{hold_id}/lift",
    status_code=201,
    response_model=Hold,
    responses=REPEAT,
)
async def lift_hold_in_trial(
    call: Called, trial_id: TrialId, hold_id: TrialId, body: Lifting
) -> Response:
    """Administrator: lift a hold that an administrator placed."""
    return written(await call.urgent_queue(holds.lift, hold_id, body, trial_id))


@router.get("/trials/{trial_id}/holds", response_model=list[Hold])
async def list_holds_in_trial(call: Called, trial_id: TrialId) -> Response:
    """Administrator: the holds on a trial and on its sites."""
    return reply(await call.urgent_queue(holds.list_holds, trial_id))


@router.get("/analysis/safety", response_model=Safety)
async def read_safety(call: Called, options: Annotated[CutOff, Query()]) -> Response:
    """Statistician or committee: deaths, serious adverse events and severe disease by arm."""
    return reply(await call.read_queue(by_arm.read_safety, options))


@router.get("/deviations", response_model=DeviationPage)
async def list_deviations(call: Called, after: Name | None = None, limit: Limit = 100) -> Response:
    """Monitor or statistician: `limit` people's departures from the protocol. It names no arm."""
    return reply(await call.read_queue(deviations.list_deviations, after=after, limit=limit))
