"""Signing in and out, passwords by link, the static files, and the page for an unknown address."""

import secrets
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Literal

from fastapi import Response
from fastapi.responses import FileResponse, RedirectResponse

from plts.contract.values import Email
from plts.design import Frozen
from plts.errors import PltsError
from plts.refusals.console import ConsoleRefusal
from plts.trials.access import SIGNED_IN, hash_key
from plts.trials.people import sessions, sign_in
from plts.trials.people.guesses import Origin
from plts.web.console_request import Guest
from plts.web.cookies import BROWSER, CHOSEN_TRIAL, KEPT_FORM, SESSION, SIGN_IN
from plts.web.forms import NEW_PASSWORD, PASSWORD, Field, Form
from plts.web.navigation import link
from plts.web.rendering import STATIC
from plts.web.routing import Anyone, SignedIn, console_router, form_page

_EMAIL = Field("email", "Mail address", "email", required=True, autocomplete="username")
_CODE = Field(
    "code",
    "Code",
    hint="From your authenticator app, or a recovery code.",
    required=True,
    autocomplete="one-time-code",
)
_KEY = Field("key", "Your key", "password", "It was given to you in place of an account.", True)
_KNOWN_EMAIL = replace(_EMAIL, kind="readonly")  # in the form, for password managers

router = console_router(None)
signed_in = console_router(SIGNED_IN)


class _Address(Frozen):
    email: Email


async def to_console() -> Response:
    return RedirectResponse(link(""), 303)


@signed_in.get("")
@signed_in.get("/")
async def main_page(console: SignedIn) -> Response:
    return console.redirect(next(iter(console.menu)))


@signed_in.post("/sign-out")
async def sign_out(console: SignedIn) -> Response:
    await _end_session(console)
    response = console.redirect("/sign-in", "signed_out")
    SESSION.write(console.request, response, "")
    if KEPT_FORM.read(console.request):
        KEPT_FORM.write(console.request, response, "")
    return response


@form_page(router, "/sign-in")
async def sign_in_page(guest: Anyone) -> Response:
    """Ask for the address, then the password, then the code. A program may send all at once."""
    by_key = guest.request.query_params.get("with") == "key"
    form = guest.form([_KEY if by_key or guest.typed.get("key") else _EMAIL])
    if guest.posted:
        with form.attempt():
            if "key" in form.fields:
                return await _with_key(guest, hash_key(form.values()["key"]))
            return await _with_account(guest, form.parse(_Address).email)
    return await _ask(guest, form)


async def _with_account(guest: Guest, email: str) -> Response:
    """Take the step after the address. Whether it has an account is never shown."""
    password, code = guest.form([_KNOWN_EMAIL, PASSWORD]), guest.form([_KNOWN_EMAIL, _CODE])
    receipt = str(guest.typed.get("receipt", ""))
    if not (receipt or "password" in guest.typed):
        return await _ask(guest, password)
    typed = password.text("password"), code.text("code")
    attempt = sign_in.Attempt(email, *typed, receipt, guest.cookie)
    check = partial(sign_in.with_password, guest.service.database, attempt)
    try:
        return await _start_session(guest, check)
    except PltsError as refusal:
        form = code if refusal.code == "wrong_code" else password
        form.show(refusal)
        if refusal.code == "wrong_sign_in":
            late = "That took too long. Type your password again."
            form.errors[""] = late if receipt else "The mail address or the password is wrong."
        return await _ask(guest, form, receipt if form is code else "")


async def _ask(guest: Guest, form: Form, receipt: str = "") -> Response:
    kept = bool(guest.next and KEPT_FORM.read(guest.request))
    return await _show_form(
        guest, "sign_in.html", form, receipt=receipt, next=guest.next, kept=kept
    )


