"""The console, assembled."""

from fastapi import FastAPI

from plts.web.pages import (
    account,
    administration,
    amendments,
    enrolment,
    files,
    going_live,
    holds,
    life_cycle,
    oversight,
    participants,
    people,
    records,
    recovery,
    results,
    sign_in,
    sites,
    unblinding,
)

_ROUTERS = (
    *(
        enrolment.router,
        enrolment.office,
        records.router,
        participants.router,
        participants.pharmacy,
    ),
    *(
        oversight.router,
        results.router,
        amendments.router,
        sites.router,
        sites.own,
        recovery.router,
    ),
    *(files.router, files.uploads, administration.router, life_cycle.router),
    *(oversight.readers, results.readers, amendments.readers, account.router, people.router),
    *(holds.own, holds.router, holds.placers, unblinding.router, unblinding.members),
    *(going_live.creating, going_live.planning, going_live.own),
    # Last, for it ends with the page for every other address.
    *(sign_in.signed_in, sign_in.router),
)


def install_console(app: FastAPI) -> None:
    for router in _ROUTERS:
        app.include_router(router)
    app.add_api_route("/", sign_in.to_console, include_in_schema=False)
