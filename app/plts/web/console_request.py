"""One request to the console: who makes it, what they typed, and the ways to answer."""

import re
import secrets
from collections.abc import Iterable, Sequence
from functools import partial
from typing import Any, Self

from fastapi import Request, Response
from fastapi.responses import HTMLResponse, RedirectResponse
from starlette.datastructures import FormData, UploadFile

from plts.api.problems import status_of
from plts.api.proxies import prefix
from plts.api.service import Call, service_of
from plts.errors import Fault, PltsError, TooManyAttempts, Unauthenticated
from plts.refusals.console import ConsoleRefusal
from plts.trials.access import Caller
from plts.trials.people import sessions
from plts.trials.people.notices import count_unread
from plts.trials.people.own_account import Place, Session, session_of
from plts.trials.results.committee_reports import Heading, read_heading
from plts.web import cookies, flashes, kept_forms, wording
from plts.web.forms import Field, Form
from plts.web.navigation import link, menu
from plts.web.rendering import render


class Guest:
    """A request from someone who may not have signed in.

    `typed` holds a POST's form once it has been read, and otherwise the query.
    """

    def __init__(self, request: Request) -> None:
        self.request = request
        self.service = service_of(request)
        self.posted = request.method == "POST"
        self.typed = FormData(dict(request.query_params))
        self.cookie = cookies.SIGN_IN.read(request) or secrets.token_urlsafe(32)
        self._owner = ""  # see `kept_forms.owner_mark`

    def accept(self, form: FormData) -> None:
        """Take a POST's form, and refuse it if its CSRF token is wrong."""
        self.typed = form
        sent = str(form.get("form_token", "")).removesuffix(self._owner)
        cookies.check_form_token(self.request, self._form_token_key, sent)

    @property
    def _form_token_key(self) -> str:
        """What a form's token is tied to."""
        return self.cookie

    @property
    def wanted(self) -> str:
        """This page's address within the console, to come back to."""
        return self._address().removeprefix(link(""))

    async def close(self) -> None:
        await self.typed.close()

    def form(self, fields: Iterable[Field]) -> Form:
        """A form that is posted. Its boxes hold their defaults until then, whatever the query."""
        return Form(fields, self.typed if self.posted else None)

    def query(self, fields: Iterable[Field]) -> Form:
        """A form that is sent by GET, such as a search."""
        return Form(fields, FormData(dict(self.request.query_params)), method="get")

    async def uploaded(self) -> bytes:
        file = self.typed.get("file")
        if not isinstance(file, UploadFile) or not file.filename:
            raise ConsoleRefusal.badly_filled("file", advice="Choose a file.")
        return await file.read()

    async def page(self, template: str, status: int = 200, **values: Any) -> Response:
        flash = flashes.unpack(cookies.NOTICE.read(self.request), self._address(), self.cookie)
        if form := values.get("form"):
            status = max(status, form.status)
        token = cookies.form_token(self._form_token_key) + self._owner
        shared = {"form_token": token, **flash._asdict()}
        page = await render(template, shared | self._layout_values() | values)
        response = HTMLResponse(page, status)
        if any(flash):
            cookies.NOTICE.write(self.request, response, "")
        return response

    def redirect(
        self,
        path: str,
        notice: str | None = None,
        warnings: Sequence[Fault] = (),
        /,
        **query: object,
    ) -> Response:
        """Redirect to a page of the console.

        `notice` is shown once, on that page alone: no reload, bookmark or link repeats it.
        """
        address = link(path, **query)
        response = RedirectResponse(address, 303)
        if notice or warnings:
            flash = flashes.pack(notice, warnings, address, self.cookie)
            cookies.NOTICE.write(self.request, response, flash)
        return response

    def redirect_to_next(self) -> Response:
        """To the page that was wanted, which can only be one of the console's."""
        return self.redirect(self.next or "")

    @property
    def next(self) -> str | None:
        wanted = self.request.query_params.get("next", "")
        return wanted if re.fullmatch(r"(/[\w-][\w.-]*)+(\?[!-~]*)?", wanted, re.ASCII) else None

    async def refuse(self, error: PltsError) -> Response:
        status = status_of(error)
        title, message = (
            wording.REFUSALS.get(status, "That did not work"),
            wording.plain(error.fault),
        )
        return await self.page("refusal.html", status, title=title, message=message)

    def _address(self) -> str:
        query = self.request.scope["query_string"].decode(errors="replace")
        return f"{prefix()}{self.request.scope['path']}{'?' if query else ''}{query}"

    def _layout_values(self) -> dict[str, Any]:
        return {"user": None, "trial": None}


