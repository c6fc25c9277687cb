"""Refusals and warnings about sites."""

from enum import unique

from plts.errors import Conflict, InvalidInput, NotFound
from plts.refusals.catalogue import Caution, Refusal


@unique
class SiteRefusal(Refusal):
    site_spelt_otherwise = (
        InvalidInput,
        "The trial already has the site {known!r}, and {site!r} differs from it only by case, "
        "accents or spacing. Use {known!r}.",
        "site",
    )
    site_not_registered = (
        InvalidInput,
        "The site {site!r} is not in the trial's register. Check its spelling, or have it "
        "registered {do[register_site]}.",
        "site",
    )
    registered_site_needed = (
        InvalidInput,
        "{subject} is needed, because the trial keeps a register of sites.",
        "site",
    )
    site_already_registered = (
        Conflict,
        "The site is registered already, with another time zone or cap. Change those "
        "{do[change_site]}.",
        "name",
    )
    zone_not_in_trial = (
        InvalidInput,
        "Neither the trial nor any of its sites has the time zone {timezone!r}. Register a site "
        "that has it, or leave the cell empty for the zone of the participant's site.",
        "kept_timezone",
    )
    unknown_site = (NotFound, "The trial has no site {site!r}: check its spelling.", "name")
    no_site_change = (
        InvalidInput,
        "The change names nothing to change: give timezone, cap or paused.",
    )
    site_paused = (
        Conflict,
        "The site is paused: it randomises no one until it is resumed. Reports and emergency "
        "unblinding still work.",
    )
    site_full = (
        Conflict,
        "The site has randomised the {cap:,} people that it may, and takes no one new. Ask the "
        "trial office.",
    )
    stock_spelt_otherwise = (
        Conflict,
        "The design lists this site's stock under another spelling, {known!r}, so it cannot be "
        "applied. Ask the statistician to list it under {site!r}.",
    )


@unique
class SiteWarning(Caution):
    stock_for_unknown_site = (
        "No one works or is enrolled at {sites}. If that is a slip, the site that was meant still "
        "has every arm."
    )
    site_looks_alike = (
        "The site {site!r} is new, and looks like {known!r}. If it is a slip, move the "
        "participant {do[correct]}."
    )
    sites_left_unregistered = (
        "These sites are in use but not registered, and can enrol no one until they are: {sites}."
    )
    zone_is_for_newcomers = (
        "People who are already enrolled at this site keep the time zone that they had, so that "
        "none of their dates moves."
    )
