"""Whether a site can randomise at all, and who is told when it cannot."""

from collections.abc import Iterator, Sequence

from plts.errors import Fault
from plts.records.participant import Participant, keeps_arm
from plts.records.trial import Notice, parse_design
from plts.refusals.allocations import AllocationRefusal
from plts.refusals.designs import DesignWarning
from plts.refusals.sites import SiteRefusal
from plts.trials.allocation import draws
from plts.trials.allocation.draws import CONTROL_ALONE, has_vaccine
from plts.trials.ledger.site_names import other_spelling
from plts.trials.ledger.snapshot import TrialSnapshot
from plts.trials.ledger.transaction import Ledger

# The design as it is stored, and each arm's allocations.
DesignAndCounts = tuple[str, Sequence[int]]


def offer_at(snapshot: TrialSnapshot, site: str | None, barred: draws.Barred = ()) -> int:
    """The arms on offer, or a refusal if there is no vaccine among them."""
    trial, design = snapshot.trial, snapshot.design
    # A trial of format 1 may hold two spellings.
    unlisted = site and design.site_arms and site not in design.site_arms
    if site and unlisted and (other := other_spelling(site, design.site_arms)):
        raise SiteRefusal.stock_spelt_otherwise(site=site, known=other)
    offer = draws.offer(trial.design_json, trial.allocated, site, barred)
    if barred and not has_vaccine(offer) and snapshot.caller.sees_results:
        offer_at(snapshot, site)
        raise AllocationRefusal.no_proven_vaccine()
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


def notify_of_limits(ledger: Ledger, allocated: Participant) -> None:
    """Give notice of each limit that an allocation reaches. Call it just before saving that."""
    trial, design, site = ledger.trial, ledger.design, allocated.site
    if design.arm_cap and not keeps_arm(allocated, len(allocated.allocations) - 1):
        counts, now = list(trial.allocated), trial.design_json
        counts[allocated.allocations[-1].arm] += 1
        ledger.trail.notify(*sites_left_without((now, trial.allocated), (now, counts)))
    if len(allocated.allocations) == 1:
        if trial.randomised + 1 == design.max_participants:
            ledger.trail.notify(Notice("trial_full"))
        cap = ledger.register.site(site).cap
        if site and cap and ledger.randomised_at(site) + 1 == cap:
            ledger.trail.notify(Notice("site_full", site))


def sites_left_without(before: DesignAndCounts, after: DesignAndCounts) -> Iterator[Notice]:
    """A notice for each site where there was a vaccine to give, and now is none."""
    for site in (None, *parse_design(after[0]).site_arms):
        had, has = (has_vaccine(draws.offer(*one, site)) for one in (before, after))
        if had and not has:
            yield Notice("no_arm_to_give", site)
            if site is None:
                return


def standing_warnings(snapshot: TrialSnapshot) -> list[Fault]:
    """Warnings of the sites that cannot randomise, and of those with one arm left."""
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
