"""The arms that were on offer for an allocation that a restore lost, and that is put back.

Its slip does not say. They follow from the design in force at its time, and so from when each lost
amendment was first made. Whatever cannot be worked out is marked as a guess.
"""

from datetime import datetime

from plts.records.participant import Allocation, Participant
from plts.records.trial import parse_design
from plts.store.participants import put_back_since
from plts.store.trials import fits_of_period
from plts.trials.allocation import draws
from plts.trials.allocation.losses import Loss, losses_of
from plts.trials.ledger.transaction import Ledger

_MOVED = "An amendment was put back after this allocation was."


def with_lost_offer(
    ledger: Ledger, loss: Loss, record: Participant, index: int, made: Allocation
) -> Allocation:
    """The allocation, in the cohort that it had before it was lost."""
    calendar, at = ledger.calendar.of(record), made.allocated_at
    times = [one.made_at for one in loss.amendments if one.made_at]
    design_json, sure = loss.design_json, loss.in_order
    for _, made_at, _, after in loss.amendments:
        if made_at and made_at <= at:
            design_json = after
        if made_at and calendar.day(made_at) == calendar.day(at):
            sure &= all(isinstance(calendar.shown(one), datetime) for one in (made_at, at))
    design = parse_design(design_json)
    offer = draws.uncapped_offer(design_json, record.site)
    keeps = index > 0 and made.arm == record.allocations[0].arm
    # A cap depends on the order of the lost allocations, and `protect` on the lost looks.
    protected = index > 0 and design.stopping and design.stopping.protect
    sure &= bool(keeps or (offer >> made.arm & 1 and not (design.arm_cap or protected)))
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
    return made._replace(
        offer=offer if keeps else offer | 1 << made.arm,
        cohort_part=part,
        offer_from="design" if sure else "guess",
    )


def follow_amendment(ledger: Ledger) -> None:
    """Move the allocations that were put back before an amendment was, if it came before them."""
    ledger.losses = None
    for loss in losses_of(ledger):
        for who in put_back_since(ledger.connection, ledger.trial.trial, loss.since):
            for index in range(len(_record(ledger, who).allocations)):
                _move(ledger, loss, _record(ledger, who), index)


def _move(ledger: Ledger, loss: Loss, old: Participant, index: int) -> None:
    made = old.allocations[index]
    if made.put_back != loss.since or made.offer_from == "file":
        return
    if (moved := with_lost_offer(ledger, loss, old, index, made)) != made:
        allocations = (*old.allocations[:index], moved, *old.allocations[index + 1 :])
        ledger.change("correct", old, old._replace(allocations=allocations), _MOVED)


def _record(ledger: Ledger, who: str) -> Participant:
    found = ledger.participants.find(who)
    assert found
    return found
