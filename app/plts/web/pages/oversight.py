"""What monitors and statisticians share: progress, deviations, audit and the open report."""

from fastapi import Response

from plts.api.routing import Number
from plts.contract.requests import AuditFilter, CutOff
from plts.design import Frozen
from plts.trials import life_cycle
from plts.trials.access import OVERSEERS, PROGRESS_READERS
from plts.trials.results import committee_reports
from plts.trials.safety import deviations
from plts.trials.verification import trail
from plts.web.forms import Field
from plts.web.pages.participants import after_id
from plts.web.report import committee_report
from plts.web.routing import SignedIn, console_router
from plts.web.wording import ACTIONS

CUT_OFF = Field("as_of", "Cut-off date", "date", "Later days are left out.")

_PAGE = 50
_FILTERS = (
    Field("participant_id", "Participant ID"),
    Field("action", "Action", "select", choices={"": "Any", **ACTIONS}),
    Field("actor", "Who"),
    Field("since", "From", "date"),
    Field("until", "To", "date"),
)

router = console_router(OVERSEERS)
readers = console_router(PROGRESS_READERS)


class _Cursor(Frozen):
    after: Number | None = None


@readers.get("/progress")
async def progress(console: SignedIn) -> Response:
    form = console.query([CUT_OFF])
    with form.attempt():
        found = await console.call.read_queue(committee_reports.read_open, form.parse(CutOff))
        return await console.page("progress.html", overview=found, form=form, view=form.values())
    return await console.page("form.html", form=form, title="Progress", button="Show")


@readers.get("/reports/open.html")
async def open_report(console: SignedIn) -> Response:
    view = console.query([CUT_OFF]).parse(CutOff)
    return await committee_report(await console.call.read_queue(committee_reports.read_open, view))


@router.get("/deviations")
async def list_deviations(console: SignedIn) -> Response:
    page = await console.call.read_queue(
        deviations.list_deviations, after=after_id(console), limit=_PAGE
    )
    return await console.page("deviations.html", page=page)


@router.get("/audit")
async def audit_trail(console: SignedIn) -> Response:
    form, page, chosen = console.query(_FILTERS), None, {}
    after = console.query([Field("after", "After", "integer")]).parse(_Cursor).after
    with form.attempt():
        chosen = form.values()
        page = await console.call.read_queue(
            trail.read_audit, form.parse(AuditFilter), after=after, limit=_PAGE, newest_first=True
        )
    head = await console.call.read_queue(trail.audit_head)
    arms = (await console.call.read_queue(life_cycle.own_trial)).arms or []
    return await console.page(
        "audit.html", form=form, page=page, chosen=chosen, head=head, arms=arms
    )


@router.get("/exports/audit.jsonl")
async def export_audit(console: SignedIn) -> Response:
    chosen = console.query(_FILTERS).parse(AuditFilter)
    return await console.call.download(
        "audit.jsonl", "application/jsonl", trail.export_audit, chosen
    )


@router.get("/exports/imports.jsonl")
async def export_imports(console: SignedIn) -> Response:
    return await console.call.download("imports.jsonl", "application/jsonl", trail.export_imports)
