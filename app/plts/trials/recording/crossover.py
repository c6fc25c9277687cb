"""A second allocation, made once, for a participant whose arm has closed.

In a blinded trial a refusal would give the arm away. There, everyone who is due gets a second
code, and those who are not on a closed arm keep theirs.
"""

from datetime import datetime

from plts.contract import replies
from plts.contract.requests import NewCrossover
from plts.records.participant import Allocation, Offer, Participant
from plts.refusals.allocations import AllocationRefusal
from plts.refusals.records import RecordWarning
from plts.trials.allocation import randomisation
from plts.trials.allocation.availability import notify_of_limits
from plts.trials.allocation.external_allocation import external_allocation, reported_arm
from plts.trials.allocation.looks import look_before_crossover, redo_look_if_refused
from plts.trials.allocation.lost_offers import warn_of_other_offer
from plts.trials.crossover_rules import obstacle
from plts.trials.ledger.saving import save_participant
from plts.trials.ledger.transaction import Ledger
from plts.trials.participant.spells import first_target_infection
from plts.trials.recording.dates import given_time
from plts.trials.views import allocation_view


def cross_over(ledger: Ledger, request: NewCrossover) -> replies.Allocation:
    participant = record_crossover(ledger, request)
    return allocation_view(ledger, participant, 1)


def record_crossover(
    ledger: Ledger, request: NewCrossover, offer: Offer | None = None
) -> Participant:
    """The write behind `cross_over`, for callers that show no arm afterwards."""
    given = reported_arm(ledger, request.participant_id, 1, request.arm, request.code)
    arm = given.arm if given else None
    old = ledger.participant(request.participant_id)
    if not old.allocations:
        raise AllocationRefusal.nothing_to_cross_from()
    at = _time(ledger, request, old)
    if arm is not None:
        ledger.note_unblinded_read(old.participant_id)
    if len(old.allocations) > 1:
        made = old.allocations[1]
        if arm not in (None, made.arm) or (request.crossed_at and at != made.allocated_at):
            raise AllocationRefusal.already_crossed_over()
        warn_of_other_offer(ledger, made, offer)
        return old
    if given is None:
        made = _randomise(ledger, old, at)
    else:
        made = external_allocation(ledger, old, given, at, offer)
    new = old._replace(allocations=(*old.allocations, made))
    notify_of_limits(ledger, new)
    save_participant(ledger, "cross_over", old, new)
    # Last, so that a refusal for any other reason is the same whether or not they were infected.
    if infection := first_target_infection(old, ledger.design):
        if given is None:
            raise AllocationRefusal.infected_before_crossover()
        if infection.infected_at <= at:
            ledger.warn(RecordWarning.crossed_over_after_infection())
    return new


def _time(ledger: Ledger, request: NewCrossover, participant: Participant) -> datetime:
    if request.crossed_at is None:
        return ledger.trial.now
    if ledger.design.clock == "live" and not (
        request.arm or request.code or participant.allocations[1:]
    ):
        raise AllocationRefusal.crossover_is_stamped()
    return given_time(ledger, participant, request.crossed_at, "crossed_at")


def _randomise(ledger: Ledger, participant: Participant, at: datetime) -> Allocation:
    randomisation.require_recruiting(ledger, participant)
    look_before_crossover(ledger, ledger.calendar.day(at))
    if refusal := obstacle(ledger, participant._replace(infections=()), at):
        if ledger.design.crossover_suspended:
            redo_look_if_refused(ledger)
        raise refusal()
    if participant.allocations[0].arm in ledger.design.crossing_arms:
        return randomisation.draw_allocation(ledger, participant, at)
    return randomisation.kept_allocation(ledger, participant, at)
