"""The administrator's pages: trials and their keys."""

from dataclasses import replace

from fastapi import Response

from plts.contract.replies import KeySummary
from plts.contract.requests import NewKey
from plts.contract.values import TrialId
from plts.refusals.access import AccessRefusal
from plts.refusals.console import ConsoleRefusal
from plts.trials import life_cycle, site_register
from plts.trials.access import ADMINISTRATORS
from plts.trials.going_live.checklist import read_checklist
from plts.trials.people import accounts, keys, members
from plts.trials.safety import holds
from plts.web.console_request import ConsoleRequest
from plts.web.forms import Field
from plts.web.pages.participants import site_field
from plts.web.routing import SignedIn, console_router, form_page

_ROLES = {
    "site": "Site: enrols and reports",
    "investigator": "Investigator: a site's doctor",
    "pharmacist": "Pharmacist: gives a site's doses, and sees arms",
    "monitor": "Monitor: reads every site",
    "statistician": "Statistician: everything, unblinded",
    "committee": "Committee: reads results, changes nothing",
}
_SITE_HINT = "Only for site staff, investigators and pharmacists. Other roles cover every site."

router = console_router(ADMINISTRATORS)


@router.get("/trials")
async def list_trials(console: SignedIn) -> Response:
    trials = await console.call.read_queue(life_cycle.list_trials, drafts=True)
    return await console.page("trials.html", trials=trials)


async def role_fields(console: ConsoleRequest, trial_id: str) -> list[Field]:
    known = await console.call.urgent_queue(site_register.list_sites, trial_id)
    site = Field(
        "site", "Site", hint=_SITE_HINT, choices={one.name: "" for one in known}, default=""
    )
    if registered := [one.name for one in known if one.registered]:
        site = replace(site_field(registered, blank="No site"), hint=_SITE_HINT)
    return [Field("role", "Role", "select", required=True, choices=_ROLES), site]


@form_page(router, "/trials/{trial_id}")
async def trial_page(console: SignedIn, trial_id: TrialId) -> Response:
    held = await console.call.urgent_queue(keys.list_keys, trial_id)
    holder = Field("name", "Holder", hint="The audit trail shows this name.", required=True)
    form = console.form([holder, *await role_fields(console, trial_id)])
    if console.posted:
        with form.attempt():
            request = form.parse(NewKey)
            _refuse_repeat(held, request)
            issued = await console.call.read_queue(keys.issue_key, trial_id, request)
            return await console.page("key.html", issued=issued, trial_id=trial_id)
    trials = await console.call.read_queue(life_cycle.list_trials, drafts=True)
    summary = next(one for one in trials if one.id == trial_id)
    people = await console.call.urgent_queue(members.list_members, trial_id)
    stops = await console.call.urgent_queue(holds.list_holds, trial_id)
    everyone = (await console.call.urgent_queue(accounts.read_access)).people
    checklist = None
    if summary.status == "draft":
        checklist = await console.call.read_queue(read_checklist, trial_id)
    return await console.page(
        "trial.html",
        form=form,
        summary=summary,
        keys=held,
        people=people,
        accepted={one.id for one in everyone if one.has_password},
        holds=stops,
        checklist=checklist,
    )


def _refuse_repeat(issued: list[KeySummary], request: NewKey) -> None:
    """Refuse a second key like one already issued.

    Reloading the page that shows a key must not issue another.
    """
    held = {(key.name, key.role, key.site) for key in issued if key.revoked_at is None}
    if (request.name, request.role, request.site) in held:
        raise ConsoleRefusal.key_already_issued()


@form_page(router, "/trials/{trial_id}/keys/{key_id}/revoke")
async def revoke_key(console: SignedIn, trial_id: TrialId, key_id: TrialId) -> Response:
    held = await console.call.urgent_queue(keys.list_keys, trial_id)
    key = next((one for one in held if one.id == key_id), None)
    if key is None:
        raise AccessRefusal.unknown_key()
    form, back = console.form([]), f"/trials/{trial_id}"
    if console.posted:
        with form.attempt():
            await console.call.urgent_queue(keys.revoke_key, trial_id, key_id)
            return console.redirect(back, "revoked")
    return await console.page(
        "form.html",
        form=form,
        title=f"Revoke the key of {key.name}",
        lead=f"This {key.role} key stops working at once and for good.",
        button="Revoke the key",
        grave=True,
        back=back,
    )
