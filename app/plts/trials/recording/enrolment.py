"""Enrolling a participant, with or without an allocation."""

from datetime import date

from plts.contract import replies
from plts.contract.requests import NewEnrollment
from plts.records.participant import Offer, Participant
from plts.refusals.access import AccessRefusal
from plts.refusals.allocations import AllocationRefusal
from plts.refusals.designs import DesignRefusal
from plts.refusals.people import PeopleRefusal
from plts.refusals.records import RecordRefusal, RecordWarning
from plts.refusals.sites import SiteRefusal, SiteWarning
from plts.trials.allocation.availability import notify_of_limits, require_room
from plts.trials.allocation.external_allocation import (
    ReportedArm,
    external_allocation,
    reported_arm,
)
from plts.trials.allocation.losses import loss_at
from plts.trials.allocation.lost_offers import warn_of_other_offer
from plts.trials.allocation.randomisation import randomise
from plts.trials.ledger.saving import save_participant
from plts.trials.ledger.site_names import check_site, likely_meant
from plts.trials.ledger.transaction import Ledger
from plts.trials.participant.spells import entry_time
from plts.trials.recording.baseline import with_baseline
from plts.trials.recording.dates import as_recorded, given_time
from plts.trials.recording.factors import levels_of, with_levels
from plts.trials.recording.identities import check_new_id
from plts.trials.views import allocation_view


def enrol(ledger: Ledger, request: NewEnrollment) -> replies.Allocation | replies.Enrollment:
    participant = record_enrolment(ledger, request)
    if request.allocate or request.made_elsewhere:
        return allocation_view(ledger, participant, 0)
    return replies.Enrollment(
        participant_id=participant.participant_id,
        site=participant.site,
        enrolled_at=ledger.calendar.of(participant).local(participant.enrolled_at),
    )


def record_enrolment(
    ledger: Ledger,
    request: NewEnrollment,
    *,
    from_file: bool = False,
    offer: Offer | None = None,
    timezone: str | None = None,
) -> Participant:
    """The write behind `enrol`, for callers that show no arm afterwards.

    A file may repeat an allocation that was drawn here, and may know the arms that were on offer,
    and a time zone that the participant kept from before their site's was changed.
    """
    given = reported_arm(ledger, request.participant_id, 0, request.arm, request.code)
    old = ledger.participants.find(request.participant_id)
    new = (
        _same_enrolment(ledger, request, old) if old else _new_enrolment(ledger, request, timezone)
    )
    if request.factors:
        new = with_levels(new, levels_of(ledger.design, request.factors))
        if old and new != old:
            save_participant(ledger, "add_factors", old, new)
            old = new
    new = with_baseline(ledger, new, request)
    if old and new != old:
        consent = (new.consented_at, new.eligibility_confirmed)
        of_consent = consent != (old.consented_at, old.eligibility_confirmed)
        save_participant(ledger, "add_consent" if of_consent else "add_baseline", old, new)
        old = new
    if old is None and (
        missing := [one for one in ledger.design.factors if one not in (new.factors or ())]
    ):
        ledger.warn(RecordWarning.factor_missing(factors=missing))
    if new.allocations:
        _same_allocation(ledger, request, new, given, from_file=from_file)
        warn_of_other_offer(ledger, new.allocations[0], offer)
    elif given:
        new = _allocate_externally(ledger, request, old, new, given, offer)
    elif request.allocate:
        new = randomise(ledger, new)
    elif old is None:
        if not from_file:  # its rows are in no order of time, and randomise no one
            require_room(ledger, new.site)
        save_participant(ledger, "enrol", None, new)
    return new


