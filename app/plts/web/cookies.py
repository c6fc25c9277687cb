"""The console's cookies, and the CSRF token that ties a form to one of them."""

import hmac
from dataclasses import dataclass

from fastapi import Request, Response

from plts.api.proxies import prefix
from plts.refusals.console import ConsoleRefusal
from plts.trials.access import hash_key


@dataclass(frozen=True)
class Cookie:
    """One of the console's cookies.

    Behind https the `__Host-` prefix stops any other host of the domain from setting it.

    That needs the path `/`. Under a path prefix it would send the session to whatever else the host
    serves, so there the cookie is `__Secure-` and keeps to the console's path.
    """

    name: str
    seconds: int | None = None

    def read(self, request: Request) -> str:
        return request.cookies.get(self._name(request), "")

    def write(self, request: Request, response: Response, value: str) -> None:
        """Set the cookie. An empty value deletes it."""
        secure = _is_secure(request)
        response.set_cookie(
            self._name(request),
            value,
            max_age=self.seconds if value else 0,
            path="/" if secure and not prefix() else f"{prefix()}/console",
            secure=secure,
            httponly=True,
            samesite="strict",
        )

    def _name(self, request: Request) -> str:
        if not _is_secure(request):
            return self.name
        return f"__Secure-{self.name}" if prefix() else f"__Host-{self.name}"


SESSION = Cookie("plts_session")
SIGN_IN = Cookie("plts_sign_in")
CHOSEN_TRIAL = Cookie("plts_place")  # the trial that a person has chosen
BROWSER = Cookie("plts_browser", seconds=365 * 86_400)  # has its own limit on wrong passwords
KEPT_FORM = Cookie("plts_kept_form", seconds=900)
NOTICE = Cookie("plts_notice", seconds=30)


def _is_secure(request: Request) -> bool:
    return bool(request.scope["scheme"] == "https")


def form_token(cookie: str) -> str:
    return hash_key(f"form:{cookie}")


def is_same_origin(request: Request) -> bool:
    return request.headers.get("sec-fetch-site", "none") in ("same-origin", "none")


def check_form_token(request: Request, cookie: str, sent: str) -> None:
    matches = hmac.compare_digest(hash_key(sent), hash_key(form_token(cookie)))
    if not (cookie and is_same_origin(request) and matches):
        raise ConsoleRefusal.stale_form()
