"""Adds the console's pages to the service. Each router admits one set of roles."""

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
    *(enrolment.router, enrolment.statisticians, records.router),
    *(participants.router, participants.pharmacy, unblinding.router, unblinding.members),
    *(holds.trial_staff, holds.router, holds.placers, files.router, files.uploads),
    *(oversight.router, oversight.readers, results.router, results.readers),
    *(amendments.router, amendments.readers, sites.router, sites.statisticians, recovery.router),
    *(administration.router, life_cycle.router, account.router, people.router),
    *(going_live.administrators, going_live.planners, going_live.statisticians),
    # Last, for it ends with the page for every other address.
    *(sign_in.signed_in, sign_in.router),
)


def install_console(app: FastAPI) -> None:
    for router in _ROUTERS:
        app.include_router(router)
    app.add_api_route("/", sign_in.to_console, include_in_schema=False)