class ConsoleRequest(Guest):
    """A request from someone signed in. `session` is a person's, and None for a key's."""

    def __init__(
        self,
        request: Request,
        call: Call,
        session: Session | None,
        trial: Heading | None,
        unread: int,
    ) -> None:
        super().__init__(request)
        self.cookie = cookies.SESSION.read(request)
        self.call, self.caller, self.session = call, call.caller, session
        self.menu = menu(self.caller, trial, unread)
        self._trial = trial
        self._owner = kept_forms.owner_mark(request, self.caller)
        self._kept = kept_forms.unpack(cookies.KEPT_FORM.read(request))

    @classmethod
    async def resume(cls, request: Request) -> Self:
        """The request of the session in the cookie. Refused if that session has ended."""
        service, token = service_of(request), cookies.SESSION.read(request)
        database, idle = service.reserved, service.settings.session_minutes
        resume = partial(sessions.resume_session, database, token, idle)
        holder = await service.in_thread(resume) if token else None
        if holder is None:
            raise ConsoleRefusal.sign_in_needed()
        session = None
        if holder.person:
            session = await service.in_thread(partial(session_of, database, token, holder.person))
            call = service.admit(_acting_as(request, session))
        else:
            try:
                call = await service.sign_in(holder.key_hash or "", request)
            except (Unauthenticated, TooManyAttempts):
                await service.in_thread(partial(sessions.end_session, database, token))
                raise ConsoleRefusal.sign_in_needed() from None

        def layout_values() -> tuple[Heading | None, int]:
            heading = read_heading(database, call.caller) if call.caller.trial else None
            return heading, count_unread(database, call.caller)

        # Not in the reading lane, where a site's every page would wait behind long reports.
        return cls(request, call, session, *await service.in_thread(layout_values))

    def form(self, fields: Iterable[Field]) -> Form:
        """A form that is posted, holding what this caller sent here when their session ended."""
        form, kept = super().form(fields), self._kept
        if self.posted or not kept or (kept.owner, kept.address) != (self._owner, self.wanted):
            return form
        if form.fields.keys() & kept.typed.keys():
            form = Form(form.fields.values(), kept.typed)
            form.restored = True
        return form

    async def page(self, template: str, status: int = 200, **values: Any) -> Response:
        response = await super().page(template, status, **values)
        kept = self._kept
        # Someone who has yet to choose their trial may still prove to be its owner.
        another = kept and kept.owner != self._owner and self.caller.role != "person"
        if kept and (another or kept.address == self.wanted):
            cookies.KEPT_FORM.write(self.request, response, "")
        places = self.session.places if self.session else {}
        if len(places) == 1 and not cookies.CHOSEN_TRIAL.read(self.request):
            # So that they stay here when they are given another trial.
            cookies.CHOSEN_TRIAL.write(self.request, response, next(iter(places)))
        return response

    @property
    def _form_token_key(self) -> str:
        # A form opened in one trial must not be saved in another, chosen since in another tab.
        place = self.session and chosen_role(self.request, self.session)
        return f"{self.cookie} {place.caller.key_id}" if place else self.cookie

    @property
    def trial(self) -> Heading:
        assert self._trial, "the administrator belongs to no trial"
        return self._trial

    @property
    def sees_outcomes(self) -> bool:
        return self._trial is None or self.caller.sees_outcomes(self._trial)

    def _layout_values(self) -> dict[str, Any]:
        return {
            "sees_outcomes": self.sees_outcomes,
            "user": self.caller,
            "trial": self._trial,
            "session": self.session,
            "menu": self.menu,
            "path": prefix() + self.request.scope["path"],
        }


def chosen_role(request: Request, session: Session) -> Place | None:
    """The role, and so the trial, in which a person has chosen to work.

    Someone whose role has ended chooses again: they are never moved to another trial.
    """
    only = next(iter(session.places)) if len(session.places) == 1 else ""
    return session.places.get(cookies.CHOSEN_TRIAL.read(request) or only)


def _acting_as(request: Request, session: Session) -> Caller:
    person, place = session.person, chosen_role(request, session)
    if place is None or (place.needs_factor and not person.factor_secret):
        return Caller(person.name, "person", key_id=person.id, person=person.id)
    return place.caller
