"""A person's own pages: their trials, their password and their second factor; and notices."""

import re
from functools import partial

import segno
from fastapi import Response

from plts.refusals.console import ConsoleRefusal
from plts.trials.access import SIGNED_IN
from plts.trials.people import credentials, notices, own_account
from plts.trials.people.own_account import Session
from plts.web.console_request import ConsoleRequest, chosen_place
from plts.web.cookies import PLACE
from plts.web.forms import NEW_PASSWORD, PASSWORD, Field
from plts.web.routing import Visiting, console_router, form_page

_CODE = Field("code", "Code that the app shows", required=True, autocomplete="one-time-code")
_MOST_NOTICES = 500

router = console_router(SIGNED_IN)


def _session(visit: ConsoleRequest) -> Session:
    if visit.session is None:
        raise ConsoleRefusal.key_has_no_account()
    return visit.session


@form_page(router, "/choose")
async def choose(visit: Visiting) -> Response:
    places, chosen = _session(visit).places, str(visit.typed.get("place", ""))
    if visit.posted and chosen in places:
        response = visit.go_on()
        if places[chosen].needs_factor and not _session(visit).person.factor_secret:
            response = visit.redirect("/account/second-factor", "factor_needed", next=visit.next)
        PLACE.write(visit.request, response, chosen)
        return response
    here = chosen_place(visit.request, _session(visit))
    if len(places) == 1 and here and visit.caller.role == "person":
        return visit.redirect("/account/second-factor", "factor_needed")
    ended = bool(PLACE.read(visit.request)) and here is None
    return await visit.page("choose.html", places=places, ended=ended)


@router.get("/notices")
async def list_notices(visit: Visiting) -> Response:
    """A mail's link names its trial, which may not be the one that is chosen."""
    wanted, here = visit.request.query_params.get("trial"), visit.caller.trial and visit.trial.id
    elsewhere = visit.session and wanted != here and wanted in visit.session.places
    if elsewhere or visit.caller.role == "person":
        return visit.redirect("/choose", next="/notices")
    found = await visit.call.urgent_queue(notices.read_and_mark, _MOST_NOTICES)
    visit.menu["/notices"] = "Notices"
    return await visit.page("notices.html", notices=found)


@router.get("/account")
async def account(visit: Visiting) -> Response:
    return await visit.page("account.html", person=_session(visit).person)


@form_page(router, "/account/password")
async def change_password(visit: Visiting) -> Response:
    session, form = _session(visit), visit.form([PASSWORD, *NEW_PASSWORD])
    if visit.posted:
        with form.attempt():
            typed = form.values()
            given = (session, typed["password"], (typed["new_password"], typed["again"]))
            change = partial(own_account.change_password, visit.service.database, *given)
            await visit.service.in_password_thread(change)
            return visit.redirect("/account", "password")
    return await visit.page(
        "form.html", form=form, title="Change your password", button="Save", back="/account"
    )


@form_page(router, "/account/second-factor")
async def set_second_factor(visit: Visiting) -> Response:
    session = _session(visit)
    hidden = Field("secret", "Secret", "hidden", default=credentials.new_factor_secret())
    form = visit.form([hidden, _CODE, PASSWORD])
    if not re.fullmatch("[A-Z2-7]{32}", secret := form.text("secret")):
        raise ConsoleRefusal.unreadable_form()
    if visit.posted:
        with form.attempt():
            typed = form.values()
            given = (session, typed["password"], secret, typed["code"])
            change = partial(own_account.set_second_factor, visit.service.database, *given)
            codes = await visit.service.in_password_thread(change)
            return await visit.page("recovery_codes.html", codes=codes, next=visit.next or "")
    address = credentials.factor_address(secret, session.person.email)
    picture = segno.make(address).svg_data_uri(scale=4, light="#fff")
    return await visit.page(
        "second_factor.html", form=form, secret=secret, address=address, picture=picture
    )


@form_page(router, "/account/second-factor/remove")
async def remove_second_factor(visit: Visiting) -> Response:
    session, form = _session(visit), visit.form([PASSWORD])
    if visit.posted:
        with form.attempt():
            given = (visit.service.database, session, form.values()["password"])
            await visit.service.in_password_thread(
                partial(own_account.remove_second_factor, *given)
            )
            return visit.redirect("/account", "factor_removed")
    return await visit.page(
        "form.html",
        form=form,
        title="Remove your second factor",
        lead="Your password alone will then open your account.",
        button="Remove it",
        grave=True,
        back="/account",
    )
