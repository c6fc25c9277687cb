"""What every page shares: the session, the roles, the limits, the headers and the error page."""

from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import Annotated, Any

from fastapi import APIRouter, Depends, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.routing import APIRoute
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect

from plts.api.routing import Handler, limit_body
from plts.errors import PltsError, Unauthenticated
from plts.refusals.console import ConsoleRefusal
from plts.web import kept_forms
from plts.web.console_request import ConsoleRequest, Guest, chosen_role
from plts.web.cookies import KEPT_FORM, SESSION, is_same_origin

MAX_FORM_BYTES = 2**17
_MOST_FIELDS = 200
# Charts are SVG in `data:` addresses, where they can run no script.
_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; style-src 'self'; script-src 'self'; "
    "img-src 'self' data:; connect-src 'self'; form-action 'self'; base-uri 'none'; "
    "frame-ancestors 'none'",
    "X-Frame-Options": "DENY",
    "Referrer-Policy": "no-referrer",
    "Cross-Origin-Opener-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
}

Page = Callable[..., Awaitable[Response]]


class _PageRoute(APIRoute):
    """Checks the session and the role before it reads a body, and then the form's token."""

    roles: tuple[str, ...] | None
    max_body_bytes: int

    def get_route_handler(self) -> Handler:
        handle = super().get_route_handler()

        async def guarded(request: Request) -> Response:
            guest = Guest(request)
            try:
                if self.roles is not None:
                    guest = await ConsoleRequest.resume(request)
                    if guest.caller.role == "person" and "person" not in self.roles:
                        return _with_security_headers(_to_choose_trial(guest))
                    guest.caller.require(self.roles, "open this page")
                await self._read_form(guest)
                request.state.guest = guest
                response = await handle(request)
            except Unauthenticated:
                response = await _to_sign_in(guest)
            except RequestValidationError:
                response = await guest.refuse(ConsoleRefusal.unknown_page())
            except PltsError as error:
                response = await guest.refuse(error)
            finally:
                await guest.close()
            return _with_security_headers(response)

        return guarded

    async def _read_form(self, guest: Guest) -> None:
        if guest.posted:
            limited = limit_body(guest.request, self.max_body_bytes)
            files = int(self.max_body_bytes > MAX_FORM_BYTES)
            try:
                guest.accept(await limited.form(max_files=files, max_fields=_MOST_FIELDS))
            except HTTPException:
                raise ConsoleRefusal.unreadable_form() from None


def _with_security_headers(response: Response) -> Response:
    response.headers.update(_HEADERS)
    return response


def _to_choose_trial(console: ConsoleRequest) -> Response:
    """The person has yet to choose a trial, or to set up the second factor that it requires."""
    assert console.session
    if chosen_role(console.request, console.session):
        return console.redirect("/account/second-factor", "factor_needed", next=console.wanted)
    return console.redirect("/choose", "not_saved" if console.posted else None, next=console.wanted)


async def _form_to_keep(guest: Guest) -> str:
    """What was posted without a session, for its cookie. No upload is ever read without one."""
    request = guest.request
    plain = request.headers.get("content-type", "").startswith("application/x-www-form-urlencoded")
    if plain and is_same_origin(request) and not isinstance(guest, ConsoleRequest):
        with suppress(HTTPException, PltsError, ClientDisconnect):
            form = await limit_body(request, MAX_FORM_BYTES).form(max_fields=_MOST_FIELDS)
            return kept_forms.pack(form, guest.wanted)
    return ""


async def _to_sign_in(guest: Guest) -> Response:
    ended = "expired" if SESSION.read(guest.request) else None
    leaving = guest.request.scope["path"].endswith("/sign-out")
    wanted = None if leaving or guest.wanted == "/" else guest.wanted
    unsaved = guest.posted and not leaving
    kept = await _form_to_keep(guest) if unsaved else ""
    notice = "unsaved" if unsaved else ended
    response = guest.redirect("/sign-in", None if kept else notice, next=wanted)
    if kept or (guest.posted and KEPT_FORM.read(guest.request)):
        KEPT_FORM.write(guest.request, response, kept)
    if ended:
        SESSION.write(guest.request, response, "")
    return response


def console_router(roles: tuple[str, ...] | None, max_bytes: int = MAX_FORM_BYTES) -> APIRouter:
    """A router for pages that these roles may open.

    With None, no one need be signed in. The use cases check the role again themselves.
    """
    route = type("PageRoute", (_PageRoute,), {"roles": roles, "max_body_bytes": max_bytes})
    return APIRouter(prefix="/console", route_class=route, include_in_schema=False)


def form_page(router: APIRouter, path: str) -> Callable[[Page], Page]:
    """A page that shows a form on GET and acts on POST."""
    return router.api_route(path, methods=["GET", "POST"])


async def _console_request(request: Request) -> Any:
    return request.state.guest


Anyone = Annotated[Guest, Depends(_console_request)]
SignedIn = Annotated[ConsoleRequest, Depends(_console_request)]