def _allocate_externally(
    ledger: Ledger,
    request: NewEnrollment,
    old: Participant | None,
    new: Participant,
    given: ReportedArm,
    offer: Offer | None,
) -> Participant:
    calendar, at, lost = ledger.calendar.of(new), new.enrolled_at, False
    if when := request.allocated_at:
        lost = bool(loss_at(ledger, calendar.instant(when), calendar))
        # A lost slip keeps its own time, or its lack of one, to be set against the amendments.
        if not (lost and calendar.daily):
            when = as_recorded(ledger, new, when, [at])
        at = given_time(ledger, new, when, "allocated_at")
    elif old:
        ledger.warn(RecordWarning.allocation_dated_at_enrolment(at=calendar.shown(at)))
    # A live trial's draw had a time of its own, which no correction of the enrolment moved.
    apart = at != new.enrolled_at or (lost and ledger.design.clock == "live")
    made = external_allocation(ledger, new, given, at, offer, dated_apart=apart)
    new = new._replace(allocations=(made,))
    notify_of_limits(ledger, new)
    save_participant(ledger, "allocate", old, new)
    return new


def _site(ledger: Ledger, request: NewEnrollment) -> str | None:
    own = ledger.caller.site
    if own is not None and request.site not in (None, own):
        raise AccessRefusal.not_own_site(site=own)
    return own or request.site


def _new_enrolment(ledger: Ledger, request: NewEnrollment, timezone: str | None) -> Participant:
    site = _site(ledger, request)
    if ledger.trial.status == "draft":
        raise PeopleRefusal.trial_is_draft()
    if ledger.trial.status == "closed" and not _was_lost(ledger, request):
        raise DesignRefusal.trial_closed(acts="enrols")
    if site is not None:
        if site not in ledger.accepted_sites:
            if meant := likely_meant(ledger, site):
                ledger.warn(SiteWarning.site_looks_alike(site=site, known=meant))
            check_site(ledger, site)
    elif ledger.design.by_site:
        raise RecordRefusal.site_needed()
    elif ledger.register.names:
        raise SiteRefusal.registered_site_needed()
    if ledger.trial.lost_since and not request.made_elsewhere:
        ledger.warn(RecordWarning.may_have_been_lost())
    for warning in check_new_id(ledger, request.participant_id):
        ledger.warn(warning)
    if timezone is None:
        timezone = ledger.register.site(site).timezone
    elif timezone not in ledger.register.zones:
        raise SiteRefusal.zone_not_in_trial(timezone=timezone)
    elif timezone == ledger.design.timezone:
        timezone = None
    new = Participant(request.participant_id, site, ledger.trial.now, timezone=timezone)
    # Someone randomised in the past was enrolled by then.
    if when := request.enrolled_at or request.allocated_at:
        field = "enrolled_at" if request.enrolled_at else "allocated_at"
        at = given_time(ledger, new, when, field)
        return Participant(request.participant_id, site, at, timezone=timezone)
    return new


def _was_lost(ledger: Ledger, request: NewEnrollment) -> bool:
    """Whether this is a slip from the time that a restore lost, when the trial was still open."""
    calendar, when = ledger.calendar, request.allocated_at or request.enrolled_at
    return bool(
        request.made_elsewhere and when and loss_at(ledger, calendar.instant(when), calendar)
    )


def _same_enrolment(ledger: Ledger, request: NewEnrollment, old: Participant) -> Participant:
    site, calendar = _site(ledger, request), ledger.calendar.of(old)
    if not ledger.caller.covers(old):
        raise RecordRefusal.participant_id_taken()
    if site not in (None, old.site):
        raise RecordRefusal.enrolled_at_another_site()
    if request.enrolled_at and calendar.instant(request.enrolled_at) != old.enrolled_at:
        raise RecordRefusal.enrolled_on_another_date(recorded=calendar.shown(old.enrolled_at))
    return old


def _same_allocation(
    ledger: Ledger,
    request: NewEnrollment,
    record: Participant,
    given: ReportedArm | None,
    *,
    from_file: bool,
) -> None:
    made = record.allocations[0]
    if given:
        ledger.note_unblinded_read(record.participant_id)
        if made.arm != given.arm or not (from_file or given.code or made.source == "external"):
            raise AllocationRefusal.already_allocated()
    if request.allocated_at:
        check_allocation_date(ledger, record, request.allocated_at)


def check_allocation_date(ledger: Ledger, record: Participant, when: date) -> None:
    calendar, entered = ledger.calendar.of(record), entry_time(record, 0, ledger.design)
    if calendar.instant(as_recorded(ledger, record, when, [entered])) != entered:
        raise AllocationRefusal.allocated_on_another_date(recorded=calendar.shown(entered))
