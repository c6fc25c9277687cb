"""Which holds bear on a participant, and on a dose that they were given."""

from collections.abc import Iterator
from datetime import datetime

from plts.contract.values import HoldScope
from plts.records.hold import Hold
from plts.records.participant import Dose, Participant
from plts.trials.calendar import Calendar
from plts.trials.ledger.holds import Target
from plts.trials.ledger.snapshot import TrialSnapshot
from plts.trials.participant.person import DoseGiven


def holds_on_person(snapshot: TrialSnapshot, record: Participant) -> list[Hold]:
    """Those that stop any dose, whatever the product, and so can be shown to blinded roles."""
    if not snapshot.trial.holds:
        return []
    return snapshot.holds.on(*_targets(snapshot, record))


def with_holds_noted(snapshot: TrialSnapshot, record: Participant, dose: Dose) -> Dose:
    """The dose with its `held_by` and `stand_in`. A hold that shows no arm comes first."""
    design = snapshot.design
    if (
        not (snapshot.trial.holds or design.stopped_dosing)
        or not record.allocations[dose.crossover :]
    ):
        return dose
    calendar, given = snapshot.calendar.of(record), DoseGiven(record, dose)

    def has_trials_dates(hold: Hold) -> bool:
        """A replay's holds bear the real time, but for those that are put back with their own."""
        trial = snapshot.trial
        return design.clock == "live" or bool(
            trial.lost_since and hold.placed_at < trial.created_at
        )

    def in_force(*targets: Target) -> list[HoldScope]:
        return [
            hold.scope
            for hold in snapshot.holds.ever_on(*targets)
            if (
                _was_in_force(hold, dose.given_at, calendar)
                if has_trials_dates(hold)
                else not hold.lifted_at
            )
        ]

    product, allocated = design.arms[given.product], design.arms[given.allocated]
    broken = in_force(*_targets(snapshot, record), ("arm", product), ("lot", dose.lot))
    withheld = allocated in design.stopped_dosing + design.held_arms or in_force(("arm", allocated))
    stand_in = given.product == 0 != given.allocated and bool(withheld)
    return dose._replace(held_by=next(iter(broken), None), stand_in=stand_in)


def _targets(snapshot: TrialSnapshot, record: Participant) -> Iterator[Target]:
    yield from (("trial", None), ("site", record.site))
    for one in (record, *snapshot.other_records(record)):
        yield "participant", one.participant_id


def _was_in_force(hold: Hold, at: datetime, calendar: Calendar) -> bool:
    if isinstance(calendar.shown(at), datetime):
        return hold.placed_at <= at and (hold.lifted_at is None or at < hold.lifted_at)
    # A date alone on the day of a hold counts against it, and on the day of its lifting does not.
    day = calendar.day(at)
    return calendar.day(hold.placed_at) <= day and not (
        hold.lifted_at and calendar.day(hold.lifted_at) <= day
    )
