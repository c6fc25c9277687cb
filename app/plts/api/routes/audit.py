"""Oversight: progress, the audit trail and verification."""

from typing import Annotated

from fastapi import Query, Response
from fastapi.responses import StreamingResponse

from plts.api.routing import Called, Limit, Number, keyed_router, reply
from plts.contract import replies
from plts.contract.requests import AuditFilter
from plts.trials.results import progress
from plts.trials.verification import trail, walk

router = keyed_router("Oversight")


class AuditQuery(AuditFilter):
    after: Number | None = None
    limit: Limit = 100
    newest_first: bool = False


@router.get("/progress", response_model=replies.Progress)
async def read_progress(call: Called) -> Response:
    """Recruitment and infections by site and by day, and reporting delays. Nothing by arm."""
    return reply(await call.read_queue(progress.read_progress))


@router.get("/audit", response_model=replies.AuditPage)
async def read_audit(call: Called, query: Annotated[AuditQuery, Query()]) -> Response:
    """A page of the audit trail."""
    page = query.model_dump(include={"after", "limit", "newest_first"})
    return reply(await call.read_queue(trail.read_audit, query, **page))


@router.get("/audit/head", response_model=replies.AuditHead)
async def read_audit_head(call: Called) -> Response:
    """The chain's head. Kept elsewhere, it shows any later truncation or rewrite."""
    return reply(await call.read_queue(trail.audit_head))


@router.get("/exports/audit.jsonl", response_class=StreamingResponse)
async def export_audit(call: Called, chosen: Annotated[AuditFilter, Query()]) -> Response:
    """The audit trail as JSON lines, from which the chain can be checked without plts."""
    return await call.download("audit.jsonl", "application/jsonl", trail.export_audit, chosen)


@router.get("/exports/imports.jsonl", response_class=StreamingResponse)
async def export_imports(call: Called) -> Response:
    """The changes that large imports made, for which the trail has one entry each."""
    return await call.download("imports.jsonl", "application/jsonl", trail.export_imports)


@router.get("/verification", response_model=replies.Verification)
async def verify(call: Called, head: str | None = None) -> Response:
    """Statistician: check the chain, against a lodged `head` too, and redo every allocation."""
    return reply(await call.read_queue(walk.verify, head))
