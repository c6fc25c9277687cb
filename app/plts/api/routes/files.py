"""Imports and exports."""

from typing import Annotated

from fastapi import Query, Request, Response
from fastapi.responses import StreamingResponse

from plts.api.routing import Called, KeyedRoute, keyed_router, reply
from plts.contract.files import ImportOptions, ImportResult
from plts.contract.requests import AnalysisOptions
from plts.files.limits import MAX_FILE_BYTES
from plts.trials.transfer import exports, hold_files, imports

_CSV = "text/csv; charset=utf-8"
_FILE = {
    "required": True,
    "content": {"application/octet-stream": {"schema": {"type": "string", "format": "binary"}}},
}


class _FileRoute(KeyedRoute):
    max_body_bytes = MAX_FILE_BYTES
    repeatable = ("map", "values", "only")


router = keyed_router("Files", _FileRoute)


@router.post("/imports", response_model=ImportResult, openapi_extra={"requestBody": _FILE})
async def import_file(
    call: Called, request: Request, options: Annotated[ImportOptions, Query()]
) -> Response:
    """The body is a table: CSV, TSV, xlsx, SAS, Stata, SPSS or CDISC Dataset-JSON.

    All or nothing: a refusal lists each bad row. A repeat changes nothing.
    """
    imports.require_importer(call.caller)
    return reply(await call.import_queue(imports.import_file, await request.body(), options))


@router.get("/exports/participants.csv", response_class=StreamingResponse)
async def export_participants(call: Called) -> Response:
    """One row for each participant whom the key may see, in the form that an import takes."""
    return await call.download("participants.csv", _CSV, exports.export_participants)


@router.get("/exports/allocations.csv", response_class=StreamingResponse)
async def export_allocations(call: Called) -> Response:
    """Statistician: each allocation, with its probabilities and its draw."""
    return await call.download("allocations.csv", _CSV, exports.export_allocations)


@router.get("/exports/spells.csv", response_class=StreamingResponse)
async def export_spells(call: Called, options: Annotated[AnalysisOptions, Query()]) -> Response:
    """Statistician: a start/stop table from which any Cox program gives the same estimates."""
    return await call.download("spells.csv", _CSV, exports.export_spells, options)


@router.get("/exports/doses.csv", response_class=StreamingResponse)
async def export_doses(call: Called) -> Response:
    """One row for each dose that the key may see, in the form that an import takes."""
    return await call.download("doses.csv", _CSV, exports.export_doses)


@router.get("/exports/adverse_events.csv", response_class=StreamingResponse)
async def export_adverse_events(call: Called) -> Response:
    """One row for each serious adverse event, in the form that an import takes."""
    return await call.download("adverse_events.csv", _CSV, exports.export_adverse_events)


@router.get("/exports/holds.csv", response_class=StreamingResponse)
async def export_holds(call: Called) -> Response:
    """Statistician: every hold, lifted or not, in the form that an import takes."""
    return await call.download("holds.csv", _CSV, hold_files.export_holds)
