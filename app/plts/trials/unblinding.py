"""Breaking one participant's blind in an emergency, or recording that it was broken."""

from datetime import datetime, timedelta

from plts.contract import replies
from plts.contract.requests import Unblinding
from plts.contract.values import NoticeKind
from plts.records.participant import Participant
from plts.records.trial import Notice
from plts.refusals.allocations import AllocationRefusal
from plts.refusals.people import PeopleRefusal
from plts.refusals.records import RecordRefusal
from plts.refusals.safety import SafetyWarning
from plts.store import audit
from plts.store.database import Database
from plts.store.keys import investigators
from plts.trials.access import MEMBERS, RECORDERS, Caller
from plts.trials.dispensing import holder_of_code
from plts.trials.ledger.audit_format import Json, digest, read_part
from plts.trials.ledger.snapshot import TrialSnapshot
from plts.trials.ledger.transaction import Ledger, open_ledger, open_snapshot
from plts.trials.lookups import find_participant
from plts.trials.participant import dosing
from plts.trials.views import doses_given_view, participant_view
from plts.trials.written import Written, with_warnings

_RETRY_TIME = timedelta(hours=1)


def unblind(
    database: Database, caller: Caller, request: Unblinding, attempt: str | None = None
) -> Written[replies.UnblindedParticipant]:
    """It works in a locked trial and at a paused site too. Other routes stay blind afterwards.

    A caller who sends the same `attempt` again, having lost the reply, is logged once.
    """
    caller.require(MEMBERS if request.accidental else RECORDERS, "unblind a participant")
    with open_ledger(database, caller) as ledger:
        records = records_named(ledger, request)
        fresh = log(ledger, request, records, attempt)
        if request.accidental:
            return Written(
                replies.UnblindedParticipant(**dict(participant_view(ledger, records[0]))), fresh
            )
        return Written(what_was_given(ledger, records), fresh)


def records_named(snapshot: TrialSnapshot, request: Unblinding) -> list[Participant]:
    """The record that a request names, and then the person's others."""
    named = _in_an_emergency(snapshot, request.participant_id, request.code)
    if not request.accidental:
        _refuse_if_reserved(snapshot)
    records = [named, *snapshot.other_records(named)]
    if not any(one.allocations for one in records):
        raise AllocationRefusal.not_randomised()
    return records


def log(
    ledger: Ledger,
    request: Unblinding,
    records: list[Participant],
    attempt: str | None,
    shown_at: datetime | None = None,
) -> bool:
    """Returns False for a retry. `shown_at` is for one that could not be logged at the time."""
    records = [one for one in records if one.allocations]
    new: Json = {"attempt": digest(f"{attempt}\n{request.reason}")[:32]} if attempt else {}
    new |= {"accidental": True} if request.accidental else {}
    new |= {"shown_at": shown_at.isoformat()} if shown_at else {}
    if attempt and _is_logged(ledger, records[0].participant_id, new):
        return False
    kind: NoticeKind = "accidental_unblinding" if request.accidental else "unblinding"
    # Whoever has seen an arm by accident may name it.
    reason, sealed = (
        (None, {"reason": request.reason}) if request.accidental else (request.reason, None)
    )
    for one in records:
        who = one.participant_id
        ledger.unblinded.setdefault(who, ledger.trial.now)
        ledger.trail.notify(Notice(kind, one.site, who))
        ledger.trail.record(
            "unblind", participant_id=who, new=new or None, reason=reason, sealed=sealed
        )
    return True


def what_was_given(
    snapshot: TrialSnapshot, records: list[Participant]
) -> replies.UnblindedParticipant:
    named, *others = (participant_view(snapshot, one, unblind=True) for one in records)
    doses = doses_given_view(snapshot, records)
    warnings = [
        SafetyWarning.given_differs(
            at=one.given_at.date(), given=one.product, allocated=one.allocated
        )
        for one in doses
        if one.product != one.allocated
    ]
    warnings += [
        SafetyWarning.no_dose_recorded(allocated=snapshot.design.arms[dosing.product(one, index)])
        for one in records
        for index in range(len(one.allocations))
        if not dosing.course(one, index)
    ]
    if others:
        warnings.append(SafetyWarning.has_other_record())
    reply = replies.UnblindedParticipant(
        **dict(named),
        given=[*dict.fromkeys(one.product for one in doses)],
        doses_given=doses,
        duplicates=others,
    )
    return with_warnings(reply, warnings)


def _in_an_emergency(
    snapshot: TrialSnapshot, participant_id: str | None, code: str | None = None
) -> Participant:
    if participant_id is None:
        return holder_of_code(snapshot, code or "")
    found = snapshot.participants.find(participant_id)
    if snapshot.trial.lost_since and not (
        found and snapshot.caller.covers(found) and found.allocations
    ):
        raise AllocationRefusal.lost_in_restore()
    twins = () if found else snapshot.participants.lookalikes(participant_id)
    if own := sorted(who for who, site in twins if snapshot.caller.site in (None, site)):
        raise RecordRefusal.unknown_but_alike(alike=" or ".join(own))
    return snapshot.participant(participant_id)


def find(
    database: Database, caller: Caller, participant_id: str | None, code: str | None = None
) -> replies.Participant:
    """For the form that asks for the reason."""
    caller.require(RECORDERS, "unblind a participant")
    with open_snapshot(database, caller) as snapshot:
        who = _in_an_emergency(snapshot, participant_id, code).participant_id
    return find_participant(database, caller, who)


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


def _is_logged(ledger: Ledger, who: str, new: Json) -> bool:
    recent = audit.Filter(who, "unblind", ledger.caller.name, since=ledger.trial.now - _RETRY_TIME)
    return any(
        entry.key_id == ledger.caller.key_id and read_part(entry.new) == new
        for page in audit.entry_pages(ledger.connection, ledger.trial.trial, recent)
        for entry in page
    )
