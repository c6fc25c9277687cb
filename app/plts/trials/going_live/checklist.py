"""How far a draft has come: what is done, and what its opening still waits for."""

from typing import NamedTuple

from plts.contract.people import ApprovalRequest
from plts.errors import Fault
from plts.store.database import Database
from plts.trials.access import ADMINISTRATORS, Caller
from plts.trials.going_live import drafts
from plts.trials.going_live.cautions import roles_missing
from plts.trials.going_live.practice import copies_of
from plts.trials.ledger.transaction import open_snapshot
from plts.trials.life_cycle import trial_number


class Checklist(NamedTuple):
    criteria: int
    sites: int
    roles_missing: list[Fault]
    practice_copy: str | None  # the latest that has the draft's present design
    practised: bool
    request: ApprovalRequest | None


def read_checklist(database: Database, caller: Caller, trial_id: str) -> Checklist:
    """Worked out from the records each time, so no one ticks anything and no tick goes stale."""
    caller.require(ADMINISTRATORS, "read a draft's checklist")
    with open_snapshot(database, caller, trial_number(database, caller, trial_id)) as snapshot:
        copies, _ = copies_of(snapshot)
        return Checklist(
            criteria=len(snapshot.design.eligibility),
            sites=len(snapshot.register.names),
            roles_missing=list(roles_missing(snapshot)),
            practice_copy=copies[-1].id if copies else None,
            practised=any(one.randomised for one in copies),
            request=drafts.standing_request(snapshot),
        )
