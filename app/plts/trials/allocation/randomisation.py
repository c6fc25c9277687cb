"""Randomising a participant: lock, risk sets, fit, draw and commit, from `allocate` down."""

from datetime import datetime

from plts.contract import replies
from plts.errors import PltsError
from plts.records.participant import Allocation, Participant
from plts.refusals.allocations import AllocationRefusal
from plts.refusals.designs import DesignRefusal
from plts.refusals.records import RecordRefusal
from plts.refusals.sites import SiteRefusal
from plts.store.database import Database
from plts.trials.access import RECORDERS, Caller
from plts.trials.allocation import draws
from plts.trials.allocation.availability import notify_of_limits, offer_at, require_room
from plts.trials.allocation.fits import fit_for
from plts.trials.allocation.looks import look_if_due, redo_look_if_refused, today
from plts.trials.ledger.saving import save_participant
from plts.trials.ledger.transaction import Ledger, open_ledger
from plts.trials.views import allocation_view
from plts.trials.written import with_warnings

_OLDEST_CONSENT_DAYS = 3 * 365


def allocate(database: Database, caller: Caller, participant_id: str) -> replies.Allocation:
    """Randomise an enrolled participant once; ever after, return that allocation."""
    caller.require(RECORDERS, "record or allocate")
    with open_ledger(database, caller) as ledger:  # locks the trial, and commits on leaving
        participant = ledger.participant(participant_id)
        if not participant.allocations:
            participant = randomise(ledger, participant)
        return with_warnings(allocation_view(ledger, participant, 0), ledger.take_warnings())


def randomise(ledger: Ledger, new: Participant) -> Participant:
    """Give a participant their first allocation, and save them with it."""
    old = ledger.participants.find(new.participant_id)
    at = new.enrolled_at if ledger.design.clock == "replay" else ledger.trial.now
    require_room(ledger, new.site)
    require_recruiting(ledger, new)
    _require_consent(ledger, new, at)
    look_if_due(ledger, ledger.calendar.day(at))
    new = new._replace(allocations=(draw_allocation(ledger, new, at),))
    notify_of_limits(ledger, new)
    save_participant(ledger, "allocate", old, new)
    return new


def draw_allocation(ledger: Ledger, participant: Participant, at: datetime) -> Allocation:
    """The participant's next allocation: from the fit to probabilities, and so to an arm."""
    trial, site = ledger.trial, participant.site
    barred = _barred(ledger, participant)
    offer = _offer(ledger, site, barred)
    fit = fit_for(ledger, ledger.calendar.of(participant).day(at))
    shares, fallback = draws.probabilities(
        trial.design_json, fit.text, trial.allocated, site, barred
    )
    trial.last_sequence += 1
    drawn = draws.draw(trial.secret, trial.last_sequence)
    arm = draws.pick(shares, drawn)
    return Allocation(
        "drawn",
        arm,
        at,
        trial.design_version,
        shares,
        sequence=trial.last_sequence,
        code=code_for(ledger, participant, arm),
        fit=fit.number,
        draw=drawn,
        fallback=fallback,
        offer=offer,
        cohort_part=draws.part_for(ledger.design, shares),
    )


def kept_allocation(ledger: Ledger, participant: Participant, at: datetime) -> Allocation:
    """A blinded crossover that keeps the arm.

    It is numbered, coded and refused like a drawn one, so that no blinded role can tell them apart.
    """
    trial, arm = ledger.trial, participant.allocations[0].arm
    _offer(ledger, participant.site, _barred(ledger, participant))
    fit_for(ledger, ledger.calendar.of(participant).day(at))
    trial.last_sequence += 1
    shares = [float(other == arm) for other in range(len(ledger.design.arms))]
    code = code_for(ledger, participant, arm)
    return Allocation("kept", arm, at, trial.design_version, shares, trial.last_sequence, code)


def next_shares(ledger: Ledger, site: str | None) -> dict[str, float]:
    """Each arm's chance at the next draw; all are 0 where no one would be randomised."""
    trial, fit = ledger.trial, fit_for(ledger, today(ledger))
    shares, _ = draws.probabilities(trial.design_json, fit.text, trial.allocated, site)
    drawn = draws.has_vaccine(draws.offer(trial.design_json, trial.allocated, site))
    return {arm: share * drawn for arm, share in zip(ledger.design.arms, shares, strict=True)}


def code_for(ledger: Ledger, participant: Participant, arm: int) -> str | None:
    """The code for the slip of their next allocation, in a blinded trial."""
    who, index = participant.participant_id, len(participant.allocations)
    return draws.code_for(ledger.trial.secret, who, index, arm) if ledger.design.blinded else None


def require_recruiting(ledger: Ledger, participant: Participant) -> None:
    """Refuse unless the trial and the site randomise now, and the participant is still in it."""
    ledger.require_running()
    if ledger.trial.status == "paused":
        raise DesignRefusal.trial_paused()
    if ledger.trial.status == "closed":
        raise DesignRefusal.trial_closed(acts="allocates")
    if ledger.register.site(participant.site).paused:
        raise SiteRefusal.site_paused()
    if participant.excluded:
        raise AllocationRefusal.participant_excluded()
    if participant.ineligible:
        raise RecordRefusal.found_ineligible()
    if participant.withdrawn_at:
        raise AllocationRefusal.participant_withdrawn()


def _require_consent(ledger: Ledger, record: Participant, allocated: datetime) -> None:
    if ledger.design.eligibility and not (record.consented_at and record.eligibility_confirmed):
        raise RecordRefusal.eligibility_needed()
    if record.consented_at:
        calendar = ledger.calendar.of(record)
        days = calendar.day(allocated) - calendar.day(record.consented_at)
        consented = calendar.shown(record.consented_at)
        if days > _OLDEST_CONSENT_DAYS:
            raise RecordRefusal.consent_long_ago(at=consented)
        if days < 0:
            raise RecordRefusal.consent_after_allocation(
                at=consented, allocated=calendar.shown(allocated)
            )


def _barred(ledger: Ledger, participant: Participant) -> draws.Barred:
    """The arms that `protect` keeps from a crossover."""
    stopping = ledger.design.stopping
    if participant.allocations and stopping and stopping.protect:
        return draws.barred_arms(ledger.design, ledger.proven)
    return ()


def _offer(ledger: Ledger, site: str | None, barred: draws.Barred) -> int:
    try:
        return offer_at(ledger, site, barred)
    except PltsError:
        redo_look_if_refused(ledger)
        raise
