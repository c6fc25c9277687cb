"""Accounts, their roles, the access log and notices."""

from datetime import UTC, datetime, time
from typing import Annotated

from fastapi import Request, Response

from plts.api.routing import REPEAT, Called, Limit, Number, examples, keyed_router, reply, written
from plts.contract.people import (
    Access,
    AccessLogPage,
    Account,
    Invitation,
    Member,
    NewMember,
    NewPerson,
    Notices,
    PersonChange,
)
from plts.contract.values import TrialId, When
from plts.trials.people import access_log, accounts, members, notices

router = keyed_router("People")
_PERSON = {"email": "nurse@example.org", "name": "The nurse's full name"}


@router.get("/notices", response_model=Notices)
async def list_notices(call: Called, since: When | None = None, limit: Limit = 1000) -> Response:
    """Those that the caller's role is given. A `since` without an offset is in UTC."""
    after = datetime.combine(since, time()) if since and not isinstance(since, datetime) else since
    assert after is None or isinstance(after, datetime)
    after = after and after.replace(tzinfo=after.tzinfo or UTC)
    return reply(await call.read_queue(notices.list_notices, since=after, limit=limit))


@router.post("/trials/{trial_id}/members", status_code=201, response_model=Member, responses=REPEAT)
async def invite(
    call: Called,
    request: Request,
    trial_id: TrialId,
    body: Annotated[NewMember, examples(nurse=_PERSON | {"role": "site", "site": "north"})],
) -> Response:
    """Administrator: invite a person to a role, or change the one that they have."""
    post = call.service.post_for(request)
    return written(await call.read_queue(members.invite, trial_id, body, post))


@router.get("/trials/{trial_id}/members", response_model=list[Member])
async def list_members(call: Called, trial_id: TrialId) -> Response:
    """Administrator: the people who have a role in a trial."""
    await call.service.store_uses()
    return reply(await call.urgent_queue(members.list_members, trial_id))


@router.delete("/trials/{trial_id}/members/{member_id}", response_model=Member)
async def end_role(call: Called, trial_id: TrialId, member_id: TrialId) -> Response:
    """Administrator: end a person's role, at once. Their account stays."""
    return reply(await call.urgent_queue(members.end_role, trial_id, member_id))


@router.post("/administrators", status_code=201, response_model=Invitation, responses=REPEAT)
async def invite_administrator(
    call: Called,
    request: Request,
    body: Annotated[NewPerson, examples(one={"email": "office@example.org", "name": "Full name"})],
) -> Response:
    """Administrator: invite a named administrator."""
    post = call.service.post_for(request)
    return written(await call.read_queue(accounts.invite_administrator, body, post))


@router.get("/access", response_model=Access)
async def read_access(call: Called) -> Response:
    """Administrator: who has access to what, and when they last used it."""
    await call.service.store_uses()
    return reply(await call.urgent_queue(accounts.read_access))


@router.post("/people/{person}/changes", response_model=Account)
async def change_person(
    call: Called,
    person: TrialId,
    body: Annotated[PersonChange, examples(suspend={"suspended": True, "reason": "Has left"})],
) -> Response:
    """Administrator: suspend, reinstate or rename someone, or remove their second factor."""
    return reply(await call.urgent_queue(accounts.change_person, person, body))


@router.post("/people/{person}/links", status_code=201, response_model=Invitation)
async def send_link(call: Called, request: Request, person: TrialId) -> Response:
    """Administrator: a new link by which someone sets their password."""
    post = call.service.post_for(request)
    return reply(await call.read_queue(accounts.send_link, person, post), 201)


@router.get("/access-log", response_model=AccessLogPage)
async def read_access_log(
    call: Called, before: Number | None = None, limit: Limit = 100
) -> Response:
    """Administrator: sign-ins, failures, grants and changes of role, newest first."""
    return reply(await call.read_queue(access_log.read_access_log, before=before, limit=limit))


@router.get("/exports/access-log.csv", response_class=Response)
async def export_access_log(call: Called) -> Response:
    """Administrator: the whole access log."""
    kind = "text/csv; charset=utf-8"
    return await call.download("access-log.csv", kind, access_log.export_access_log)
