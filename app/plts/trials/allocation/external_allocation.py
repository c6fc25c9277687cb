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
from plts.trials.allocation.randomisation import code_for
from plts.trials.ledger.transaction import Ledger

_CODE = re.compile(r"[0-9A-HJKMNP-TV-Z]{4}(-[0-9A-HJKMNP-TV-Z]{4}){2}")


class Given(NamedTuple):
    """What the statistician says was allocated."""

    arm: int
    code: str | None = None


def given_allocation(
    ledger: Ledger, who: str, index: int, arm: str | None, code: str | None
) -> Given | None:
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
        return Given(named)
    return _by_code(ledger, who, index, named, draws.normal_code(code))


def _by_code(ledger: Ledger, who: str, index: int, named: int | None, code: str) -> Given:
    if not ledger.design.blinded:
        raise AllocationRefusal.trial_has_no_codes()
    if not _CODE.fullmatch(code):
        raise AllocationRefusal.malformed_code()
    ledger.note_unblinded_read(who)
    known = ledger.participants.find(who)
    if known and len(known.allocations) > index:
        if known.allocations[index].code != code:
            raise AllocationRefusal.already_allocated("code")
        return Given(known.allocations[index].arm if named is None else named, code)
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
        return Given(named, code)
    if behind >= len(ledger.design.arms):
        raise AllocationRefusal.code_of_a_lost_arm()
    if named not in (None, behind):
        raise AllocationRefusal.code_of_another_arm()
    return Given(behind, code)


def external_allocation(
    ledger: Ledger,
    participant: Participant,
    given: Given,
    at: datetime,
    offer: Offer | None,
    *,
    dated_apart: bool = False,
) -> Allocation:
    """An allocation that someone reports. It has happened, so what it breaks is only warned of.

    Its chance is unknown; DEW takes it to have been an equal one. Unless `offer` is known, it is
    that of the design now in force, with the arm that was given.
    """
    trial, arms = ledger.trial, len(ledger.design.arms)
    if offer is None:
        usual = draws.offer_elsewhere(trial.design_json, participant.site)
        keeps = any(made.arm == given.arm for made in participant.allocations)
        offer = Offer(usual if keeps else _with_arm(ledger, usual, given.arm))
    if not participant.allocations:
        _warn_of_limits(ledger, participant.site)
    code = given.code or code_for(ledger, participant, given.arm)
    return Allocation(
        "external",
        given.arm,
        at,
        trial.design_version,
        [1 / arms] * arms,
        code=code,
        dated_apart=dated_apart,
        offer=offer.arms,
        cohort_part=offer.cohort_part,
    )


def with_corrected_arm(ledger: Ledger, record: Participant, index: int, name: str) -> Participant:
    """The record with another arm in an allocation that was typed in. Its slip's code stays."""
    ledger.caller.require(STATISTICIANS, "correct the arm of an allocation")
    arms = ledger.design.arms
    if name not in arms:
        raise AllocationRefusal.unknown_arm("allocated_arm", arm=name, arms=arms)
    if len(record.allocations) <= index or record.allocations[index].source != "external":
        raise AllocationRefusal.arm_was_drawn_here()
    ledger.note_unblinded_read(record.participant_id)
    made, arm = record.allocations[index], arms.index(name)
    if arm == made.arm:
        return record
    if (offer := made.offer) is not None:
        design_then = ledger.past_designs[made.design_version].model_dump_json()
        usual = draws.offer_elsewhere(design_then, record.site)
        # The wrong arm may be in the offer only because it was typed.
        offer = _with_arm(ledger, usual if offer == usual | 1 << made.arm else offer, arm)
    made = made._replace(arm=arm, offer=offer, probabilities=[1 / len(arms)] * len(arms))
    new = record._replace(
        allocations=(*record.allocations[:index], made, *record.allocations[index + 1 :])
    )
    drawn_later = [one for one in record.allocations[index + 1 :] if one.source != "external"]
    if drawn_later and keeps_arm(record, 1) != keeps_arm(new, 1):
        raise AllocationRefusal.arm_decided_crossover()
    return new


def _with_arm(ledger: Ledger, offer: int, arm: int) -> int:
    if not offer >> arm & 1:
        ledger.warn(AllocationWarning.arm_not_on_offer(arm=ledger.design.arms[arm]))
    return offer | 1 << arm


def _warn_of_limits(ledger: Ledger, site: str | None) -> None:
    limit, cap = ledger.design.max_participants, ledger.register.site(site).cap
    if limit and ledger.trial.randomised >= limit:
        ledger.warn(RecordWarning.above_limit(whose="the trial", limit=limit))
    if cap and site and ledger.randomised_at(site) >= cap:
        ledger.warn(RecordWarning.above_limit(whose="the site", limit=cap))
