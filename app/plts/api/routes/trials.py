"""Trials, their keys and their life cycle."""

from typing import Annotated

from fastapi import Response

from plts.api.routing import REPEAT, Called, examples, keyed_router, reply, written
from plts.contract.replies import IssuedKey, KeySummary, TrialSummary
from plts.contract.requests import NewKey, NewTrial, StatusChange
from plts.contract.values import TrialId
from plts.trials import life_cycle
from plts.trials.people import keys

router = keyed_router("Trials")
_ARMS = ["placebo", "vaccine_a", "vaccine_b"]


@router.post("/trials", status_code=201, response_model=TrialSummary, responses=REPEAT)
async def create_trial(
    call: Called,
    body: Annotated[
        NewTrial,
        examples(
            the_papers_design={"id": "winter", "arms": _ARMS},
            blinded_with_guard_rails={
                "id": "spring",
                "arms": _ARMS,
                "blinded": True,
                "by_site": True,
                "onset_days": 14,
                "burn_in": 600,
                "min_probability": 0.05,
                "stopping": {"efficacy_margin": 0.3, "settling_days": 7},
            },
        ),
    ],
) -> Response:
    """Administrator: create a trial from its design."""
    return written(await call.write_queue(life_cycle.create_trial, body))


@router.get("/trials", response_model=list[TrialSummary])
async def list_trials(call: Called, drafts: bool = False) -> Response:
    """Administrator: every trial, with the drafts if they are asked for."""
    return reply(await call.read_queue(life_cycle.list_trials, drafts=drafts))


@router.get("/trial", response_model=TrialSummary)
async def read_trial(call: Called) -> Response:
    """The trial that the key belongs to."""
    return reply(await call.read_queue(life_cycle.own_trial))


@router.post("/trials/{trial_id}/keys", status_code=201, response_model=IssuedKey)
async def issue_key(
    call: Called,
    trial_id: TrialId,
    body: Annotated[
        NewKey,
        examples(
            site={"name": "North clinic desk", "role": "site", "site": "north"},
            statistician={"name": "Unblinded statistician", "role": "statistician"},
        ),
    ],
) -> Response:
    """Administrator: issue a key. It is shown this once."""
    return reply(await call.read_queue(keys.issue_key, trial_id, body), 201)


@router.get("/trials/{trial_id}/keys", response_model=list[KeySummary])
async def list_keys(call: Called, trial_id: TrialId) -> Response:
    """Administrator: a trial's keys, without their secrets."""
    return reply(await call.urgent_queue(keys.list_keys, trial_id))


@router.delete("/trials/{trial_id}/keys/{key_id}", response_model=KeySummary)
async def revoke_key(call: Called, trial_id: TrialId, key_id: TrialId) -> Response:
    """Administrator: revoke a key, at once and for good."""
    return reply(await call.urgent_queue(keys.revoke_key, trial_id, key_id))


@router.post("/trials/{trial_id}/status", response_model=TrialSummary)
async def change_status(
    call: Called,
    trial_id: TrialId,
    body: Annotated[StatusChange, examples(pause={"action": "pause", "reason": "Safety review"})],
) -> Response:
    """Administrator or statistician: pause, resume, close or lock. The statistician may unlock."""
    return reply(await call.urgent_queue(life_cycle.change_status, trial_id, body))
