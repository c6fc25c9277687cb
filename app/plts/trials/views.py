"""Records as a caller may see them. What a blinded role is shown is decided here."""

from collections.abc import Iterable
from datetime import datetime
from typing import Any

from plts.contract import replies
from plts.records.participant import (
    BASELINE_FIELDS,
    AdverseEvent,
    Allocation,
    Dose,
    Infection,
    Participant,
    keeps_arm,
)
from plts.records.trial import Trial
from plts.trials.access import Caller
from plts.trials.calendar import date_of
from plts.trials.crossover_rules import is_due
from plts.trials.ledger.audit_format import secret_hash
from plts.trials.ledger.held_dosing import holds_on_person
from plts.trials.ledger.saving import not_counted
from plts.trials.ledger.snapshot import TrialSnapshot
from plts.trials.participant import dosing
from plts.trials.participant.person import doses_given, with_every_dose
from plts.trials.participant.spells import entry_time, last_followed


def trial_view(trial: Trial, caller: Caller) -> replies.TrialSummary:
    design = trial.design
    return replies.TrialSummary(
        id=trial.id,
        status=trial.status,
        created_at=trial.created_at,
        secret_hash=secret_hash(trial.secret),
        blinded=design.blinded,
        clock=design.clock,
        resolution=design.resolution,
        timezone=design.timezone,
        crossover_open=bool(design.crossing_arms) and not design.crossover_suspended,
        target_variants=list(design.target_variants or ()) or None,
        id_pattern=design.id_pattern,
        factors={factor: list(levels) for factor, levels in design.factors.items()},
        dose_days=list(design.dose_days),
        eligibility=list(design.eligibility),
        practice=design.practice,
        lost_since=trial.lost_since,
        arms=list(design.arms) if caller.sees_arms(design) else None,
    )


def was_forced(made: Allocation) -> bool:
    """Format 1 did not record the offer, so there the probabilities tell."""
    if made.source != "drawn":
        return False
    offered = sum(map(bool, made.probabilities)) if made.offer is None else made.offer.bit_count()
    return offered == 1


def allocation_view(
    snapshot: TrialSnapshot, participant: Participant, index: int, *, unblind: bool = False
) -> replies.Allocation:
    design, made = snapshot.design, participant.allocations[index]
    sees_arms = snapshot.caller.sees_arms(design)
    shown = unblind or sees_arms
    kept = shown and index > 0 and keeps_arm(participant, index)
    if not unblind:
        snapshot.note_unblinded_read(participant.participant_id)
    return replies.Allocation(
        participant_id=participant.participant_id,
        arm=design.arms[made.arm] if shown else None,
        code=made.code,
        sequence=made.sequence,
        allocated_at=snapshot.calendar.of(participant).local(
            entry_time(participant, index, design)
        ),
        external=made.source == "external",
        do_not_give=bool(holds_on_person(snapshot, participant))
        or (sees_arms and dosing.is_withheld(participant, index, design)),
        forced=sees_arms and was_forced(made),
        kept=kept,
        give=design.arms[0] if kept else None,
    )


def infection_view(
    snapshot: TrialSnapshot, participant: Participant, found: Infection
) -> replies.Infection:
    local, reason = (
        snapshot.calendar.of(participant).local,
        not_counted(snapshot, participant, found),
    )
    return replies.Infection(
        participant_id=participant.participant_id,
        infected_at=local(found.infected_at),
        variant=found.variant,
        reported_at=local(found.reported_at),
        status=found.status,
        severe=found.severe,
        not_counted=replies.WarningDetail.of(reason) if reason else None,
    )


def withdrawal_view(snapshot: TrialSnapshot, participant: Participant) -> replies.Withdrawal:
    """A reason or a death can be an outcome too."""
    assert participant.withdrawn_at
    shown = snapshot.caller.sees_outcomes(snapshot.design)
    local = snapshot.calendar.of(participant).local
    return replies.Withdrawal(
        participant_id=participant.participant_id,
        withdrawn_at=local(participant.withdrawn_at),
        later_death_at=local(participant.later_death_at)
        if shown and participant.later_death_at
        else None,
        reason=participant.withdrawal_reason if shown else None,
        kind=participant.withdrawal_kind if shown else None,
    )


def dose_view(
    snapshot: TrialSnapshot, participant: Participant, dose: Dose, *, unblind: bool = False
) -> replies.Dose:
    if not (unblind or snapshot.caller.sees_arms(snapshot.design)):
        dose = dosing.blinded(dose)
    return replies.Dose(
        participant_id=participant.participant_id,
        number=dose.number,
        crossover=dose.crossover,
        given_at=snapshot.calendar.of(participant).local(dose.given_at),
        lot=dose.lot,
        arm=None if dose.arm is None else snapshot.design.arms[dose.arm],
        held_by=dose.held_by,
    )


