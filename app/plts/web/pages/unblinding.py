"""Breaking one participant's blind in an emergency, and recording that it broke by accident."""

from dataclasses import replace

from fastapi import Response

from plts.contract.replies import Participant
from plts.contract.requests import Unblinding
from plts.contract.validation import parse
from plts.design import Frozen, Name
from plts.refusals.safety import SafetyRefusal
from plts.trials import unblinding
from plts.trials.access import MEMBERS, RECORDERS
from plts.trials.people.own_account import confirm_password
from plts.web.console_request import ConsoleRequest
from plts.web.forms import PARTICIPANT_ID, PASSWORD, REASON, Field, Form, confirmation
from plts.web.pages.participants import ask_who, find
from plts.web.routing import SignedIn, console_router, form_page

_WHO = (
    replace(PARTICIPANT_ID, required=False, default=""),
    Field("code", "Or the code on their slip", hint="Such as 7K2M-9QXD-4HBT.", default=""),
)
_HOW = replace(REASON, label="Who learnt the arm, and how", hint="Do not name the arm.")

router = console_router(RECORDERS)
members = console_router(MEMBERS)


class _Who(Frozen):
    participant_id: Name | None = None
    code: Name | None = None


async def _find_urgently(console: ConsoleRequest) -> tuple[Participant | None, Form]:
    """The participant whose ID or code the address has, and the form that asks again."""
    form = console.query(_WHO)
    if form.fields.keys() & console.request.query_params.keys():
        with form.attempt():
            who = form.parse(_Who)
            if not (who.participant_id or who.code):
                raise SafetyRefusal.unblinding_names_no_one("participant_id")
            found = await console.call.urgent_queue(unblinding.find, who.participant_id, who.code)
            return found, form
    return None, form


@form_page(router, "/participant/unblind")
async def unblind(console: SignedIn) -> Response:
    """Unblind one participant in an emergency.

    The arm is in the reply to the POST alone, so no address shows it again unlogged.
    """
    title = "Emergency unblinding"
    await console.call.urgent_queue(unblinding.require_allowed)
    found, asking = await _find_urgently(console)
    if found is None:
        return await ask_who(console, asking, title)
    needed = confirmation("This participant's care depends on knowing the arm.")
    form = console.form([REASON, needed, *([PASSWORD] if console.session else [])])
    if console.posted:
        with form.attempt():
            typed = form.values()
            password = typed.pop("password", "")
            request = parse(Unblinding, typed | {"participant_id": found.participant_id})
            if session := console.session:
                await console.call.urgent_queue(
                    lambda database, _: confirm_password(database, session, password)
                )
            shown = (await console.call.urgent_queue(unblinding.unblind, request)).reply
            return await console.page("unblinded.html", participant=shown)
    return await console.page(
        "form.html",
        form=form,
        participant=found,
        title=title,
        lead="This shows one participant's arm. It is logged with your name and your reason.",
        button="Show the arm",
        grave=True,
    )


@form_page(members, "/participant/accidental-unblinding")
async def record_accident(console: SignedIn) -> Response:
    title = "Record an accidental unblinding"
    found, asking = await find(console)
    if found is None:
        return await ask_who(console, asking, title)
    form, who = console.form([_HOW]), {"participant_id": found.participant_id}
    if console.posted:
        with form.attempt():
            request = form.parse(Unblinding, **who, accidental=True)
            # With the same token and the same words, a form that is sent twice is logged once.
            attempt = str(console.typed["form_token"])
            _, fresh, _ = await console.call.urgent_queue(unblinding.unblind, request, attempt)
            return console.redirect("/participant", "accident" if fresh else "unchanged", **who)
    return await console.page(
        "form.html",
        form=form,
        participant=found,
        title=title,
        lead="For when someone blinded has already learnt this participant's arm. You are shown "
        "no arm, and it cannot be undone.",
        button="Record the unblinding",
    )
