"""Catching a participant's ID that is a slip for another, or is no study number at all."""

import re

from plts.contract.id_patterns import examples
from plts.contract.lookalikes import has_invisible
from plts.contract.replies import IdCheck
from plts.design import id_matcher
from plts.errors import Fault
from plts.refusals.records import RecordRefusal, RecordWarning
from plts.store.database import Database
from plts.trials.access import RECORDERS, Caller
from plts.trials.ledger.snapshot import TrialSnapshot
from plts.trials.ledger.transaction import open_snapshot
from plts.trials.written import with_warnings

_WORD = r"[^\W\d_]{2,}"
_PERSONAL = re.compile(
    rf"{_WORD},? {_WORD}|@.+\."  # two words; an e-mail address
    r"|(?<!\d)([0-3]?\d[/.-][0-3]?\d[/.-](19|20)\d\d|(19|20)\d\d[/.-][01]\d[/.-][0-3]\d)(?!\d)"
)


def check_new_id(snapshot: TrialSnapshot, participant_id: str) -> list[Fault]:
    """Warnings; under the design's `id_pattern`, a refusal. No other site's ID is ever named."""
    pattern = snapshot.design.id_pattern
    if pattern and not id_matcher(pattern)(participant_id):
        raise RecordRefusal.id_does_not_match(pattern=pattern)
    warnings = []
    if twins := snapshot.participants.lookalikes(participant_id):
        own = (who for who, site in twins if snapshot.caller.site in (None, site))
        twin = next(own, "one at another site")
        if pattern:
            raise RecordRefusal.id_is_lookalike(twin=twin)
        warnings.append(RecordWarning.id_looks_alike(twin=twin))
    if has_invisible(participant_id):
        warnings.append(RecordWarning.id_has_invisible_character())
    if not (pattern or participant_id.isalnum()) and _PERSONAL.search(participant_id):
        warnings.append(RecordWarning.id_looks_personal())
    return warnings


def check_id(database: Database, caller: Caller, participant_id: str) -> IdCheck:
    """What enrolling this ID would be told. Nothing is recorded."""
    caller.require(RECORDERS, "check an ID")
    with open_snapshot(database, caller) as snapshot:
        known = snapshot.participants.find(participant_id)
        if known and not caller.covers(known):
            raise RecordRefusal.participant_id_taken()
        warnings = [] if known else check_new_id(snapshot, participant_id)
    return with_warnings(IdCheck(participant_id=participant_id, enrolled=bool(known)), warnings)


def example_id(database: Database, caller: Caller) -> str | None:
    """An ID in the trial's form that is no one's at any site, and looks like no one's."""
    caller.require(RECORDERS, "check an ID")
    with open_snapshot(database, caller) as snapshot:
        pattern, known = snapshot.design.id_pattern, snapshot.participants
        found = examples(pattern) if pattern else ()
        return next((x for x in found if not (known.find(x) or known.lookalikes(x))), None)
