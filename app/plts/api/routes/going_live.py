"""Drafts, their review and approval, and practice copies."""

from typing import Annotated

from fastapi import Response

from plts.api.routing import REPEAT, Called, examples, keyed_router, reply, written
from plts.contract.people import Approval, ApprovalRequest, Review
from plts.contract.replies import TrialSummary
from plts.contract.requests import NewTrial
from plts.contract.values import TrialId
from plts.design import Design
from plts.trials import life_cycle
from plts.trials.going_live import drafts, practice

router = keyed_router("Going live")
_DESIGN = {"arms": ["placebo", "vaccine"], "blinded": True, "eligibility": ["Aged 18 or over"]}


@router.post("/drafts", status_code=201, response_model=TrialSummary, responses=REPEAT)
async def create_draft(
    call: Called, body: Annotated[NewTrial, examples(one={"id": "autumn", **_DESIGN})]
) -> Response:
    """Administrator: create a trial that opens only when a second person has approved it."""
    return written(await call.write_queue(life_cycle.create_trial, body, draft=True))


@router.put("/trials/{trial_id}/draft", response_model=TrialSummary)
async def revise_draft(
    call: Called, trial_id: TrialId, body: Annotated[Design, examples(one=_DESIGN)]
) -> Response:
    """Administrator or statistician: replace a draft's whole design."""
    return reply((await call.read_queue(drafts.revise, trial_id, body)).reply)


@router.get("/trials/{trial_id}/review", response_model=Review)
async def review_draft(call: Called, trial_id: TrialId) -> Response:
    """Administrator or statistician: what a draft will do, and what is unwise in it."""
    return reply(await call.read_queue(drafts.review, trial_id))


@router.post(
    "/trials/{trial_id}/approval-requests",
    status_code=201,
    response_model=ApprovalRequest,
    responses=REPEAT,
)
async def ask_for_approval(call: Called, trial_id: TrialId) -> Response:
    """Administrator or statistician: send a notice and mail to those who may approve a draft."""
    return written(await call.read_queue(drafts.ask_for_approval, trial_id))


@router.post(
    "/trials/{trial_id}/approval", status_code=201, response_model=TrialSummary, responses=REPEAT
)
async def approve_draft(
    call: Called,
    trial_id: TrialId,
    body: Annotated[Approval, examples(one={"fingerprint": "from the review"})],
) -> Response:
    """A statistician or named administrator, but not the design's author: open the trial."""
    return written(await call.read_queue(drafts.approve, trial_id, body))


@router.post(
    "/trials/{trial_id}/practice", status_code=201, response_model=TrialSummary, responses=REPEAT
)
async def make_practice_copy(call: Called, trial_id: TrialId) -> Response:
    """Administrator: an open copy with the same sites and people, marked as for practice."""
    return written(await call.read_queue(practice.make_copy, trial_id))
