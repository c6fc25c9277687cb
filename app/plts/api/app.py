"""The HTTP API, assembled."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from functools import partial
from importlib.metadata import version

from fastapi import FastAPI

from plts.api import mail, openapi, problems
from plts.api.background_tasks import start_background_tasks
from plts.api.observation import Observed
from plts.api.proxies import Proxied
from plts.api.routes import (
    audit,
    files,
    going_live,
    operations,
    participants,
    people,
    records,
    results,
    safety,
    sites,
    trials,
)
from plts.api.service import Service
from plts.errors import PltsError


def create_api(service: Service) -> FastAPI:
    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        # This opens a reserved connection while there is still one to be had.
        with suppress(PltsError):
            await service.require_ready()
        tasks = start_background_tasks(service)
        with mail.sending(service.database, service.settings):
            yield
        for task in tasks:
            task.cancel()
        with suppress(PltsError):
            await service.store_uses()
        service.close()

    app = FastAPI(
        title="plts",
        version=version("plts"),
        description=openapi.DESCRIPTION,
        docs_url=None,
        redoc_url=None,
        lifespan=lifespan,
        # Its spans and error logs would carry query strings and bodies, and so participants' IDs.
        telemetry={"tracing": False, "metrics": False, "logs": False, "auto_configure": False},
        redirect_slashes=False,
        generate_unique_id_function=lambda route: route.name,
    )
    app.state.service = service
    # Routes are tried in order, so the busiest come first.
    for module in (
        records,
        participants,
        results,
        safety,
        audit,
        files,
        trials,
        sites,
        people,
        going_live,
        operations,
        openapi,
    ):
        app.include_router(module.router)
    app.include_router(operations.keyless)
    app.add_middleware(Observed)
    app.add_middleware(Proxied, lambda: service.settings, partial(_own_paths, app))
    problems.install(app)
    openapi.describe(app)
    return app


def _own_paths(app: FastAPI) -> list[str]:
    return ["/console", "/docs", "/openapi.json", *app.openapi()["paths"]]
