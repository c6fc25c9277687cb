"""What every keyed route shares: the key, the limits, and the form of replies."""

from collections.abc import Callable, Coroutine
from typing import Annotated, Any

from fastapi import APIRouter, Body, Depends, Request, Response
from fastapi.routing import APIRoute
from pydantic import BaseModel, Field
from pydantic_core import to_json
from starlette.types import Message

from plts.api.service import Call, service_of
from plts.contract.values import MAX_BODY_BYTES, MAX_PAGE
from plts.refusals.access import AccessRefusal
from plts.refusals.requests import RequestRefusal
from plts.trials.access import hash_key
from plts.trials.written import Written

Handler = Callable[[Request], Coroutine[Any, Any, Response]]
Limit = Annotated[int, Field(ge=1, le=MAX_PAGE)]
Number = Annotated[int, Field(ge=0, le=10**15)]
REPEAT: dict[int | str, dict[str, Any]] = {200: {"description": "A repeat: the first result."}}


class KeyedRoute(APIRoute):
    """Asks for the key before anything is parsed, so no route can forget to."""

    max_body_bytes = MAX_BODY_BYTES
    rechecks_key = False
    repeatable: tuple[str, ...] = ()  # query parameters that may be given more than once

    def get_route_handler(self) -> Handler:
        handle = super().get_route_handler()
        known = self._query_names()

        async def keyed(request: Request) -> Response:
            scheme, _, key = request.headers.get("authorization", "").partition(" ")
            if scheme.lower() != "bearer" or not key.strip():
                raise AccessRefusal.key_needed()
            request.state.call = await service_of(request).sign_in(
                hash_key(key.strip()), request, rechecked=self.rechecks_key
            )
            _check_query(request, known, self.repeatable)
            return await handle(limit_body(request, self.max_body_bytes))

        return keyed

    def _query_names(self) -> set[str]:
        names: set[str] = set()
        for parameter in self.dependant.query_params:
            model = parameter.field_info.annotation
            grouped = isinstance(model, type) and issubclass(model, BaseModel)
            names.update(model.model_fields if model and grouped else [parameter.alias])
        return names


def keyed_router(tag: str, route_class: type[KeyedRoute] = KeyedRoute) -> APIRouter:
    return APIRouter(route_class=route_class, tags=[tag])


def _check_query(request: Request, known: set[str], repeatable: tuple[str, ...]) -> None:
    query = request.query_params
    for name in query:
        if name not in known:
            raise RequestRefusal.unknown_parameter(name, known=sorted(known) or "none")
        if len(query.getlist(name)) > 1 and name not in repeatable:
            raise RequestRefusal.repeated_parameter(name)


def limit_body(request: Request, limit: int) -> Request:
    """The same request, refused as soon as its body is known to exceed `limit` bytes."""
    if request.method == "GET":
        return request
    received = 0

    def check(size: int) -> None:
        if size > limit:
            raise RequestRefusal.body_too_large(mebibytes=limit / 2**20)

    async def receive() -> Message:
        nonlocal received
        message = await request.receive()
        received += len(message.get("body", b""))
        check(received)
        return message

    check(int(request.headers.get("content-length", 0)))
    return Request(request.scope, receive)


async def _call(request: Request) -> Call:
    call: Call = request.state.call
    return call


Called = Annotated[Call, Depends(_call)]


def examples(**bodies: object) -> Any:
    """A request body with named examples for the API's page."""
    named = {name: {"summary": name.replace("_", " "), "value": v} for name, v in bodies.items()}
    return Body(openapi_examples=named)  # type: ignore[arg-type]


def reply(content: object, status: int = 200) -> Response:
    return Response(to_json(content), status, media_type="application/json")


def written(result: Written[Any]) -> Response:
    return reply(result.reply, 201 if result.created else 200)
