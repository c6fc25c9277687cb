"""Refusals about who is calling."""

from enum import unique

from plts.errors import Forbidden, InvalidInput, NotFound, TooManyAttempts, Unauthenticated
from plts.refusals.catalogue import Refusal


@unique
class AccessRefusal(Refusal):
    outcomes_out_of_reach = (
        Forbidden,
        "In a blinded trial a pharmacist sees arms, and so may not {action}. Ask the site's staff.",
    )
    key_needed = (Unauthenticated, "Send a key in the header 'Authorization: Bearer KEY'.")
    wrong_key = (
        Unauthenticated,
        "The key is unknown or revoked. Ask the administrator for a new one.",
    )
    key_revoked = (Unauthenticated, "The key is revoked. Ask the administrator for a new one.")
    access_ended = (Unauthenticated, "Your access has been ended. Ask the administrator.")
    too_many_wrong_keys = (
        TooManyAttempts,
        "Too many wrong keys came from this address. Wait a minute.",
    )
    role_not_allowed = (
        Forbidden,
        "The role {role} may not {action}. That needs the role {allowed}.",
    )
    not_own_site = (Forbidden, "This key enrols at the site {site!r} only: leave site out.", "site")
    unknown_key = (NotFound, "Unknown key: take its id from the trial's list of keys.", "key_id")
    key_needs_site = (
        InvalidInput,
        "{subject} is needed: the role {role} belongs to one site.",
        "site",
    )
    key_takes_no_site = (
        InvalidInput,
        "{subject} must be left out: the role {role} covers every site.",
        "site",
    )
    outcomes_withheld = (
        Forbidden,
        "In a blinded trial a pharmacist sees arms, and so may not list participants by anything "
        "that shows who was infected.",
        "state",
    )
