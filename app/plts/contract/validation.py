"""Pydantic's complaints, as refusals that name the field and the remedy."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from plts.errors import Fault, InvalidInput

Model = TypeVar("Model", bound=BaseModel)

_PLAIN = {
    "missing": "is needed",
    "extra_forbidden": "is not a known field: check its spelling",
    "string_type": "must be a string, in quotes",
    "string_too_short": "must not be empty",
    "string_unicode": "must be valid Unicode text",
    "finite_number": "must be a finite number, not NaN or infinity",
    "tuple_type": "must be a list",
    "model_attributes_type": "must be a JSON object, sent with Content-Type: application/json",
}
# Where a field may take two shapes, pydantic names the shape in the error's path.
_NOT_FIELDS = ("[key]", "[one]", "[many]", "constrained-int", "dict[")


def parse(model: type[Model], values: Mapping[str, Any]) -> Model:
    try:
        return model.model_validate(values)
    except ValidationError as error:
        raise refusal(error.errors()) from None


def refusal(errors: Sequence[Mapping[str, Any]]) -> InvalidInput:
    """The values are never echoed: they may be NaN, huge, or not valid text."""
    faults = [_fault(error) for error in errors]
    first = faults[0]
    item = "" if first.index is None else f"Item {first.index}: "
    more = f" There are {len(faults) - 1} more faults." if len(faults) > 2 else ""
    second = f" {faults[1].message}" if len(faults) == 2 and first.index == faults[1].index else ""
    return InvalidInput(item + first.message + second + more, field=first.field, faults=faults)


def _fault(error: Mapping[str, Any]) -> Fault:
    path = [part for part in error["loc"] if not str(part).startswith(_NOT_FIELDS)]
    index = path.pop(0) if path and isinstance(path[0], int) else None
    field = ".".join(map(str, path))[:200].encode(errors="replace").decode() or None
    problem = _PLAIN.get(error["type"]) or error["msg"].removeprefix("Value error, ")
    for subject in ("Input should ", "String should ", "Tuple should ", "List should "):
        if problem.startswith(subject):
            problem = "must " + problem.removeprefix(subject).replace(" after validation", "")
    if problem.startswith(("must ", "is ")):
        return Fault(f"{field or 'The body'} {problem}.", field, index)
    return Fault(f"{field}: {problem}." if field else f"{problem}.", field, index)
