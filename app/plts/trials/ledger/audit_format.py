"""The audit trail's permanent format: how an entry is hashed, and how records are written in it.

Stored trials depend on every byte here. A record is written field by field, in the order of its
declaration. A field is left out while it has its default, and read as its default when it is
absent, so adding one changes no earlier entry. Never change a released field.
"""

import hashlib
import secrets
from collections.abc import Iterator, Mapping
from datetime import UTC, datetime
from functools import cache, lru_cache
from operator import attrgetter
from typing import Any, NamedTuple

from pydantic_core import from_json, to_json

from plts.design import Design
from plts.records.fields import ALWAYS_AUDITED, REQUIRED, SEALED, fields_of, read_record
from plts.records.participant import OWN_FIELDS, REPORT_LISTS, Allocation, Participant
from plts.records.trial import Change, Entry, Key, parse_design

FORMAT = 3

Json = dict[str, Any]

_DEFAULTS = {one.name: one.default for one in OWN_FIELDS if one.default is not REQUIRED}
_ALL_DEFAULTS, _optional_values = tuple(_DEFAULTS.values()), attrgetter(*_DEFAULTS)
_WITH_SEALED_FIELDS = [
    one for one in REPORT_LISTS if any(SEALED in field.marks for field in fields_of(one.holds))
]


class CorrectedAllocation(NamedTuple):
    """A change to the arm of an allocation that was made elsewhere."""

    crossover: bool
    old: Allocation
    new: Allocation


def write_record(record: NamedTuple, *, sealed: bool = True) -> Json:
    """An allocation or a report. Without `sealed`, only the fields that show no arm."""
    written = record._asdict()
    for name, default, secret in _omissible(type(record)):
        if (secret and not sealed) or written[name] == default:
            del written[name]
    return written


@cache
def _omissible(kind: Any) -> list[tuple[str, Any, bool]]:
    """Each field that may be left out, the value at which it is, and whether it is sealed."""
    return [
        (one.name, REQUIRED if ALWAYS_AUDITED in one.marks else one.default, SEALED in one.marks)
        for one in fields_of(kind)
        if SEALED in one.marks or not (one.default is REQUIRED or ALWAYS_AUDITED in one.marks)
    ]


def write_participant(participant: Participant) -> Json:
    """All of a participant's record that says nothing of their arm. The entry has their ID."""
    record: Json = {"site": participant.site, "enrolled_at": participant.enrolled_at}
    if participant.allocations:
        record["allocations"] = [
            {"sequence": made.sequence, "code": made.code, "allocated_at": made.allocated_at}
            for made in participant.allocations
        ]
    for field in REPORT_LISTS:
        if reports := getattr(participant, field.name):
            record[field.name] = [write_record(one, sealed=False) for one in reports]
    if (values := _optional_values(participant)) != _ALL_DEFAULTS:
        record |= {
            name: x for name, x in zip(_DEFAULTS, values, strict=True) if x != _DEFAULTS[name]
        }
    if participant.factors:
        record["factors"] = dict(sorted(participant.factors.items()))  # Postgres keeps no order
    return record


def seal_participant(old: Participant | None, new: Participant) -> Json:
    """The rest: an allocation that this change made or corrected, and reports such as doses."""
    sealed: Json = {}
    had = old.allocations if old else ()
    for index, made in enumerate(new.allocations):
        if index >= len(had):
            sealed["allocation"] = write_record(made)
        elif made != had[index]:
            sealed["corrected_allocation"] = {
                "crossover": index > 0,
                "old": write_record(had[index]),
                "new": write_record(made),
            }
    for field in _WITH_SEALED_FIELDS:
        if reports := getattr(new, field.name):
            sealed[field.name] = [*map(write_record, reports)]
    return sealed


def read_participant(
    participant_id: str, text: str, allocations: tuple[Allocation, ...]
) -> tuple[Participant, list[int | None]]:
    """The record, given as many of `allocations` as it names, and their sequence numbers in it."""
    record = from_json(text)
    sequences = [made["sequence"] for made in record.get("allocations", ())]
    record.update(participant_id=participant_id, allocations=allocations[: len(sequences)])
    for field in REPORT_LISTS:
        if field.name in record:
            record[field.name] = tuple(read_record(field.holds, one) for one in record[field.name])
    return read_record(Participant, record), sequences


