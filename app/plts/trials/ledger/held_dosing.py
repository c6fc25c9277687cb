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


def hold_broken(snapshot: TrialSnapshot, record: Participant, dose: Dose) -> HoldScope | None:
    """The scope of a hold that was in force at a dose. One that shows no arm comes first.

    A replay's dates are not those of its holds, so there any hold now in force counts.
    """
    if not snapshot.trial.holds or len(record.allocations) <= dose.crossover:
        return None
    arm = snapshot.design.arms[DoseGiven(record, dose).product]
    targets: list[Target] = [*_targets(snapshot, record), ("arm", arm), ("lot", dose.lot)]
    calendar, live = snapshot.calendar.of(record), snapshot.design.clock == "live"
    for hold in snapshot.holds.ever_on(*targets):
        if _was_in_force(hold, dose.given_at, calendar) if live else hold.lifted_at is None:
            return hold.scope
    return None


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
