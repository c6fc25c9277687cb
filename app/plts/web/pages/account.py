"""A person's own pages: their trials, their password and their second factor; and notices."""

import re
from functools import partial

import segno
from fastapi import Response

from plts.refusals.console import ConsoleRefusal
from plts.trials.access import SIGNED_IN
from plts.trials.people import credentials, notices, own_account
from plts.trials.people.own_account import Session
from plts.web.console_request import ConsoleRequest, chosen_role
from plts.web.cookies import CHOSEN_TRIAL
from plts.web.forms import NEW_PASSWORD, PASSWORD, Field
from plts.web.routing import SignedIn, console_router, form_page

_CODE = Field("code", "Code that the app shows", required=True, autocomplete="one-time-code")
_MOST_NOTICES = 500

router = console_router(SIGNED_IN)


def _session(console: ConsoleRequest) -> Session:
    if console.session is None:
        raise ConsoleRefusal.key_has_no_account()
    return console.session


@form_page(router, "/choose")
async def choose(console: SignedIn) -> Response:
    places, chosen = _session(console).places, str(console.typed.get("place", ""))
    if console.posted and chosen in places:
        response = console.redirect_to_next()
        if places[chosen].needs_factor and not _session(console).person.factor_secret:
            response = console.redirect(
                "/account/second-factor", "factor_needed", next=console.next
            )
        CHOSEN_TRIAL.write(console.request, response, chosen)
        return response
    here = chosen_role(console.request, _session(console))
    if len(places) == 1 and here and console.caller.role == "person":
        return console.redirect("/account/second-factor", "factor_needed")
    ended = bool(CHOSEN_TRIAL.read(console.request)) and here is None
    return await console.page("choose.html", places=places, ended=ended)


@router.get("/notices")
async def list_notices(console: SignedIn) -> Response:
    """Show the notices. A mail's link names its trial, which may not be the one that is chosen."""
    wanted, here = (
        console.request.query_params.get("trial"),
        console.caller.trial and console.trial.id,
    )
    elsewhere = console.session and wanted != here and wanted in console.session.places
    if elsewhere or console.caller.role == "person":
        return console.redirect("/choose", next="/notices")
    found = await console.call.urgent_queue(notices.read_and_mark, _MOST_NOTICES)
    console.menu["/notices"] = "Notices"
    return await console.page("notices.html", notices=found)


@router.get("/account")
async def account(console: SignedIn) -> Response:
    return await console.page("account.html", person=_session(console).person)


@form_page(router, "/account/password")
async def change_password(console: SignedIn) -> Response:
    session, form = _session(console), console.form([PASSWORD, *NEW_PASSWORD])
    if console.posted:
        with form.attempt():
            typed = form.values()
            given = (session, typed["password"], (typed["new_password"], typed["again"]))
            change = partial(own_account.change_password, console.service.database, *given)
            await console.service.in_password_thread(change)
            return console.redirect("/account", "password")
    return await console.page(
        "form.html", form=form, title="Change your password", button="Save", back="/account"
    )


@form_page(router, "/account/second-factor")
async def set_second_factor(console: SignedIn) -> Response:
    session = _session(console)
    hidden = Field("secret", "Secret", "hidden", default=credentials.new_factor_secret())
    form = console.form([hidden, _CODE, PASSWORD])
    if not re.fullmatch("[A-Z2-7]{32}", secret := form.text("secret")):
        raise ConsoleRefusal.unreadable_form()
    if console.posted:
        with form.attempt():
            typed = form.values()
            given = (session, typed["password"], secret, typed["code"])
            change = partial(own_account.set_second_factor, console.service.database, *given)
            codes = await console.service.in_password_thread(change)
            return await console.page("recovery_codes.html", codes=codes, next=console.next or "")
    address = credentials.factor_address(secret, session.person.email)
    picture = segno.make(address).svg_data_uri(scale=4, light="#fff")
    return await console.page(
        "second_factor.html", form=form, secret=secret, address=address, picture=picture
    )


@form_page(router, "/account/second-factor/remove")
async def remove_second_factor(console: SignedIn) -> Response:
    session, form = _session(console), console.form([PASSWORD])
    if console.posted:
        with form.attempt():
            given = (console.service.database, session, form.values()["password"])
            await console.service.in_password_thread(
                partial(own_account.remove_second_factor, *given)
            )
            return console.redirect("/account", "factor_removed")
    return await console.page(
        "form.html",
        form=form,
        title="Remove your second factor",
        lead="Your password alone will then open your account.",
        button="Remove it",
        grave=True,
        back="/account",
    )