def with_sealed_fields(participant: Participant, sealed: str | None) -> Participant:
    """A record from `read_participant`, completed from its entry's sealed part."""
    for field in _WITH_SEALED_FIELDS:
        if getattr(participant, field.name):
            whole: Any = tuple(read_record(field.holds, x) for x in read_part(sealed)[field.name])
            participant = participant._replace(**{field.name: whole})
    return participant


def read_corrected_allocation(sealed: str | None) -> CorrectedAllocation | None:
    """The correction of an arm that an entry's sealed part holds, if it holds one."""
    if (said := read_part(sealed).get("corrected_allocation")) is None:
        return None
    old, new = (read_record(Allocation, said[part]) for part in ("old", "new"))
    return CorrectedAllocation(said["crossover"], old, new)


def write_key(key: Key) -> Json:
    revoked = key.revoked_at is not None
    holder = {"id": key.id, "name": key.name, "role": key.role, "site": key.site}
    holder |= {"person": key.person} if key.person else {}
    # Since format 2. A hash of the stored hash, which opens nothing.
    return holder | {"revoked": revoked, "check": digest(key.hash)}


def write_zones(zones: Mapping[str, bytes]) -> Json:
    return {name: hashlib.sha256(rules).hexdigest() for name, rules in zones.items()}


def write_design(design_json: str) -> Json:
    """Field for field as the trial stores it, so an entry adds nothing to an older design."""
    written: Json = from_json(design_json)
    return written


def read_design(written: Json) -> Design:
    return parse_design(to_json(written).decode())


def write_part(part: Json | None) -> str | None:
    """An entry's `old`, `new` or `sealed`."""
    return None if part is None else to_json(part).decode()


def write_sealed(salt: str, sealed: Json) -> str:
    return to_json({"salt": salt, **sealed}).decode()


def read_part(text: str | None) -> Json:
    part: Json = from_json(text) if text else {}
    return part


def salts() -> Iterator[str]:
    """A salt in the sealed part stops anyone finding an arm by trying each against the hash."""
    while True:
        # Many at a time, because each call to the system hands the interpreter to another thread.
        yield from secrets.token_bytes(16 * 32).hex(" ", 16).split()


def link(previous_hash: str, entry: Entry) -> str:
    """The hash of an entry's other fields. It proves them only if the entry is `well_formed`.

    The sealed part enters by its own hash, so a blinded monitor can check the chain without it.
    """
    return digest(
        f"{previous_hash}\n{entry.number}\n{timestamp(entry.at)}\n{entry.actor}\n{entry.role}\n"
        f"{entry.key_id or ''}\n{entry.action}\n{entry.participant_id or ''}\n{entry.old or ''}\n"
        f"{entry.new or ''}\n{digest(entry.sealed) if entry.sealed else ''}\n{entry.reason or ''}"
    )


def link_in_import(previous_hash: str, change: Change) -> str:
    """A large import's changes make a chain of their own, whose end its audit entry holds."""
    sealed = digest(change.sealed) if change.sealed else ""
    return digest(
        f"{previous_hash}\n{change.number}\n{change.action}\n{change.participant_id}\n"
        f"{change.old or ''}\n{change.new or ''}\n{sealed}\n{change.reason or ''}"
    )


def well_formed(entry: Entry | Change) -> bool:
    """Whether the joined fields can be told apart in one way only. plts has always written so.

    No field is empty, and none holds a line feed but the reason, which is last.
    """
    texts = [value for value in entry if isinstance(value, str)]
    return all(texts) and "".join(texts).count("\n") == (entry.reason or "").count("\n")


def digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()


def secret_hash(secret: bytes) -> str:
    return hashlib.sha256(secret).hexdigest()


@lru_cache(maxsize=16)
def timestamp(at: datetime) -> str:
    return at.astimezone(UTC).strftime("%Y-%m-%dT%H:%M:%S.%fZ")
