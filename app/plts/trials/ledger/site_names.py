"""Keeping each site to one spelling, since stock, caps and strata all go by its name."""

import re
from collections.abc import Iterable
from difflib import get_close_matches

from plts.contract.lookalikes import likeness
from plts.refusals.sites import SiteRefusal
from plts.store.sites import has_participants
from plts.trials.ledger.snapshot import TrialSnapshot


def other_spelling(name: str, known: Iterable[str]) -> str | None:
    alike = likeness(name)
    return next((one for one in sorted(known) if one != name and likeness(one) == alike), None)


def refuse_other_spelling(name: str, known: Iterable[str], field: str) -> None:
    if other := other_spelling(name, known):
        raise SiteRefusal.site_spelt_otherwise(field, site=name, known=other)


def known_sites(snapshot: TrialSnapshot) -> set[str]:
    """Every name that the register, the design, a key or a participant has."""
    in_use = snapshot.sites_in_use | snapshot.accepted_sites
    return {*in_use, *snapshot.register.sites, *snapshot.design.site_arms}


def likely_meant(snapshot: TrialSnapshot, name: str) -> str | None:
    """For a site that is new to a trial without a register: a known one that it nearly spells."""
    if snapshot.register.names or _in_use(snapshot, name):
        return None
    known = known_sites(snapshot)
    return None if name in known else close_name(name, known)


def close_name(name: str, known: Iterable[str]) -> str | None:
    """The known name, if any, that this one nearly spells. Other numbers make another name."""
    digits = re.findall(r"\d+", name)
    numbered_alike = [one for one in sorted(known) if re.findall(r"\d+", one) == digits]
    return next(iter(get_close_matches(name, numbered_alike, 1, 0.8)), None)


def check_site(snapshot: TrialSnapshot, name: str, field: str = "site") -> None:
    """Refuse a name that is not registered or, without a register, is a slip for a known one."""
    if name in snapshot.accepted_sites:
        return
    if registered := snapshot.register.names:
        if name not in registered:
            refuse_other_spelling(name, registered, field)
            raise SiteRefusal.site_not_registered(field, site=name)
    elif not _in_use(snapshot, name):
        known = known_sites(snapshot)
        if name not in known:
            refuse_other_spelling(name, known, field)
    snapshot.accepted_sites.add(name)


def _in_use(snapshot: TrialSnapshot, name: str) -> bool:
    """For a trial without a register. A name in use is accepted, so it is looked up once."""
    if name not in snapshot.accepted_sites and (
        name == snapshot.caller.site
        or has_participants(snapshot.lookup_connection, snapshot.trial.trial, name)
    ):
        snapshot.accepted_sites.add(name)
    return name in snapshot.accepted_sites


def require_known_site(snapshot: TrialSnapshot, name: str, field: str) -> None:
    if name not in snapshot.register.sites and name not in (known := known_sites(snapshot)):
        refuse_other_spelling(name, known, field)
        raise SiteRefusal.unknown_site(field, site=name)
