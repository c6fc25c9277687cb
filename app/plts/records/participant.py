"""A participant's record. Its tables, audit entries and files' columns are derived from here.

The order of the fields is part of the audit format. Add a field last, and give it a default.
"""

from datetime import datetime
from typing import Annotated, Literal, NamedTuple

from plts.contract.values import (
    DoseNumber,
    Exclusion,
    HoldScope,
    InfectionStatus,
    Text,
    WithdrawalKind,
)
from plts.design import Criterion, Name
from plts.records.fields import (
    ALWAYS_AUDITED,
    ARM,
    BASELINE,
    OUTCOME,
    SEALED,
    InFiles,
    fields_of,
)


class Allocation(NamedTuple):
    """One randomisation. `kept` is a blinded crossover's code for someone who stays on an arm."""

    source: Literal["drawn", "external", "kept"]
    arm: int
    allocated_at: datetime
    design_version: int
    probabilities: list[float]
    sequence: Annotated[int | None, ALWAYS_AUDITED] = None
    code: Annotated[str | None, ALWAYS_AUDITED] = None
    fit: Annotated[int | None, ALWAYS_AUDITED] = None
    draw: Annotated[float | None, ALWAYS_AUDITED] = None
    fallback: Annotated[bool, ALWAYS_AUDITED] = False
    # Made elsewhere, with a time of its own in place of the enrolment's.
    dated_apart: Annotated[bool, ALWAYS_AUDITED] = False
    offer: int | None = None  # a bit for each arm that could have been given; None in format 1
    cohort_part: int = 0  # under update = "cohort", a label of the probabilities
    # For one that was entered after a restore: when the backup ended, and how its offer is known.
    # In a conflict, the person's arm is one that the design did not offer at that time.
    put_back: datetime | None = None
    offer_from: Literal["file", "design", "guess", "conflict"] | None = None


class Offer(NamedTuple):
    """What places an allocation in its cohort, beside its date."""

    arms: int
    cohort_part: int = 0


class Infection(NamedTuple):
    infected_at: Annotated[datetime, InFiles()]
    variant: Annotated[Name | None, InFiles()]
    reported_at: datetime
    status: Annotated[InfectionStatus, InFiles("infection_status")] = "confirmed"
    severe: Annotated[bool, InFiles()] = False


class Dose(NamedTuple):
    crossover: Annotated[bool, InFiles("after_crossover")]  # of the course after a crossover
    number: Annotated[DoseNumber, InFiles("dose_number")]
    given_at: Annotated[datetime, InFiles()]
    lot: Annotated[Name | None, InFiles(), SEALED, ALWAYS_AUDITED] = None
    # The product really given, if someone who sees arms has said so.
    arm: Annotated[int | None, InFiles("given_arm"), ARM, SEALED, ALWAYS_AUDITED] = None
    # The scope of a hold in spite of which it was given.
    held_by: Annotated[HoldScope | None, InFiles(), SEALED] = None
    # The control, given to keep the blind while the allocated vaccine was stopped or on hold.
    stand_in: Annotated[bool, InFiles(), SEALED] = False


class AdverseEvent(NamedTuple):
    """A serious one."""

    began_at: Annotated[datetime, InFiles()]
    term: Annotated[Criterion, InFiles()]
    related: Annotated[bool | None, InFiles()] = None


class Participant(NamedTuple):
    """All that is known of one person. Each list is sorted, so a crossover comes second."""

    participant_id: Annotated[Name, InFiles()]
    site: Annotated[Name | None, InFiles()]
    enrolled_at: Annotated[datetime, InFiles()]
    withdrawn_at: Annotated[datetime | None, InFiles()] = None
    withdrawal_reason: Annotated[Text | None, InFiles(), OUTCOME] = None
    excluded: Annotated[Exclusion | None, InFiles()] = None
    duplicate_of: Annotated[Name | None, InFiles()] = None
    withdrawal_kind: Annotated[WithdrawalKind, InFiles(), OUTCOME] = "withdrew"
    timezone: str | None = None  # their site's when they enrolled, if not the trial's
    redated_allocation: datetime | None = None  # a correction to a first one made elsewhere
    factors: dict[str, str] | None = None
    consented_at: Annotated[datetime | None, InFiles(), BASELINE] = None
    eligibility_confirmed: Annotated[bool, InFiles(), BASELINE] = False
    allocations: tuple[Allocation, ...] = ()
    # A file has the first in columns of its own, and the others as a list in one cell.
    infections: Annotated[tuple[Infection, ...], InFiles("later_infections"), OUTCOME] = ()
    doses: Annotated[tuple[Dose, ...], InFiles()] = ()
    ineligible: Annotated[bool, InFiles(), BASELINE] = False
    adverse_events: Annotated[tuple[AdverseEvent, ...], InFiles(), OUTCOME] = ()
    # A death after their follow-up had ended in another way.
    later_death_at: Annotated[datetime | None, InFiles(), OUTCOME] = None


OWN_FIELDS = tuple(one for one in fields_of(Participant) if not one.holds)
"""The columns of a participant's own row."""
REPORT_LISTS = tuple(one for one in fields_of(Participant) if one.holds not in (None, Allocation))
"""What sites report. Each list is stored in a table of its name."""
BASELINE_FIELDS = tuple(one for one in OWN_FIELDS if BASELINE in one.marks)


def keeps_arm(participant: Participant, index: int) -> bool:
    """Whether an allocation is a blinded crossover that leaves the person on their first arm."""
    return index > 0 and participant.allocations[index].arm == participant.allocations[0].arm


def death_of(record: Participant) -> datetime | None:
    return record.withdrawn_at if record.withdrawal_kind == "died" else record.later_death_at


def term_key(term: str) -> str:
    """What two spellings of one adverse event's term share."""
    return " ".join(term.casefold().split())
