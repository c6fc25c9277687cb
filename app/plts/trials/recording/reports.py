"""What the use cases of reports share: reading a request, and recognising a repeat."""

from collections.abc import Iterator
from typing import Any

from pydantic import BaseModel

from plts.records.fields import file_fields
from plts.records.participant import Participant
from plts.store import audit
from plts.trials.ledger.audit_format import read_participant
from plts.trials.ledger.transaction import Ledger


def said_of(kind: type, request: BaseModel) -> dict[str, Any]:
    """The fields of this kind of record that a request has. A null counts, if one is allowed."""
    given = request.model_fields_set
    said = ((one, getattr(request, one.name)) for one in file_fields(kind) if one.name in given)
    return {one.name: value for one, value in said if value is not None or one.nullable}


def first_difference(known: Any, said: dict[str, Any], *, but: tuple[str, ...]) -> str | None:
    """The field, if any, in which a repeated report disagrees with the record."""
    compared = (name for name, value in said.items() if value is not None and name not in but)
    return next((name for name in compared if getattr(known, name) != said[name]), None)


def corrections_of(ledger: Ledger, who: str) -> Iterator[tuple[Participant, Participant]]:
    """A participant's record before and after each correction, without what is sealed."""
    theirs = audit.Filter(participant_id=who, action="correct")
    for page in audit.entry_pages(ledger.connection, ledger.trial.trial, theirs):
        for entry in page:
            old, new = (read_participant(who, text or "", ())[0] for text in (entry.old, entry.new))
            yield old, new