@form_page(router, "/forgotten")
async def forgotten(guest: Anyone) -> Response:
    service, form = guest.service, guest.form([_EMAIL])
    if not service.settings.smtp_url:
        lead = "Ask the trial's administrator for a link by which to choose a new one."
        return await guest.page("refusal.html", title="Forgotten password", message=lead)
    if guest.posted:
        with form.attempt():
            asked = (service.database, form.parse(_Address).email, _origin(guest, ""))
            await service.in_password_thread(partial(sign_in.ask_for_link, *asked))
            return guest.redirect("/sign-in", "link_asked")
    words = {"title": "Forgotten password", "button": "Send me a link", "back": "/sign-in"}
    return await _show_form(guest, "form.html", form, **words)


@form_page(router, "/password")
async def set_password(guest: Anyone) -> Response:
    database, token = guest.service.database, guest.request.query_params.get("token", "")
    person = await guest.service.in_thread(partial(sign_in.holder_of, database, token))
    code = [_CODE] if person.factor_secret else []
    form = guest.form([*NEW_PASSWORD, *code])
    if guest.posted:
        with form.attempt():
            typed = form.values()
            passwords = (typed["new_password"], typed["again"])
            check = partial(sign_in.with_link, database, token, passwords, typed.get("code", ""))
            return await _start_session(guest, check)
    lead = f"For {person.name}. You will sign in with it and the address {person.email}."
    invited = await guest.service.in_thread(partial(sign_in.invitations_of, database, person))
    for by, trial, key in invited:
        role = "site staff" if key.role == "site" else key.role
        at = f" at {key.site}" if key.site else ""
        lead += f" {by or 'An administrator'} invites you to the trial {trial}, as {role}{at}."
    words = {"title": "Choose your password", "lead": lead, "button": "Save and sign in"}
    return await _show_form(guest, "form.html", form, **words)


async def _show_form(guest: Guest, template: str, form: Form, **words: object) -> Response:
    response = await guest.page(template, 200, form=form, **words)
    SIGN_IN.write(guest.request, response, guest.cookie)
    return response


def _origin(guest: Guest, browser: str) -> Origin:
    client = guest.request.client
    return Origin(client.host[:64] if client else "", hash_key(browser))


async def _with_key(guest: Guest, key_hash: str) -> Response:
    service = guest.service
    try:
        call = await service.sign_in(key_hash, guest.request)
    except PltsError as refusal:
        if refusal.code == "wrong_key":
            await service.in_password_thread(
                partial(sign_in.note_wrong_key, service.database, _origin(guest, ""))
            )
        raise
    if call.caller.role == "metrics":
        raise ConsoleRefusal.metrics_key()
    return await _start_session(
        guest, partial(sign_in.with_key, service.database, call.caller, key_hash)
    )


async def _start_session(
    guest: Guest, check: Callable[[Origin, float], str | sign_in.CodeNeeded]
) -> Response:
    request, idle = guest.request, guest.service.settings.session_minutes
    browser = BROWSER.read(request) or secrets.token_urlsafe(32)
    token = await guest.service.in_password_thread(partial(check, _origin(guest, browser), idle))
    if isinstance(token, sign_in.CodeNeeded):
        form = guest.form([_KNOWN_EMAIL, _CODE])
        form.status = 401  # a program that sent no code has not signed in
        return await _ask(guest, form, token.receipt)
    await _end_session(guest)
    response = guest.redirect_to_next()
    SESSION.write(request, response, token)
    BROWSER.write(request, response, browser)
    if not guest.next and CHOSEN_TRIAL.read(request):
        CHOSEN_TRIAL.write(request, response, "")
    return response


async def _end_session(guest: Guest) -> None:
    if token := SESSION.read(guest.request):
        await guest.service.in_thread(partial(sessions.end_session, guest.service.database, token))


@router.get("/static/{name}")
async def static(name: Literal["base.css", "console.css", "console.js", "icon.svg"]) -> Response:
    return FileResponse(STATIC / name)


@router.get("/{unknown:path}")
async def no_such_page() -> Response:
    raise ConsoleRefusal.unknown_page()
