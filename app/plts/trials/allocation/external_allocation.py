"""An allocation that plts does not draw: one made by hand, or one that a restore has lost."""

import re
from datetime import datetime
from typing import NamedTuple

from plts.records.participant import Allocation, Offer, Participant, keeps_arm
from plts.refusals.allocations import AllocationRefusal, AllocationWarning
from plts.refusals.records import RecordWarning
from plts.store.participants import find_code
from plts.store.trials import every_secret
from plts.trials.access import STATISTICIANS
from plts.trials.allocation import draws
from plts.trials.allocation.losses import loss_at
from plts.trials.allocation.lost_offers import with_lost_offer
from plts.trials.allocation.randomisation import code_for
from plts.trials.ledger.site_names import known_sites
from plts.trials.ledger.transaction import Ledger

_CODE = re.compile(r"[0-9A-HJKMNP-TV-Z]{4}(-[0-9A-HJKMNP-TV-Z]{4}){2}")


class ReportedArm(NamedTuple):
    """What the statistician says was allocated."""

    arm: int
    code: str | None = None


def reported_arm(
    ledger: Ledger, who: str, index: int, arm: str | None, code: str | None
) -> ReportedArm | None:
    """From an arm's name, a slip's code, or both. None if the request has neither."""
    if arm is None and code is None:
        return None
    ledger.caller.require(STATISTICIANS, "give an arm")
    arms = ledger.design.arms
    if arm is not None and arm not in arms:
        raise AllocationRefusal.unknown_arm(arm=arm, arms=arms)
    named = None if arm is None else arms.index(arm)
    if code is None:
        assert named is not None
        return ReportedArm(named)
    return _by_code(ledger, who, index, named, draws.normal_code(code))


def _by_code(ledger: Ledger, who: str, index: int, named: int | None, code: str) -> ReportedArm:
    if not ledger.design.blinded:
        raise AllocationRefusal.trial_has_no_codes()
    if not _CODE.fullmatch(code):
        raise AllocationRefusal.malformed_code()
    ledger.note_unblinded_read(who)
    known = ledger.participants.find(who)
    if known and len(known.allocations) > index:
        if known.allocations[index].code != code:
            raise AllocationRefusal.already_allocated("code")
        return ReportedArm(known.allocations[index].arm if named is None else named, code)
    connection, trial = ledger.lookup_connection, ledger.trial
    if ledger.given_codes.setdefault(code, (who, index)) != (who, index) or find_code(
        connection, trial.trial, code
    ):
        raise AllocationRefusal.code_in_use()
    behind = draws.arm_behind(every_secret(connection, trial), who, index, code)
    if behind is None:
        if named is None:
            raise AllocationRefusal.code_not_recognised()
        ledger.warn(AllocationWarning.code_not_checked())
        return ReportedArm(named, code)
    if behind >= len(ledger.design.arms):
        raise AllocationRefusal.code_of_a_lost_arm()
    if named not in (None, behind):
        raise AllocationRefusal.code_of_another_arm()
    return ReportedArm(behind, code)


def external_allocation(
    ledger: Ledger,
    participant: Participant,
    given: ReportedArm,
    at: datetime,
    offer: Offer | None,
    *,
    dated_apart: bool = False,
) -> Allocation:
    """An allocation that someone reports. It has happened, so what it breaks is only warned of.

    Its chance is unknown; DEW takes it to have been an equal one. Unless `offer` is known, it is
    that of the design now in force, or after a restore that of its own time, with the arm given.
    """
    trial, arms = ledger.trial, len(ledger.design.arms)
    stated, loss = offer is not None, loss_at(ledger, at, ledger.calendar.of(participant))
    if offer is None and loss:
        offer = Offer(0)  # worked out below
    elif offer is None:
        usual = draws.uncapped_offer(trial.design_json, participant.site)
        keeps = any(made.arm == given.arm for made in participant.allocations)
        offer = Offer(usual if keeps else _with_arm(ledger, usual, given.arm))
    if not participant.allocations:
        if loss and participant.site is None and known_sites(ledger):
            ledger.warn(AllocationWarning.slip_without_site())
        _warn_if_full(ledger, "the trial", ledger.design.max_participants, trial.randomised)
        warn_if_site_full(ledger, participant.site)
    if all(made.arm != given.arm for made in participant.allocations):
        _warn_if_arm_full(ledger, given.arm)
    if participant.excluded:
        ledger.warn(RecordWarning.allocated_though_excluded())
    code = given.code or code_for(ledger, participant, given.arm)
    made = Allocation(
        "external",
        given.arm,
        at,
        trial.design_version,
        [1 / arms] * arms,
        code=code,
        dated_apart=dated_apart,
        offer=offer.arms,
        cohort_part=offer.cohort_part,
        put_back=loss.since if loss else None,
        offer_from="file" if loss else None,
    )
    if loss and not stated:
        made = with_lost_offer(ledger, loss, participant, len(participant.allocations), made)
        if made.offer_from != "design":
            ledger.warn(AllocationWarning.offer_not_known())
        if made.offer_from == "conflict" and not participant.allocations:
            ledger.warn(AllocationWarning.slip_in_conflict())
        if ledger.design.clock == "live" and not loss.covers(at, ledger.calendar.of(participant)):
            since, until = map(ledger.calendar.local, (loss.since, loss.restored_at))
            ledger.warn(AllocationWarning.outside_the_lost_time(since=since, until=until))
    return made


