"""How a record's fields are declared, so that storage, the audit trail and files can follow them.

A field is annotated with its type and any of the marks below:

    consented_at: Annotated[datetime | None, InFiles(), BASELINE] = None
"""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from enum import Enum, auto
from functools import cache
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, TypeVar, Union, get_args, get_origin, get_type_hints

Record = TypeVar("Record")


class Mark(Enum):
    ALWAYS_AUDITED = auto()
    """Written in the audit trail even at its default. Only fields of formats 1 and 2 are."""
    ARM = auto()
    """A position in the design's arms, which requests, replies and files give by name."""
    BASELINE = auto()
    """An enrolment may add it, and only a correction changes it."""
    OUTCOME = auto()
    """Kept from a blinded trial's pharmacists, who know the arms."""
    SEALED = auto()
    """Can show an arm, and so is kept from blinded roles."""


ALWAYS_AUDITED, ARM, BASELINE, OUTCOME, SEALED = Mark


@dataclass(frozen=True)
class InFiles:
    """Imported and exported, in a column of the field's own name unless another is given."""

    column: str | None = None


REQUIRED: Any = object()  # as a default
# Exports had a dose's columns in this order before they were derived from its fields.
_RELEASED_ORDER = ("dose_number", "given_at", "lot", "given_arm", "after_crossover")


@dataclass(frozen=True)
class Field:
    name: str
    annotation: Any  # with pydantic's constraints, but without None
    type: Any  # the bare class, such as datetime
    nullable: bool
    default: Any
    marks: frozenset[Mark]
    column: str  # in files; empty if it has none

    @property
    def holds(self) -> Any:
        """For a list of records, such as a participant's doses, their class. Otherwise None."""
        return get_args(self.annotation)[0] if self.type is tuple else None


@cache
def fields_of(kind: Any) -> tuple[Field, ...]:
    """A named tuple's fields, in the order of their declaration."""
    hints = get_type_hints(kind, include_extras=True)
    return tuple(
        _field(name, hint, kind._field_defaults.get(name, REQUIRED)) for name, hint in hints.items()
    )


@cache
def file_fields(kind: Any) -> tuple[Field, ...]:
    """The fields that have a column of their own in files, in the order of those columns."""
    places = {column: place for place, column in enumerate(_RELEASED_ORDER)}
    found = (one for one in fields_of(kind) if one.column and not one.holds)
    return tuple(sorted(found, key=lambda one: places.get(one.column, len(places))))


def read_record(kind: type[Record], written: Mapping[str, Any]) -> Record:
    """A record from its fields as JSON has them. Those left out take their defaults."""
    values = dict(written)
    for name in _time_fields(kind):  # type: ignore[arg-type]
        if values.get(name) is not None:
            values[name] = datetime.fromisoformat(values[name])
    return kind(**values)


@cache
def _time_fields(kind: Any) -> list[str]:
    return [one.name for one in fields_of(kind) if one.type is datetime]


def _field(name: str, hint: Any, default: Any) -> Field:
    hint, *extras = get_args(hint) if get_origin(hint) is Annotated else (hint,)
    marks = frozenset(one for one in extras if isinstance(one, Mark))
    column = next((one.column or name for one in extras if isinstance(one, InFiles)), "")
    if constraints := [one for one in extras if not isinstance(one, Mark | InFiles)]:
        hint = Annotated[hint, *constraints]
    if nullable := get_origin(hint) in (Union, UnionType):
        [hint] = (one for one in get_args(hint) if one is not NoneType)
    bare = get_args(hint)[0] if get_origin(hint) is Annotated else hint
    kind = str if get_origin(bare) is Literal else get_origin(bare) or bare
    return Field(name, hint, kind, nullable, default, marks, column)
