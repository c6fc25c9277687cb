"""An allocation that plts does not draw: one made by hand, or one that a restore has lost."""

import re
from datetime import datetime
from typing import NamedTuple

from plts.refusals.allocations import AllocationRefusal, AllocationWarning
from plts.store.participants import find_code
from plts.store.records import Allocation, Participant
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
    known = ledger.find(who)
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
    offer: int | None,
    *,
    dated_apart: bool = False,
) -> Allocation:
    """The chance with which it was made is unknown; DEW takes it to have been an equal one.

    Unless it is known, the offer is taken to have been that of the design now in force.
    """
    trial, arms = ledger.trial, len(ledger.design.arms)
    if not any(made.arm == given.arm for made in participant.allocations):
        trial.allocated[given.arm] += 1
    if offer is None:
        offer = draws.offer_elsewhere(trial.design_json, participant.site)
    code = given.code or code_for(ledger, participant, given.arm)
    return Allocation(
        "external",
        given.arm,
        at,
        trial.design_version,
        [1 / arms] * arms,
        code=code,
        dated_apart=dated_apart,
        offer=offer,
    )
