"""Queries on the register of sites, and on the names of sites that are in use."""

from sqlalchemy import Connection, bindparam, func, select, union

from plts.records.trial import Site
from plts.store.tables import columns_named, keys, participants, sites, tallies

_ANYONE_AT = select(participants.c.trial).where(
    participants.c.site == bindparam("site"), participants.c.trial == bindparam("trial")
)
_HAS_PARTICIPANTS = select(_ANYONE_AT.exists())


def trial_sites(connection: Connection, trial: int) -> dict[str, Site]:
    query = select(*columns_named(sites, Site._fields)).where(sites.c.trial == trial)
    return {row.name: Site._make(row) for row in connection.execute(query.order_by(sites.c.name))}


def has_participants(connection: Connection, trial: int, site: str) -> bool:
    return bool(connection.scalar(_HAS_PARTICIPANTS, {"trial": trial, "site": site}))


def sites_in_use(connection: Connection, trial: int) -> set[str]:
    """Those that have a participant, or a key that still works."""
    own = tallies.c
    enrolling = select(own.site).where(own.trial == trial, own.measure == "enrolled")
    enrolling = enrolling.group_by(own.site).having(func.sum(own["count"]) > 0)
    keyed = select(keys.c.site).where(keys.c.trial == trial, keys.c.revoked_at.is_(None))
    return set(filter(None, connection.scalars(union(enrolling, keyed))))


def randomised_at(connection: Connection, trial: int, site: str) -> int:
    own = tallies.c
    query = select(func.sum(own["count"])).where(
        own.site == site, own.trial == trial, own.measure == "allocated"
    )
    return int(connection.scalar(query) or 0)
