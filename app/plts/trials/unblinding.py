"""Breaking one participant's blind in an emergency."""

from datetime import timedelta

from plts.contract import replies
from plts.contract.requests import Unblinding
from plts.records.participant import Participant
from plts.records.trial import Notice
from plts.refusals.allocations import AllocationRefusal
from plts.refusals.people import PeopleRefusal
from plts.refusals.records import RecordRefusal
from plts.store import audit
from plts.store.database import Database
from plts.store.keys import investigators
from plts.trials.access import RECORDERS, Caller
from plts.trials.ledger.audit_format import digest, read_part
from plts.trials.ledger.snapshot import TrialSnapshot
from plts.trials.ledger.transaction import Ledger, open_ledger, open_snapshot
from plts.trials.lookups import find_participant
from plts.trials.views import participant_view
from plts.trials.written import Written

_RETRY_TIME = timedelta(hours=1)


def unblind(
    database: Database, caller: Caller, request: Unblinding, attempt: str | None = None
) -> Written[replies.Participant]:
    """It works in a locked trial and at a paused site too. Other routes stay blind afterwards.

    A caller who sends the same `attempt` again, having lost the reply, is logged once.
    """
    caller.require(RECORDERS, "unblind a participant")
    with open_ledger(database, caller) as ledger:
        participant = _in_an_emergency(ledger, request.participant_id)
        _refuse_if_reserved(ledger)
        if not participant.allocations:
            raise AllocationRefusal.not_randomised()
        who = participant.participant_id
        new = {"attempt": digest(f"{attempt}\n{request.reason}")[:32]} if attempt else None
        if fresh := not (new and _is_logged(ledger, who, new)):
            ledger.unblinded.setdefault(who, ledger.trial.now)
            ledger.trail.notify(Notice("unblinding", participant.site, who))
            ledger.trail.record("unblind", participant_id=who, new=new, reason=request.reason)
        return Written(participant_view(ledger, participant, unblind=True), fresh)


def _in_an_emergency(snapshot: TrialSnapshot, participant_id: str) -> Participant:
    found = snapshot.participants.find(participant_id)
    if snapshot.trial.lost_since and not (
        found and snapshot.caller.covers(found) and found.allocations
    ):
        raise AllocationRefusal.lost_in_restore()
    twins = () if found else snapshot.participants.lookalikes(participant_id)
    if own := sorted(who for who, site in twins if snapshot.caller.site in (None, site)):
        raise RecordRefusal.unknown_but_alike(alike=" or ".join(own))
    return snapshot.participant(participant_id)


def find(database: Database, caller: Caller, participant_id: str) -> replies.Participant:
    """For the form that asks for the reason."""
    caller.require(RECORDERS, "unblind a participant")
    with open_snapshot(database, caller) as snapshot:
        _in_an_emergency(snapshot, participant_id)
    return find_participant(database, caller, participant_id)


def require_allowed(database: Database, caller: Caller) -> None:
    """So that a form can say whom to call before anything is typed."""
    with open_snapshot(database, caller) as snapshot:
        _refuse_if_reserved(snapshot)


def _refuse_if_reserved(snapshot: TrialSnapshot) -> None:
    """Never where the site has no investigator, for an emergency cannot wait for one."""
    caller, design = snapshot.caller, snapshot.design
    if design.investigator_unblinds and caller.role in ("site", "pharmacist"):
        where = (snapshot.connection, caller.trial, caller.site)
        if names := investigators(*where, with_factor=design.second_factor):
            raise PeopleRefusal.investigator_unblinds(names=" or ".join(names))


def _is_logged(ledger: Ledger, who: str, new: dict[str, str]) -> bool:
    recent = audit.Filter(who, "unblind", ledger.caller.name, since=ledger.trial.now - _RETRY_TIME)
    return any(
        entry.key_id == ledger.caller.key_id and read_part(entry.new) == new
        for page in audit.entry_pages(ledger.connection, ledger.trial.trial, recent)
        for entry in page
    )
