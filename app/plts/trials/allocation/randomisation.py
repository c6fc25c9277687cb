"""Making an allocation inside a ledger."""

from datetime import datetime

from plts.refusals.allocations import AllocationRefusal
from plts.refusals.designs import DesignRefusal
from plts.refusals.sites import SiteRefusal
from plts.store import tables
from plts.store.records import Allocation, Notice, Participant
from plts.store.trials import read_fit
from plts.trials.allocation import draws
from plts.trials.allocation.availability import offer_at
from plts.trials.allocation.looks import look_if_due
from plts.trials.ledger.transaction import Ledger


def prepare(ledger: Ledger, participant: Participant, at: datetime) -> None:
    """Refuse unless this person may be randomised now; then let the stopping rules act first."""
    ledger.require_running()
    if ledger.trial.status == "paused":
        raise DesignRefusal.trial_paused()
    if ledger.trial.status == "closed":
        raise DesignRefusal.trial_closed(acts="allocates")
    if ledger.register.site(participant.site).paused:
        raise SiteRefusal.site_paused()
    if participant.excluded:
        raise AllocationRefusal.participant_excluded()
    if participant.withdrawn_at:
        raise AllocationRefusal.participant_withdrawn()
    look_if_due(ledger, ledger.calendar.day(at))


def drawn_allocation(ledger: Ledger, participant: Participant, at: datetime) -> Allocation:
    trial, site = ledger.trial, participant.site
    offer = offer_at(ledger, site)
    shares, fallback = draws.probabilities(
        trial.design_json, _current_fit(ledger), trial.allocated, site
    )
    trial.last_sequence += 1
    drawn = draws.draw(trial.secret, trial.last_sequence)
    arm = draws.pick(shares, drawn)
    trial.allocated[arm] += 1
    return Allocation(
        "drawn",
        arm,
        at,
        trial.design_version,
        shares,
        sequence=trial.last_sequence,
        code=code_for(ledger, participant, arm),
        fit=trial.last_fit,
        draw=drawn,
        fallback=fallback,
        offer=offer,
    )


def kept_allocation(ledger: Ledger, participant: Participant, at: datetime) -> Allocation:
    """Numbered, coded and refused like a drawn one, so that no blinded role can tell them apart."""
    trial, arm = ledger.trial, participant.allocations[0].arm
    offer_at(ledger, participant.site)
    _current_fit(ledger)
    trial.last_sequence += 1
    shares = [float(other == arm) for other in range(len(ledger.design.arms))]
    return Allocation(
        "kept",
        arm,
        at,
        trial.design_version,
        shares,
        trial.last_sequence,
        code_for(ledger, participant, arm),
    )


def next_shares(ledger: Ledger, site: str | None) -> dict[str, float]:
    """Each arm's chance at the next draw; all are 0 where no one would be randomised."""
    trial = ledger.trial
    shares, _ = draws.probabilities(trial.design_json, _current_fit(ledger), trial.allocated, site)
    drawn = draws.has_vaccine(draws.offer(trial.design_json, trial.allocated, site))
    return {arm: share * drawn for arm, share in zip(ledger.design.arms, shares, strict=True)}


def _current_fit(ledger: Ledger) -> str:
    trial = ledger.trial
    if trial.fit is None:
        table = ledger.steering_table()
        trial.fit = draws.fit_json(ledger.design, table.sets, table.loss)
        if not _converged(trial.fit) and _converged(
            read_fit(ledger.connection, trial.trial, trial.last_fit)
        ):
            ledger.notify(Notice("fit_failed"))
        trial.last_fit += 1
        row = {"number": trial.last_fit, "fit": trial.fit, "fitted_at": trial.now}
        ledger.writes.add(tables.fits, row)
    return trial.fit


def _converged(fit: str | None) -> bool:
    return fit is None or bool(draws.parse_fit(fit)[0].converged)


def code_for(ledger: Ledger, participant: Participant, arm: int) -> str | None:
    """For their next allocation, in a blinded trial."""
    who, index = participant.participant_id, len(participant.allocations)
    return draws.code_for(ledger.trial.secret, who, index, arm) if ledger.design.blinded else None
