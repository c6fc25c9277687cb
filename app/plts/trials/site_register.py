"""Registering sites, and changing a site's time zone, cap or pause."""

from plts.contract.replies import SiteSummary
from plts.contract.requests import NewSite, SiteChange
from plts.records.trial import Notice, Site
from plts.refusals.sites import SiteRefusal, SiteWarning
from plts.store import tables
from plts.store.database import Database
from plts.store.sites import has_participants
from plts.trials.access import ADMINISTRATORS, EVERY_ROLE, STATISTICIANS, Caller
from plts.trials.allocation.hold_changes import follow_pause
from plts.trials.ledger.site_names import known_sites, refuse_other_spelling, require_known_site
from plts.trials.ledger.snapshot import TrialSnapshot
from plts.trials.ledger.transaction import Ledger, open_ledger, open_snapshot
from plts.trials.life_cycle import trial_number
from plts.trials.written import Written, with_warnings


def list_sites(database: Database, caller: Caller, trial_id: str) -> list[SiteSummary]:
    """A site's own key is shown that site alone."""
    caller.require(ADMINISTRATORS + EVERY_ROLE, "list sites")
    with open_snapshot(database, caller, trial_number(database, caller, trial_id)) as snapshot:
        names = [caller.site] if caller.site else sorted(known_sites(snapshot))
        return [site_view(snapshot, name) for name in names]


def register_site(
    database: Database, caller: Caller, trial_id: str, request: NewSite
) -> Written[SiteSummary]:
    caller.require(ADMINISTRATORS + STATISTICIANS, "register a site")
    with open_ledger(database, caller, trial_number(database, caller, trial_id)) as ledger:
        name, known = request.name, known_sites(ledger)
        if name not in known:
            refuse_other_spelling(name, known, "name")
        old = ledger.register.site(name)
        new = Site(name, request.timezone, request.cap, old.paused)
        same_zone = site_view(ledger, name).timezone == (new.timezone or ledger.design.timezone)
        if old.registered and not (same_zone and old.cap == new.cap):
            raise SiteRefusal.site_already_registered()
        if not old.registered:
            refuse_other_spelling(name, ledger.register.names, "name")
        if left := sorted(known - {name, *ledger.register.names}):
            ledger.warn(SiteWarning.sites_left_unregistered(sites=left))
        return save_site(ledger, "register_site", new, None)


def change_site(
    database: Database, caller: Caller, trial_id: str, request: SiteChange
) -> Written[SiteSummary]:
    """A site need not be registered first, for a pause must not wait."""
    caller.require(ADMINISTRATORS + STATISTICIANS, "change a site")
    with open_ledger(database, caller, trial_number(database, caller, trial_id)) as ledger:
        name = request.name
        require_known_site(ledger, name, "name")
        given = request.model_dump(include=request.model_fields_set & {"timezone", "cap"})
        old = ledger.register.site(name)
        paused = old.paused if request.paused is None else request.paused
        new = old._replace(name=name, paused=paused, **given)
        if request.hold_dosing or (request.paused is not None and ledger.trial.status != "draft"):
            follow_pause(
                ledger, "site", name, request.reason, paused=paused, hold=request.hold_dosing
            )
        return save_site(ledger, "change_site", new, request.reason)


def site_view(snapshot: TrialSnapshot, name: str) -> SiteSummary:
    site = snapshot.register.site(name)
    timezone = site.timezone or snapshot.design.timezone
    return SiteSummary(**site._asdict() | {"name": name, "timezone": timezone})


def save_site(ledger: Ledger, action: str, new: Site, reason: str | None) -> Written[SiteSummary]:
    old = ledger.register.site(new.name)._replace(name=new.name)
    if new.timezone == ledger.design.timezone:
        new = new._replace(timezone=None)
    if changed := old != new:
        ledger.require_unlocked()
        moved = (old.timezone or ledger.design.timezone) != (new.timezone or ledger.design.timezone)
        if moved and has_participants(ledger.connection, ledger.trial.trial, new.name):
            ledger.warn(SiteWarning.zone_is_for_newcomers())
        if old.paused != new.paused:
            ledger.trail.notify(Notice("site_paused" if new.paused else "site_resumed", new.name))
        if new.cap and new.cap <= (count := ledger.randomised_at(new.name)) < (
            old.cap or count + 1
        ):
            ledger.trail.notify(Notice("site_full", new.name))
        ledger.writes.add(tables.sites, new._asdict())
        was = {"register": old._asdict()} if new.name in ledger.register.sites else None
        ledger.change_register(
            action, new.timezone, old=was, new={"register": new._asdict()}, reason=reason
        )
    warnings = ledger.take_warnings()
    return Written(
        with_warnings(site_view(ledger, new.name), warnings),
        changed or ledger.has_written,
        warnings,
    )
