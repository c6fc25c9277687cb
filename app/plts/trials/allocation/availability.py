"""Whether a site can randomise at all, and what the statistician should know if it cannot."""

from plts.errors import Fault
from plts.refusals.allocations import AllocationRefusal
from plts.refusals.designs import DesignWarning
from plts.refusals.sites import SiteRefusal
from plts.trials.allocation import draws
from plts.trials.allocation.draws import CONTROL_ALONE, has_vaccine
from plts.trials.ledger.site_names import other_spelling
from plts.trials.ledger.snapshot import TrialSnapshot
from plts.trials.ledger.transaction import Ledger


def offer_at(snapshot: TrialSnapshot, site: str | None) -> int:
    """The arms on offer, or a refusal if there is no vaccine among them."""
    trial, design = snapshot.trial, snapshot.design
    # A trial of format 1 may hold two spellings.
    unlisted = site and design.site_arms and site not in design.site_arms
    if site and unlisted and (other := other_spelling(site, design.site_arms)):
        raise SiteRefusal.stock_spelt_otherwise(site=site, known=other)
    offer = draws.offer(trial.design_json, trial.allocated, site)
    if offer == CONTROL_ALONE and snapshot.caller.sees_arms(design):
        raise AllocationRefusal.only_control_left()
    if not has_vaccine(offer):
        raise AllocationRefusal.no_arm_available()
    return offer


def require_room(ledger: Ledger, site: str | None) -> None:
    """Refuse a newcomer once the trial or the site has randomised all whom it may."""
    limit, cap = ledger.design.max_participants, ledger.register.site(site).cap
    if limit and ledger.trial.randomised >= limit:
        raise AllocationRefusal.trial_full(limit=limit)
    if site and cap and ledger.randomised_at(site) >= cap:
        raise SiteRefusal.site_full(cap=cap)


def standing_warnings(snapshot: TrialSnapshot) -> list[Fault]:
    """Of the sites that cannot randomise, and of those with one arm left."""
    trial, stock = snapshot.trial, snapshot.design.site_arms
    offers = {repr(site): draws.offer(trial.design_json, trial.allocated, site) for site in stock}
    everywhere = draws.offer(trial.design_json, trial.allocated, None)
    if not has_vaccine(everywhere):
        return [DesignWarning.cannot_randomise(sites="any site")]
    offers["the other sites" if stock else "every site"] = everywhere
    stuck = [site for site, offer in offers.items() if not has_vaccine(offer)]
    forced = [
        site for site, offer in offers.items() if has_vaccine(offer) and offer.bit_count() == 1
    ]
    warnings = [DesignWarning.cannot_randomise(sites=stuck)] if stuck else []
    return [*warnings, DesignWarning.allocations_forced(sites=forced)] if forced else warnings
