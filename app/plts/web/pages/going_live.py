"""A draft: filling in or uploading its design, its review and approval, and a practice copy."""

from typing import Any

from fastapi import Response

from plts.contract.people import Approval
from plts.contract.requests import NewTrial
from plts.contract.validation import parse, refuse_scenario
from plts.contract.values import TrialId
from plts.design import Design
from plts.errors import PltsError
from plts.files.toml_reader import read_keys
from plts.refusals.people import PeopleRefusal
from plts.trials import life_cycle
from plts.trials.access import ADMINISTRATORS, STATISTICIANS
from plts.trials.going_live import drafts, practice
from plts.trials.ledger.audit_format import digest
from plts.web.console_request import ConsoleRequest
from plts.web.forms import Field, Form, confirmation
from plts.web.pages import design_fields
from plts.web.pages.design_fields import TRIAL_ID
from plts.web.routing import MAX_FORM_BYTES, SignedIn, console_router, form_page

_FILE = Field("file", "Design", "file", "TOML or JSON, with the fields of a design.", True)
_UPLOAD_LEAD = (
    "What the file leaves out takes these defaults: a blinded trial; a second factor; IDs in "
    "capitals, digits and dashes; the statistician confirms each closing; and a case with no "
    "variant counts until it is typed."
)
_CHECKED = confirmation("I have checked all this against the protocol.")

administrators = console_router(ADMINISTRATORS, 2 * MAX_FORM_BYTES)
planners = console_router(drafts.PLANNERS, 2 * MAX_FORM_BYTES)
statisticians = console_router(STATISTICIANS)


@form_page(administrators, "/new-trial")
async def create_draft(console: SignedIn) -> Response:
    form = console.form([TRIAL_ID, *design_fields.fields_for(design_fields.NEW_DESIGN)])
    if console.posted:
        with form.attempt():
            return await _create(console, design_fields.design_from(form.values()))
    return await console.page(
        "draft.html", form=form, title="New trial", upload="/new-trial/upload", recommended=True
    )


@form_page(administrators, "/new-trial/upload")
async def create_from_file(console: SignedIn) -> Response:
    form = console.form([TRIAL_ID, _FILE])
    if console.posted:
        with form.attempt():
            named = form.values()
            return await _create(console, await _uploaded(console) | named)
    return await _upload_page(console, form, _UPLOAD_LEAD, "/new-trial")


async def _create(console: ConsoleRequest, fields: dict[str, Any]) -> Response:
    request = parse(NewTrial, fields)
    _, created, _ = await console.call.write_queue(life_cycle.create_trial, request, draft=True)
    return console.redirect(f"/trials/{request.id}", "created" if created else "unchanged")


@form_page(planners, "/trials/{trial_id}/draft")
async def revise_draft(console: SignedIn, trial_id: TrialId) -> Response:
    draft = (await console.call.read_queue(drafts.review, trial_id)).design
    opened = Field("opened", "Opened", "hidden", default=digest(draft.model_dump_json()))
    form = console.form([opened, *design_fields.fields_for(draft)])
    if console.posted:
        with form.attempt():
            values = form.values()
            unchanged = values.pop("opened", opened.default) == opened.default
            fields = design_fields.design_from(values, draft)
            if not unchanged and parse(Design, fields) != draft:
                raise PeopleRefusal.draft_overtaken()
            return await _revise(console, trial_id, fields)
    title, upload = f"The design of {trial_id}", f"/trials/{trial_id}/draft/upload"
    return await console.page("draft.html", form=form, title=title, upload=upload)


@form_page(planners, "/trials/{trial_id}/draft/upload")
async def revise_from_file(console: SignedIn, trial_id: TrialId) -> Response:
    form, back = console.form([_FILE]), f"/trials/{trial_id}/draft"
    if console.posted:
        with form.attempt():
            return await _revise(console, trial_id, await _uploaded(console))
    lead = f"It takes the place of the whole draft, eligibility criteria too. {_UPLOAD_LEAD}"
    return await _upload_page(console, form, lead, back)


async def _revise(console: ConsoleRequest, trial_id: str, fields: dict[str, Any]) -> Response:
    _, changed, _ = await console.call.read_queue(drafts.revise, trial_id, parse(Design, fields))
    return console.redirect(f"/trials/{trial_id}/review", "revised" if changed else "unchanged")


async def _upload_page(console: ConsoleRequest, form: Form, lead: str, back: str) -> Response:
    words = {"title": "Upload a design", "lead": lead, "button": "Save the draft"}
    return await console.page("form.html", 200, form=form, back=back, **words)


async def _uploaded(console: ConsoleRequest) -> dict[str, Any]:
    fields = read_keys(await console.uploaded(), "The file", or_json=True)
    refuse_scenario(fields)
    fields.pop("id", None)
    if isinstance(rules := fields.get("stopping"), dict):
        rules.setdefault("confirm", True)
    return design_fields.SAFEGUARDS | fields


@statisticians.get("/review")
async def own_review(console: SignedIn) -> Response:
    return console.redirect(f"/trials/{console.trial.id}/review")


@form_page(planners, "/trials/{trial_id}/review")
async def review_draft(console: SignedIn, trial_id: TrialId) -> Response:
    # Never shown as it was sent, for a draft that has changed must be ticked afresh.
    blank = Form([_CHECKED], None)
    home = "/design" if console.caller.trial else f"/trials/{trial_id}"
    if console.posted:
        with blank.attempt():
            if "ask" in console.typed:
                _, sent, _ = await console.call.read_queue(drafts.ask_for_approval, trial_id)
                by_mail = console.service.post_for(console.request).by_mail
                notice = "asked" if by_mail else "asked_without_mail"
                return console.redirect(
                    f"/trials/{trial_id}/review", notice if sent else "unchanged"
                )
            request = console.form([_CHECKED]).parse(
                Approval, fingerprint=console.typed.get("fingerprint")
            )
            await console.call.read_queue(drafts.approve, trial_id, request)
            return console.redirect(home, "open")
    try:
        review = await console.call.read_queue(drafts.review, trial_id)
    except PltsError as refusal:
        # The request's notice and the back button still lead here after an approval.
        if refusal.code != "not_a_draft" or console.posted:
            raise
        return console.redirect(home, "no_draft")
    return await console.page("review.html", form=blank, review=review)


@form_page(administrators, "/trials/{trial_id}/practice")
async def make_practice_copy(console: SignedIn, trial_id: TrialId) -> Response:
    form = console.form([])
    if console.posted:
        with form.attempt():
            copy, _, _ = await console.call.read_queue(practice.make_copy, trial_id)
            return console.redirect(f"/trials/{copy.id}", "practice")
    return await console.page(
        "form.html",
        form=form,
        title=f"A practice copy of {trial_id}",
        lead="It opens at once, with the same design, sites and people, and none of the records. "
        "Do this again to add those who have joined since.",
        button="Make the copy",
        back=f"/trials/{trial_id}",
    )