def doses_given_view(
    snapshot: TrialSnapshot, records: Iterable[Participant]
) -> list[replies.DoseGiven]:
    """Only for a caller who may be shown this person's arm."""
    return [
        replies.DoseGiven(
            participant_id=one.record.participant_id,
            number=one.dose.number,
            crossover=one.dose.crossover,
            given_at=snapshot.calendar.of(one.record).local(one.dose.given_at),
            product=snapshot.design.arms[one.product],
            allocated=snapshot.design.arms[one.allocated],
            lot=one.dose.lot,
        )
        for one in doses_given(records)
    ]


def doses_unknown(snapshot: TrialSnapshot, participant: Participant, index: int) -> bool:
    """Format 1 recorded no doses, so of its allocations an empty course says nothing."""
    made = participant.allocations[index]
    if made.offer is not None or dosing.course(participant, index):
        return False
    return (made.sequence or 0) <= snapshot.last_of_format_1


def next_dose_view(snapshot: TrialSnapshot, record: Participant) -> replies.NextDose | None:
    """The dose that someone still in the trial has yet to have. No arm bears on it."""
    others = snapshot.other_records(record)
    left = any(one.withdrawn_at or one.ineligible for one in (record, *others))
    if left or record.excluded or not record.allocations or snapshot.trial.locked_at:
        return None
    one, index = with_every_dose(record, others), len(record.allocations) - 1
    design, calendar = snapshot.design, snapshot.calendar.of(record)
    following = dosing.next_dose(one, index, design)
    number = following or dosing.skipped_dose(one, index, design)
    if number is None or doses_unknown(snapshot, one, index):
        return None
    opens, due, closes = dosing.next_window(one, index, number, design, calendar)
    last = last_followed(one, design, calendar)
    if last is not None and calendar.day_of_tick(last) < opens:
        return None
    return replies.NextDose(
        number=number,
        crossover=index > 0,
        opens=date_of(opens),
        due_on=date_of(due),
        closes=date_of(closes),
        skipped=following is None,
    )


def adverse_event_view(
    snapshot: TrialSnapshot, participant: Participant, event: AdverseEvent
) -> replies.AdverseEvent:
    began_at = snapshot.calendar.of(participant).local(event.began_at)
    return replies.AdverseEvent(
        participant_id=participant.participant_id, **event._asdict() | {"began_at": began_at}
    )


def participant_view(
    snapshot: TrialSnapshot, participant: Participant, *, unblind: bool = False
) -> replies.Participant:
    who, calendar = participant.participant_id, snapshot.calendar.of(participant)
    made = [
        allocation_view(snapshot, participant, index, unblind=unblind)
        for index in range(len(participant.allocations))
    ]
    outcomes, unblinded = (
        snapshot.caller.sees_outcomes(snapshot.design),
        snapshot.unblinded.get(who),
    )
    infections = participant.infections if outcomes else ()
    events = participant.adverse_events if outcomes else ()
    baseline: dict[str, Any] = {one.name: getattr(participant, one.name) for one in BASELINE_FIELDS}
    return replies.Participant(
        **{
            name: calendar.local(x) if isinstance(x, datetime) else x
            for name, x in baseline.items()
        },
        participant_id=who,
        site=participant.site,
        enrolled_at=calendar.local(participant.enrolled_at),
        allocation=made[0] if made else None,
        crossover=made[1] if len(made) > 1 else None,
        infections=[infection_view(snapshot, participant, found) for found in infections],
        withdrawal=withdrawal_view(snapshot, participant) if participant.withdrawn_at else None,
        excluded=participant.excluded,
        duplicate_of=participant.duplicate_of,
        factors=participant.factors or {},
        doses=[dose_view(snapshot, participant, one, unblind=unblind) for one in participant.doses],
        adverse_events=[adverse_event_view(snapshot, participant, one) for one in events],
        on_hold=bool(holds_on_person(snapshot, participant)),
        other_records=[one.participant_id for one in snapshot.other_records(participant)],
        next_dose=next_dose_view(snapshot, participant),
        timezone=calendar.timezone,
        unblinded_at=calendar.local(unblinded) if unblinded else None,
        crossover_due=is_due(
            snapshot, participant if outcomes else participant._replace(infections=())
        ),
    )
