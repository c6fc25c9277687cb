"""The arms that were on offer for an allocation that a restore lost, and that is put back.

Its slip does not say. They follow from the design in force at its time, and so from when each lost
amendment was first made. Whatever cannot be worked out is marked as a guess.
"""

from datetime import datetime
from functools import reduce
from operator import or_

from plts.records.participant import Allocation, Offer, Participant
from plts.records.trial import parse_design
from plts.refusals.allocations import AllocationWarning
from plts.refusals.designs import DesignWarning
from plts.store.participants import in_conflict, put_back_since
from plts.store.trials import fits_of_period
from plts.trials.access import STATISTICIANS
from plts.trials.allocation import draws
from plts.trials.allocation.losses import Loss, losses_of
from plts.trials.allocation.trial_clock import MISTYPED_YEAR_DAYS
from plts.trials.calendar import Calendar
from plts.trials.ledger.transaction import Ledger
from plts.trials.participant.spells import entry_time

_MOVED = "The arms on offer at this lost allocation were worked out again."


def with_lost_offer(
    ledger: Ledger, loss: Loss, record: Participant, index: int, made: Allocation
) -> Allocation:
    """The allocation, in the cohort that it had before it was lost."""
    calendar, at = ledger.calendar.of(record), made.allocated_at
    if index < len(record.allocations):
        at = entry_time(record, index, ledger.design)
    times = [one.made_at for one in loss.amendments if one.made_at]
    possible = _designs_at(loss, calendar, at, replayed=ledger.design.clock == "replay")
    design = parse_design(design_json := possible[0])
    # In doubt, every arm that may have been on offer, so that the guess is the same for each arm.
    offer = reduce(or_, (draws.uncapped_offer(one, record.site) for one in possible))
    keeps = index > 0 and made.arm == record.allocations[0].arm
    # A cap depends on the order of the lost allocations, and `protect` on the lost looks.
    protected = index > 0 and design.stopping and design.stopping.protect
    sure = len(possible) == 1 and bool(keeps or not (design.arm_cap or protected))
    part = 0
    if (period := draws.period_of(design, calendar.day(at))) is not None:
        fits = fits_of_period(ledger.lookup_connection, ledger.trial.trial, period)
        fit = next(
            (x for _, x in fits if len(draws.parse_fit(x)[0].theta) == len(design.arms)), None
        )
        if fit and draws.has_vaccine(offer):
            counts = ledger.trial.allocated[: len(design.arms)]
            part = draws.part_for(
                design, draws.probabilities(design_json, fit, counts, record.site)[0]
            )
        same_period = (draws.period_of(design, calendar.day(one)) == period for one in times)
        sure &= not (design.burn_in or design.startup or (not fit and any(same_period)))
    if not (keeps or offer >> made.arm & 1):
        return made._replace(offer=offer | 1 << made.arm, cohort_part=part, offer_from="conflict")
    return made._replace(offer=offer, cohort_part=part, offer_from="design" if sure else "guess")


def _designs_at(loss: Loss, calendar: Calendar, at: datetime, *, replayed: bool) -> list[str]:
    """Each design that may have been in force at this time, the earliest first."""
    designs = [loss.design_json, *(one.after for one in loss.amendments)]
    first, last = 0, len(designs)
    for place, one in enumerate(loss.amendments if loss.in_order else (), 1):
        assert one.made_at
        # A replay's dates cannot be set against the real time at which a change was typed.
        if replayed and loss.covers(one.made_at, calendar) and not loss.covers(at, calendar):
            continue
        if _order_is_known(calendar, one.made_at, at):
            first, last = (place, last) if one.made_at <= at else (first, min(last, place))
    return designs[first:last]


def _order_is_known(calendar: Calendar, amended: datetime, allocated: datetime) -> bool:
    """Not if both are in one day or minute that is all that is given, or a year seems mistyped."""
    both, apart = (amended, allocated), abs(amended - allocated)
    if calendar.day(amended) == calendar.day(allocated) and not all(
        isinstance(calendar.shown(one), datetime) for one in both
    ):
        return False
    minutes = {one.replace(second=0, microsecond=0) for one in both}
    return not (len(minutes) == 1 and minutes.intersection(both)) and (
        apart.days <= MISTYPED_YEAR_DAYS
    )


def follow_amendment(ledger: Ledger) -> None:
    """Move the allocations that were put back before an amendment was, if it came before them."""
    ledger.losses = None
    for loss in losses_of(ledger):
        for who in put_back_since(ledger.connection, ledger.trial.trial, loss.since):
            follow_correction(ledger, who)
        if not loss.in_order and all(one.made_at for one in loss.amendments):
            ledger.warn(DesignWarning.amendments_out_of_order())
    warn_of_conflicts(ledger)


def warn_of_conflicts(ledger: Ledger) -> None:
    """Only the statistician is told, since whose slip is in conflict depends on their arm."""
    if ledger.caller.role not in STATISTICIANS:
        return
    if people := in_conflict(ledger.connection, ledger.trial.trial):
        ledger.warn(AllocationWarning.slips_in_conflict(count=len(people), some=people[:5]))


def warn_of_other_offer(ledger: Ledger, made: Allocation, offer: Offer | None) -> None:
    """For a file's repeat of an allocation that was put back without the file."""
    differs = made.put_back and offer not in (None, (made.offer, made.cohort_part))
    if differs and ledger.caller.role in STATISTICIANS:
        ledger.warn(AllocationWarning.offer_in_file_differs())


def follow_correction(ledger: Ledger, who: str) -> Participant:
    """Work out again the cohort of each of their allocations that was put back."""
    for index, made in enumerate(_record(ledger, who).allocations):
        if made.put_back is None or made.offer_from == "file":
            continue
        old = _record(ledger, who)
        [loss] = (one for one in losses_of(ledger) if one.since == made.put_back)
        moved = with_lost_offer(ledger, loss, old, index, made)
        # Whether it moves can depend on the arm, so a blinded trial has an entry for everyone.
        if moved != made or ledger.design.blinded:
            allocations = (*old.allocations[:index], moved, *old.allocations[index + 1 :])
            ledger.change("correct", old, old._replace(allocations=allocations), _MOVED)
    return _record(ledger, who)


def _record(ledger: Ledger, who: str) -> Participant:
    found = ledger.participants.find(who)
    assert found
    return found
