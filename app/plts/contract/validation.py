"""Pydantic's complaints, as refusals that name the field and the remedy."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from plts.design import Design, Stopping
from plts.errors import Fault, InvalidInput
from plts.refusals.catalogue import PROGRAMS, Reader, worded
from plts.refusals.designs import DesignRefusal
from plts.refusals.requests import RequestRefusal

Model = TypeVar("Model", bound=BaseModel)

_PLAIN = {
    "string_type": "must be a string, in quotes",
    "string_too_short": "must not be empty",
    "string_unicode": "must be valid Unicode text",
    "finite_number": "must be a finite number, not NaN or infinity",
    "tuple_type": "must be a list",
    "model_attributes_type": "must be a JSON object, sent with Content-Type: application/json",
}
_IN_TOML = _PLAIN | {
    "tuple_type": "must be a list in square brackets",
    "dict_type": "must be a table",
    "model_type": "must be a table",
}
_TOML_READER = Reader(
    PROGRAMS.remedies,
    own={
        "missing_field": "{subject} is missing: add it.",
        "unknown_field": "{subject} is not a known key: check its spelling and its table.",
    },
)
_MOST_SHOWN = 5
# Where a field may take two shapes, pydantic names the shape in the error's path.
_NOT_FIELDS = ("[key]", "[one]", "[many]", "constrained-", "literal[", "dict[")


def parse(model: type[Model], values: Mapping[str, Any]) -> Model:
    """Validate a request's values, or raise the refusal that says what is wrong with them."""
    try:
        return model.model_validate(values)
    except ValidationError as error:
        raise refusal(error.errors()) from None


def refuse_scenario(fields: Mapping[str, Any]) -> None:
    """Say what a simulator's scenario is, before each of its keys is refused as a design's."""
    if "designs" in fields or {"participants", "hazard"} <= fields.keys():
        raise DesignRefusal.scenario_is_no_design()


def parse_toml(model: type[Model], values: Mapping[str, Any], under: str = "") -> Model:
    """As `parse`, for a table of a scenario's file. `under` is the table's key, if it has one."""
    try:
        return model.model_validate(values)
    except ValidationError as error:
        errors = error.errors()
    # A list that lost its bad items is also called too short, which would only mislead.
    causes = [one for one in errors if one["type"] != "too_short"] or errors
    faults = [_toml_fault(one, under) for one in causes[:_MOST_SHOWN]]
    raise InvalidInput(" ".join(fault.message for fault in faults), field=faults[0].field)


def refusal(errors: Sequence[Mapping[str, Any]]) -> InvalidInput:
    """One refusal for a request's errors. It echoes no value: one may be huge, or not text."""
    faults = [_request_fault(error) for error in errors]
    first = faults[0]
    item = "" if first.index is None else f"Item {first.index}: "
    more = f" There are {len(faults) - 1} more faults." if len(faults) > 2 else ""
    second = f" {faults[1].message}" if len(faults) == 2 and first.index == faults[1].index else ""
    summary = Fault(item + first.message + second + more, first.field, code=first.code)
    return InvalidInput(summary, faults=faults)


def problem_with(error: Mapping[str, Any], words: Mapping[str, str] = _PLAIN) -> str:
    """What is wrong with a value, in words that follow its name."""
    problem: str = words.get(error["type"]) or error["msg"].removeprefix("Value error, ")
    for subject in ("Input should ", "String should ", "Tuple should ", "List should "):
        if problem.startswith(subject):
            return "must " + problem.removeprefix(subject).replace(" after validation", "")
    return problem if problem.startswith(("must ", "is ")) else f"is not valid: {problem}"


def _request_fault(error: Mapping[str, Any]) -> Fault:
    path = _path(error)
    index = path.pop(0) if path and isinstance(path[0], int) else None
    field = ".".join(map(str, path))[:200].encode(errors="replace").decode() or None
    problem = problem_with(error)
    if field and error["type"] == "model_attributes_type":
        problem = "must be a table of fields, or in JSON an object"
    return replace(_fault(error, field, problem), index=index)


def _toml_fault(error: Mapping[str, Any], under: str) -> Fault:
    parts = (f"[{part}]" if isinstance(part, int) else f".{part}" for part in _path(error))
    key = (under + "".join(parts)).removeprefix(".")
    problem, given = problem_with(error, _IN_TOML), error["input"]
    if error["type"] not in ("value_error", "finite_number") and isinstance(
        given, str | int | float
    ):
        problem += f", not {given!r}"
    message = _TOML_READER.word(_fault(error, key or None, problem), key or "The scenario")
    return Fault(message if message.startswith(key) else f"{key}: {message}", key or None)


def _objection(error: Mapping[str, Any]) -> Fault | None:
    """The fault that one of our own validators raised, if that is what the error holds."""
    cause = next(iter(getattr(error.get("ctx", {}).get("error"), "args", ())), None)
    return cause if isinstance(cause, Fault) else None


def _path(error: Mapping[str, Any]) -> list[Any]:
    path = [part for part in error["loc"] if not str(part).startswith(_NOT_FIELDS)]
    objection = _objection(error)
    return [*path, objection.field] if objection and objection.field else path


def _fault(error: Mapping[str, Any], field: str | None, problem: str) -> Fault:
    if (objection := _objection(error)) and objection.template:
        return worded(objection.code, objection.template, field, **objection.parameters)
    if error["type"] == "missing":
        return RequestRefusal.missing_field.fault(field)
    if error["type"] == "extra_forbidden":
        return _unknown(field or "")
    if error["type"] == "string_pattern_mismatch":
        return RequestRefusal.wrong_pattern.fault(field, pattern=error["ctx"]["pattern"])
    return RequestRefusal.invalid_value.fault(field, problem=problem)


def _unknown(field: str) -> Fault:
    """A design's field may be spelt rightly, and stand in the wrong place."""
    code, (*under, name) = RequestRefusal.unknown_field.name, field.split(".")
    if not under and name in Stopping.model_fields and "_" in name:
        return worded(
            code, "{subject} is not a known field here: it belongs under stopping.", field
        )
    if under[-1:] == ["stopping"] and name in Design.model_fields:
        return worded(code, "{subject} is not a known field: move it out of stopping.", field)
    return RequestRefusal.unknown_field.fault(field)
