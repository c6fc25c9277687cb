"""Types for replies, which a client may be reading from a later release than its own.

Each documents today's values in the OpenAPI schema, and takes others too. Requests never use them.
"""

from contextlib import suppress
from types import UnionType
from typing import Annotated, Any, Union, get_args, get_origin

from pydantic import (
    BaseModel,
    TypeAdapter,
    ValidationError,
    ValidatorFunctionWrapHandler,
    WithJsonSchema,
    WrapValidator,
)

from plts.contract.values import Exclusion, InfectionStatus, Role, Status, WithdrawalKind
from plts.design import Design


def _documented_as(choices: Any) -> WithJsonSchema:
    return WithJsonSchema({"type": "string", "enum": list(get_args(choices))})


def _read_design(sent: object, validate: ValidatorFunctionWrapHandler) -> Any:
    """The service has accepted this design already, by rules that may be newer than ours."""
    try:
        return validate(sent)
    except ValidationError:
        if not isinstance(sent, dict):
            raise
        return _assemble(Design, sent)


def _assemble(model: type[BaseModel], sent: dict[str, Any]) -> BaseModel:
    """The model with those fields that it knows, unchecked by its own validators."""
    known: dict[str, Any] = {
        name: _read(field.rebuild_annotation(), sent[name])
        for name, field in model.model_fields.items()
        if name in sent
    }
    return model.model_construct(**known)


def _read(annotation: Any, sent: object) -> object:
    """Validated if it can be; otherwise read part by part, or else kept as it was sent."""
    with suppress(ValidationError):
        return TypeAdapter(annotation).validate_python(sent)
    for shape in _shapes(annotation):
        origin, parts = get_origin(shape), get_args(shape)
        if isinstance(sent, dict) and origin is dict:
            return {key: _read(parts[1], value) for key, value in sent.items()}
        if isinstance(sent, dict) and isinstance(shape, type) and issubclass(shape, BaseModel):
            return _assemble(shape, sent)
        if isinstance(sent, list) and origin is tuple and parts[-1] is ...:
            return tuple(_read(parts[0], item) for item in sent)
    return sent


def _shapes(annotation: Any) -> list[Any]:
    """The types that an annotation allows, without their constraints."""
    origin, parts = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        return _shapes(parts[0])
    if origin in (Union, UnionType):
        return [shape for part in parts for shape in _shapes(part)]
    return [annotation]


AnyRole = Annotated[str, _documented_as(Role)]
AnyStatus = Annotated[str, _documented_as(Status)]
AnyExclusion = Annotated[str, _documented_as(Exclusion)]
AnyWithdrawalKind = Annotated[str, _documented_as(WithdrawalKind)]
AnyDesign = Annotated[Design, WrapValidator(_read_design)]
AnyInfectionStatus = Annotated[str, _documented_as(InfectionStatus)]
