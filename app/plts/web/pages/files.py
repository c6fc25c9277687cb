"""Downloads, and the upload of a file of participants, infections or withdrawals."""

from fastapi import Response

from plts.contract.files import Export, ImportOptions
from plts.contract.validation import parse
from plts.files.limits import MAX_FILE_BYTES
from plts.trials.access import MEMBERS, RECORDERS, STATISTICIANS
from plts.trials.transfer import exports, hold_files, imports
from plts.web.forms import Field, Form
from plts.web.routing import MAX_FORM_BYTES, SignedIn, console_router, form_page
from plts.web.wording import COLUMNS

_EXPORTS = {
    "participants": exports.export_participants,
    "allocations": exports.export_allocations,
    "doses": exports.export_doses,
    "adverse_events": exports.export_adverse_events,
    "holds": hold_files.export_holds,
    "spells": exports.export_spells,
}
_ORDERS = {
    "": "Work it out, or refuse if unclear",
    "dmy": "Day, month, year",
    "mdy": "Month, day, year",
    "ymd": "Year, month, day",
}
_LIMITS = f"CSV, TSV, xlsx, SAS, Stata, SPSS or Dataset-JSON, up to {MAX_FILE_BYTES // 2**20} MiB."
_UNREAD = "Only where a heading is not recognised. A dash leaves the column unread."
_CODED = "Codes and rows"
_FIELDS = (
    Field("file", "File", "file", _LIMITS, required=True),
    Field("date_order", "Order of dates such as 01/02/2021", "select", choices=_ORDERS),
    *(
        Field(f"map.{name}", f"Heading for: {label}", hint=_UNREAD * (not at), section="Columns")
        for at, (name, label) in enumerate(COLUMNS.items())
    ),
)
_HOW = (
    Field("values", "Coded values", "lines", "One on each line: arm:1=placebo", section=_CODED),
    Field("only", "Read only the rows with", "lines", "Such as PARAMCD=TTINF", section=_CODED),
    Field("start", "Date of enrolment, for rows with none", "date", section=_CODED),
    Field("sheet", "Sheet", hint="If the workbook has several.", section="Sheet and encoding"),
    Field("encoding", "Encoding", hint="Such as cp1252.", section="Sheet and encoding"),
)
_CODES = Field(
    "keep_codes", "Read the slips' codes, to put back what the restore lost.", "tick", default="yes"
)

router = console_router(MEMBERS)
uploads = console_router(RECORDERS, MAX_FILE_BYTES + MAX_FORM_BYTES)


@router.get("/files")
async def files(console: SignedIn) -> Response:
    return await console.page("files.html")


@router.get("/exports/{name}.csv")
async def export(console: SignedIn, name: Export) -> Response:
    return await console.call.download(f"{name}.csv", "text/csv; charset=utf-8", _EXPORTS[name])


@form_page(uploads, "/files/upload")
async def upload(console: SignedIn) -> Response:
    recovering = (
        console.trial.blinded and console.trial.lost_since and console.caller.role in STATISTICIANS
    )
    factors = [
        Field(f"map.factors.{name}", f"Heading for: {name}", section="Columns")
        for name in console.trial.factors
    ]
    form, result = console.form([*_FIELDS, *factors, *_HOW, *[_CODES] * bool(recovering)]), None
    if console.posted:
        with form.attempt():
            data = await console.uploaded()
            options = _options(form, dry_run="import" not in console.typed)
            result = await console.call.import_queue(imports.import_file, data, options)
    if any(fault.code in ("arm_is_coded", "days_need_start") for fault in form.bad_rows):
        form.unfolded = _CODED
    return await console.page("upload.html", form=form, result=result)


def _options(form: Form, *, dry_run: bool) -> ImportOptions:
    values = form.values()
    headings = values.get("map", {}).items()
    pairs = [f"{name}={'' if heading == '-' else heading}" for name, heading in headings]
    return parse(ImportOptions, values | {"map": pairs, "dry_run": dry_run})