def with_corrected_arm(ledger: Ledger, record: Participant, index: int, name: str) -> Participant:
    """The record with another arm in an allocation that was typed in."""
    ledger.caller.require(STATISTICIANS, "correct the arm of an allocation")
    arms = ledger.design.arms
    if name not in arms:
        raise AllocationRefusal.unknown_arm("allocated_arm", arm=name, arms=arms)
    if len(record.allocations) <= index or record.allocations[index].source != "external":
        raise AllocationRefusal.no_allocation_by_hand()
    ledger.note_unblinded_read(record.participant_id)
    made, arm = record.allocations[index], arms.index(name)
    if arm == made.arm:
        return record
    if (offer := made.offer) is not None:
        design_then = ledger.past_designs[made.design_version].model_dump_json()
        usual = draws.uncapped_offer(design_then, record.site)
        # The wrong arm may be in the offer only because it was typed.
        stated = offer % 2 ** len(arms) if offer != usual | 1 << made.arm else usual
        offer = stated | 1 << arm if usual >> arm & 1 else _with_arm(ledger, stated, arm)
    code, who = made.code, record.participant_id
    secrets = every_secret(ledger.lookup_connection, ledger.trial)
    if code and draws.arm_behind(secrets, who, index, code) is not None:
        # After a restore, the old code would give back the mistyped arm.
        code = draws.code_for(ledger.trial.secret, who, index, arm)
        ledger.warn(AllocationWarning.slip_replaced())
    made = made._replace(arm=arm, offer=offer, probabilities=[1 / len(arms)] * len(arms), code=code)
    new = record._replace(
        allocations=(*record.allocations[:index], made, *record.allocations[index + 1 :])
    )
    crossed_since = len(record.allocations) > index + 1
    if crossed_since and keeps_arm(record, 1) != keeps_arm(new, 1):
        raise AllocationRefusal.arm_decided_crossover()
    if crossed_since or any(dose.crossover == index and dose.arm is None for dose in record.doses):
        ledger.warn(AllocationWarning.arm_corrected_after_dosing())
    _warn_if_arm_full(ledger, arm)
    return new


def _with_arm(ledger: Ledger, offer: int, arm: int) -> int:
    if not offer >> arm & 1:
        ledger.warn(AllocationWarning.arm_not_on_offer(arm=ledger.design.arms[arm]))
    return offer | 1 << arm


def warn_if_site_full(ledger: Ledger, site: str | None) -> None:
    """Call before someone who is randomised already is added to a site."""
    if site and (cap := ledger.register.site(site).cap):
        _warn_if_full(ledger, "the site", cap, ledger.randomised_at(site))


def _warn_if_arm_full(ledger: Ledger, arm: int) -> None:
    design = ledger.design
    if design.arm_cap:
        _warn_if_full(ledger, "the arm", design.cap(design.arms[arm]), ledger.trial.allocated[arm])


def _warn_if_full(ledger: Ledger, whose: str, limit: int | None, count: int) -> None:
    if limit and count >= limit:
        ledger.warn(RecordWarning.above_limit(whose=whose, limit=limit))
