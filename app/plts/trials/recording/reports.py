"""Carrying a request's fields into the record of a report, such as an infection."""

from typing import Any

from pydantic import BaseModel

from plts.records.fields import file_fields


def said_of(kind: type, request: BaseModel) -> dict[str, Any]:
    """The fields of this kind of record that a request has. A null counts, if one is allowed."""
    given = request.model_fields_set
    said = ((one, getattr(request, one.name)) for one in file_fields(kind) if one.name in given)
    return {one.name: value for one, value in said if value is not None or one.nullable}


def first_difference(known: Any, said: dict[str, Any], *, but: tuple[str, ...]) -> str | None:
    """The field, if any, in which a repeated report disagrees with the record."""
    compared = (name for name, value in said.items() if value is not None and name not in but)
    return next((name for name in compared if getattr(known, name) != said[name]), None)
