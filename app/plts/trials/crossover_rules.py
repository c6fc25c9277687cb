"""Who may cross over. In a blinded trial no answer here depends on the participant's arm."""

from datetime import datetime

from plts.records.participant import Participant
from plts.refusals.allocations import AllocationRefusal
from plts.trials.ledger.held_dosing import holds_on_person
from plts.trials.ledger.snapshot import TrialSnapshot
from plts.trials.participant.spells import first_target_infection, last_followed


def obstacle(
    snapshot: TrialSnapshot, participant: Participant, at: datetime | None
) -> AllocationRefusal | None:
    """What keeps someone who has one allocation from a second at this time, if that is known."""
    design, calendar = snapshot.design, snapshot.calendar.of(participant)
    if not design.crossing_arms:
        return AllocationRefusal.crossover_not_open
    if design.crossover_suspended:
        return AllocationRefusal.crossover_suspended
    if not _could_be_on_a_crossing_arm(snapshot, participant):
        return AllocationRefusal.not_due_for_crossover
    last = last_followed(participant, design, calendar)
    if at and last is not None and calendar.tick(at) > last:
        return AllocationRefusal.crossover_after_follow_up
    if first_target_infection(participant, design):
        return AllocationRefusal.infected_before_crossover
    if not design.blinded and participant.allocations[0].arm not in design.crossing_arms:
        return AllocationRefusal.arm_does_not_cross
    return None


def is_due(snapshot: TrialSnapshot, participant: Participant) -> bool:
    followed = not (participant.withdrawn_at or participant.excluded or participant.ineligible)
    if not (followed and snapshot.design.crossing_arms) or holds_on_person(snapshot, participant):
        return False
    followed = not any(one.withdrawn_at for one in snapshot.other_records(participant))
    now = snapshot.trial.now if snapshot.design.clock == "live" else None
    return (
        followed and len(participant.allocations) == 1 and not obstacle(snapshot, participant, now)
    )


def _could_be_on_a_crossing_arm(snapshot: TrialSnapshot, participant: Participant) -> bool:
    first, crossing = participant.allocations[0], snapshot.design.crossing_arms
    if first.source == "external" and first.put_back is None:
        return True  # it may have been made long before it was recorded
    if first.offer_from == "conflict" and snapshot.design.blinded:
        # Their own arm is in the offer only because it is theirs. The statistician is warned.
        crossing = [arm for arm in crossing if arm != first.arm]
    if first.offer is not None:
        return any(first.offer >> arm & 1 for arm in crossing)
    then = snapshot.past_designs[first.design_version]
    return any(arm < len(then.arms) and then.arms[arm] not in then.closed_arms for arm in crossing)
