"""The administrator's pages about people: invitations, roles, accounts and the access log."""

from dataclasses import replace

from fastapi import Response

from plts.api.routing import Number
from plts.contract.people import Invitation, NewMember, NewPerson, PersonChange
from plts.contract.validation import parse
from plts.contract.values import TrialId
from plts.design import Frozen
from plts.refusals.people import PeopleRefusal
from plts.trials.access import ADMINISTRATORS
from plts.trials.people import access_log, accounts, members
from plts.web.console_request import ConsoleRequest
from plts.web.forms import REASON, Field
from plts.web.pages.administration import role_fields
from plts.web.routing import SignedIn, console_router, form_page

_PERSON = (
    Field("email", "Mail address", "email", required=True),
    Field("name", "Full name", hint="The audit trail shows this name.", required=True),
)

router = console_router(ADMINISTRATORS)


class _Cursor(Frozen):
    before: Number | None = None


async def _show_invitation(
    console: ConsoleRequest, sent: Invitation, back: str, *, changed: bool = True
) -> Response:
    """Answer an invitation, or a request for a link.

    A link is in the reply to the POST alone, so no address shows it again.
    """
    if sent.link:
        return await console.page("link.html", sent=sent, back=back)
    notice = "mailed" if sent.mailed else "role" if changed else "unchanged"
    return console.redirect(back, notice, [one.fault for one in sent.warnings])


@form_page(router, "/trials/{trial_id}/invite")
async def invite(console: SignedIn, trial_id: TrialId) -> Response:
    known, back = console.request.query_params, f"/trials/{trial_id}"
    fields = (*_PERSON, *await role_fields(console, trial_id))
    form = console.form(replace(one, default=known.get(one.name, one.default)) for one in fields)
    if console.posted:
        with form.attempt():
            request, post = form.parse(NewMember), console.service.post_for(console.request)
            sent, changed, _ = await console.call.read_queue(
                members.invite, trial_id, request, post
            )
            return await _show_invitation(console, sent, back, changed=changed)
    return await console.page(
        "form.html",
        form=form,
        title=f"Change a role in {trial_id}" if known else f"Invite someone to {trial_id}",
        lead="A person has one role in a trial: a new one takes the place of the old. To send a "
        "lost invitation again, open the person under People.",
        button="Save the role" if known else "Invite",
        back=back,
    )


@form_page(router, "/trials/{trial_id}/members/{member_id}/end")
async def end_role(console: SignedIn, trial_id: TrialId, member_id: TrialId) -> Response:
    form, back = console.form([]), f"/trials/{trial_id}"
    if console.posted:
        await console.call.urgent_queue(members.end_role, trial_id, member_id)
        return console.redirect(back, "role_ended")
    held = await console.call.urgent_queue(members.list_members, trial_id)
    member = next((one for one in held if one.id == member_id), None)
    if member is None:
        raise PeopleRefusal.unknown_member()
    return await console.page(
        "form.html",
        form=form,
        title=f"End the role of {member.name}",
        lead=f"They lose their access to {trial_id} at once. Their other trials are not affected.",
        button="End the role",
        grave=True,
        back=back,
    )


@form_page(router, "/people")
async def list_people(console: SignedIn) -> Response:
    form = console.form(_PERSON)
    if console.posted:
        with form.attempt():
            request, post = form.parse(NewPerson), console.service.post_for(console.request)
            sent, created, _ = await console.call.read_queue(
                accounts.invite_administrator, request, post
            )
            return await _show_invitation(console, sent, "/people", changed=created)
    await console.service.store_uses()
    return await console.page(
        "people.html", form=form, access=await console.call.urgent_queue(accounts.read_access)
    )


@form_page(router, "/people/{person}")
async def change_person(console: SignedIn, person: TrialId) -> Response:
    everyone = (await console.call.urgent_queue(accounts.read_access)).people
    account = next((one for one in everyone if one.id == person), None)
    if account is None:
        raise PeopleRefusal.unknown_person()
    if "link" in console.typed and console.posted:
        post = console.service.post_for(console.request)
        sent = await console.call.read_queue(accounts.send_link, person, post)
        return await _show_invitation(console, sent, "/people")
    ticks = {
        "suspended": "Suspended: they are signed out at once, and cannot sign in.",
        "administrator": "Administrator of every trial.",
    }
    lost = Field("remove_second_factor", "Remove their second factor: the phone is lost.", "tick")
    form = console.form(
        [
            replace(_PERSON[1], default=account.name),
            *(
                Field(one, ticks[one], "tick", default=getattr(account, one) or None)
                for one in ticks
            ),
            *([lost] if account.has_second_factor else []),
            replace(REASON, hint="It is kept in the access log."),
            Field(
                "was", "Was", "hidden", default=" ".join(o for o in ticks if getattr(account, o))
            ),
        ]
    )
    if console.posted:
        with form.attempt():
            # Only what was changed on this page, or an old page could undo a suspension.
            values = form.values()
            was = values.pop("was", "").split()
            now = {one: values.pop(one, False) for one in ticks}
            changes = values | {one: now[one] for one in ticks if now[one] != (one in was)}
            await console.call.urgent_queue(
                accounts.change_person, person, parse(PersonChange, changes)
            )
            return console.redirect("/people", "account")
    return await console.page("person.html", form=form, account=account)


@router.get("/access-log")
async def read_access_log(console: SignedIn) -> Response:
    before = console.query([Field("before", "Before", "integer")]).parse(_Cursor).before
    page = await console.call.read_queue(access_log.read_access_log, before=before, limit=100)
    return await console.page("access_log.html", page=page)


@router.get("/access-log.csv")
async def export_access_log(console: SignedIn) -> Response:
    kind = "text/csv; charset=utf-8"
    return await console.call.download("access-log.csv", kind, access_log.export_access_log)
