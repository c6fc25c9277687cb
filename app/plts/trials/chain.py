"""The format of the audit chain. Stored trials depend on every byte of it."""

import hashlib
import secrets
from datetime import UTC, datetime
from functools import lru_cache
from typing import Any

from pydantic_core import to_json

from plts.store.records import Entry, Participant

_OPTIONAL = ("withdrawn_at", "withdrawal_reason", "excluded", "duplicate_of")


def digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()


def secret_hash(secret: bytes) -> str:
    return hashlib.sha256(secret).hexdigest()


@lru_cache(maxsize=16)
def timestamp(at: datetime) -> str:
    return at.astimezone(UTC).strftime("%Y-%m-%dT%H:%M:%S.%fZ")


def link(previous_hash: str, entry: Entry) -> str:
    """An entry's hash. Only the last field can hold a line break, so the text has one reading.

    The sealed part enters by its own hash, so a blinded monitor can check the chain without it.
    """
    return digest(
        f"{previous_hash}\n{entry.number}\n{timestamp(entry.at)}\n{entry.actor}\n{entry.role}\n"
        f"{entry.key_id or ''}\n{entry.action}\n{entry.participant_id or ''}\n{entry.old or ''}\n"
        f"{entry.new or ''}\n{digest(entry.sealed) if entry.sealed else ''}\n{entry.reason or ''}"
    )


def seal(content: dict[str, Any]) -> str:
    """The salt stops anyone finding an arm by trying each against the hash."""
    return to_json({"salt": secrets.token_hex(16), **content}).decode()


def open_record(participant: Participant) -> dict[str, Any]:
    """All of a participant's record that says nothing of their arm."""
    record: dict[str, Any] = {"site": participant.site, "enrolled_at": participant.enrolled_at}
    if participant.allocations:
        record["allocations"] = [
            {"sequence": made.sequence, "code": made.code, "allocated_at": made.allocated_at}
            for made in participant.allocations
        ]
    if participant.infections:
        record["infections"] = [infection._asdict() for infection in participant.infections]
    if participant.withdrawn_at or participant.excluded:
        record.update({name: value for name in _OPTIONAL if (value := getattr(participant, name))})
    return record
